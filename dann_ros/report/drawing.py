"""A robot seen from the side, as polygons."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial import ConvexHull

from ..numerics.arrays import Array
from ..robot.geometry import rotation_about
from ..robot.held import HeldRobot
from ..robot.urdf.shapes import Shape
from .charts import HEIGHT, WIDTH, add, points

_RING = np.array(
    [[np.cos(angle), np.sin(angle)] for angle in np.linspace(0, 2 * np.pi, 16, endpoint=False)]
)


def _corners(shape: Shape) -> Array:
    if shape.kind == "box":
        unit = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))
    else:
        levels = np.linspace(-1, 1, 7 if shape.kind == "sphere" else 2)
        widths = np.sqrt(1 - levels**2) if shape.kind == "sphere" else np.ones(2)
        unit = np.vstack(
            [
                np.column_stack([width * _RING, np.full(16, z)])
                for z, width in zip(levels, widths, strict=True)
            ]
        )
    return np.asarray(unit * shape.size / 2 @ shape.origin.rotation.T + shape.origin.translation)


class Drawing:
    """Projects a robot's shapes into a chart-sized picture that holds all of the given errors."""

    def __init__(self, robot: HeldRobot, errors: Array) -> None:
        self.robot = robot
        towards = robot.tree.side_view(robot.pose)
        right = np.cross([0, 0, 1], towards)
        frames = zip(robot.tree.frames(robot.pose), robot.tree.bodies, strict=True)
        upright = any(
            abs((frame.rotation @ body.joint.axis)[2]) > 0.5 and not body.slides
            for frame, body in frames
        )
        # A turn about the vertical shows only from a little above.
        self._camera = np.array([right, [0, 0, 1], towards]) @ rotation_about(right, 0.35 * upright)
        shapes = [
            (index, shape)
            for index, part in enumerate(robot.tree.drawn(meshes=False), start=-1)
            for shape in part
        ]
        shapes = [
            (index, shape) for index, shape in shapes if shape.size.min() < 5 * robot.tree.size
        ][:60]  # No floors.
        self._shapes = [(index, _corners(shape), shape.colour) for index, shape in shapes]
        depths = [placed[:, 2].mean() for placed in self._placed(0 * errors[0])]
        self._shapes = [self._shapes[index] for index in np.argsort(depths)]
        moving = [
            p[:, :2]
            for error in errors
            for (i, _, _), p in zip(self._shapes, self._placed(error), strict=True)
            if i >= 0
        ]
        seen = np.clip(
            np.vstack([*moving, np.zeros((1, 2))]), -1e3 * robot.tree.size, 1e3 * robot.tree.size
        )
        self._centre = (seen.min(axis=0) + seen.max(axis=0)) / 2
        self._zoom = float(
            (np.array([WIDTH - 40, HEIGHT - 70]) / np.maximum(np.ptp(seen, axis=0), 1e-6)).min()
        )

    def _placed(self, error: Array) -> list[Array]:
        frames = self.robot.tree.frames(
            self.robot.pose + self.robot.split(np.nan_to_num(error).clip(-1e6, 1e6))[0]
        )
        return [
            (
                corners
                if index < 0
                else corners @ frames[index].rotation.T + frames[index].translation
            )
            @ self._camera.T
            for index, corners, _ in self._shapes
        ]

    def outlines(self, error: Array) -> list[str]:
        """Return each shape's outline, back to front, as an SVG list of points."""
        result = []
        for placed in self._placed(error):
            pixels = (placed[:, :2] - self._centre) * [self._zoom, -self._zoom] + [
                WIDTH / 2,
                HEIGHT / 2 + 20,
            ]
            outline = (
                pixels[ConvexHull(pixels, qhull_options="QJ").vertices]
                if np.ptp(pixels) > 0
                else pixels
            )
            result.append(points(outline))
        return result

    def draw(
        self, svg: Element, error: Array, opacity: float = 1.0, base: bool = True
    ) -> Sequence[Element]:
        """Add the robot at this error, with or without its fixed base, and return its polygons."""
        group = add(
            add(
                svg,
                "svg",
                x=10,
                width=WIDTH - 20,
                height=HEIGHT,
                viewBox=f"10 0 {WIDTH - 20} {HEIGHT}",
            ),
            "g",
            opacity=opacity,
            stroke="#333",
            stroke_width=0.4,
        )
        return [
            add(
                group,
                "polygon",
                points=outline,
                fill="#{:02x}{:02x}{:02x}".format(*(round(255 * part) for part in colour[:3])),
            )
            for (index, _, colour), outline in zip(self._shapes, self.outlines(error), strict=True)
            if base or index >= 0
        ]
