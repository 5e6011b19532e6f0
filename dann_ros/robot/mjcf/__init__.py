"""MJCF files, compiled by MuJoCo and turned into a URDF. Only this package imports MuJoCo."""

from .translation import translate

__all__ = ["translate"]
