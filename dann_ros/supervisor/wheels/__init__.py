"""What the supervisor knows of a robot on two wheels."""
