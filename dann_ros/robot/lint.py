"""What is wrong or suspicious about a tree: refusals and warnings."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from ..errors import InputError, quote
from ..values import Array
from .tree import Tree
from .urdf import Link

_LOCOMOTION = re.compile(r"wheel|(?<![a-z])(?:tire|tyre|foot|ankle|knee|thigh|calf|leg)(?![a-z])", re.IGNORECASE)


def require_masses(tree: Tree, mass_matrix: Array) -> None:
    """Refuse a robot in which some motion has no inertia, or a negative one."""
    for link in (link for body in tree.bodies for link in body.links):
        moments = np.linalg.eigvalsh(link.inertia.tensor)
        if moments[0] < -1e-3 * abs(moments[2]):
            raise InputError(f"link {quote(link.name)}: its inertia has a negative principal moment, {moments[0]:.3g}.")
    diagonal = np.diag(mass_matrix)
    empty = diagonal <= 1e-14 * diagonal.max()
    if not empty.any():
        moments, motions = np.linalg.eigh(mass_matrix / np.sqrt(np.outer(diagonal, diagonal)))
        empty = (np.abs(motions[:, moments < 1e-10]) > 0.1).any(axis=1)
    if bodies := [body for body, lacks in zip(tree.bodies, empty, strict=True) if lacks]:
        links = ", ".join(quote(link.name) for body in bodies for link in body.links)
        joints = ", ".join(quote(body.joint.name) for body in bodies)
        raise InputError(
            f"no mass or inertia resists the motion of {joints}. Give the links {links} an <inertial> with a mass and "
            f"an inertia{'' if empty.all() else ', or freeze those joints with lock'}."
        )


def require_fixed_base(tree: Tree) -> None:
    """Refuse a robot that seems to stand on wheels or legs: its file has no floating joint to tell us so."""
    if tree.root.lower() == "world":
        return
    frames = tree.frames(np.zeros(len(tree.bodies)))
    parents = {body.parent for body in tree.bodies}
    branch: list[int] = []
    limbs: dict[int, str] = {}
    lone_wheel = False
    for index, (body, frame) in enumerate(zip(tree.bodies, frames, strict=True)):
        branch.append(index if body.parent < 0 else branch[body.parent])
        balanced = np.linalg.norm(np.cross(body.joint.axis, body.inertia.centre)) < 0.02 * tree.size
        level = abs((frame.rotation @ body.joint.axis)[2]) < 0.3
        rolls = not body.slides and np.isinf(body.stops[0]) and index not in parents and balanced and level
        named = any(_LOCOMOTION.search(name) for name in (body.joint.name, *(link.name for link in body.links)))
        if rolls or named:
            limbs.setdefault(branch[index], body.joint.name)
        lone_wheel |= bool(rolls and named and body.parent < 0)
    if len(limbs) > 1 or lone_wheel or tree.root.endswith("base_footprint"):
        sign = f"wheels or legs at {', '.join(limbs.values())}" if limbs else "a footprint for its root"
        raise InputError(
            f"looks like a mobile robot ({sign}), and only fixed bases are supported: the link {quote(tree.root)} "
            "would be bolted down. If that is right, set `base: fixed`."
        )


def warnings(tree: Tree) -> Iterator[str]:
    """Yield what the model reads differently from how the file's author may have meant it."""
    yield from tree.description.warnings
    links = [link for body in tree.bodies for link in body.links]
    if points := [quote(link.name) for link in links if link.point_mass and link.inertia.mass]:
        yield f"the links {', '.join(points)} state no <inertia>, and are taken as point masses."
    for link in links:
        least, middle, most = np.linalg.eigvalsh(link.inertia.tensor)
        if least + middle < most * (1 - 1e-3):
            yield f"link {quote(link.name)}: no real body has its inertia (triangle inequality); it is used as stated."
        if (solid := _solid_moment(link)) and most > 20 * solid:
            yield (
                f"link {quote(link.name)}: its stated inertia is {most / solid:.0f} times that of its shape; "
                "it is used as stated."
            )
    for body in tree.bodies:
        if body.joint.friction:
            yield (
                f"joint {quote(body.joint.name)} has a friction of {body.joint.friction:g} {body.effort_unit}, which "
                "the model and the plant lack. The real robot may stick or hunt near the pose."
            )


def _solid_moment(link: Link) -> float:
    """The largest moment that the link's mass would have as a solid box around one of its shapes."""
    if any(shape.mesh for shape in link.shapes):
        return 0.0
    moments = [
        np.sum(np.sort(shape.size)[1:] ** 2) / 12 + np.sum((shape.origin.translation - link.inertia.centre) ** 2)
        for shape in link.shapes
    ]
    return link.inertia.mass * float(max(moments, default=0.0))
