"""A balancer with its drives and sensors, and how one is made from a task's settings."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from ...errors import InputError, prefix_errors, prefixed, quote
from ...law import Kind
from ...settings import datasheets
from ...settings.task import Task
from ..assembly import stated_locks
from ..checks import lint
from ..hardware.equipment import Equipment, equip
from ..hardware.sensors import Sensor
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
        within_traction: the same as training has it; see `_within_traction`.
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

    notes = [describe(chassis), *description.scene.notes]
    welded = [quote(name) for name in tree.locked if name not in stated_locks(task)]
    if welded:
        notes.append(f"{', '.join(welded)}: taken as locked, so they must be held stiffly.")
    warnings = [*lint.warnings(tree), *lint.link_warnings(tree.base.links)]
    warnings += lint.angles_in_degrees(tree, replace(task, start=None))
    return Balancer(
        chassis=chassis,
        gravity=task.gravity,
        ground_friction=ground_friction,
        traction=traction,
        equipment=equipment,
        within_traction=_within_traction(task, chassis, equipment, TRACTION_SHARE * traction),
        imu=_imu(task),
        max_speed=task.max_speed,
        max_turn_rate=task.max_turn_rate,
        notes=prefixed(description.label, notes),
        warnings=prefixed(description.label, warnings),
    )


def describe(chassis: Chassis) -> str:
    """Return in one sentence how a chassis was read."""
    left, right = map(quote, chassis.joints)
    trim = round(math.degrees(chassis.trim), 1) + 0  # Never -0.
    return (
        f"it balances on the wheels {left} (left) and {right} (right), with the link "
        f"{quote(chassis.tree.root)} pitched by {trim:g} degrees."
    )


def _within_traction(task: Task, chassis: Chassis, stated: Equipment, traction: float) -> Equipment:
    """Return the equipment whose `joint_limits` are the most effort that may reach the ground.

    Friction, damping and the rotor take their part of a motor's effort first. So a drive that has
    any keeps its own limits, and the law caps what is left. A drive that prescribes its motion
    overcomes friction and damping unseen, and is modelled without them.
    """
    usable = np.minimum(stated.joint_limits, traction)
    capped = _equip(replace(task, effort_limit=usable.tolist()), chassis)
    if stated.drives[0].prescribes_motion:
        return replace(capped, friction=np.zeros(len(capped.friction)))
    return replace(stated, joint_limits=usable) if has_losses(chassis, stated) else capped


def has_losses(chassis: Chassis, equipment: Equipment) -> bool:
    """Return whether any of a drive's effort does not reach its wheel."""
    losses = [chassis.damping, equipment.by_joint("damping"), equipment.friction, equipment.rotors]
    return bool(np.concatenate(losses).any())


def has_speed_gain(balancer: Balancer) -> bool:
    """Return whether its wheels follow speeds with an effort in proportion to the error."""
    drive = balancer.equipment.drives[0]
    return drive.kind is Kind.VELOCITY and not drive.prescribes_motion


def _equip(task: Task, chassis: Chassis) -> Equipment:
    """Return the equipment of the wheels and the body; see `Balancer`."""
    joints = chassis.joints
    actuated = {name.removesuffix("/effort"): name for name in task.actuated or joints}
    if set(actuated) != set(joints):
        raise InputError(f"actuated: the driven joints are the wheels, {' and '.join(joints)}.")
    for joint in joints:
        is_by_position = chassis.tree.description.drives.command_of(joint) == "position"
        if is_by_position and actuated[joint] == joint and joint not in (task.drives or {}):
            raise InputError(
                f"drives: the file commands the wheel {quote(joint)} by position, which will not "
                f"do. State what both motors take, as in drives={{{joint}: velocity}}, or effort."
            )
    tree = replace(chassis.tree, bodies=[wheel.body for wheel in chassis.wheels])
    sensors = {name: given for name, given in (task.sensors or {}).items() if name != "imu"}
    in_order = [actuated[name] for name in joints]
    stated = equip(replace(task, actuated=in_order, sensors=sensors), tree)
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
        rotors=np.append(stated.rotors, 0.0),
        gears=[*stated.gears, 1.0],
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
