"""Reading a task's robot, and holding it at its pose."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...errors import InputError, prefix_errors, prefixed, quote
from ...numerics.arrays import Array
from ...settings.declarations import SETTINGS, WHEEL_SETTINGS
from ...settings.task import Task
from .. import urdf
from ..assembly import build_tree, stated_locks
from ..checks import actuation, datasheet_lint, lint
from ..checks.fixed_base import require_fixed_base
from ..equations.statics import Statics
from ..hardware.equipment import equip
from ..tree import Tree
from .balance import Balance
from .held import HeldRobot

_SMALLEST_REPORTED_SNAP = 1e-7
"""The change in a joint's position, in rad or m, below which snapping the pose gets no note."""

_SLOWEST_FALL = 1e-3
"""The growth rate in 1/s below which a robot is not falling from its pose."""


def read_robot(task: Task) -> tuple[Task, urdf.Description]:
    """Return the task with what its file settles, and the robot as that file states it.

    Raises:
        InputError: The task names no robot, or one that cannot be read.
    """
    if task.urdf is None:
        raise InputError("names no robot: give urdf.")
    locked = task.lock if isinstance(task.lock, dict) else {}
    description = urdf.read(
        task.urdf, task.xacro_args, task.allows_xacro, (task.pose or {}) | locked
    )

    stated = description.scene.settings
    changes = {key: stated[key] for key in stated if getattr(task, key) == SETTINGS[key].default}
    if "pose" in stated:
        unlocked = {name: at for name, at in stated["pose"].items() if name not in locked}
        changes["pose"] = unlocked | (task.pose or {})
    return replace(task, **changes), description


def read_tree(task: Task, description: urdf.Description | None = None) -> Tree:
    """Return the tree of the task's robot, with its locked joints frozen.

    Pass `description` if it has been read already.

    Raises:
        InputError: The task names no robot, or one that cannot be read or is not supported.
    """
    return build_tree(description or read_robot(task)[1], stated_locks(task))


def hold(task: Task, tree: Tree | None = None) -> HeldRobot:
    """Return the task's robot, held at its pose. Pass `tree` if it has been read already.

    Raises:
        InputError: The robot cannot be modelled, or the pose cannot be held.
    """
    tree = tree or read_tree(task)
    label = tree.description.label
    statics = Statics(tree, task.gravity)

    with prefix_errors("pose"):
        requested_pose = _requested_pose(task, tree)
    with prefix_errors(label):
        lint.require_masses(tree, statics.mass_matrix(requested_pose))
        if task.base != "fixed":
            require_fixed_base(tree)
    for name in WHEEL_SETTINGS:
        if getattr(task, name) is not None:
            raise InputError(f"{name}: applies only to a robot on two wheels.")
    actuation.require_one_reading(task, tree, statics, requested_pose)
    equipment = equip(task, tree)

    balance = Balance(tree, statics, equipment.by_joint("effort_limit"), task.gravity)
    with prefix_errors("pose"):
        pose = balance.equilibrium_near(requested_pose)

    warnings = prefixed(label, lint.warnings(tree))
    if len(equipment.driven) == len(tree.bodies):  # Feedback holds an arm whose model is off.
        warnings = [str(warning) for warning in warnings]
    warnings += lint.angles_in_degrees(tree, task)
    robot = HeldRobot(
        tree=tree,
        statics=statics,
        gravity=task.gravity,
        pose=pose,
        equipment=equipment,
        free_joints=balance.free_joints(pose),
        notes=[],
        warnings=warnings,
    )

    # These depend on the assembled robot.
    datasheet_lint.require_workable(robot, task)
    robot.drive_warnings.extend(
        prefixed(label, actuation.warnings(task, tree, statics, pose, equipment))
    )
    robot.drive_warnings.extend(datasheet_lint.implausible_values(robot, task))
    robot.notes.extend(_notes(robot, task, requested_pose))
    return robot


def _requested_pose(task: Task, tree: Tree) -> Array:
    """Return each moving joint's position as the task gives it, or 0 where it gives none."""
    pose = np.zeros(len(tree.bodies))
    for name, position in (task.pose or {}).items():
        is_locked_there = tree.locked.get(name) == position
        if not is_locked_there:
            pose[tree.index(name)] = position
    return pose


def _notes(robot: HeldRobot, task: Task, requested_pose: Array) -> Iterator[str]:
    """Yield what the user should know about how the base and the pose were interpreted."""
    tree = robot.tree
    yield f"{tree.description.label}: the link {quote(tree.root)} is taken as fixed to the world."
    yield from prefixed(tree.description.label, tree.description.scene.notes)

    moves = []
    for name, requested, snapped in zip(tree.joints, requested_pose, robot.pose, strict=True):
        if abs(snapped - requested) > _SMALLEST_REPORTED_SNAP:
            moves.append(f"{name} from {requested:.8g} to {snapped:.8g}")
    if moves:
        yield f"pose: snapped to the equilibrium: {', '.join(moves)}."

    if _may_hang_by_default(robot, task):
        yield (
            "pose: nothing falls from the zero pose. If it hangs there, give the upright one, as "
            "in pose={JOINT: pi}."
        )


def _may_hang_by_default(robot: HeldRobot, task: Task) -> bool:
    """Return whether this looks like a pendulum that hangs only because no pose was given."""
    is_underactuated = len(robot.driven) < len(robot.pose)
    has_springs = any(body.joint.spring.stiffness for body in robot.tree.bodies)
    return (
        is_underactuated
        and robot.growth_rate < _SLOWEST_FALL
        and task.pose is None
        and task.gravity != 0
        and not has_springs
    )
