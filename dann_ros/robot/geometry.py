"""Rigid transforms and inertias."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ..numerics.arrays import Array


def rotation_about(axis: Array, angle: float) -> Array:
    """Rodrigues' formula, for a unit axis."""
    cross = np.cross(np.eye(3), axis)
    return np.asarray(np.eye(3) + math.sin(angle) * cross + (1 - math.cos(angle)) * cross @ cross)


def from_rpy(rpy: Array) -> Array:
    """URDF's roll, pitch and yaw: about the fixed x, then y, then z."""
    x, y, z = (rotation_about(axis, angle) for axis, angle in zip(np.eye(3), rpy, strict=True))
    return np.asarray(z @ y @ x)


def to_rpy(rotation: Array) -> Array:
    """Invert `from_rpy`, to full precision at a pitch of 90 degrees too."""
    yaw = math.atan2(rotation[1, 0], rotation[0, 0])
    rest = rotation_about(np.eye(3)[2], -yaw) @ rotation
    return np.array([math.atan2(-rest[1, 2], rest[1, 1]), math.atan2(-rest[2, 0], rest[0, 0]), yaw])


def frame_along(axis: Array) -> Array:
    """Return a rotation whose z column is the unit `axis`; a signed permutation if that is a coordinate axis."""
    x = np.cross(np.eye(3)[np.argmin(np.abs(axis))], axis)
    x /= np.linalg.norm(x)
    return np.column_stack([x, np.cross(axis, x), axis])


@dataclass(frozen=True, eq=False)
class Transform:
    """The pose of a child frame in its parent's."""

    rotation: Array = field(default_factory=lambda: np.eye(3))
    translation: Array = field(default_factory=lambda: np.zeros(3))

    def __matmul__(self, child: Transform) -> Transform:
        return Transform(self.rotation @ child.rotation, self.apply(child.translation))

    def apply(self, point: Array) -> Array:
        """Express a point of the child frame in the parent's."""
        return np.asarray(self.rotation @ point + self.translation)

    def moved(self, axis: Array, slides: bool, position: float) -> Transform:
        """Return this frame after its joint has moved to `position`."""
        return self @ (
            Transform(translation=axis * position)
            if slides
            else Transform(rotation_about(axis, position))
        )


@dataclass(frozen=True, eq=False)
class Inertia:
    """A mass, its centre, and the inertia tensor about that centre."""

    mass: float = 0.0
    centre: Array = field(default_factory=lambda: np.zeros(3))
    tensor: Array = field(default_factory=lambda: np.zeros((3, 3)))

    def placed(self, frame: Transform) -> Inertia:
        """Express this in the parent of `frame`."""
        return Inertia(
            self.mass, frame.apply(self.centre), frame.rotation @ self.tensor @ frame.rotation.T
        )

    def about(self, point: Array) -> Array:
        """Return the tensor about `point`, by the parallel-axis theorem."""
        arm = self.centre - point
        return np.asarray(self.tensor + self.mass * (arm @ arm * np.eye(3) - np.outer(arm, arm)))

    def __add__(self, other: Inertia) -> Inertia:
        if not self.mass or not other.mass:
            heavy = other if other.mass else self
            return Inertia(heavy.mass, heavy.centre, self.tensor + other.tensor)
        mass = self.mass + other.mass
        centre = (self.mass * self.centre + other.mass * other.centre) / mass
        return Inertia(mass, centre, self.about(centre) + other.about(centre))
