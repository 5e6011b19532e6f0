"""A sentence for each `Reason`, from a memory of numbers. Nothing here changes a command."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..law import Kind, Signal
from ..law.records.wheel_settings import ANGULAR_VELOCITY, LINEAR_ACCELERATION, ORIENTATION
from ..law.signals import ABSURD
from ..law.source import SourceOperations
from ..law.symbols import split
from ..numerics.arrays import Array
from .fixed_base.guard import SLOW, Guard
from .fixed_base.swing import PINNED_TIME, Swing
from .frozen import LEAST_TIME
from .memory import Memory
from .reasons import Reason
from .supervisor import HELD_STILL, TRIES, Robot
from .wheels.pilot import LARGEST_ROLL, Pilot

SETTLING = "its filters are settling"

_ON_NUMBERS = SourceOperations()
"""It works out at once whatever depends only on numbers."""

_TO_ENGAGE = (
    ("its pitch", "rad"),
    ("its speed", "m/s"),
    ("its pitch rate", "rad/s"),
    ("its turn rate", "rad/s"),
)


def describe(reason: Reason, robot: Robot, memory: Memory) -> str:
    """Return any reason but those of `describe_unusable` and `describe_giving_up`."""
    words = _WORDS[reason]
    return words if isinstance(words, str) else words(robot, memory)


def describe_unusable(robot: Robot, memory: Memory, raw: Sequence[float]) -> str:
    """Return what is wrong with the first reading that is missing."""
    numbers = split(np.array(raw), [len(labels) for labels in robot.inputs.values()])
    index = int(np.argmax(memory.missing))
    name, values = list(robot.inputs)[index], numbers[index]
    signal = Signal.named(name)
    subject = f"the {signal.kind.value} of {signal.joint}" if signal.joint else name

    if not np.isfinite(values).all():
        return f"{subject} is not finite"
    if np.abs(values).max() >= ABSURD or name == LINEAR_ACCELERATION:
        return f"{subject} is absurd"
    if name == ANGULAR_VELOCITY:
        return f"the IMU's gyro reads {np.abs(values).max():.0f}, which cannot be in rad/s"
    if name == ORIENTATION and values @ values < 0.25:
        return f"{subject} is no unit quaternion"
    return f"{subject} jumps"


def describe_giving_up(swing: Swing, memory: Memory) -> str:
    """Return why a swing-up has given up, and what to do."""
    settings, joints = swing.settings, swing.feedback.joints
    offsets = memory.readings[:joints] - settings.rest[:joints]
    offsets = _ON_NUMBERS.wrap(offsets, swing.feedback.wraps[:joints])
    worst = int(np.argmax(settings.rest_weights[:joints] * offsets**2))
    where = f"{swing.feedback.states[worst].describe_error(offsets[worst])} from hanging"
    cause = {
        Reason.SWINGS_FAILED: f"{settings.tries} swings in a row failed",
        Reason.UNSETTLED: f"it did not hang still within {settings.settle_limit:g} s ({where})",
        Reason.RAN_AWAY: "a driven joint ran away",
        Reason.PINNED: f"a joint was blocked or at its stop for {PINNED_TIME:g} s",
    }[Reason(round(memory.given_up[0]))]
    remedy = "Check the signs and the zeros, and then switch swing_up off and on"
    return f"it gave up because {cause}. {remedy}"


# A fixed base


def _marked(guard: Guard, marks: Array) -> str:
    """Return the joints of the readings that are marked."""
    pairs = zip(guard.regulator.readings, marks, strict=True)
    return ", ".join(signal.joint or signal.name for signal, is_marked in pairs if is_marked)


def motionless(guard: Guard, memory: Memory) -> str:
    """Return a clause on any position that has kept its reading while the robot fell."""
    positions = memory.unchanged_for[guard.encoders.is_position > 0]
    joints = _marked(guard, guard.encoders.is_position * (memory.unchanged_for > 3 * LEAST_TIME))
    if not joints:
        return ""
    if positions.min() > LEAST_TIME:
        return ", and no reading changed: is it blocked, or are its encoders frozen?"
    return f", while the reading of {joints} stood still: is it blocked, or its encoder frozen?"


def _fall(guard: Guard, memory: Memory) -> str:
    errors = guard.regulator.error(memory.readings, memory.offset)
    worst = int(np.argmax(np.abs(errors) / guard.falls.envelope))
    error = guard.regulator.readings[worst].describe_error(errors[worst])
    return f"{error} from the pose"


def _outside_basin(guard: Guard, memory: Memory) -> str:
    room = float(guard.room(memory.readings, _ON_NUMBERS)[0])
    if room <= 0:
        shares = np.max(memory.readings / guard.encoders.stops, axis=0) * guard.is_free
        return f"{_marked(guard, shares == shares.max())} is too near its stop"

    worst = int(np.argmax(guard.held_weights * memory.state**2))
    signal = guard.regulator.states[worst]
    reach = room * guard.settings.radius * guard.settings.scale[worst]
    place = " from the pose" if signal.kind is Kind.POSITION else ""
    error = f"{signal.describe_error(memory.state[worst])}{place}"
    if abs(memory.state[worst]) <= reach:
        return f"{error}, which with the other errors is too far to engage"
    return f"{error}, and it engages only within {reach:.2g} {signal.unit}".rstrip()


# Two wheels


def _not_upright(pilot: Pilot, memory: Memory) -> str:
    shares = np.abs(memory.shares)
    worst = int(np.argmax(shares))
    name, unit = _TO_ENGAGE[worst]
    reach = float(pilot.settings.engage[worst])
    if abs(memory.roll[0]) >= LARGEST_ROLL / 2:
        return "it leans sideways"
    if math.hypot(*shares) < 1:
        return SETTLING
    if shares[worst] < 1:
        return "it is not yet upright and still enough"
    return (
        f"{name} is {shares[worst] * reach:.2f} {unit}, and it engages only upright and still, "
        f"within {reach:.2g} {unit}"
    )


def _frozen_imu(pilot: Pilot, memory: Memory) -> str:
    pairs = zip(pilot.settings.imu_readings, memory.unchanged_for, strict=True)
    parts = [name.removeprefix("imu/") for name, seconds in pairs if seconds > LEAST_TIME / 2]
    if parts == ["orientation"]:
        return "the IMU's orientation is frozen or never filled, while its gyro is not"
    return f"the IMU is frozen: its {' and '.join(parts)} did not change"


def _fall_over(pilot: Pilot, memory: Memory) -> str:
    fall = "it fell sideways" if abs(memory.roll[0]) > LARGEST_ROLL else "it fell"
    is_frozen = memory.unchanged_for.max() > LEAST_TIME / 2
    return f"{fall}, and {_frozen_imu(pilot, memory)}" if is_frozen else fall


def _gyro_bias(pilot: Pilot, memory: Memory) -> str:
    axis = int(np.argmax(np.abs(memory.gyro_means) - np.abs(memory.other_means)))
    return (
        f"the IMU's gyro reads a {('pitch', 'turn')[axis]} rate of {memory.gyro_means[axis]:.2f} "
        f"rad/s that its {('tilt does', 'wheels do')[axis]} not show. Hold the robot still. If "
        "that lasts, calibrate the gyro's bias, and check that it is not in deg/s"
    )


def _turns_unasked(pilot: Pilot, memory: Memory) -> str:
    return (
        f"the IMU's gyro reads a turn of {memory.gyro_means[1]:.2f} rad/s, and the wheels' "
        f"encoders one of {memory.other_means[1]:.2f} rad/s: the gyro has a bias, or an encoder "
        "is frozen"
    )


def _no_gravity(pilot: Pilot, memory: Memory) -> str:
    size = float(np.linalg.norm(memory.mean_force))
    cause = "It must be in m/s², with gravity left in"
    if size < 1.5:
        cause = "It seems to be in g" if size > 0.7 else "It is dead, or has gravity removed"
    gravity = pilot.settings.gravity
    return f"the IMU's accelerometer reads {size:.2f}, where gravity is {gravity:g} m/s². {cause}"


def _wrong_orientation(pilot: Pilot, memory: Memory) -> str:
    apart = math.asin(min(abs(memory.disagreement[0]), 1.0))
    return (
        f"the IMU's orientation is {apart:.2f} rad from what its accelerometer shows. If its "
        "driver fills none, anneal with `sensors: {imu: {orientation: false}}`"
    )


_RAN_AWAY = "its wheels ran away, as they do off the ground"

_WORDS: dict[Reason, str | Callable[[Any, Memory], str]] = {
    Reason.OVERFLOW: "the gain gives no finite command for this state",
    Reason.FILTERS_SETTLING: SETTLING,
    Reason.PAUSED: "it pauses",
    Reason.OUT_OF_TRIES: (
        f"it failed {TRIES} times in a row. Check the signs and the sensors. To try again, move "
        f"the robot, and hold it still at its pose for {HELD_STILL:g} s"
    ),
    Reason.FELL: _fall,
    Reason.WHIRLED: lambda guard, memory: (
        f"{_marked(guard, np.abs(memory.unwound) - memory.nearest > math.tau)} whirled"
    ),
    Reason.PAST_CATCHING: "it was falling faster than its drives could catch it",
    Reason.AT_STOP: lambda guard, memory: (
        f"{_marked(guard, guard.at_stops(memory, _ON_NUMBERS))} ran into its stop"
    ),
    Reason.STALLED: "a drive stayed at its limit while the robot stood still",
    Reason.FROZEN_ENCODER: lambda guard, memory: (
        f"the encoder of {_marked(guard, memory.is_frozen)} is frozen: its reading did not change "
        "while the robot moved"
    ),
    Reason.OUTSIDE_BASIN: _outside_basin,
    Reason.TOO_FAST: f"it has fallen, and engages again only below {SLOW:g} rad/s or m/s",
    Reason.FELL_OVER: _fall_over,
    Reason.WHEELS_RAN_AWAY: _RAN_AWAY,
    Reason.WHEELS_STALLED: "a wheel's command stayed at its limit",
    Reason.NOT_SET_DOWN: "it waits to be let go on the ground, rolled, or tipped and stood up",
    Reason.NOT_UPRIGHT: _not_upright,
    Reason.FROZEN_OR_LIFTED: lambda pilot, memory: (
        f"{_frozen_imu(pilot, memory)}; or else {_RAN_AWAY}"
    ),
    Reason.FROZEN_IMU: _frozen_imu,
    Reason.BLANK_IMU: "the IMU reads zero: its driver has filled nothing in",
    Reason.WRONG_ORIENTATION: _wrong_orientation,
    Reason.GYRO_UNITS: "the IMU's gyro reads far more than the robot turns, as it would in deg/s",
    Reason.GYRO_BIAS: _gyro_bias,
    Reason.TURNS_UNASKED: _turns_unasked,
    Reason.NO_GRAVITY: _no_gravity,
}
