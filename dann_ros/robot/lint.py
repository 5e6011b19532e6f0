"""What is wrong or suspicious about a tree: refusals and warnings."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

import numpy as np

from ..errors import InputError, quote
from ..numerics.arrays import Array
from ..settings import values
from ..settings.task import Task
from .tree import Body, Tree
from .urdf import Link

_LOCOMOTION = re.compile(
    r"wheel|(?<![a-z])(?:tire|tyre|foot|ankle|knee|thigh|calf|leg)(?![a-z])", re.IGNORECASE
)
_PROPULSION = re.compile(r"propeller|thruster|(?<![a-z])(?:rotor|prop)(?![a-z])", re.IGNORECASE)


def require_masses(tree: Tree, mass_matrix: Array) -> None:
    """Refuse a robot in which some motion has no inertia, or a negative one."""
    for link in (link for body in tree.bodies for link in body.links):
        moments = np.linalg.eigvalsh(link.inertia.tensor)
        if moments[0] < -1e-3 * abs(moments[2]):
            raise InputError(
                f"link {quote(link.name)}: its inertia has a negative principal moment, {moments[0]:.3g}."
            )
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
    """Refuse a robot that seems to roll, walk or fly: its file has no floating joint to tell us so."""
    if tree.root.lower() == "world":
        return
    frames = tree.frames(np.zeros(len(tree.bodies)))
    parents = {body.parent for body in tree.bodies}
    branch: list[int] = []
    limbs: dict[int, str] = {}
    rotors: dict[int, str] = {}
    lone_wheel = False
    for index, (body, frame) in enumerate(zip(tree.bodies, frames, strict=True)):
        branch.append(index if body.parent < 0 else branch[body.parent])
        names = (body.joint.name, *(link.name for link in body.links))
        spins = not body.slides and np.isinf(body.stops[0]) and index not in parents
        level = abs((frame.rotation @ body.joint.axis)[2]) < 0.3
        rolls = spins and _is_balanced(body, tree.size) and level
        named = any(map(_LOCOMOTION.search, names))
        if rolls or named:
            limbs.setdefault(branch[index], body.joint.name)
        elif spins and (_is_balanced(body, tree.size) or any(map(_PROPULSION.search, names))):
            rotors.setdefault(branch[index], body.joint.name)
        lone_wheel |= bool(rolls and named and body.parent < 0)
    if len(limbs | rotors) > 1 or lone_wheel or tree.root.endswith("base_footprint"):
        found = {"wheels or legs": limbs, "rotors": rotors}
        signs = [
            f"{kind} at {', '.join(joints.values())}" for kind, joints in found.items() if joints
        ]
        sign = "; ".join(signs) or "a footprint for its root"
        raise InputError(
            f"looks like a mobile robot ({sign}), and only fixed bases are supported: the link {quote(tree.root)} "
            "would be bolted down. If that is right, set `base: fixed`."
        )


def _is_balanced(body: Body, size: float) -> bool:
    """Tell whether a body's mass is centred on its axis, for the robot's size or for its own radius of gyration."""
    offset = np.linalg.norm(np.cross(body.joint.axis, body.inertia.centre))
    moment = max(float(body.joint.axis @ body.inertia.tensor @ body.joint.axis), 0.0)
    gyration = math.sqrt(moment / body.inertia.mass) if body.inertia.mass else 0.0
    return bool(offset < 0.02 * max(size, min(gyration, 0.2)))


def angles_in_degrees(tree: Tree, task: Task) -> Iterator[str]:
    """Yield a warning for each position among the settings that is probably in degrees."""
    locks = task.lock if isinstance(task.lock, dict) else None
    for setting, positions in (("pose", task.pose), ("start", task.start), ("lock", locks)):
        for name, angle in (positions or {}).items():
            joint = tree.description.joints.get(name)
            if joint is None or joint.kind not in ("revolute", "continuous"):
                continue
            if values.looks_like_degrees(angle) or (
                setting == "start" and abs(angle) > math.pi + 0.01
            ):
                yield f"{setting}: {angle:g} for {quote(name)} is in radians. For degrees, write {angle:g}deg."


def warnings(tree: Tree, mass_matrix: Array) -> Iterator[str]:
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
    for body, own_inertia in zip(tree.bodies, np.diag(mass_matrix), strict=True):
        name, spring = quote(body.joint.name), body.joint.spring
        if spring.stiffness:
            yield (
                f"joint {name} has a spring of {spring.stiffness:g} {body.effort_unit}/{body.unit} about "
                f"{spring.reference:g} {body.unit}. It is modelled, though URDF has none and most tools ignore it."
            )
        if body.joint.motor_inertia:
            unit = "kg" if body.slides else "kg m²"
            yield (
                f"joint {name} has a geared motor whose inertia adds {body.joint.motor_inertia:.3g} {unit} to its own "
                f"{own_inertia:.3g} {unit}. The model and the plant lack that, so the gain may not hold."
            )
        if body.joint.friction:
            yield (
                f"joint {name} has a friction of {body.joint.friction:g} {body.effort_unit}, which "
                "the model and the plant lack. The real robot may stick or hunt near the pose."
            )


def _solid_moment(link: Link) -> float:
    """The largest moment that the link's mass would have as a solid box around one of its shapes."""
    if any(shape.mesh for shape in link.shapes):
        return 0.0
    moments = [
        np.sum(np.sort(shape.size)[1:] ** 2) / 12
        + np.sum((shape.origin.translation - link.inertia.centre) ** 2)
        for shape in link.shapes
    ]
    return link.inertia.mass * float(max(moments, default=0.0))
