"""Rotations, rigid transforms and inertias, in SI units."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ..numerics.arrays import Array


def rotation_about(axis: Array, angle: float) -> Array:
    """Return the matrix of a rotation by `angle` about the unit `axis`.

    This is Rodrigues' formula, R = I + sin θ S + (1 - cos θ) S², where S v = axis × v.
    """
    skew = np.cross(np.eye(3), axis)
    return np.asarray(np.eye(3) + math.sin(angle) * skew + (1 - math.cos(angle)) * skew @ skew)


def from_rpy(rpy: Array) -> Array:
    """Return the rotation for URDF's roll, pitch and yaw: about the fixed x, then y, then z."""
    roll, pitch, yaw = (
        rotation_about(axis, angle) for axis, angle in zip(np.eye(3), rpy, strict=True)
    )
    return np.asarray(yaw @ pitch @ roll)


def from_quaternion(quaternion: Array) -> Array:
    """Return the rotation of (x, y, z, w): (axis sin(angle / 2), cos(angle / 2)), at any scale."""
    sine = float(np.linalg.norm(quaternion[:3]))
    if sine == 0:
        return np.eye(3)
    return rotation_about(quaternion[:3] / sine, 2 * math.atan2(sine, quaternion[3]))


def to_rpy(rotation: Array) -> Array:
    """Return the roll, pitch and yaw of a rotation. This is the inverse of `from_rpy`."""
    yaw = math.atan2(rotation[1, 0], rotation[0, 0])

    # Undoing the yaw first keeps full precision at a pitch of 90 degrees (gimbal lock).
    z_axis = np.eye(3)[2]
    without_yaw = rotation_about(z_axis, -yaw) @ rotation
    roll = math.atan2(-without_yaw[1, 2], without_yaw[1, 1])
    pitch = math.atan2(-without_yaw[2, 0], without_yaw[0, 0])
    return np.array([roll, pitch, yaw])


def frame_along(axis: Array) -> Array:
    """Return a rotation whose z column is the unit `axis`.

    If `axis` is a coordinate axis, the result is a signed permutation matrix.
    """
    least_aligned = np.eye(3)[np.argmin(np.abs(axis))]
    x = np.cross(least_aligned, axis)
    x /= np.linalg.norm(x)
    y = np.cross(axis, x)
    return np.column_stack([x, y, axis])


@dataclass(frozen=True, eq=False)
class Transform:
    """The pose of a child frame in its parent frame."""

    rotation: Array = field(default_factory=lambda: np.eye(3))
    translation: Array = field(default_factory=lambda: np.zeros(3))

    def __matmul__(self, child: Transform) -> Transform:
        """Return the pose of `child`, which is given in this frame, in this frame's parent."""
        return Transform(self.rotation @ child.rotation, self.apply(child.translation))

    @property
    def inverse(self) -> Transform:
        """The pose of the parent frame in the child frame."""
        return Transform(self.rotation.T, -self.rotation.T @ self.translation)

    def apply(self, point: Array) -> Array:
        """Return a point of the child frame in the coordinates of the parent frame."""
        return np.asarray(self.rotation @ point + self.translation)

    def moved(self, axis: Array, slides: bool, position: float) -> Transform:
        """Return this frame after it slides along `axis`, or turns about it, by `position`."""
        if slides:
            return self @ Transform(translation=axis * position)
        return self @ Transform(rotation=rotation_about(axis, position))


@dataclass(frozen=True, eq=False)
class Inertia:
    """A mass, its centre, and the inertia tensor about that centre."""

    mass: float = 0.0
    centre: Array = field(default_factory=lambda: np.zeros(3))
    tensor: Array = field(default_factory=lambda: np.zeros((3, 3)))

    @property
    def moment(self) -> float:
        """The largest principal moment, in kg m². It stands for the size of the tensor."""
        return float(np.linalg.eigvalsh(self.tensor)[-1])

    @property
    def shape(self) -> Array:
        """The tensor for a `moment` of 1. That of a point mass is a sphere's."""
        return self.tensor / self.moment if self.moment > 0 else np.eye(3)

    def placed(self, frame: Transform) -> Inertia:
        """Return this inertia, which is given in `frame`, in the parent of `frame`."""
        tensor = frame.rotation @ self.tensor @ frame.rotation.T
        return Inertia(self.mass, frame.apply(self.centre), tensor)

    def about(self, point: Array) -> Array:
        """Return the tensor about `point`, by the parallel-axis theorem: I + m (r·r 1 - r r')."""
        arm = self.centre - point
        per_unit_mass = arm @ arm * np.eye(3) - np.outer(arm, arm)
        return np.asarray(self.tensor + self.mass * per_unit_mass)

    def __add__(self, other: Inertia) -> Inertia:
        """Return the inertia of two bodies welded together. Both must be given in one frame."""
        if not self.mass or not other.mass:
            with_mass = other if other.mass else self
            return Inertia(with_mass.mass, with_mass.centre, self.tensor + other.tensor)

        mass = self.mass + other.mass
        centre = (self.mass * self.centre + other.mass * other.centre) / mass
        return Inertia(mass, centre, self.about(centre) + other.about(centre))
