"""From a task, or from what a caller hands to `anneal`, to a system."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..errors import InputError, prefix_errors, quote, suggestion
from ..gain import RecordedTask
from ..settings.declarations import SETTINGS, WHEEL_SETTINGS
from ..settings.task import PAPER_CARTPOLE, Task, is_xml
from .base import System
from .matrices import linear
from .matrices.outputs import measured
from .paper import PaperCartpole

if TYPE_CHECKING:
    from .plants.fixed_base import FixedBase
    from .plants.two_wheels import TwoWheels

_ROBOT_SETTINGS = (
    "xacro_args",
    "base",
    "lock",
    "actuated",
    "pose",
    "gravity",
    "substeps",
    "start",
    "spread",
    "drives",
    "sensors",
    "friction",
    "integral",
    "swing_up",
    *WHEEL_SETTINGS,
)


def read_task(source: Any, settings: Mapping[str, Any]) -> tuple[Task, System | None]:
    """Return the task that `source` stands for, with `settings` applied.

    `source` is a path, a shipped task's name, XML text, a map of settings, a `Task`, `(A, B)`, a
    `System` or a `StateSpace`. For the last two the system is returned as well. Otherwise the task
    names it.

    Raises:
        InputError: for anything else, or a bad file or setting.
    """
    if isinstance(source, Task):
        task = source
    elif isinstance(source, str) and source == PAPER_CARTPOLE:
        task = Task().updated({"system": source})
    elif isinstance(source, str) and is_xml(source):
        task = Task().updated({"urdf": source})
    elif isinstance(source, str | os.PathLike):
        return Task.load(source, settings), None
    elif isinstance(source, tuple | list) and len(source) == 2:
        task = Task().updated({"system": {"A": source[0], "B": source[1]}})
    elif isinstance(source, RecordedTask):
        task = Task.from_gain(source)
    elif isinstance(source, Mapping):
        task = Task().updated({"system": source} if "A" in source else source)
    elif isinstance(source, System) or all(hasattr(source, name) for name in ("A", "B", "dt")):
        task = Task().updated(settings)
        return task, _given_system(source, task.period)
    else:
        raise InputError(
            f"cannot anneal a {type(source).__name__}. Give a path, (A, B), a StateSpace, or a "
            "step function wrapped in NumpySystem, TorchSystem or GymSystem."
        )
    return task.updated(settings), None


def load(source: Any, settings: Mapping[str, Any]) -> tuple[Task, System]:
    """Return the task and the system of anything that `read_task` takes."""
    task, system = read_task(source, settings)
    with prefix_errors(task.origin):
        if system is None and task.urdf is not None:
            return _build_robot(task)
        if system is None:
            system = _build_other(task)
        for key in _ROBOT_SETTINGS:
            if getattr(task, key) != SETTINGS[key].default:
                raise InputError(f"{key}: applies only to a robot.")
        if task.outputs is not None:
            with prefix_errors("outputs"):
                system = measured(system, task.outputs)
    return task, system


def load_robot(task: Task) -> FixedBase | TwoWheels:
    """Return the task's robot, for a plant. Raises `InputError` if it names another system."""
    with prefix_errors(task.origin):
        if task.urdf is not None:
            return _build_robot(task)[1]
        load(task, {})  # A fault in the task itself comes first.
        raise InputError("only a robot (urdf) can be simulated as a plant.")


def moving_joints(task: Task) -> list[str]:
    """Return the task's joints that are not locked; none for a balancer or no robot."""
    if task.urdf is None:
        return []
    from ..robot.holding.from_task import read_robot, read_tree
    from ..robot.wheeled.finding import find_wheels

    task, description = read_robot(task)
    return [] if find_wheels(task, description) else read_tree(task, description).joints


def _given_system(source: Any, period: float | None) -> System:
    """Return a `System`, or a `StateSpace` as one. Raises `InputError` if it has another period."""
    system = source if isinstance(source, System) else linear.from_state_space(source, period)
    if period and not math.isclose(period, system.period):
        raise InputError(
            f"period: the system steps by {system.period:g} s, and cannot be run at {period:g} s."
        )
    return system


def _build_robot(task: Task) -> tuple[Task, FixedBase | TwoWheels]:
    """Return the task with its file's settings, and its robot. Only this loads CasADi."""
    from ..robot.holding.from_task import hold, read_robot, read_tree
    from ..robot.wheeled.finding import find_wheels
    from .plants.fixed_base import FixedBase

    if task.outputs is not None:
        raise InputError("outputs: applies only to A and B. A robot's are its sensors.")
    task, description = read_robot(task)
    wheels = find_wheels(task, description)
    if wheels and task.swing_up:
        raise InputError("swing_up: applies only to a robot with a fixed base.")
    if wheels:
        from ..robot.wheeled.balancer import read_balancer
        from ..robot.wheeled.lint import checked
        from .plants.two_wheels import TwoWheels  # It loads SciPy, which takes 0.3 s.

        return task, TwoWheels(checked(read_balancer(task, description, wheels), task), task)
    return task, FixedBase(hold(task, read_tree(task, description)), task)


def _build_other(task: Task) -> System:
    """Return the linear or built-in system that a task names."""
    if task.system is None:
        raise InputError("names nothing to anneal: give urdf or system.")
    if isinstance(task.system, Mapping):
        return linear.from_mapping(task.system, task.period)
    if task.system == PAPER_CARTPOLE:
        return PaperCartpole(task.period) if task.period else PaperCartpole()

    name = os.path.basename(task.system)
    hint = suggestion(name, [PAPER_CARTPOLE])
    if hint and not os.path.exists(task.system):
        raise InputError(f"system: no file or built-in system {quote(name)}.{hint}")
    return linear.from_file(task.system, task.period)
