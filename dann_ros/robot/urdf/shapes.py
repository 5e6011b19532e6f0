"""What a link looks like. Shapes never affect the physics, so one that cannot be read is left out."""

from __future__ import annotations

from collections.abc import Callable, Mapping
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

GREY = (0.6, 0.62, 0.66, 1.0)


@dataclass(frozen=True, eq=False)
class Shape:
    """A box, cylinder (along z) or sphere with its extent along x, y and z, or a mesh file with its scale."""

    kind: str
    origin: Transform
    size: Array
    colour: tuple[float, ...] = GREY
    mesh: Path | None = None


def rod(end: Array, thickness: float) -> Shape:
    """Return a cylinder from the origin to `end`, to draw a link that has no shape."""
    length = float(np.linalg.norm(end))
    return Shape(
        "cylinder",
        Transform(frame_along(end / length), end / 2),
        np.array([thickness, thickness, length]),
    )


def read_shapes(
    link: Element,
    materials: Mapping[str | None, Element],
    folder: Path,
    origin: Callable[[Element], Transform],
) -> tuple[Shape, ...]:
    """Read a link's `<visual>` elements."""
    shapes = []
    for visual in link.findall("visual"):
        with suppress(InputError, KeyError):
            for geometry in visual.findall("geometry/*")[:1]:
                mesh = (
                    packages.resolve(geometry.attrib["filename"], folder)
                    if geometry.tag == "mesh"
                    else None
                )
                if geometry.tag != "mesh" or (
                    mesh and mesh.suffix.lower() in (".stl", ".obj", ".dae")
                ):
                    kind = "cylinder" if geometry.tag == "capsule" else geometry.tag
                    shapes.append(
                        Shape(
                            kind, origin(visual), _size(geometry), _colour(visual, materials), mesh
                        )
                    )
    return tuple(shapes)


def _size(geometry: Element) -> Array:
    if geometry.tag in ("box", "mesh"):
        size = values.vector((geometry.get("size") or geometry.get("scale") or "1 1 1").split(), 3)
    else:
        width = 2 * values.number(geometry.attrib["radius"])
        size = np.array(
            [
                width,
                width,
                width if geometry.tag == "sphere" else values.number(geometry.attrib["length"]),
            ]
        )
    if np.abs(size).max() > 1e6 or geometry.tag not in (
        "box",
        "mesh",
        "sphere",
        "cylinder",
        "capsule",
    ):
        raise InputError("is not a shape that can be drawn.")
    return size


def _colour(visual: Element, materials: Mapping[str | None, Element]) -> tuple[float, ...]:
    for material in visual.findall("material"):
        for colour in (
            *material.findall("color"),
            *materials.get(material.get("name"), material).findall("color"),
        ):
            with suppress(InputError):
                return tuple(
                    np.clip(values.vector(colour.get("rgba", "").split(), 4), 0, 1).tolist()
                )
    return GREY
