"""Small SVG charts. They are built as elements, so text from a user's file stays text."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from numpy.typing import ArrayLike

from ..errors import one_line

BLUE, ORANGE, INK, FAINT = "#1f66c1", "#d9730d", "#22262b", "#e3e6ea"
WIDTH, HEIGHT = 440, 300


def add(parent: Element, tag: str, text: object = None, **attributes: object) -> Element:
    """Add a child. An underscore in an attribute's name is a hyphen, and a trailing one is dropped."""
    shown = {
        key.rstrip("_").replace("_", "-"): f"{value:.5g}"
        if isinstance(value, float)
        else one_line(value)
        for key, value in attributes.items()
    }
    child = SubElement(parent, tag, shown)
    child.text = None if text is None else one_line(text)
    return child


def canvas(width: float, height: float, label: str) -> Element:
    """Return an empty, white SVG."""
    svg = add(
        Element("root"),
        "svg",
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {width:g} {height:g}",
        role="img",
        aria_label=label,
        font_family="Helvetica, Arial, sans-serif",
        font_size=12,
        fill=INK,
    )
    add(svg, "rect", width=width, height=height, fill="white")
    return svg


def side_by_side(pictures: Sequence[Element], label: str) -> str:
    """Return the text of an SVG file that holds charts of the usual size in a row."""
    svg = canvas(WIDTH * len(pictures), HEIGHT, label)
    svg.attrib |= {"width": str(WIDTH * len(pictures)), "height": str(HEIGHT)}
    for index, picture in enumerate(pictures):
        add(svg, "g", transform=f"translate({WIDTH * index} 0)").extend(picture)
    return tostring(svg, encoding="unicode") + "\n"


def span(*series: ArrayLike, log: bool = False) -> tuple[float, float]:
    """Return limits that hold every finite value, with a margin."""
    values = np.concatenate([np.ravel(np.asarray(each, dtype=float)) for each in series])
    values = values[np.isfinite(values) & ((values > 0) | (not log))]
    if not len(values):
        return (0.1, 10.0) if log else (0.0, 1.0)
    low, high = float(values.min()), float(values.max())
    margin = 0.06 * (high - low) or 0.1 * abs(high) or 1.0
    return (low / 1.5, high * 1.5) if log else (low - margin, high + margin)


def _ticks(low: float, high: float, log: bool) -> list[float]:
    if log and high / low > 20:
        powers = range(math.ceil(math.log10(low)), math.floor(math.log10(high)) + 1)
        return [10.0**power for power in powers[:: 1 + len(powers) // 7]]
    unit = 10.0 ** math.floor(math.log10((high - low) / 6))
    step = next(unit * size for size in (1, 2, 5, 10) if (high - low) / (unit * size) <= 6.001)
    return [step * index for index in range(math.ceil(low / step), math.floor(high / step) + 1)]


class Chart:
    """Axes with a title, onto which lines, dots and areas are drawn. `svg` is the result."""

    LEFT, TOP, RIGHT, BOTTOM = 62, 48, WIDTH - 14, HEIGHT - 42

    def __init__(
        self,
        title: str,
        x_label: str,
        y_label: str,
        x: tuple[float, float],
        y: tuple[float, float],
        log_y: bool = False,
        y_ticks: bool = True,
    ) -> None:
        self.x, self.y, self.log_y = x, y, log_y
        self.svg, self._legend = canvas(WIDTH, HEIGHT, title), float(self.LEFT)
        add(self.svg, "text", title[:58], x=self.LEFT, y=18, font_weight="bold", font_size=13)
        for tick in _ticks(*x, False):
            left = float(self.place([tick], [y[0]])[0, 0])
            add(self.svg, "line", x1=left, x2=left, y1=self.TOP, y2=self.BOTTOM, stroke=FAINT)
            add(
                self.svg,
                "text",
                f"{tick:.6g}",
                x=left,
                y=self.BOTTOM + 15,
                text_anchor="middle",
                font_size=11,
            )
        for tick in _ticks(*y, log_y) if y_ticks else ():
            top = float(self.place([x[0]], [tick])[0, 1])
            add(self.svg, "line", x1=self.LEFT, x2=self.RIGHT, y1=top, y2=top, stroke=FAINT)
            add(
                self.svg,
                "text",
                f"{tick:.5g}",
                x=self.LEFT - 5,
                y=top + 4,
                text_anchor="end",
                font_size=11,
            )
        add(
            self.svg,
            "text",
            x_label[:60],
            x=(self.LEFT + self.RIGHT) / 2,
            y=HEIGHT - 9,
            text_anchor="middle",
        )
        add(
            self.svg,
            "text",
            y_label[:40],
            transform=f"translate(14 {(self.TOP + self.BOTTOM) / 2}) rotate(-90)",
            text_anchor="middle",
        )
        # An inner svg clips what is drawn to the axes.
        size = {"width": self.RIGHT - self.LEFT, "height": self.BOTTOM - self.TOP}
        self._plot = add(
            self.svg,
            "svg",
            x=self.LEFT,
            y=self.TOP,
            viewBox=f"{self.LEFT} {self.TOP} {size['width']} {size['height']}",
            **size,
        )

    def place(self, xs: ArrayLike, ys: ArrayLike) -> np.ndarray:
        """Return the points in pixels. Those far outside are brought near, and those that are NaN are dropped."""
        low, high, y = (
            np.log(np.maximum(value, 1e-300)) if self.log_y else np.asarray(value, dtype=float)
            for value in (*self.y, ys)
        )
        across = (np.asarray(xs, dtype=float) - self.x[0]) / (self.x[1] - self.x[0])
        shares = np.clip(np.column_stack([across, (y - low) / (high - low)]), -3, 4)
        pixels = [self.LEFT, self.BOTTOM] + shares * [
            self.RIGHT - self.LEFT,
            self.TOP - self.BOTTOM,
        ]
        return np.asarray(pixels[~np.isnan(pixels).any(axis=1)])

    def key(self, label: str, colour: str) -> None:
        """Add an entry to the legend."""
        add(self.svg, "rect", x=self._legend, y=28, width=10, height=10, rx=2, fill=colour)
        add(self.svg, "text", label, x=self._legend + 14, y=37)
        self._legend += 30 + 6.2 * len(label)

    def line(self, xs: ArrayLike, ys: ArrayLike, colour: str, dashed: bool = False) -> None:
        """Join points."""
        dash = {"stroke_dasharray": "5 4"} if dashed else {}
        add(
            self._plot,
            "polyline",
            points=points(self.place(xs, ys)),
            fill="none",
            stroke=colour,
            stroke_width=1.8,
            **dash,
        )

    def dots(self, xs: ArrayLike, ys: ArrayLike, colour: str, radius: float = 3) -> None:
        """Mark points."""
        for x, y in self.place(xs, ys).tolist():
            add(self._plot, "circle", cx=x, cy=y, r=radius, fill=colour)

    def area(
        self, outlines: Iterable[tuple[ArrayLike, ArrayLike]], colour: str, opacity: float
    ) -> None:
        """Fill polygons, as one path so that no seams show between them."""
        path = "".join(f"M{points(self.place(xs, ys))}Z" for xs, ys in outlines)
        add(self._plot, "path", d=path, fill=colour, fill_opacity=opacity)


def points(pixels: np.ndarray) -> str:
    """Write pixels as an SVG list of points."""
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in pixels.tolist())
