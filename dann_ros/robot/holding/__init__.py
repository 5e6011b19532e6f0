"""A robot with a fixed base at its pose: the equilibrium, and its natural scales."""
