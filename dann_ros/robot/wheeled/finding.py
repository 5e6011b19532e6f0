"""Finding the two wheels of a balancer among a file's joints."""

from __future__ import annotations

import itertools
import re

import numpy as np

from ...errors import InputError, prefix_errors, quote, unknown
from ...numerics.arrays import Array
from ...settings.task import Task
from ..assembly import build_tree, require_lockable, stated_locks
from ..checks.fixed_base import STEEPEST_AXLE, has_tyre, is_centred_on_axis, looks_mobile
from ..tree import BASE, Body, Tree, stops
from ..urdf import Description

OFF_AXLE = 0.05
"""Two wheels are coaxial if each axis points at the other wheel to within this many rad."""

OFF_CENTRE = 0.15
"""A wheel's centre of mass is within this share of its radius of gyration of its axis."""

_WHEEL = re.compile(r"wheel|tire|tyre", re.IGNORECASE)

_FREE_KINDS = ("floating", "planar")


def find_wheels(task: Task, description: Description) -> list[str] | None:
    """Return the joints of the two wheels; None unless the robot is to be read as a balancer.

    Unless the task says so, that is only a robot that could not be taken as fixed to the world.

    Raises:
        InputError: if it is to be a balancer, and has no such pair of wheels or further ones.
    """
    is_stated = task.base == "wheels" or task.wheels is not None
    if task.base == "fixed":
        return None
    if task.wheels is not None:
        with prefix_errors("wheels"):
            _require_endless(description, task.wheels)
        return task.wheels

    locks = stated_locks(task)
    unsupported = [
        joint.name
        for joint in description.joints.values()
        if joint.kind in _FREE_KINDS or joint.mimic or joint.name in description.scene.unsupported
        if joint.name not in locks
    ]
    movable = {name for name, joint in description.joints.items() if joint.kind != "fixed"}
    if unsupported and movable <= {*unsupported, *locks}:
        with prefix_errors(description.label):
            _refuse_coupled_wheels(description)
        return None
    tree = build_tree(description, dict.fromkeys(unsupported) | locks)
    is_free = any(description.joints[name].kind in _FREE_KINDS for name in unsupported)
    if not (is_stated or is_free or looks_mobile(tree)):
        return None

    discs = _discs(tree, task)
    pairs = [pair for pair in itertools.combinations(discs, 2) if _are_coaxial(discs, *pair)]
    axle_height = max((discs[name][0][2] for pair in pairs for name in pair), default=0.0)
    low = [name for name, (centre, _) in discs.items() if centre[2] <= axle_height + 1e-3]
    if len(pairs) == 1 and (len(low) == 2 or is_stated):
        return list(pairs[0])
    if not pairs:
        with prefix_errors(description.label):
            _refuse_near_miss(tree, task)
    if is_stated:
        raise InputError(
            f"base: {description.label} has {len(pairs) or 'no'} pairs of coaxial wheels. "
            "Name the left and the right wheel's joint in wheels."
        )
    if pairs:
        raise InputError(
            f"{description.label}: stands on {len(low)} wheels ({', '.join(low)}), so it needs no "
            "balancing. Only two coaxial wheels and fixed bases are supported. To bolt the link "
            f"{quote(tree.root)} down, set `base: fixed`."
        )
    return None


def tree_of(description: Description, moving: list[str], task: Task) -> Tree:
    """Return the tree in which only these joints move. The others are locked at their pose."""
    posed = {name: at for name, at in (task.pose or {}).items() if name not in moving}
    with prefix_errors("pose"):
        require_lockable(description, posed)
    locks = dict.fromkeys(description.joints) | posed | stated_locks(task)
    return build_tree(description, {name: at for name, at in locks.items() if name not in moving})


def _require_endless(description: Description, names: list[str]) -> None:
    """Raise `InputError` unless each of these joints can turn without end."""
    for name in names:
        if name not in description.joints:
            movable = [joint.name for joint in description.joints.values() if joint.kind != "fixed"]
            raise unknown("joint", name, movable, description.label, "Its moving joints")
        joint = description.joints[name]
        if joint.kind not in ("revolute", "continuous") or np.isfinite(stops(joint)).any():
            limits = f" Its limits are {joint.lower:g} to {joint.upper:g}." * (
                joint.kind != "fixed"
            )
            raise InputError(
                f"the joint {quote(name)} cannot turn without end, as a wheel's does.{limits} "
                'Make it type="continuous"; in MJCF, take its range off.'
            )


