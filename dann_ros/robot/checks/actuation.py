"""Whether the joints that a file commands are those that really have a motor.

A pendulum's pivot is often given a command interface, so that a simulator can push it or report it.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

import numpy as np

from ...errors import InputError, quote
from ...numerics.arrays import Array
from ...settings import documents
from ...settings.task import Task
from ..equations.statics import Statics
from ..hardware.equipment import Equipment, driven_joints, stated_limit
from ..tree import Tree

MOST_RIG_JOINTS = 4
"""A robot with more joints than this is no pendulum rig."""

NEAR_BALANCE = 0.05
"""In rad. A hinge that is this near to hanging or to standing needs no motor to stay there."""

LEAST_COUPLING = 0.05
"""A joint can balance another if M[i, j] is at least this share of √(M[i, i] M[j, j])."""

_PENDULUM = re.compile(r"pendu|pole|acrobot|furuta|passive", re.IGNORECASE)


def require_one_reading(task: Task, tree: Tree, statics: Statics, pose: Array) -> None:
    """Raise `InputError` if the file decides which joints are driven, and may not mean it."""
    if not _file_decides(task, tree):
        return
    commanded = list(driven_joints(task, tree))
    suspects = _likely_passive(tree, statics, pose, commanded)
    if suspects and len(suspects) < len(commanded):
        raise InputError(f"actuated: {_question(tree, commanded, suspects)}")


def warnings(
    task: Task, tree: Tree, statics: Statics, pose: Array, equipment: Equipment
) -> Iterator[str]:
    """Yield warnings about which joints are driven, and about their limits."""
    is_double_pendulum = len(tree.bodies) == 2 and _swings(tree, statics, pose).all()
    if _file_decides(task, tree) and is_double_pendulum and len(equipment.driven) == 2:
        yield f"it is taken as an arm: {_question(tree, tree.joints, tree.joints[1:])}"

    for index, drive in equipment.pairs:
        joint = tree.bodies[index].joint
        is_unlimited = math.isinf(drive.effort_limit) and not _sets_effort_limit(task, joint.name)
        if joint.effort is not None and joint.effort <= 0 and is_unlimited:
            yield _no_limit_warning(joint.name, joint.effort)


def _file_decides(task: Task, tree: Tree) -> bool:
    """Return whether the driven joints are those of a URDF's interfaces, which may be dummies."""
    return task.actuated is None and task.drives is None and not tree.description.scene.is_mjcf


def _likely_passive(tree: Tree, statics: Statics, pose: Array, commanded: list[str]) -> list[str]:
    """Return the commanded joints that seem to be a pendulum's, by the first clue that fits."""
    if not 1 < len(commanded) <= len(tree.bodies) <= MOST_RIG_JOINTS:
        return []
    is_commanded = np.isin(tree.joints, commanded)
    swings = _swings(tree, statics, pose)
    is_rated = np.array([math.isfinite(stated_limit(tree, body)) for body in tree.bodies])
    names = [tree.description.name, *tree.joints, *tree.description.links]
    is_last = np.arange(len(pose)) == len(pose) - 1
    is_rig = _has_carrier(tree, statics.mass_matrix(pose), swings)
    is_named = any(map(_PENDULUM.search, names))

    clues = [~is_rated & (is_rated & is_commanded).any()]
    if is_commanded.all():  # A file that leaves any joint passive knows the difference.
        clues += [np.full(len(pose), is_rig), is_named & (is_last | (not swings.all()))]
    for clue in clues:
        suspects = is_commanded & swings & clue
        if suspects.any():
            return [
                name for name, is_suspect in zip(tree.joints, suspects, strict=True) if is_suspect
            ]
    return []


def _swings(tree: Tree, statics: Statics, pose: Array) -> Array:
    """Return, for each joint, whether it is a hinge that hangs or stands at the pose."""
    stiffness = np.abs(np.diag(statics.stiffness(pose)))
    is_balanced = np.abs(statics.holding_efforts(pose)) < NEAR_BALANCE * stiffness
    is_hinge = np.array([not body.is_prismatic for body in tree.bodies])
    return np.asarray(is_hinge & is_balanced & (stiffness > 1e-3 * stiffness.max()))


def _has_carrier(tree: Tree, mass_matrix: Array, swings: Array) -> bool:
    """Return whether each joint that does not swing is a cart, a Furuta's arm or a reaction wheel.

    An arm's joints have stops, and so may a single pole on a cart.
    """
    sizes = np.sqrt(np.diag(mass_matrix))
    coupling = (np.abs(mass_matrix) / np.outer(sizes, sizes))[~swings][:, swings]
    carriers = [body for body, each in zip(tree.bodies, swings, strict=True) if not each]
    hinges = [body for body in tree.bodies if body not in carriers]
    are_carts = all(body.is_prismatic for body in carriers)
    is_cart_pole = are_carts and len(hinges) == len(carriers)
    is_rig = is_cart_pole or all(body.turns_endlessly for body in hinges)
    return bool(coupling.size and is_rig and (coupling.max(axis=1) > LEAST_COUPLING).all())


def _question(tree: Tree, commanded: list[str], suspects: list[str]) -> str:
    """Return the two readings of a file, each with the setting that chooses it."""
    driven = [name for name in commanded if name not in suspects]
    passive = ", ".join(map(quote, suspects))
    is_zero = any(tree.description.joints[name].effort == 0 for name in suspects)
    clue = ', with effort="0"' if is_zero else ""
    return (
        f"the file gives {passive} a command interface{clue}, as is often done for a joint that is "
        "passive. If there is no motor there, use "
        f"--set 'actuated={documents.to_yaml(driven, flow=True)}'. If there is, "
        f"--set 'actuated={documents.to_yaml(commanded, flow=True)}' says so."
    )


def _sets_effort_limit(task: Task, joint: str) -> bool:
    """Return whether the task's `effort_limit` covers this joint."""
    if isinstance(task.effort_limit, dict):
        return joint in task.effort_limit or f"{joint}/effort" in task.effort_limit
    return bool(task.effort_limit)


def _no_limit_warning(joint: str, stated_effort: float) -> str:
    """Return the warning for a driven joint whose stated effort limit is zero or negative."""
    other_reading = ""
    if stated_effort == 0:
        other_reading = "; from Kilted on, ros2_control gives it no effort at all"
    return (
        f'joint {quote(joint)} has effort="{stated_effort:g}", and is driven with no limit'
        f"{other_reading}. State its real limit there, or set effort_limit."
    )
