"""A robot's shapes seen from the side, for pictures."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array
from .geometry import rotation_about
from .held import HeldRobot
from .urdf.shapes import Shape

MOST_SOLIDS = 60

FLOOR_SIZE = 5.0
"""A shape that is this many times the robot's length in every direction is scenery."""

TILT = 0.35
"""How far the camera looks down, in rad, at a robot that has a joint about the vertical."""

_BASE = -1


@dataclass(frozen=True, eq=False)
class Solid:
    """A convex shape.

    Attributes:
        body: the index of the body that carries it, or -1 for the base.
        corners: in that body's frame, shaped (corners, 3), in m.
        colour: red, green and blue, each from 0 to 1.
    """

    body: int
    corners: Array
    colour: tuple[float, ...]

    @property
    def moves(self) -> bool:
        """Whether it belongs to a moving body."""
        return self.body != _BASE


class Sketch:
    """Projects a robot's shapes onto a picture, whose x is to the right and whose y is up.

    Attributes:
        solids: from back to front, at the pose.
        size: the robot's length, in m.
    """

    def __init__(self, robot: HeldRobot) -> None:
        self._robot = robot
        self._camera = _camera(robot)
        self.size = robot.tree.size

        solids = []
        for body, shapes in enumerate(robot.tree.display_shapes(meshes=False), start=_BASE):
            for shape in shapes:
                if shape.size.min() < FLOOR_SIZE * self.size:
                    solids.append(Solid(body, _corners(shape), tuple(shape.colour[:3])))
        self.solids = solids[:MOST_SOLIDS]

        depths = [corners[:, 2].mean() for corners in self._in_camera_frame(robot.pose)]
        self.solids = [self.solids[index] for index in np.argsort(depths)]

    def project(self, error: Array) -> list[Array]:
        """Return the corners of each solid at this error, each shaped (corners, 2), in m."""
        offsets, _ = self._robot.split(np.nan_to_num(error).clip(-1e6, 1e6))
        return [corners[:, :2] for corners in self._in_camera_frame(self._robot.pose + offsets)]

    def _in_camera_frame(self, positions: Array) -> list[Array]:
        """Return the corners of each solid as (right, up, towards the camera)."""
        frames = self._robot.tree.frames(positions)
        placed = []
        for solid in self.solids:
            corners = solid.corners
            if solid.moves:
                frame = frames[solid.body]
                corners = corners @ frame.rotation.T + frame.translation
            placed.append(corners @ self._camera.T)
        return placed


def _camera(robot: HeldRobot) -> Array:
    """Return the rotation from the base's frame to the camera's."""
    towards_camera = robot.tree.side_view(robot.pose)
    right = np.cross([0, 0, 1], towards_camera)

    # A turn about the vertical shows only from a little above.
    tilt = 0.0
    for frame, body in zip(robot.tree.frames(robot.pose), robot.tree.bodies, strict=True):
        axis = frame.rotation @ body.joint.axis
        if abs(axis[2]) > 0.5 and not body.is_prismatic:
            tilt = TILT
    return np.asarray(np.array([right, [0, 0, 1], towards_camera]) @ rotation_about(right, tilt))


def _corners(shape: Shape) -> Array:
    """Return points whose convex hull is the shape, in its body's frame."""
    if shape.kind == "box":
        unit_corners = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))
    elif shape.kind == "sphere":
        heights = np.linspace(-1, 1, 7)
        unit_corners = np.vstack([_ring(np.sqrt(1 - height**2), height) for height in heights])
    else:
        unit_corners = np.vstack([_ring(1.0, -1.0), _ring(1.0, 1.0)])
    corners = unit_corners * shape.size / 2
    return np.asarray(corners @ shape.origin.rotation.T + shape.origin.translation)


def _ring(radius: float, height: float) -> Array:
    """Return 16 points on a circle about the z axis."""
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    return np.column_stack([radius * np.cos(angles), radius * np.sin(angles), np.full(16, height)])
