"""What can be annealed: a robot, A and B, the paper's cart-pole, a user's step function."""
