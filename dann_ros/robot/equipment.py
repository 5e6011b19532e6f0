"""All that a robot has beside its links and joints: its drives, its sensors and its friction."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, prefix_errors, unknown
from ..numerics.arrays import Array
from ..settings import datasheets, values
from ..settings.declarations import COMPENSATOR_SETTINGS
from ..settings.task import Task
from .drives import Drive, make_drive
from .sensors import Sensor, make_sensor
from .tree import Body, Tree


@dataclass(frozen=True, eq=False)
class Equipment:
    """A robot's equipment. An ideal robot has effort drives and perfect sensors too.

    Attributes:
        driven: the indices of the driven joints, in the order of the inputs.
        drives: one for each of those.
        datasheets: the setting `drives` that gives those, with every command stated.
        joint_limits: for each of those, the effort limit of the joint itself, in N or N m.
        sensors: one for each joint.
        friction: each joint's Coulomb friction, in N or N m.
        integrated: the indices of the joints that get an integrator.
        is_ideal: whether plain state feedback is its law.
    """

    driven: list[int]
    drives: list[Drive]
    datasheets: dict[str, dict[str, Any]]
    joint_limits: Array
    sensors: list[Sensor]
    friction: Array
    integrated: list[int]
    is_ideal: bool

    def by_joint(self, attribute: str) -> Array:
        """Return a number that each drive has, for every joint. It is 0 for a passive one."""
        numbers = np.zeros(len(self.sensors))
        numbers[self.driven] = [getattr(drive, attribute) for drive in self.drives]
        return numbers

    @property
    def pairs(self) -> list[tuple[int, Drive]]:
        """Each driven joint's index, with its drive."""
        return list(zip(self.driven, self.drives, strict=True))


def equip(task: Task, tree: Tree) -> Equipment:
    """Return the equipment that a task gives a tree.

    Raises:
        InputError: if no joint is driven, or a setting does not suit the joint that it names.
    """
    commands = driven_joints(task, tree)
    with prefix_errors("actuated"):
        if not commands:
            raise InputError(
                "no joint is driven. Name the driven joints, as in "
                f"--set 'actuated=[{tree.joints[0]}]'. "
                f"The moving joints of {tree.description.label} are: {', '.join(tree.joints)}."
            )
    driven = [tree.index(name) for name in commands]
    with prefix_errors("effort_limit"):
        joint_limits = _effort_limits(task, tree, driven)

    stated = {
        name: {"command": command} | (task.drives or {}).get(name, {})
        for name, command in commands.items()
    }
    drives = []
    for (name, given), limit in zip(stated.items(), joint_limits.tolist(), strict=True):
        with prefix_errors("drives"), prefix_errors(name):
            drives.append(make_drive(tree.bodies[tree.index(name)], given, limit))

    sensors = [Sensor()] * len(tree.bodies)
    with prefix_errors("sensors"):
        for name, given in (task.sensors or {}).items():
            index = tree.index(name)
            with prefix_errors(name):
                sensors[index] = make_sensor(tree.bodies[index], given)

    with prefix_errors("friction"):
        friction = _friction(task, tree)
    with prefix_errors("integral"):
        integrated = [tree.index(name) for name in task.integral or []]

    has_no_setting = all(getattr(task, name) is None for name in COMPENSATOR_SETTINGS)
    is_ideal = has_no_setting and set(commands.values()) == {"effort"}
    return Equipment(driven, drives, stated, joint_limits, sensors, friction, integrated, is_ideal)


def driven_joints(task: Task, tree: Tree) -> dict[str, str]:
    """Return the driven joints, each with its command unless `drives` states another.

    They are those in `actuated` and in `drives`. With neither, the file's command interfaces
    decide: its effort interfaces if it has any, and otherwise the others.

    Raises:
        InputError: if one of them is not a moving joint.
    """
    interfaces = tree.description.drives
    if task.actuated is None and task.drives is None:
        commands = {name: "effort" for name in interfaces.efforts if name not in tree.locked}
        if not commands:
            for name in interfaces.others:
                if name in tree.joints and interfaces.command_of(name) != "effort":
                    commands[name] = interfaces.command_of(name)
    else:
        commands = dict.fromkeys(task.actuated or [], "effort")
        commands |= {name: interfaces.command_of(name) for name in task.drives or {}}

    for name in commands:
        with prefix_errors("drives" if name in (task.drives or {}) else "actuated"):
            tree.index(name)
    return commands


def stated_limit(tree: Tree, body: Body) -> float:
    """Return a joint's effort limit as the file states it, or infinity.

    That is the tighter of its `<limit>` and its command interface's limit.
    """
    effort = body.joint.effort
    # CAD exporters write 0 for "not set".
    joint_limit = effort if effort is not None and effort > 0 else math.inf
    interface_limit = tree.description.drives.efforts.get(body.joint.name, math.inf)
    return min(joint_limit, interface_limit)


def _effort_limits(task: Task, tree: Tree, driven: list[int]) -> Array:
    """Return each driven joint's effort limit: the task's where it sets one, else the file's."""
    limits = {tree.joints[index]: stated_limit(tree, tree.bodies[index]) for index in driven}
    given = task.effort_limit

    if isinstance(given, dict):
        for key, limit in given.items():
            name = key if key in limits else key.removesuffix("/effort")
            if name not in limits:
                raise unknown("driven joint", key, limits)
            limits[name] = limit
    elif given is not None:
        per_joint = given if values.is_list(given) else [given] * len(driven)
        return values.vector(per_joint, len(driven), values.limit)
    return np.array(list(limits.values()))


def _friction(task: Task, tree: Tree) -> Array:
    """Return each joint's Coulomb friction."""
    stated = np.array([abs(body.joint.friction) for body in tree.bodies])
    if task.friction == datasheets.FROM_FILE:
        return stated

    friction = np.zeros(len(tree.bodies))
    for name, given in (task.friction or {}).items():
        index = tree.index(name)
        friction[index] = stated[index] if given == datasheets.FROM_FILE else given
    return friction
