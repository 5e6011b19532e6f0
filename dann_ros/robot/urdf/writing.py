"""Writing frames and shapes as URDF's elements."""

from __future__ import annotations

from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement

from ..geometry import Transform, to_rpy
from .shapes import Shape


def add_shape(link: Element, tag: str, shape: Shape, material_name: str = "") -> None:
    """Add a shape as a `<visual>` or a `<collision>`. With a `material_name` it has its colour."""
    if shape.kind == "box":
        dimensions = {"size": numbers_text(shape.size)}
    elif shape.kind == "mesh":
        dimensions = {"filename": str(shape.mesh), "scale": numbers_text(shape.size)}
    else:
        dimensions = {
            "radius": number_text(shape.size[0] / 2),
            "length": number_text(shape.size[2]),
        }

    visual = SubElement(link, tag)
    add_origin(visual, shape.origin)
    geometry = SubElement(visual, "geometry")
    SubElement(geometry, shape.kind, dimensions)
    if material_name:
        material = SubElement(visual, "material", name=material_name)
        SubElement(material, "color", rgba=numbers_text(shape.colour))


def add_origin(parent: Element, frame: Transform) -> None:
    """Add an `<origin>` that states `frame`."""
    rpy = to_rpy(frame.rotation)
    SubElement(parent, "origin", xyz=numbers_text(frame.translation), rpy=numbers_text(rpy))


def number_text(value: float) -> str:
    """Return a number as text that reads back exactly."""
    return repr(float(value))


def numbers_text(values: Iterable[float]) -> str:
    """Return numbers as URDF writes a vector, separated by spaces."""
    return " ".join(number_text(value) for value in values)
