"""A joint's drive: what it takes as its command, and the effort that follows from that."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...errors import InputError
from ...law import Kind, Signal
from ...settings import datasheets
from ..tree import Body


class Response(NamedTuple):
    """How a drive answers its command; see `Drive`. Each may be a number, an array or a symbol."""

    strength: Any
    damping: Any
    deadband: Any
    lag: Any


def response_of(kind: Kind, gear: float, datasheet: Mapping[str, Any]) -> Response:
    """Return a drive's response from its datasheet values. The model and PyBullet both use this."""
    strength = datasheet.get("stiffness", 1.0)
    damping = datasheet.get("damping", 0.0)
    lag = datasheet.get("lag", 0.0)
    if "speed_gain" in datasheet:
        strength = damping = datasheet["speed_gain"]
    if kind is Kind.VOLTAGE:
        effort_per_amp = gear * datasheet["torque_constant"]
        strength = effort_per_amp / datasheet["resistance"]
        damping = effort_per_amp * strength
    return Response(strength, damping, datasheet["deadband"], lag)


@dataclass(frozen=True)
class Drive:
    """One drive, with its gear worked in. All is in the joint's own direction and units.

    With the command u, the joint's position q and its velocity v:

        effort         τ = u, after a first-order `lag`
        voltage        τ = strength u - damping v
        position       τ = strength (u - q) - damping v,           within `effort_limit`
        velocity       v' = (u - v) / lag, within `acceleration_limit` and `effort_limit`
          or           τ = strength u - damping v, if those are a speed gain, within `effort_limit`
        acceleration   v' = u,                                     within `effort_limit`

    Attributes:
        command: its input, such as "slider/voltage" in V.
        lowest, highest: the limits of the command. They may be infinite.
        datasheet: those of its values that are parameters, by their keys in `drives`.
        effort_limit: the largest effort that it can give at rest, in N or N m.
        strength: the effort for one unit of command.
        damping: its back-EMF or its servo's damping, in N s/m or N m s/rad.
        gear: motor radians to one rad or m of the joint.
        inertia: what its rotor adds to the joint, in kg or kg m².
        deadband: is taken off the size of u, or for a position drive off that of u - q.
        lag: in s. For a velocity drive, None stands for one control period.
        sign: -1 if the command is reversed on its way to the drive.
        is_gravity_compensated: whether its driver adds gravity's effort to u.
        speed_limit: past this speed, ros2_control zeroes an effort that would add to it.
    """

    command: Signal
    lowest: float
    highest: float
    datasheet: Mapping[str, float]
    effort_limit: float
    strength: float = 1.0
    damping: float = 0.0
    gear: float = 1.0
    inertia: float = 0.0
    deadband: float = 0.0
    lag: float | None = None
    acceleration_limit: float = math.inf
    sign: int = 1
    is_gravity_compensated: bool = False
    speed_limit: float = math.inf

    @property
    def kind(self) -> Kind:
        """What its command is."""
        return self.command.kind

    @property
    def prescribes_motion(self) -> bool:
        """Whether it gives whatever effort its commanded motion takes, friction included."""
        return self.kind in (Kind.VELOCITY, Kind.ACCELERATION) and not self.damping

    @property
    def clips_effort(self) -> bool:
        """Whether a command within its limits can ask for more than `effort_limit`."""
        is_servo = self.kind not in (Kind.EFFORT, Kind.VOLTAGE)
        return is_servo and math.isfinite(self.effort_limit)

    @property
    def effort_lag(self) -> float:
        """The time constant with which its effort follows the command, in s; 0 for none."""
        return (self.lag or 0.0) if not self.prescribes_motion else 0.0

    def response(self, datasheet: Mapping[str, Any]) -> Response:
        """Return the response of a drive like this one, with other values in its datasheet."""
        return response_of(self.kind, self.gear, datasheet)

    def net_command(self, effort: float) -> float:
        """Return the command beyond the deadband that adds this effort to what it gives anyway."""
        if self.prescribes_motion or self.is_gravity_compensated:
            return 0.0
        return effort / self.strength

    def holding_command(self, position: float, effort: float) -> float:
        """Return the command that holds the joint at `position`, where that takes `effort`."""
        command = self.net_command(effort)
        if command:
            command += math.copysign(self.deadband, command)
        return command + position if self.kind is Kind.POSITION else command


