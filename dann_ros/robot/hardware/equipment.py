"""All that a robot has beside its links and joints: its drives, its sensors and its friction."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError, prefix_errors, quote, unknown
from ...numerics.arrays import Array
from ...settings import datasheets, values
from ...settings.declarations import COMPENSATOR_SETTINGS
from ...settings.task import Task
from ..tree import Body, Tree
from ..urdf.attributes import LARGEST_NUMBER
from .drives import Drive, make_drive, rotor_inertia
from .sensors import Sensor, make_sensor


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
        rotors: what a motor adds to each joint's inertia, whether it is driven or not.
        gears: each joint's reduction.
        integrated: the indices of the joints that get an integrator.
        is_ideal: whether plain state feedback is its law.
    """

    driven: list[int]
    drives: list[Drive]
    datasheets: dict[str, dict[str, Any]]
    joint_limits: Array
    sensors: list[Sensor]
    friction: Array
    rotors: Array
    gears: list[float]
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

    stated = {name: _datasheet(task, tree, name, command) for name, command in commands.items()}
    drives = []
    for (name, given), limit in zip(stated.items(), joint_limits.tolist(), strict=True):
        body = tree.bodies[tree.index(name)]
        with prefix_errors("drives"), prefix_errors(name):
            drives.append(make_drive(body, given, limit, _enforced_speed(tree, body)))
    rotors = np.array(
        [rotor_inertia(body, stated.get(body.joint.name, {})) for body in tree.bodies]
    )
    gears = [stated.get(b.joint.name, {}).get("gear", b.joint.motor.gear) for b in tree.bodies]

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
    is_ideal = has_no_setting and all(given == {"command": "effort"} for given in stated.values())
    return Equipment(
        driven, drives, stated, joint_limits, sensors, friction, rotors, gears, integrated, is_ideal
    )


def driven_joints(task: Task, tree: Tree) -> dict[str, str]:
    """Return the driven joints, each with its command unless `drives` states another.

    They are those in `actuated` and in `drives`, or with neither, all that the file commands. Each
    takes the file's command, unless `actuated` names it as JOINT/effort.

    Raises:
        InputError: if one of them is not a moving joint.
    """
    interfaces = tree.description.drives
    named = [*(task.actuated or []), *(task.drives or {})]
    if task.actuated is None and task.drives is None:
        named = [name for name in interfaces.efforts if name not in tree.locked]
        for name in interfaces.others:
            if name in tree.joints and interfaces.command_of(name) != "effort":
                named.append(name)

    commands: dict[str, str] = {}
    for name in named:
        joint = name if name in tree.description.joints else name.removesuffix("/effort")
        with prefix_errors("drives" if name in (task.drives or {}) else "actuated"):
            tree.index(joint)
        commands.setdefault(joint, interfaces.command_of(joint) if joint == name else "effort")
    return commands


def _datasheet(task: Task, tree: Tree, joint: str, command: str) -> dict[str, Any]:
    """Return a joint's entry in `drives`, over what the file says of a drive with that command.

    Raises:
        InputError: if the file commands it by position, and nothing says how stiff that servo is.
    """
    given = {"command": command} | (task.drives or {}).get(joint, {})
    servo = tree.description.scene.servos.get(joint, {})
    if servo.get("command") == given["command"]:
        given = servo | given
    if given == {"command": "position"}:
        raise InputError(
            f"drives: the file commands {quote(joint)} by position, and does not say how stiff "
            f"that servo is. State it, as in drives={{{joint}: {{stiffness: 50, damping: 2}}}}. If "
            f"the joint takes an effort too, write {joint}/effort in actuated; if it need not "
            "move, lock it."
        )
    return given


def _enforced_speed(tree: Tree, body: Body) -> float:
    """Return the speed limit that the file's ros2_control enforces on a joint, or infinity."""
    speeds = tree.description.drives.speeds
    name = body.joint.name
    return min(speeds[name], body.joint.velocity) if name in speeds else math.inf


def stated_limit(tree: Tree, body: Body) -> float:
    """Return a joint's effort limit as the file states it, or infinity.

    That is the tighter of its `<limit>` and its command interface's limit.
    """
    effort = body.joint.effort
    # CAD exporters write 0 for "not set", and others a huge number.
    joint_limit = effort if effort is not None and 0 < effort < LARGEST_NUMBER else math.inf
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
    """Return each joint's Coulomb friction: the task's where it sets one, else the file's."""
    stated = np.array([abs(body.joint.friction) for body in tree.bodies])
    if task.friction == datasheets.FROM_FILE:
        return stated

    friction = stated.copy()
    for name, given in (task.friction or {}).items():
        index = tree.index(name)
        friction[index] = stated[index] if given == datasheets.FROM_FILE else given
    return friction
