"""Finding the two wheels of a balancer among a file's joints."""

from __future__ import annotations

import itertools

import numpy as np

from ...errors import InputError, prefix_errors, quote, unknown
from ...numerics.arrays import Array
from ...settings.task import Task
from ..assembly import build_tree, require_lockable, stated_locks
from ..fixed_base import STEEPEST_AXLE, is_centred_on_axis, looks_mobile
from ..tree import BASE, Tree, stops
from ..urdf import Description

OFF_AXLE = 0.05
"""Two wheels are coaxial if each axis points at the other wheel to within this many rad."""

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
        if (joint.kind in _FREE_KINDS or joint.mimic) and joint.name not in locks
    ]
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
            raise InputError(f"the joint {quote(name)} cannot turn without end, as a wheel's does.")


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
        if abs(axis[2]) < STEEPEST_AXLE and is_centred_on_axis(whole, 0.0):
            discs[body.joint.name] = (whole.origin.apply(whole.inertia.centre), axis)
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
