"""What rolls a batch of starts out: compiled kernels, torch, or a system's own step."""
