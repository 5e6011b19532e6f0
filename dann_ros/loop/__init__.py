"""The closed loop of a system, a law and a delay: linearized, and simulated."""
