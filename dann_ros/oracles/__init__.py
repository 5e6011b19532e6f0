"""The cost of a gain at a discount: exact for a linear system, or sampled from rollouts."""