def _refuse_coupled_wheels(description: Description) -> None:
    """Raise `InputError` if a joint that is named as a wheel's does not turn on its own."""
    for joint in description.joints.values():
        coupling = description.scene.unsupported.get(joint.name, "is a mimic" * bool(joint.mimic))
        if coupling and _WHEEL.search(f"{joint.name} {joint.child}"):
            raise InputError(
                f"the wheel {quote(joint.name)} {coupling}. A balancer needs a motor of its own on "
                "each of its two wheels."
            )


def _refuse_near_miss(tree: Tree, task: Task) -> None:
    """Raise `InputError` with the reason, if it has two wheels that were not taken as such."""
    description = tree.description
    _refuse_coupled_wheels(description)

    parents = {body.parent for body in tree.bodies}
    leaves = [body for index, body in enumerate(tree.bodies) if index not in parents]
    names = [body.joint.name for body in leaves if _looks_like_wheel(body)]
    if len(names) != 2:
        return
    _require_endless(description, names)
    wheels = tree_of(description, names, task)
    for body in wheels.bodies:
        if abs((body.origin.rotation @ body.joint.axis)[2]) > 1 - STEEPEST_AXLE:
            if _WHEEL.search(body.joint.name + body.joint.child) or has_tyre(body):
                axle = np.mean([each.origin.translation for each in wheels.bodies], axis=0)
                raise other_way_up(tree, wheels.base.inertia.centre - axle, "its axle is along z")
            return
        if not is_centred_on_axis(body, 0.0, OFF_CENTRE):
            distance = np.linalg.norm(np.cross(body.joint.axis, body.inertia.centre))
            raise InputError(
                f"the wheel {quote(body.joint.name)} has its centre of mass {distance:.3g} m off "
                f"its axis. The <origin> in the <inertial> of {quote(body.joint.child)} is to be "
                "in that link's own frame."
            )
    raise InputError(
        f"the wheels {' and '.join(names)} are not on one level axle. Check each one's <axis> and "
        f"<origin>. To bolt the link {quote(tree.root)} down instead, set `base: fixed`."
    )


def other_way_up(tree: Tree, to_body: Array, clue: str) -> InputError:
    """Return the error for a body that lies this way from its axle, in the root's frame."""
    if tree.description.scene.is_mjcf:
        return InputError(f"it seems to lie down, since {clue}. Stand it up by its body's euler.")
    axis = int(np.argmax(np.abs(to_body[:2])))
    sign = 1 if to_body[axis] > 0 else -1
    rpy = f"{1.5708 * sign} 0 0" if axis else f"0 {-1.5708 * sign} 0"
    return InputError(
        f"it seems to be exported with {'-' * (sign < 0)}{'xy'[axis]} up, since {clue}. ROS takes "
        f"z as up. Add a new root link, and hang {quote(tree.root)} from it by a fixed joint with "
        f'rpy="{rpy}".'
    )


def _looks_like_wheel(body: Body) -> bool:
    """Return whether a hinge is named as a wheel, has a tyre, or has its mass on its axis."""
    is_named = bool(_WHEEL.search(f"{body.joint.name} {body.joint.child}"))
    return not body.is_prismatic and (is_named or has_tyre(body) or is_centred_on_axis(body, 0.0))


def _discs(tree: Tree, task: Task) -> dict[str, tuple[Array, Array]]:
    """Return the centre and the axis of each wheel, in the root link's frame, by its joint.

    A wheel is all that turns with an endless, level joint, if its mass is centred on that axis.
    """
    discs: dict[str, tuple[Array, Array]] = {}
    is_on_disc = {BASE: False}
    for index, body in enumerate(tree.bodies):
        is_on_disc[index] = is_on_disc[body.parent]
        if is_on_disc[index] or not body.turns_endlessly or body.joint.mimic:
            continue
        (whole,) = tree_of(tree.description, [body.joint.name], task).bodies
        axis = whole.origin.rotation @ whole.joint.axis
        if abs(axis[2]) < STEEPEST_AXLE and is_centred_on_axis(whole, 0.0, OFF_CENTRE):
            beside_mass = whole.joint.axis * (whole.joint.axis @ whole.inertia.centre)
            discs[body.joint.name] = (whole.origin.apply(beside_mass), axis)
            is_on_disc[index] = True
    return discs


def _are_coaxial(discs: dict[str, tuple[Array, Array]], first: str, second: str) -> bool:
    """Return whether two wheels stand apart on one axle."""
    between = discs[first][0] - discs[second][0]
    distance = float(np.linalg.norm(between))
    return all(
        np.linalg.norm(np.cross(discs[name][1], between)) < OFF_AXLE * distance
        for name in (first, second)
    )
