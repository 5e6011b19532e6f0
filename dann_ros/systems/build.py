"""From a task, or from what a caller hands to `anneal`, to a system."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from typing import Any

from ..errors import InputError, blame, quote, suggestion
from ..gain import RecordedTask
from ..settings.declarations import SETTINGS
from ..settings.task import PAPER_CARTPOLE, Task, is_xml
from . import linear
from .base import System
from .paper import PaperCartpole

_ROBOT_ONLY = (
    "xacro_args",
    "base",
    "lock",
    "actuated",
    "pose",
    "gravity",
    "substeps",
    "start",
    "spread",
)


def read_task(source: Any, settings: Mapping[str, Any]) -> tuple[Task, System | None]:
    """Take a path, a shipped task's name, XML text, a `Task`, a `System`, `(A, B)` or a `StateSpace`.

    The system is returned too where it was given as an object; otherwise the task names it.
    """
    given = None
    if isinstance(source, Task):
        task = source.updated(settings)
    elif isinstance(source, str) and (source == PAPER_CARTPOLE or is_xml(source)):
        task = (
            Task()
            .updated({"system" if source == PAPER_CARTPOLE else "urdf": source})
            .updated(settings)
        )
    elif isinstance(source, str | os.PathLike):
        task = Task.load(source, settings)
    elif isinstance(source, tuple | list) and len(source) == 2:
        task = Task().updated({"system": {"A": source[0], "B": source[1]}}).updated(settings)
    elif isinstance(source, RecordedTask):
        task = Task.of_gain(source).updated(settings)
    elif isinstance(source, Mapping):
        task = Task().updated({"system": source} if "A" in source else source).updated(settings)
    elif isinstance(source, System) or all(hasattr(source, name) for name in ("A", "B", "dt")):
        task = Task().updated(settings)
        given = (
            source if isinstance(source, System) else linear.from_state_space(source, task.period)
        )
        if task.period and not math.isclose(task.period, given.period):
            raise InputError(
                f"period: the system steps by {given.period:g} s, and cannot be run at {task.period:g} s."
            )
    else:
        raise InputError(
            f"cannot anneal a {type(source).__name__}. Give a path, (A, B), a StateSpace, or a step function "
            "wrapped in "
            "NumpySystem, TorchSystem or GymSystem."
        )
    return task, given


def load(source: Any, settings: Mapping[str, Any]) -> tuple[Task, System]:
    """Return the task and the system of anything that `read_task` takes."""
    task, given = read_task(source, settings)
    with blame(task.origin):
        system = given or build(task)
        for key in () if hasattr(system, "robot") else _ROBOT_ONLY:
            if getattr(task, key) != SETTINGS[key].default:
                raise InputError(f"{key}: applies only to a robot.")
    return task, system


def build(task: Task) -> System:
    """Build the system that a task names."""
    if task.urdf is not None:
        from ..robot import scales
        from ..robot.held import hold
        from .robot import RobotSystem

        robot = hold(task)
        period = task.period or scales.period(robot)
        return RobotSystem(
            robot, period, task.substeps or scales.substeps(robot, period, task.spread)
        )
    if task.system is None:
        raise InputError("names nothing to anneal: give urdf or system.")
    if isinstance(task.system, Mapping):
        return linear.from_mapping(task.system, task.period)
    if task.system == PAPER_CARTPOLE:
        return PaperCartpole(task.period) if task.period else PaperCartpole()
    name = os.path.basename(task.system)
    if not os.path.exists(task.system) and (hint := suggestion(name, [PAPER_CARTPOLE])):
        raise InputError(f"system: no file or built-in system {quote(name)}.{hint}")
    return linear.from_file(task.system, task.period)


def moving_joints(task: Task) -> list[str]:
    """Return the joints of the task's robot that are not locked; none if it names no robot."""
    if task.urdf is None:
        return []
    from ..robot.held import read_tree

    return read_tree(task).joints
