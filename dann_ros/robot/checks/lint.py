"""Checks of a tree's inertias, joints and angles: errors if impossible, warnings if suspicious."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...errors import Doubt, InputError, quote
from ...numerics.arrays import Array
from ...settings import values
from ...settings.task import Task
from ..tree import Body, Tree
from ..urdf import Link

_INERTIA_ROUNDING = 1e-3
"""The error that rounding in a file may leave in a principal moment, relative to the largest."""

_IMPLAUSIBLE_INERTIA_RATIO = 20
"""How many times the inertia of its shape a link may state without a warning."""

_LONGEST_LINK = 20.0
"""In m. A link that reaches further was measured in another unit."""

_LARGEST_START_ANGLE = math.pi + 0.01
"""The offset in rad past which a start is probably in degrees: half a turn, rounded up."""


def require_masses(tree: Tree, mass_matrix: Array) -> None:
    """Refuse a robot whose inertias give no valid equations of motion.

    Raises:
        InputError: A link has a negative principal moment, or some motion has no inertia.
    """
    for link in _moving_links(tree):
        smallest, _, largest = np.linalg.eigvalsh(link.inertia.tensor)
        if smallest < -_INERTIA_ROUNDING * abs(largest):
            raise InputError(
                f"link {quote(link.name)}: its inertia has a negative principal moment, "
                f"{smallest:.3g}."
            )

    massless = _massless_joints(mass_matrix)
    if not massless.any():
        return

    bodies = [tree.bodies[index] for index in np.flatnonzero(massless)]
    joints = ", ".join(quote(body.joint.name) for body in bodies)
    links = ", ".join(quote(link.name) for body in bodies for link in body.links)
    alternative = "" if massless.all() else ", or freeze those joints with lock"
    raise InputError(
        f"no mass or inertia resists the motion of {joints}. Give the links {links} an <inertial> "
        f"with a mass and an inertia{alternative}."
    )


def _massless_joints(mass_matrix: Array) -> Array:
    """Return, for each joint, whether it takes part in a motion that has no inertia."""
    diagonal = np.diag(mass_matrix)
    massless_alone = diagonal <= 1e-14 * diagonal.max()
    if massless_alone.any():
        return np.asarray(massless_alone)

    # Joints can also move together against no inertia. A unit diagonal makes that test unitless.
    normalized = mass_matrix / np.sqrt(np.outer(diagonal, diagonal))
    eigenvalues, eigenvectors = np.linalg.eigh(normalized)
    null_space = eigenvectors[:, eigenvalues < 1e-10]
    return np.asarray((np.abs(null_space) > 0.1).any(axis=1))


def angles_in_degrees(tree: Tree, task: Task) -> Iterator[str]:
    """Yield a warning for each angle in `pose`, `start` or `lock` that is probably in degrees."""
    settings = {"pose": task.pose, "start": task.start}
    if isinstance(task.lock, dict):
        settings["lock"] = task.lock

    for setting, positions in settings.items():
        for name, angle in (positions or {}).items():
            joint = tree.description.joints.get(name)
            if joint is None or joint.kind not in ("revolute", "continuous"):
                continue

            starts_too_far = setting == "start" and abs(angle) > _LARGEST_START_ANGLE
            if values.looks_like_degrees(angle) or starts_too_far:
                yield Doubt(
                    f"{setting}: {angle:g} for {quote(name)} is in radians. "
                    f"For degrees, write {angle:g}deg."
                )


def warnings(tree: Tree) -> Iterator[str]:
    """Yield a warning wherever the model may differ from what the file's author meant."""
    yield from tree.description.warnings
    yield from link_warnings(_moving_links(tree))
    if not tree.description.scene.is_mjcf:
        for body in tree.bodies:
            yield from _spring_warnings(body)


def link_warnings(links: list[Link]) -> Iterator[str]:
    """Yield warnings about the inertias of links that move."""
    point_masses = [quote(link.name) for link in links if link.point_mass and link.inertia.mass]
    if point_masses:
        yield (
            f"the links {', '.join(point_masses)} state no <inertia>, and are taken as point "
            "masses."
        )

    for link in links:
        yield from _inertia_warnings(link)


def _moving_links(tree: Tree) -> list[Link]:
    """Return every link that is not part of the base."""
    return [link for body in tree.bodies for link in body.links]


def _inertia_warnings(link: Link) -> Iterator[str]:
    """Yield warnings about an inertia that is impossible, or far too large for the link's shape."""
    name = quote(link.name)
    smallest, middle, largest = np.linalg.eigvalsh(link.inertia.tensor)
    if smallest + middle < largest * (1 - _INERTIA_ROUNDING):
        yield (
            f"link {name}: no real body has its inertia (triangle inequality); "
            "it is used as stated."
        )

    reach = float(np.linalg.norm(link.inertia.centre))
    if reach > _LONGEST_LINK:
        yield Doubt(
            f"link {name}: its centre of mass is {reach:.3g} m off. Lengths are in m, not mm."
        )
    if largest > _LONGEST_LINK**2 * max(link.inertia.mass, 0.1):
        yield Doubt(
            f"link {name}: an inertia of {largest:.3g} is too large for its mass. "
            "It is in kg m², not kg mm² or g cm²."
        )

    shape_moment = _moment_of_shape(link)
    if shape_moment and largest > _IMPLAUSIBLE_INERTIA_RATIO * shape_moment:
        yield (
            f"link {name}: its stated inertia is {largest / shape_moment:.0f} times that of its "
            "shape; it is used as stated."
        )


def _moment_of_shape(link: Link) -> float:
    """Return the largest moment, in kg m², of the link's mass as a solid box around one shape.

    For a box with longest sides a and b, at a distance d from the centre of mass, the moment is
    m ((a² + b²) / 12 + d²). The result is 0 for a link with no shape, or with a mesh, whose size
    is unknown.
    """
    if any(shape.mesh for shape in link.shapes):
        return 0.0

    moments_per_kg = []
    for shape in link.shapes:
        longest_sides = np.sort(shape.size)[1:]
        offset = shape.origin.translation - link.inertia.centre
        moments_per_kg.append(np.sum(longest_sides**2) / 12 + np.sum(offset**2))
    return link.inertia.mass * float(max(moments_per_kg, default=0.0))


def _spring_warnings(body: Body) -> Iterator[str]:
    """Yield a warning if a joint has a spring."""
    spring = body.joint.spring
    if spring.stiffness:
        yield (
            f"joint {quote(body.joint.name)} has a spring of {spring.stiffness:g} "
            f"{body.effort_unit}/{body.unit} about {spring.reference:g} {body.unit}. "
            "It is modelled, though URDF has none and most tools ignore it."
        )
