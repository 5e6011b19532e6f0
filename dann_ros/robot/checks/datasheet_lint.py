"""Checks of a robot's equipment: errors if it cannot work, warnings if a value is implausible."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import Doubt, InputError, prefixed
from ...law import Kind
from ...numerics.arrays import Array
from ...settings import values
from ...settings.task import Task
from ..hardware.drives import Drive, rotor_inertia
from ..hardware.equipment import Equipment
from ..hardware.sensors import Sensor
from ..holding import scales
from ..holding.held import HeldRobot
from ..tree import Body

HEAVY_FRICTION = 0.5
"""Friction past this share of the effort that a drive has to spare leaves little to balance."""

HEAVY_ROTOR = 1000
"""No real rotor adds more than this many times the inertia of its joint."""

SLOWEST_MOTOR = 0.05
"""No real motor's top speed is below this, in rad/s or m/s at the joint."""

SLOWEST_GEARED_MOTOR = 150.0
"""In rad/s, which is 1,400 rpm. A motor that is slower than this is given no gearbox."""

HIGHEST_UNSTATED_VOLTAGE = 60.0
"""Few robots have a supply above this, so it is not believed unless it is stated."""

QUICKEST_MOTOR = 1e-4
"""In s. No real motor and load reach their top speed with a shorter time constant."""

PWM_RANGES = (100, 255, 1000, 1023, 4095, 65535)
"""A voltage limit that is one of these is probably the top of a duty cycle's range."""

OUT_OF_REACH = 1e-9
"""If they catch less than this, they cannot reach the motion at all, which has its own message."""

LEAST_RECOVERY = 0.01
"""Drives that cannot catch an error of this size (SI) are too weak for any real robot."""

BLIND_GROWTH = 3.0
"""It is hard to balance if an error grows this many times between a reading and its effect."""

HOPELESS_GROWTH = 20.0

LONGEST_LAG = 0.5
"""In s. A longer lag was probably typed in ms."""

LARGEST_SENSOR_ERROR = {"rad": 0.2, "m": 0.02}
"""A count, a noise or an offset past this was probably typed in another unit."""


def stated_motor(body: Body) -> dict[str, Any]:
    """Return what the file states of a joint's motor."""
    motor = body.joint.motor
    stated = {}
    if motor.gear != 1:
        stated["gear"] = motor.gear
    if motor.rotor_inertia:
        stated["rotor_inertia"] = motor.rotor_inertia
    if body.joint.armature:
        stated["armature"] = body.joint.armature
    return stated


def require_workable(robot: HeldRobot, task: Task) -> None:
    """Raise `InputError` if the loop is too slow, or a drive or an integrator cannot work."""
    if not robot.equipment.is_ideal:
        require_fast_loop(task, robot.growth_rate)

    for drive, holding in zip(robot.equipment.drives, robot.holding_commands, strict=True):
        if not drive.lowest < holding < drive.highest:
            unit = drive.command.unit
            raise InputError(
                f"drives: {drive.command.joint}: holding the pose takes {holding:.4g} {unit}, "
                f"and its limit of {drive.lowest:g} to {drive.highest:g} {unit} must leave room "
                "on both sides of that."
            )

    # At rest the passive joints must balance, which leaves the other positions to choose.
    integrated = robot.equipment.integrated
    passive = [index for index in range(len(robot.pose)) if index not in robot.driven]
    balance = robot.statics.stiffness(robot.pose)[passive]
    tolerance = 1e-6 * np.abs(balance).max(initial=0.0)
    others = [index for index in range(len(robot.pose)) if index not in integrated]
    if passive and integrated and _rank(balance[:, others], tolerance) < _rank(balance, tolerance):
        names = ", ".join(robot.tree.joints[index] for index in integrated)
        driven = ", ".join(robot.tree.joints[index] for index in robot.driven)
        raise InputError(
            f"integral: the drives cannot hold {names} on a target against a steady error, since "
            f"the passive joints must balance. The driven joints are: {driven}."
        )


def implausible_values(robot: HeldRobot, task: Task) -> Iterator[str]:
    """Yield a warning for each datasheet value that is probably wrong, or leaves little room."""
    recoverable = scales.effort_radius(robot, np.ones(2 * len(robot.pose)))
    if robot.equipment.is_ideal:
        if OUT_OF_REACH < recoverable < LEAST_RECOVERY / 2:
            yield Doubt(
                f"its effort limits can catch no error of over {recoverable:.2g} (SI). Check them, "
                "and that masses are in kg, not g, and lengths in m."
            )
        return
    yield from loop_warnings(task, robot.growth_rate, recoverable)
    own_inertias = np.diag(robot.statics.mass_matrix(robot.pose))
    yield from joint_warnings(robot.tree.bodies, robot.equipment, robot.u0, own_inertias)


