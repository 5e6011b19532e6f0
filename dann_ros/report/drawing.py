"""A robot seen from the side, as polygons."""

from __future__ import annotations

from collections.abc import Sequence
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial import ConvexHull

from ..numerics.arrays import Array
from ..robot.sketch import Sketch
from .charts import HEIGHT, WIDTH, add, points


class Drawing:
    """Projects a robot's shapes into a chart-sized picture that holds all of the given errors."""

    def __init__(self, sketch: Sketch, errors: Array) -> None:
        self._sketch = sketch
        moving = [
            corners
            for error in errors
            for solid, corners in zip(sketch.solids, sketch.project(error), strict=True)
            if solid.moves
        ]
        seen = np.clip(
            np.vstack([*moving, np.zeros((1, 2))]), -1e3 * sketch.size, 1e3 * sketch.size
        )
        self._centre = (seen.min(axis=0) + seen.max(axis=0)) / 2
        self._zoom = float(
            (np.array([WIDTH - 40, HEIGHT - 70]) / np.maximum(np.ptp(seen, axis=0), 1e-6)).min()
        )

    def outlines(self, error: Array) -> list[str]:
        """Return each shape's outline, back to front, as an SVG list of points."""
        result = []
        for placed in self._sketch.project(error):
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
                fill="#{:02x}{:02x}{:02x}".format(*(round(255 * part) for part in solid.colour)),
            )
            for solid, outline in zip(self._sketch.solids, self.outlines(error), strict=True)
            if base or solid.moves
        ]
