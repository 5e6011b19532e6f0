"""Where the driven joints, as they were read, may not be those of the real robot."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..errors import quote
from ..settings import documents
from ..settings.task import Task

if TYPE_CHECKING:
    from .held import HeldRobot


def warnings(robot: HeldRobot, task: Task) -> Iterator[str]:
    """Yield doubts about which joints are driven, how they are commanded, and how hard."""
    tree = robot.tree
    if task.actuated is None and len(robot.driven) == len(tree.bodies) > 1:
        yield _every_joint_driven(robot)

    for index, limit in zip(robot.driven, robot.effort_limit, strict=True):
        body = tree.bodies[index]
        joint, name = body.joint, quote(body.joint.name)
        if commands := tree.description.drives.others.get(joint.name):
            effort = "force" if body.slides else "torque"
            yield (
                f"the file commands {name} by {commands}, but the gain gives it a {effort} in {body.effort_unit}. "
                "Send that to an effort interface only."
            )
        was_set = (
            joint.name in task.effort_limit
            if isinstance(task.effort_limit, dict)
            else task.effort_limit
        )
        if joint.effort is not None and joint.effort <= 0 and math.isinf(limit) and not was_set:
            other_reading = (
                "; from Kilted on, ros2_control gives it no effort at all"
                if joint.effort == 0
                else ""
            )
            yield (
                f'joint {name} has effort="{joint.effort:g}", and is driven with no limit{other_reading}. '
                "State its real limit there, or set effort_limit."
            )


def _every_joint_driven(robot: HeldRobot) -> str:
    """A passive joint is often given an effort interface, so that a simulator can push it or report it."""
    joints = robot.tree.joints
    passive = _likely_passive(robot)
    driven = [name for name, is_passive in zip(joints, passive, strict=True) if not is_passive]
    others = ", ".join(quote(name) for name in joints if name not in driven)
    return (
        f"the file gives every joint an effort interface or a transmission, so all are taken as driven. If {others} "
        f"has no motor, use --set 'actuated={documents.to_yaml(driven, flow=True)}'. If all have one, "
        f"--set 'actuated={documents.to_yaml(joints, flow=True)}' says so."
    )


def _likely_passive(robot: HeldRobot) -> list[bool]:
    """Guess which joints have no motor, by the first sign that fits some joints and not all."""
    bodies = robot.tree.bodies
    holding_effort = np.abs(robot.statics.weight(robot.pose))
    balanced = holding_effort <= 1e-6 * np.abs(robot.statics.stiffness(robot.pose)).max()
    signs = [
        [body.joint.effort == 0 for body in bodies],
        (balanced & ~robot.free_joints).tolist(),  # A pendulum, as against a cart or a wheel.
        [body.joint.effort is None for body in bodies],
    ]
    last_joint = [body is bodies[-1] for body in bodies]
    return next((sign for sign in signs if any(sign) and not all(sign)), last_joint)