def loop_warnings(task: Task, growth_rate: float, recoverable: float) -> Iterator[str]:
    """Yield warnings about a slow loop, and about drives that catch only errors this small."""
    slow = _slow_loop(task, growth_rate, BLIND_GROWTH)
    if slow:
        yield slow
    if recoverable < LEAST_RECOVERY:
        yield (
            f"drives: they are too weak to catch an error of over {recoverable:.2g} (SI). Check "
            "each limit and gear, and that resistance is in ohm, torque_constant in N m/A and "
            "rotor_inertia in kg m²."
        )


def joint_warnings(
    bodies: Sequence[Body], equipment: Equipment, holding_efforts: Array, own_inertias: Array
) -> Iterator[str]:
    """Yield warnings about each joint's drive and sensor."""
    for (index, drive), holding in zip(equipment.pairs, holding_efforts, strict=True):
        body = bodies[index]
        warnings = [
            *_friction_warnings(body, drive.effort_limit - abs(holding), equipment.friction[index]),
            *_motor_warnings(body, drive, own_inertias[index]),
            *_voltage_warnings(body, drive, own_inertias[index]),
            *_unit_warnings(body, drive, equipment.datasheets[body.joint.name]),
        ]
        yield from prefixed(f"drives: {body.joint.name}", warnings)

    for body, sensor in zip(bodies, equipment.sensors, strict=False):
        yield from prefixed(
            f"sensors: {body.joint.name}", map(Doubt, _sensor_warnings(body, sensor))
        )


def require_fast_loop(task: Task, growth_rate: float) -> None:
    """Raise `InputError` if the period and the delay are hopelessly long for this growth rate."""
    too_slow = _slow_loop(task, growth_rate, HOPELESS_GROWTH)
    if too_slow:
        raise InputError(too_slow)


def _slow_loop(task: Task, growth_rate: float, growth: float) -> str:
    """Return words for a period and a delay in which an error grows past `growth`, if it does."""
    seconds = (task.delay + 1) * (task.period or 0.0)
    if growth_rate * seconds < math.log(growth):
        return ""
    return (
        f"period and delay: a command acts up to {seconds:g} s after its reading, and this robot's "
        f"error doubles in {math.log(2) / growth_rate:.2g} s. period is in seconds, and "
        "delay is in periods, not in ms."
    )


def _rank(matrix: Array, tolerance: float) -> int:
    """Return the number of singular values above the tolerance. The matrix may be empty."""
    return int((np.linalg.svd(matrix, compute_uv=False) > tolerance).sum()) if matrix.size else 0


def _friction_warnings(body: Body, spare_effort: float, friction: float) -> Iterator[str]:
    """Yield a warning if friction takes much of the effort that a drive has to spare."""
    if friction > HEAVY_FRICTION * spare_effort:
        verdict = "cannot overcome" if friction >= spare_effort else "barely overcomes"
        unit = body.effort_unit
        yield (Doubt if friction >= spare_effort else str)(
            f"it has {spare_effort:.3g} {unit} to spare, which {verdict} its friction of "
            f"{friction:g} {unit}. Check its limit, its gear and the friction's unit."
        )


def _motor_warnings(body: Body, drive: Drive, own_inertia: float) -> Iterator[str]:
    """Yield warnings about a rotor or a lag that no real drive has."""
    is_the_files = drive.inertia == rotor_inertia(body, {})  # A wrist's armature can be so heavy.
    if drive.inertia > HEAVY_ROTOR * own_inertia and not is_the_files:
        yield Doubt(
            f"its rotor adds {drive.inertia / own_inertia:.3g} times the joint's own inertia. "
            "rotor_inertia is in kg m², before the gear; 1 g cm² is 1e-7 kg m²."
        )
    if (drive.lag or 0.0) > LONGEST_LAG:
        yield Doubt(f"its lag of {drive.lag:g} is in seconds, which is very slow for a drive.")


