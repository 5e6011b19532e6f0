"""A robot's shapes seen from the side, for pictures."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array
from .geometry import Transform, frame_along, rotation_about
from .holding.held import HeldRobot
from .urdf.shapes import GREY, Shape, rod
from .wheeled.chassis import Chassis

MOST_SOLIDS = 60

FLOOR_SIZE = 5.0
"""A shape that is this many times the robot's length in every direction is scenery."""

TILT = 0.35
"""How far the camera looks down, in rad, at a robot that has a joint about the vertical."""

_BASE = -1
_RUBBER = (0.2, 0.2, 0.22, 1.0)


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

    def __init__(
        self,
        shapes: Sequence[Sequence[Shape]],
        frames: Callable[[Array], list[Transform]],
        camera: Array,
        size: float,
        states: int,
    ) -> None:
        """Keep the shapes of the base, and then those of each body.

        `frames` gives each body's pose at an error of so many `states`. `camera` is the rotation
        from the base's frame to (right, up, towards the camera).
        """
        self._frames = frames
        self._camera = camera
        self.size = size

        solids = []
        for body, of_body in enumerate(shapes, start=_BASE):
            for shape in of_body:
                if shape.size.min() < FLOOR_SIZE * self.size:
                    solids.append(Solid(body, _corners(shape), tuple(shape.colour[:3])))
        self.solids = solids[:MOST_SOLIDS]

        depths = [corners[:, 2].mean() for corners in self._in_camera_frame(np.zeros(states))]
        self.solids = [self.solids[index] for index in np.argsort(depths)]

    def project(self, error: Array) -> list[Array]:
        """Return the corners of each solid at this error, each shaped (corners, 2), in m."""
        bounded = np.nan_to_num(error).clip(-1e6, 1e6)
        return [corners[:, :2] for corners in self._in_camera_frame(bounded)]

    def _in_camera_frame(self, error: Array) -> list[Array]:
        """Return the corners of each solid as (right, up, towards the camera)."""
        frames = self._frames(error)
        placed = []
        for solid in self.solids:
            corners = solid.corners
            if solid.moves:
                frame = frames[solid.body]
                corners = corners @ frame.rotation.T + frame.translation
            placed.append(corners @ self._camera.T)
        return placed


def sketch_held(robot: HeldRobot) -> Sketch:
    """Return the sketch of a robot with a fixed base."""
    tree = robot.tree

    def frames(error: Array) -> list[Transform]:
        """Return each body's pose."""
        return tree.frames(robot.pose + robot.split(error)[0])

    shapes = tree.display_shapes(meshes=False)
    return Sketch(shapes, frames, _camera(robot), tree.size, len(robot.states))


def sketch_balancer(chassis: Chassis) -> Sketch:
    """Return the sketch of a robot on two wheels, seen from its right, on a strip of ground."""
    size = chassis.radius + 2 * chassis.height
    x, y, z = np.eye(3)

    def frames(error: Array) -> list[Transform]:
        """Return the poses of the body and of a wheel."""
        distance, pitch, heading = error[:3].tolist()
        axle = Transform(rotation_about(z, heading), distance * x)
        return [axle.moved(y, False, angle) for angle in (pitch, distance / chassis.radius)]

    def box(centre: Array, extent: Sequence[float], colour: tuple[float, ...] = GREY) -> Shape:
        """Return a box with these sides."""
        return Shape("box", Transform(translation=centre), np.array(extent), colour)

    radius = chassis.radius
    ground = box(-(radius + size / 100) * z, [5 * size, chassis.track, size / 50])
    own = [shape for shape in chassis.tree.base.shapes if not shape.mesh]
    body = chassis.placed(own) or [rod(1.5 * chassis.body.centre, size / 15)]
    hub = -chassis.track / 2 * y
    tyre = Shape(
        "cylinder", Transform(frame_along(y), hub), radius * np.array([2, 2, 0.2]), _RUBBER
    )
    spoke = box(1.2 * hub + radius / 2 * z, [radius / 6, radius / 10, 0.8 * radius])
    return Sketch([[ground], body, [tyre, spoke]], frames, np.array([x, z, -y]), size, 6)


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
