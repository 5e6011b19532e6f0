"""Refusing mobile robots. A URDF has no floating joint to mark one, so this goes by clues."""

from __future__ import annotations

import math
import re

import numpy as np

from ...errors import InputError, quote
from ..tree import BASE, Body, Tree
from ..urdf.shapes import round_radius

_LOCOMOTION = re.compile(
    r"wheel|(?<![a-z])(?:tire|tyre|foot|ankle|knee|thigh|calf|leg)(?![a-z])", re.IGNORECASE
)
_PROPULSION = re.compile(r"propeller|thruster|(?<![a-z])(?:rotor|prop)(?![a-z])", re.IGNORECASE)

STEEPEST_AXLE = 0.3
"""The largest vertical component that a wheel's unit axis can have."""

_LARGEST_GYRATION_RADIUS = 0.2
"""The most, in m, that a body's radius of gyration counts for in `is_centred_on_axis`."""


def require_fixed_base(tree: Tree) -> None:
    """Raise `InputError` for a robot that seems to roll, walk or fly."""
    clues = _mobile_clues(tree)
    if clues:
        raise InputError(
            f"looks like a mobile robot ({clues}), and only fixed bases and two coaxial wheels are "
            f"supported: the link {quote(tree.root)} would be bolted down. "
            "If that is right, set `base: fixed`."
        )


def looks_mobile(tree: Tree) -> bool:
    """Return whether `require_fixed_base` would refuse the robot."""
    return bool(_mobile_clues(tree))


def _mobile_clues(tree: Tree) -> str:
    """Return why a robot seems to be mobile, or empty text.

    The clues are wheels, legs or rotors on more than one branch from the base, a named wheel that
    is mounted on the base itself, and a root link called `base_footprint`. None counts if the root
    link is called `world`.
    """
    if tree.description.scene.is_free:
        return "a free joint"
    if tree.root.lower() == "world":
        return ""

    frames = tree.frames(np.zeros(len(tree.bodies)))
    parents = {body.parent for body in tree.bodies}
    branches = _branches(tree)

    # These name the first such joint on each branch.
    wheels_or_legs: dict[int, str] = {}
    rotors: dict[int, str] = {}
    has_wheel_on_base = False
    for index, body in enumerate(tree.bodies):
        is_spinning_leaf = body.turns_endlessly and index not in parents
        is_disc = is_spinning_leaf and is_centred_on_axis(body, tree.size)
        axis = frames[index].rotation @ body.joint.axis
        is_wheel = is_disc or (index not in parents and has_tyre(body))
        rolls = is_wheel and abs(axis[2]) < STEEPEST_AXLE
        named_for_locomotion = _has_name_like(body, _LOCOMOTION)

        if rolls or named_for_locomotion:
            wheels_or_legs.setdefault(branches[index], body.joint.name)
        elif is_disc or (is_spinning_leaf and _has_name_like(body, _PROPULSION)):
            rotors.setdefault(branches[index], body.joint.name)

        if rolls and named_for_locomotion and body.parent == BASE:
            has_wheel_on_base = True

    mobile_branches = wheels_or_legs.keys() | rotors.keys()
    if len(mobile_branches) > 1 or has_wheel_on_base or tree.root.endswith("base_footprint"):
        return _describe_clues(wheels_or_legs, rotors)
    return ""


def _branches(tree: Tree) -> list[int]:
    """Return, for each body, the index of the first body on its path from the base."""
    branches: list[int] = []
    for index, body in enumerate(tree.bodies):
        branches.append(index if body.parent == BASE else branches[body.parent])
    return branches


def _has_name_like(body: Body, pattern: re.Pattern[str]) -> bool:
    """Return whether `pattern` occurs in the name of the body's joint or of one of its links."""
    names = [body.joint.name, *(link.name for link in body.links)]
    return any(pattern.search(name) for name in names)


def has_tyre(body: Body) -> bool:
    """Return whether a body turns, and its largest shape is a disc or a sphere about its axis."""
    largest = max(body.collisions or body.shapes, key=lambda each: each.size.max(), default=None)
    if largest is None or body.is_prismatic:
        return False
    return bool(2 * round_radius(largest, body.joint.axis) >= largest.size.max() > 0)


def is_centred_on_axis(body: Body, robot_size: float, share: float = 0.02) -> bool:
    """Return whether a body's centre of mass lies on its joint's axis.

    It may be off by a share of the robot's size, or of its radius of gyration if that is larger.
    """
    axis = body.joint.axis
    inertia = body.inertia
    eccentricity = np.linalg.norm(np.cross(axis, inertia.centre))

    axial_moment = max(float(axis @ inertia.tensor @ axis), 0.0)
    gyration_radius = math.sqrt(axial_moment / inertia.mass) if inertia.mass else 0.0
    length = max(robot_size, min(gyration_radius, _LARGEST_GYRATION_RADIUS))
    return bool(eccentricity < share * length)


def _describe_clues(wheels_or_legs: dict[int, str], rotors: dict[int, str]) -> str:
    """Return a phrase that says why the robot looks mobile."""
    clues = []
    if wheels_or_legs:
        clues.append(f"wheels or legs at {', '.join(wheels_or_legs.values())}")
    if rotors:
        clues.append(f"rotors at {', '.join(rotors.values())}")
    return "; ".join(clues) or "a footprint for its root"
