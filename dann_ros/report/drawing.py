"""A robot seen from the side, as SVG polygons that the page's script can move."""

from __future__ import annotations

from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial import ConvexHull

from ..numerics.arrays import Array
from ..robot.sketch import Sketch
from .markup import HEIGHT, WIDTH, add, blank_svg

_ROOM = np.array([WIDTH - 40, HEIGHT - 70])
"""The width and the height that the robot's motion may fill, in pixels."""

_MIDDLE = np.array([WIDTH / 2, HEIGHT / 2 + 20])
"""The middle of that room, below the title, in pixels from the top left."""

_SIDE_MARGIN = 10
"""The pixels on each side at which a long base, such as a rail, is cut off."""


def titled_svg(title: str, colour: str) -> Element:
    """Return an SVG with only a title, to draw a robot in."""
    svg = blank_svg(title)
    add(
        svg,
        "text",
        title,
        x=WIDTH // 2,
        y=18,
        text_anchor="middle",
        font_weight="bold",
        font_size=12,
        fill=colour,
    )
    return svg


class Drawing:
    """Draws a robot at one scale, which keeps its moving parts in view throughout a motion."""

    def __init__(self, sketch: Sketch, errors: Array) -> None:
        """`errors` are those of the motion, shaped (samples, states)."""
        self._sketch = sketch

        in_view = [np.zeros((1, 2))]
        for error in errors:
            for solid, corners in zip(sketch.solids, sketch.project(error), strict=True):
                if solid.moves:
                    in_view.append(corners)
        farthest = 1e3 * sketch.size
        points = np.clip(np.vstack(in_view), -farthest, farthest)

        self._centre = (points.min(axis=0) + points.max(axis=0)) / 2
        extent = np.maximum(np.ptp(points, axis=0), 1e-6)
        self._pixels_per_metre = float((_ROOM / extent).min())

    def outlines(self, error: Array) -> list[str]:
        """Return each shape's outline at this error, back to front, as an SVG list of points."""
        outlines = []
        for corners in self._sketch.project(error):
            offsets = (corners - self._centre) * self._pixels_per_metre
            pixels = _MIDDLE + offsets * [1, -1]  # In SVG, y points down.
            outline = _convex_hull(pixels).tolist()
            outlines.append(" ".join(f"{x:.1f},{y:.1f}" for x, y in outline))
        return outlines

    def draw(
        self, svg: Element, error: Array, opacity: float = 1.0, with_base: bool = True
    ) -> None:
        """Add the robot at this error to `svg`, as one polygon for each shape."""
        width = WIDTH - 2 * _SIDE_MARGIN
        view = f"{_SIDE_MARGIN} 0 {width} {HEIGHT}"
        window = add(svg, "svg", x=_SIDE_MARGIN, width=width, height=HEIGHT, viewBox=view)
        group = add(window, "g", opacity=f"{opacity:.3g}", stroke="#333", stroke_width=0.4)

        for solid, outline in zip(self._sketch.solids, self.outlines(error), strict=True):
            if solid.moves or with_base:
                colour = "".join(f"{round(255 * part):02x}" for part in solid.colour)
                add(group, "polygon", points=outline, fill=f"#{colour}")


def _convex_hull(points: Array) -> Array:
    """Return the points on the convex hull, in order around it, shaped (corners, 2)."""
    if np.ptp(points) == 0:
        return points
    # "QJ" jiggles the points, so that a shape seen edge-on has a hull too.
    return np.asarray(points[ConvexHull(points, qhull_options="QJ").vertices])
