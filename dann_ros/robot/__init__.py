"""A URDF as a rigid-body tree, with its equations of motion and its PyBullet simulation."""
