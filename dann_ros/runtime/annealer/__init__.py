"""The annealer node's logic: running an anneal, and saving its gain."""
