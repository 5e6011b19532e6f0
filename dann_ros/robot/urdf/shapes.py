"""A link's shapes.

One that cannot be read is left out without an error. Only a balancer's physics needs any.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...errors import InputError
from ...numerics.arrays import Array
from ...settings import values
from ..geometry import Transform, frame_along
from . import packages
from .attributes import read_origin

GREY = (0.6, 0.62, 0.66, 1.0)

_GEOMETRY_TAGS = ("box", "mesh", "sphere", "cylinder", "capsule")
_MESH_SUFFIXES = (".stl", ".obj", ".dae", ".ply", ".glb", ".gltf")
_LARGEST_SIZE = 1e6

_OFF_CENTRE = 0.05
"""A round shape's centre is within this share of its radius of the axis."""


@dataclass(frozen=True, eq=False)
class Shape:
    """One visible part of a link.

    Attributes:
        kind: "box", "cylinder" (along z), "sphere" or "mesh".
        origin: The shape's frame in the link's frame.
        size: Its extent along x, y and z in m. For a mesh, its scale along those axes.
        colour: Red, green, blue and opacity, each from 0 to 1.
        mesh: The file of a mesh.
    """

    kind: str
    origin: Transform
    size: Array
    colour: tuple[float, ...] = GREY
    mesh: Path | None = None


def rod(end: Array, thickness: float) -> Shape:
    """Return a cylinder from the origin to `end`, to draw a link that has no shape."""
    length = float(np.linalg.norm(end))
    origin = Transform(frame_along(end / length), end / 2)
    size = np.array([thickness, thickness, length])
    return Shape("cylinder", origin, size)


def round_radius(shape: Shape, axis: Array) -> float:
    """Return the radius of a cylinder or a sphere that is round about the axis, and otherwise 0."""
    radius = float(shape.size[0]) / 2
    is_centred = np.linalg.norm(np.cross(axis, shape.origin.translation)) < _OFF_CENTRE * radius
    is_upright = abs(shape.origin.rotation[:, 2] @ axis) > 0.99
    is_round = shape.kind == "sphere" or (shape.kind == "cylinder" and is_upright)
    return radius if is_round and is_centred else 0.0


def read_shapes(
    link: Element, materials: Mapping[str | None, Element], folder: Path, tag: str = "visual"
) -> tuple[Shape, ...]:
    """Return the shapes of those `<visual>` or `<collision>` elements of a link that can be read.

    `materials` holds the robot's `<material>` elements by name, and `folder` holds its file.
    """
    shapes = []
    for visual in link.findall(tag):
        with suppress(InputError, KeyError):
            shapes.append(_read_shape(visual, materials, folder))
    return tuple(shapes)


def _read_shape(visual: Element, materials: Mapping[str | None, Element], folder: Path) -> Shape:
    """Return the shape of a `<visual>`. A capsule is drawn as a cylinder.

    Raises:
        InputError: if the shape cannot be drawn.
        KeyError: if it lacks an attribute that it needs.
    """
    geometry = visual.find("geometry/*")
    if geometry is None or geometry.tag not in _GEOMETRY_TAGS:
        raise InputError("is not a shape that can be drawn.")

    mesh = None
    if geometry.tag == "mesh":
        mesh = packages.resolve(geometry.attrib["filename"], folder)
        if mesh is None or mesh.suffix.lower() not in _MESH_SUFFIXES:
            raise InputError("is not a mesh that can be drawn.")

    kind = "cylinder" if geometry.tag == "capsule" else geometry.tag
    origin = read_origin(visual)
    size = _read_size(geometry)
    if np.abs(size).max() > _LARGEST_SIZE:
        raise InputError("is too large to be drawn.")
    return Shape(kind, origin, size, _read_colour(visual, materials), mesh)


def _read_size(geometry: Element) -> Array:
    """Return the extent of a shape along x, y and z in m, or the scale of a mesh."""
    if geometry.tag in ("box", "mesh"):
        text = geometry.get("size") or geometry.get("scale") or "1 1 1"
        return values.vector(text.split(), 3)

    diameter = 2 * values.number(geometry.attrib["radius"])
    if geometry.tag == "sphere":
        return np.array([diameter, diameter, diameter])

    length = values.number(geometry.attrib["length"])
    return np.array([diameter, diameter, length])


def _read_colour(visual: Element, materials: Mapping[str | None, Element]) -> tuple[float, ...]:
    """Return a visual's first valid colour: its own, or that of the material it names, or grey."""
    for material in visual.findall("material"):
        definition = materials.get(material.get("name"), material)
        for colour in material.findall("color") + definition.findall("color"):
            with suppress(InputError):
                rgba = values.vector(colour.get("rgba", "").split(), 4)
                return tuple(np.clip(rgba, 0, 1).tolist())
    return GREY
