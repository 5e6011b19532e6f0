"""A robot with a fixed base in PyBullet, set up to obey the same equations."""