def _voltage_warnings(body: Body, drive: Drive, own_inertia: float) -> Iterator[str]:
    """Yield a warning if a motor's top speed, or the time to reach that, is no real motor's."""
    if drive.kind is not Kind.VOLTAGE or math.isinf(drive.effort_limit):
        return
    top_speed = drive.effort_limit / drive.damping
    time_constant = (own_inertia + drive.inertia) / drive.damping
    rated = body.joint.velocity
    limited = f"back-EMF limits the joint to {top_speed:.2g} {body.unit}/s"
    if math.isfinite(rated):
        limited += f", against the file's {rated:g}"

    # A slider's gear may be only its pulley, which a slow motor can turn directly.
    has_gearbox = drive.gear > 2 and not body.is_prismatic
    is_slow = top_speed * drive.gear < SLOWEST_GEARED_MOTOR and 3 * top_speed < rated
    if top_speed < SLOWEST_MOTOR:
        yield Doubt(
            f"{limited}. torque_constant is in N m/A, not mN m/A, and is the motor's own, before "
            "the gear."
        )
    elif has_gearbox and is_slow:
        per_amp = drive.damping / drive.strength / drive.gear**2
        yield Doubt(
            f"{limited}. torque_constant is the motor's own, before the gear of {drive.gear:g}. If "
            f"you gave the output shaft's, write {per_amp:.4g}: the top speed is then "
            f"{top_speed * drive.gear:.2g} rad/s."
        )
    elif time_constant < QUICKEST_MOTOR:
        yield (
            f"it would reach its top speed of {top_speed:.2g} {body.unit}/s in "
            f"{1000 * time_constant:.2g} ms, as no real motor does. torque_constant is in "
            "N m/A, not mN m/A, and a geared motor needs its rotor_inertia."
        )


def _unit_warnings(body: Body, drive: Drive, given: Mapping[str, Any]) -> Iterator[str]:
    """Yield warnings about a gear, a deadband or a limit that seems to be in another unit."""
    if given.get("gear", 1.0) < 1:
        yield Doubt(
            f"its gear of {given['gear']:g} is motor radians to one {body.unit} of the joint, so a "
            "reduction is above 1."
        )
    if drive.kind is Kind.POSITION and drive.deadband > LARGEST_SENSOR_ERROR[body.unit] / 2:
        yield Doubt(
            f"its deadband of {drive.deadband:g} {body.unit} is very large. {_unit_advice(body)}"
        )
    is_from_file = drive.kind is Kind.VOLTAGE and "limit" not in given
    if is_from_file and drive.highest > HIGHEST_UNSTATED_VOLTAGE:
        volts = f"{drive.highest:.3g} V" if math.isfinite(drive.highest) else "any voltage"
        yield Doubt(
            f"it has no limit, and the joint's effort limit would allow {volts}. Give the supply's "
            "voltage, as in `limit: 12`."
        )
    if "limit" not in given:
        return

    limit = float(np.abs(given["limit"]).max())
    stated = f"its limit of {limit:g} {drive.command.unit}"
    if drive.kind is Kind.VOLTAGE and limit in PWM_RANGES:
        yield Doubt(f"{stated} looks like a PWM range. Give the supply's voltage.")
    if drive.kind is Kind.POSITION and not body.is_prismatic and values.looks_like_degrees(limit):
        yield Doubt(f"{stated} is more than a turn. For degrees, write {limit:g}deg.")
    if drive.kind is Kind.VELOCITY and 5 * body.joint.velocity < limit < math.inf:
        yield Doubt(
            f"{stated} is far past the {body.joint.velocity:g} in the file. Check its unit."
        )
    if (
        drive.kind is Kind.EFFORT
        and 1.01 * (drive.effort_limit + drive.deadband) < limit < math.inf
    ):
        yield (
            f"{stated} is cut to the joint's own, {drive.effort_limit:g}. Check its unit, or raise "
            "effort_limit."
        )


def _unit_advice(body: Body) -> str:
    """Return the likely cause of a position that is too large."""
    return "Is it in mm?" if body.is_prismatic else "For degrees, write them as in 0.5deg."


def _sensor_warnings(body: Body, sensor: Sensor) -> Iterator[str]:
    """Yield a warning for each of a sensor's errors that is very large."""
    for name in ("resolution", "noise", "offset"):
        size = getattr(sensor, name)
        if (
            size > LARGEST_SENSOR_ERROR[body.unit]
            and name == "resolution"
            and not body.is_prismatic
        ):
            yield (
                f"one count is {size:.3g} rad. counts are to a turn of the joint: four to a line, "
                "times the gear. For a resolution in degrees, write it as in 0.5deg."
            )
        elif size > LARGEST_SENSOR_ERROR[body.unit]:
            yield f"its {name} of {size:.3g} {body.unit} is very large. {_unit_advice(body)}"
    is_whole = sensor.zero == round(sensor.zero)
    if not body.is_prismatic and is_whole and abs(sensor.zero) > math.tau:
        yield f"its zero of {sensor.zero:g} is in rad, not in counts. For degrees, write 180deg."
