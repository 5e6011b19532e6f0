"""Measuring a wheel from its shapes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array
from ..tree import Body
from ..urdf.shapes import Shape

OFF_CENTRE = 0.05
"""A tyre's centre is within this share of its radius of the wheel's axis."""


class Tyre(NamedTuple):
    """A tyre's radius in m, which is None if no shape shows it, and its centre in its wheel."""

    radius: float | None
    centre: Array


def measure_tyre(wheel: Body) -> Tyre:
    """Return the largest round shape of a wheel: among its collision shapes, or else its visuals.

    With only a mesh or no shape, the centre is the point of the axis beside the centre of mass. A
    gain file holds no mesh, and must give the same track again.
    """
    axis = wheel.joint.axis
    beside_mass = axis * (axis @ wheel.inertia.centre)
    for shapes in (wheel.collisions, wheel.shapes):
        radii = [_radius(shape, axis) for shape in shapes]
        if any(radii):
            largest = shapes[int(np.argmax(radii))]
            centre = beside_mass if largest.mesh else axis * (axis @ largest.origin.translation)
            return Tyre(max(radii), centre)
    return Tyre(None, beside_mass)


def _radius(shape: Shape, axis: Array) -> float:
    """Return the radius of a shape that is round about the axis, and 0 for any other."""
    if shape.mesh:
        from ..world import mesh_vertices  # It loads PyBullet.

        vertices = mesh_vertices(shape.mesh) * shape.size @ shape.origin.rotation.T
        distances = np.linalg.norm(np.cross(axis, vertices + shape.origin.translation), axis=1)
        return float(distances.max(initial=0.0))

    radius = float(shape.size[0]) / 2
    is_centred = np.linalg.norm(np.cross(axis, shape.origin.translation)) < OFF_CENTRE * radius
    is_upright = abs(shape.origin.rotation[:, 2] @ axis) > 0.99
    is_round = shape.kind == "sphere" or (shape.kind == "cylinder" and is_upright)
    return radius if is_round and is_centred else 0.0
