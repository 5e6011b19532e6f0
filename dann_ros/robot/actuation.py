"""Warnings that the driven joints, as read from the file, may differ from the real robot's."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..errors import quote
from ..law import Kind
from ..settings import documents
from ..settings.task import Task
from .tree import Body

if TYPE_CHECKING:
    from .held import HeldRobot


def warnings(robot: HeldRobot, task: Task) -> Iterator[str]:
    """Yield warnings about which joints are driven, how they are commanded, and their limits."""
    tree = robot.tree
    # A passive joint is often given an effort interface so that a simulator can push or report it.
    file_decides = task.actuated is None and task.drives is None
    if file_decides and len(robot.driven) == len(tree.bodies) > 1:
        yield _every_joint_driven_warning(robot)

    for index, drive in robot.equipment.pairs:
        body = tree.bodies[index]
        joint = body.joint

        other_commands = tree.description.drives.others.get(joint.name)
        states_command = "command" in (task.drives or {}).get(joint.name, {})
        if other_commands and drive.kind is Kind.EFFORT and not states_command:
            yield _other_command_warning(body, other_commands)

        is_unlimited = math.isinf(drive.effort_limit)
        unlimited_by_default = is_unlimited and not _sets_effort_limit(task, joint.name)
        if joint.effort is not None and joint.effort <= 0 and unlimited_by_default:
            yield _no_limit_warning(joint.name, joint.effort)


def _sets_effort_limit(task: Task, joint: str) -> bool:
    """Return whether the task's `effort_limit` covers this joint."""
    if isinstance(task.effort_limit, dict):
        return joint in task.effort_limit or f"{joint}/effort" in task.effort_limit
    return bool(task.effort_limit)


def _other_command_warning(body: Body, commands: str) -> str:
    """Return the warning for a driven joint that the file commands by, say, velocity."""
    effort = "force" if body.is_prismatic else "torque"
    return (
        f"the file commands {quote(body.joint.name)} by {commands}, but the gain gives it a "
        f"{effort} in {body.effort_unit}. Send that to an effort interface only, or name the "
        "joint in drives."
    )


def _no_limit_warning(joint: str, stated_effort: float) -> str:
    """Return the warning for a driven joint whose stated effort limit is zero or negative."""
    other_reading = ""
    if stated_effort == 0:
        other_reading = "; from Kilted on, ros2_control gives it no effort at all"
    return (
        f'joint {quote(joint)} has effort="{stated_effort:g}", and is driven with no limit'
        f"{other_reading}. State its real limit there, or set effort_limit."
    )


def _every_joint_driven_warning(robot: HeldRobot) -> str:
    """Return the warning for a file that drives every joint, with a guess at the passive ones."""
    joints = robot.tree.joints
    guesses = zip(joints, _likely_passive(robot), strict=True)
    driven = [name for name, is_passive in guesses if not is_passive]
    passive = ", ".join(quote(name) for name in joints if name not in driven)
    return (
        "the file gives every joint a command interface or a transmission, so all are taken as "
        f"driven. If {passive} has no motor, use "
        f"--set 'actuated={documents.to_yaml(driven, flow=True)}'. If all have one, "
        f"--set 'actuated={documents.to_yaml(joints, flow=True)}' says so."
    )


def _likely_passive(robot: HeldRobot) -> list[bool]:
    """Return, for each joint, a guess at whether it has no motor.

    The first clue that fits some joints but not all decides. Failing that, it is the last joint.
    """
    bodies = robot.tree.bodies
    holding_effort = np.abs(robot.statics.holding_efforts(robot.pose))
    largest_stiffness = np.abs(robot.statics.stiffness(robot.pose)).max()
    balanced = holding_effort <= 1e-6 * largest_stiffness

    has_zero_limit = [body.joint.effort == 0 for body in bodies]
    # A cart or a wheel is balanced too, but stays so wherever it moves.
    is_pendulum: list[bool] = (balanced & ~robot.free_joints).tolist()
    has_no_limit = [body.joint.effort is None for body in bodies]

    for clue in (has_zero_limit, is_pendulum, has_no_limit):
        if any(clue) and not all(clue):
            return clue
    return [body is bodies[-1] for body in bodies]
