"""The cost and gradient of a gain at a discount: exact, torch, fused (CPU and CUDA), and black box."""
