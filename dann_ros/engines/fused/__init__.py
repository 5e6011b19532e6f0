"""The fused engines: the closed loop and its adjoint, compiled for the CPU or for CUDA."""