def rotor_inertia(body: Body, given: Mapping[str, Any]) -> float:
    """Return what a motor adds to its joint's inertia: by its datasheet, or else by the file."""
    motor = body.joint.motor
    gear = given.get("gear", motor.gear)
    if "rotor_inertia" in given:
        return float(given["rotor_inertia"] * gear**2)
    return float(motor.rotor_inertia * gear**2 + body.joint.armature)


def make_drive(
    body: Body, given: Mapping[str, Any], effort_limit: float, speed_limit: float
) -> Drive:
    """Return a joint's drive from its datasheet values.

    Args:
        body: the joint's.
        given: its entry in the setting `drives`, with its command.
        effort_limit: the joint's own, in N or N m.
        speed_limit: the one that ros2_control enforces, or infinity.

    Raises:
        InputError: if a value is missing, or the values contradict each other.
    """
    command = given["command"]
    datasheets.require_suitable_keys(given, command)
    signal = Signal.of_joint(body.joint.name, Kind(command), body.unit)
    gear = given.get("gear", body.joint.motor.gear)
    sign = given.get("sign", 1)
    if "speed_gain" in given:
        for name in given.keys() & {"lag", "acceleration_limit"}:
            raise InputError(f"give speed_gain or {name}, not both: the first decides the second.")
    keys = {name: key for name, key in datasheets.DRIVE_KEYS.items() if command in key.commands}
    values = {name: given.get(name, key.default) for name, key in keys.items() if key.unit}
    datasheet = {name: value for name, value in values.items() if value is not None}
    strength, damping, deadband, lag = response_of(signal.kind, gear, datasheet)

    if "limit" in given:
        lowest, highest = _ends(given["limit"], sign)
    else:
        lowest, highest = _limits_from_file(body, signal.kind, effort_limit / strength + deadband)
    if signal.kind is Kind.EFFORT:
        lowest = max(lowest, -effort_limit - deadband)
        highest = min(highest, effort_limit + deadband)
    if signal.kind is Kind.VELOCITY:
        lowest = max(lowest, -speed_limit)
        highest = min(highest, speed_limit)

    reach = max(-lowest, highest)
    if signal.kind is not Kind.POSITION and deadband >= reach:
        raise InputError(
            f"its deadband of {deadband:g} {signal.unit} leaves nothing of its limit of "
            f"{reach:g} {signal.unit}."
        )
    if signal.kind in (Kind.EFFORT, Kind.VOLTAGE):
        effort_limit = strength * (reach - deadband)

    return Drive(
        command=signal,
        lowest=lowest,
        highest=highest,
        datasheet=datasheet,
        effort_limit=effort_limit,
        strength=strength,
        damping=damping,
        gear=gear,
        inertia=rotor_inertia(body, given),
        deadband=deadband,
        lag=lag if lag or "lag" in given else None,
        acceleration_limit=given.get("acceleration_limit", math.inf),
        sign=sign,
        is_gravity_compensated=given.get("gravity_compensated", False),
        speed_limit=speed_limit if signal.kind is Kind.EFFORT else math.inf,
    )


def _ends(limit: float | list[float], sign: int) -> tuple[float, float]:
    """Return the lowest and the highest command in the joint's direction, from a stated limit."""
    if not isinstance(limit, list):
        return -limit, limit
    lowest, highest = sorted(sign * end for end in limit)
    return lowest, highest


def _limits_from_file(body: Body, kind: Kind, at_effort_limit: float) -> tuple[float, float]:
    """Return the limits of a command that has none of its own: those of the joint."""
    if kind is Kind.POSITION:
        return body.stops
    if kind is Kind.VELOCITY:
        return -body.joint.velocity, body.joint.velocity
    if kind is Kind.ACCELERATION:
        return -math.inf, math.inf
    return -at_effort_limit, at_effort_limit
