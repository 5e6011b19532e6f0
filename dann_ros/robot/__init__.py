"""URDF -> rigid-body tree -> its step function, and the same tree as a PyBullet world."""
