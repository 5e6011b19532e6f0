"""Measuring a wheel from its shapes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...numerics.arrays import Array
from .. import meshes
from ..tree import Body
from ..urdf.shapes import Shape, round_radius


class Tyre(NamedTuple):
    """A tyre's radius in m, and its centre in its wheel.

    If no shape shows the radius it is None, and `fault` says why.
    """

    radius: float | None
    centre: Array
    fault: str = ""


def measure_tyre(wheel: Body) -> Tyre:
    """Return the largest round shape of a wheel: among its collision shapes, or else its visuals.

    With only a mesh or no shape, the centre is the point of the axis beside the centre of mass. A
    gain file holds no mesh, and must give the same track again.
    """
    axis = wheel.joint.axis
    beside_mass = axis * (axis @ wheel.inertia.centre)
    fault = "they have no cylinder or sphere, and no mesh that is found."
    for shapes in (wheel.collisions, wheel.shapes):
        try:
            radii = [_radius(shape, axis) for shape in shapes]
        except InputError as error:
            fault = str(error)
            continue
        if any(radii):
            largest = shapes[int(np.argmax(radii))]
            centre = beside_mass if largest.mesh else axis * (axis @ largest.origin.translation)
            return Tyre(max(radii), centre)
    return Tyre(None, beside_mass, fault)


def _radius(shape: Shape, axis: Array) -> float:
    """Return how far a mesh reaches from the axis, or the radius of a shape that is round."""
    if not shape.mesh:
        return round_radius(shape, axis)
    vertices = meshes.read(shape.mesh).vertices * shape.size @ shape.origin.rotation.T
    distances = np.linalg.norm(np.cross(axis, vertices + shape.origin.translation), axis=1)
    return float(distances.max(initial=0.0, where=np.isfinite(distances)))
