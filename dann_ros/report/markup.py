"""Building HTML and SVG as elements, so that text from a user's file stays text."""

from __future__ import annotations

from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

from ..errors import one_line

WIDTH = 440
"""The width of every chart and drawing, in pixels."""

HEIGHT = 300
"""The height of every chart and drawing, in pixels."""

FONTS = ("DejaVu Sans", "Helvetica", "Arial")
"""In order of preference. Matplotlib ships the first, and lays out text by it on any machine."""


def add(parent: Element, tag: str, text: str | None = None, **attributes: object) -> Element:
    """Add a child to `parent`, and return it.

    In an attribute's name, an underscore stands for a hyphen, and a trailing one is dropped.
    """
    child = SubElement(parent, tag)
    for keyword, value in attributes.items():
        name = keyword.rstrip("_").replace("_", "-")
        child.set(name, one_line(value))
    if text is not None:
        child.text = one_line(text)
    return child


def blank_svg(label: str, width: int = WIDTH) -> Element:
    """Return an empty, white SVG. `label` is what a screen reader says of it."""
    svg = Element("svg")
    svg.set("xmlns", "http://www.w3.org/2000/svg")
    svg.set("xmlns:xlink", "http://www.w3.org/1999/xlink")
    svg.set("viewBox", f"0 0 {width} {HEIGHT}")
    svg.set("role", "img")
    svg.set("aria-label", one_line(label))
    svg.set("font-family", ", ".join([*FONTS, "sans-serif"]))
    add(svg, "rect", width=width, height=HEIGHT, fill="white")
    return svg


def side_by_side(pictures: Sequence[Element], label: str) -> str:
    """Return the text of an SVG file that holds the pictures in a row."""
    width = WIDTH * len(pictures)
    svg = blank_svg(label, width)
    svg.set("width", str(width))
    svg.set("height", str(HEIGHT))
    for index, picture in enumerate(pictures):
        group = add(svg, "g", transform=f"translate({WIDTH * index} 0)")
        group.extend(picture)
    return tostring(svg, encoding="unicode") + "\n"
