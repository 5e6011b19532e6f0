"""A balancer with its drives and sensors, and how one is made from a task's settings."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ...errors import InputError, prefix_errors, quote
from ...law import Kind
from ...settings import datasheets
from ...settings.task import Task
from .. import lint
from ..equipment import Equipment, equip
from ..sensors import Sensor
from ..urdf import Description
from .chassis import Chassis, read_chassis
from .finding import tree_of

TRACTION_SHARE = 0.8
"""The share of the ground's traction that training may use. Leaning and turning unload a wheel."""

GROUND_FRICTION = 0.8


@dataclass(frozen=True)
class Imu:
    """An IMU's datasheet values, in SI units. `datasheets.IMU_KEYS` explains them.

    No IMU is mounted exactly, and no centre of mass is known exactly, so there is always an offset.
    """

    orientation: bool = True
    gyro_noise: float = 0.0
    gyro_bias: float = 0.0
    accelerometer_noise: float = 0.0
    offset: float = 0.01


@dataclass(frozen=True, eq=False)
class Balancer:
    """A chassis on the ground, with its equipment.

    An `Equipment` here has three joints: the left wheel, the right wheel, and the body's pitch,
    which is neither driven nor read. A wheel's positive direction is forwards, so each drive's and
    each sensor's sign includes that of its joint's axis.

    Attributes:
        traction: the effort at which a wheel slips, at rest, in N m.
        equipment: as the task states it.
        within_traction: the same, with no more effort than the ground can take. Training has this.
        max_speed, max_turn_rate: the task's, if it states them.
    """

    chassis: Chassis
    gravity: float
    ground_friction: float
    traction: float
    equipment: Equipment
    within_traction: Equipment
    imu: Imu
    max_speed: float | None
    max_turn_rate: float | None
    notes: list[str]
    warnings: list[str]


def read_balancer(task: Task, description: Description, wheels: list[str]) -> Balancer:
    """Return the balancer on these wheels. Raises `InputError` if a fact or a setting is wrong."""
    if task.integral is not None:
        raise InputError("integral: a robot on two wheels always has its own integrators.")
    if not task.gravity:
        raise InputError("gravity: a robot on two wheels needs some, to stand on the ground.")

    tree = tree_of(description, wheels, task)
    with prefix_errors(description.label):
        chassis = read_chassis(tree, task)
    ground_friction = task.ground_friction or GROUND_FRICTION
    equipment = _equip(task, chassis)

    traction = ground_friction * chassis.mass * task.gravity / 2 * chassis.radius
    usable = np.minimum(equipment.joint_limits, TRACTION_SHARE * traction)
    within_traction = _equip(replace(task, effort_limit=usable.tolist()), chassis)

    warnings = [*lint.warnings(tree), *lint.link_warnings(tree.base.links)]
    return Balancer(
        chassis=chassis,
        gravity=task.gravity,
        ground_friction=ground_friction,
        traction=traction,
        equipment=equipment,
        within_traction=within_traction,
        imu=_imu(task),
        max_speed=task.max_speed,
        max_turn_rate=task.max_turn_rate,
        notes=[f"{description.label}: {describe(chassis)}"],
        warnings=[f"{description.label}: {warning}" for warning in warnings],
    )


def describe(chassis: Chassis) -> str:
    """Return in one sentence how a chassis was read."""
    left, right = map(quote, chassis.joints)
    trim = round(math.degrees(chassis.trim), 1) + 0  # Never -0.
    return (
        f"it balances on the wheels {left} (left) and {right} (right), with the link "
        f"{quote(chassis.tree.root)} pitched by {trim:g} degrees."
    )


def _equip(task: Task, chassis: Chassis) -> Equipment:
    """Return the equipment of the wheels and the body; see `Balancer`."""
    joints = chassis.joints
    if task.actuated is not None and set(task.actuated) != set(joints):
        raise InputError(f"actuated: the driven joints are the wheels, {' and '.join(joints)}.")
    tree = replace(chassis.tree, bodies=[wheel.body for wheel in chassis.wheels])
    sensors = {name: given for name, given in (task.sensors or {}).items() if name != "imu"}
    drives: dict[str, dict[str, Any]] = {name: {} for name in joints} | (task.drives or {})
    if task.actuated is not None:  # As for a fixed base, a joint that is only named takes efforts.
        drives |= {
            name: {"command": "effort"} for name in joints if name not in (task.drives or {})
        }

    stated = equip(replace(task, actuated=None, drives=drives, sensors=sensors), tree)
    kinds = {drive.kind for drive in stated.drives}
    if len(kinds) > 1 or Kind.POSITION in kinds:
        commands = " and ".join(drive.command.name for drive in stated.drives)
        raise InputError(
            f"drives: the wheels would take {commands}. Give both the same command: effort, "
            "voltage, velocity or acceleration."
        )

    forward_drives = []
    forward_sensors = []
    for wheel, drive, sensor in zip(chassis.wheels, stated.drives, stated.sensors, strict=True):
        lowest, highest = sorted([wheel.sign * drive.lowest, wheel.sign * drive.highest])
        if not lowest < 0 < highest:
            raise InputError(
                f"drives: {drive.command.joint}: its limit must reach both sides of 0."
            )
        sign = wheel.sign * drive.sign
        forward_drives.append(replace(drive, lowest=lowest, highest=highest, sign=sign))
        forward_sensors.append(replace(sensor, sign=wheel.sign * sensor.sign))
    return replace(
        stated,
        drives=forward_drives,
        sensors=[*forward_sensors, Sensor()],
        friction=np.append(stated.friction, 0.0),
        is_ideal=False,
    )


def _imu(task: Task) -> Imu:
    """Return the IMU that the setting `sensors` describes."""
    given = (task.sensors or {}).get("imu", {})
    foreign = given.keys() - {item.name for item in fields(Imu)}
    if foreign:
        raise InputError(
            f"sensors: imu: {', '.join(sorted(foreign))} belongs to an encoder. An IMU takes: "
            f"{', '.join(datasheets.IMU_KEYS)}."
        )
    return Imu(**given)
