"""What the supervisor knows of a robot with a fixed base."""
