"""Linear systems, given as matrices."""
