"""A balancer's law at work. It runs the pilot's text as scalar Python, and keeps the odometry."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, prefix_errors, quote
from ..numerics.arrays import Array
from ..settings import values
from . import handover
from .guarded import SETTLING_REASON
from .operations import NUMPY
from .pilot import (
    AGE,
    DISTANCE,
    ENGAGED,
    HEADING,
    LARGEST_ROLL,
    SPEED,
    TURN_RATE,
    WANTED,
    Memory,
    Pilot,
)
from .progress import Progress
from .regulator import Regulator
from .running import BALANCING, WAITING, RunningLaw
from .signals import ABSURD
from .source import PythonOperations, elements
from .symbols import split
from .wheel_settings import IMU_AXES, ORIENTATION

ARRIVED_SHARE = 0.01
"""A target is at the wanted speeds within this share of the largest ones."""

_TO_ENGAGE = (
    ("its pitch", "rad"),
    ("its speed", "m/s"),
    ("its pitch rate", "rad/s"),
    ("its turn rate", "rad/s"),
)


@dataclass
class Odometry:
    """Where the middle of the axle is, from where the law began, in m and rad; and its speeds."""

    x: float = 0.0
    y: float = 0.0
    heading: float = 0.0
    pitch: float = 0.0
    speed: float = 0.0
    turn_rate: float = 0.0


class DrivingLaw(RunningLaw):
    """The `RunningLaw` of a robot on two wheels.

    Attributes:
        odometry: it moves on only while the robot balances.
    """

    def __init__(self, pilot: Pilot, regulator: Regulator, safe_command: Array) -> None:
        super().__init__(regulator, safe_command)
        self.pilot = pilot
        settings = pilot.settings
        forwards = NUMPY.clip(
            settings.command_signs * safe_command, settings.lowest, settings.highest
        )
        self.safe_command = settings.command_signs * forwards
        self.odometry = Odometry()
        self._state = [0.0] * sum(pilot.sizes)
        self._last_place = (0.0, 0.0)
        self._pitch_rate = 0.0
        self._cut_out = ""

        xp = PythonOperations()
        memory = elements("memory", len(self._state))
        raw = elements("raw", len(settings.numbers))
        command, memory, motion = pilot.step(pilot.K, memory, raw, elements("safe", 2), xp)
        wheel_rates = Memory(*split(memory, pilot.sizes)).wheel_rates
        shares = pilot.distances_to_engage(motion, wheel_rates, xp)
        results = [command, memory, xp.join([motion.signals, motion.roll]), shares]
        self._step = xp.function(["memory", "raw", "safe"], results)

    def step(self, readings: Mapping[str, Any]) -> Array:
        """Return this period's commands for the wheels, in the order of the gain's inputs.

        Args:
            readings: each wheel's "JOINT/position", "imu/angular_velocity", and "imu/orientation"
                as (x, y, z, w) or for a bare IMU "imu/linear_acceleration". Others are ignored.

        Raises:
            InputError: if a reading is missing, or has the wrong size.
        """
        names = self.pilot.settings.readings
        if not isinstance(readings, Mapping):
            raise InputError(
                f"expected readings by name ({', '.join(names)}), got {quote(readings)}."
            )
        missing = [name for name in names if name not in readings]
        if missing:
            raise InputError(f"the readings lack {', '.join(missing)}.")

        numbers = [_numbers(name, readings[name]) for name in names]
        for name, each in zip(names, numbers, strict=True):
            if not (np.abs(each) < ABSURD).all():
                return self.disengage(f"{name} is not finite")
        return self.evaluate(np.concatenate(numbers), self.pilot.period)

    def drive(self, speed: float, turn_rate: float) -> None:
        """Drive at this speed and turn rate, in m/s and rad/s, until told otherwise.

        Both are cut to the gain's limits. Raises `InputError` if one is no finite number.
        """
        with prefix_errors("speed"):
            speed = values.number(speed)
        with prefix_errors("turn_rate"):
            turn_rate = values.number(turn_rate)
        self._state[WANTED] = speed, turn_rate

    def move_to(
        self, positions: Mapping[str, float], velocities: Mapping[str, float] | None = None
    ) -> None:
        """Raise `InputError`: a balancer takes speeds."""
        raise InputError("a robot on two wheels takes speeds: use `drive`, or cmd_vel.")

    def progress(self) -> Progress | None:
        """Return its target, which is the reference model's state, and its error from that.

        The target has arrived once it moves at the wanted speeds.
        """
        if not self._state[AGE]:
            return None
        settings = self.pilot.settings
        memory = Memory(*split(np.array(self._state), self.pilot.sizes))
        target = memory.model[: TURN_RATE + 1].copy()
        target[[DISTANCE, HEADING]] = memory.target
        (distance, heading), now = self._last_place, self.odometry
        state = np.array([distance, now.pitch, heading, now.speed, self._pitch_rate, now.turn_rate])

        wanted = np.clip(memory.wanted, -settings.max_speeds, settings.max_speeds)
        gaps = np.abs(target[[SPEED, TURN_RATE]] - wanted) / settings.max_speeds
        return Progress(target, state - target, bool(gaps.max() < ARRIVED_SHARE))

    def evaluate(self, readings: Array, elapsed: float) -> Array:
        """Return the commands for finite raw readings, in the order of `WheelSettings.numbers`."""
        was_balancing = self.mode == BALANCING
        if self.pilot.settings.has_orientation and readings[5:] @ readings[5:] < 0.25:
            return self.disengage(f"{ORIENTATION} is no unit quaternion")
        command, state, motion, shares = self._step(
            self._state, readings.tolist(), self.safe_command.tolist()
        )
        if not math.isfinite(sum(command) + sum(state)):
            return self.disengage("the gain gives no finite command for this state")
        self._state = state
        distance, self.odometry.pitch, heading, self._pitch_rate, roll = motion
        self._advance_odometry(distance, heading, self._pitch_rate, shares, was_balancing)

        if state[ENGAGED]:
            self.mode = BALANCING
            self.reason = self._cut_out = ""
            self.has_run = True
        else:
            self.mode = WAITING
            self.reason = self._why_it_waits(roll, shares, was_balancing)
        return np.array(command)

    def disengage(self, reason: str) -> Array:
        """Stop balancing, and return the safe command. The filters begin afresh afterwards."""
        self.mode = WAITING
        self.reason = reason
        self._state[ENGAGED] = self._state[AGE] = 0.0
        self.odometry.speed = self.odometry.turn_rate = 0.0
        return self.safe_command.copy()

    def take_over_from(self, previous: RunningLaw) -> None:
        """Carry on from another balancer's law: its mode, its target and its odometry."""
        if not isinstance(previous, DrivingLaw):
            return
        self.mode = previous.mode
        self.reason = previous.reason
        self.has_run = previous.has_run
        self.odometry = previous.odometry
        self._last_place = previous._last_place

        self._cut_out = previous._cut_out

        # The memories of the reference model and of the compensator may differ in their entries.
        old = Memory(*split(np.array(previous._state), previous.pilot.sizes))
        law, old_law = self.pilot.law, previous.pilot.law
        modelled, old_modelled = (each.memory[: each.integrals.start] for each in (law, old_law))
        memory = handover.carried(old.law, old_law.memory, law.memory)
        if previous._stands_still():
            target = np.eye(4)[:, [DISTANCE, HEADING]] @ old.target
            held_by = handover.holding_command(old_law, previous.pilot.K, old.law, target)
            memory = handover.with_holding_command(law, self.pilot.K, memory, target, held_by)
        new = old._replace(model=handover.carried(old.model, old_modelled, modelled), law=memory)
        self._state = np.concatenate(new).tolist()

    def _stands_still(self) -> bool:
        """Return whether it balances at rest, and is told to."""
        memory = Memory(*split(np.array(self._state), self.pilot.sizes))
        rates = memory.law[SPEED : TURN_RATE + 1] / self.pilot.settings.engage[1:]
        is_still = np.linalg.norm(rates) < handover.AT_REST
        return self.mode == BALANCING and not memory.speeds.any() and bool(is_still)

    def _advance_odometry(
        self, distance: float, heading: float, pitch_rate: float, shares: list[float], moves: bool
    ) -> None:
        """Move the odometry along the chord of the last period's arc, if the robot `moves`."""
        (last_distance, last_heading), self._last_place = self._last_place, (distance, heading)
        odometry = self.odometry
        if not moves:
            odometry.speed = odometry.turn_rate = 0.0
            return
        turn = heading - last_heading
        odometry.x += (distance - last_distance) * math.cos(odometry.heading + turn / 2)
        odometry.y += (distance - last_distance) * math.sin(odometry.heading + turn / 2)
        odometry.heading += turn

        settings = self.pilot.settings
        odometry.speed = float(shares[1] * settings.engage[1] + settings.radius * pitch_rate)
        odometry.turn_rate = float(shares[3] * settings.engage[3])

    def _why_it_waits(self, roll: float, shares: list[float], has_cut_out: bool) -> str:
        """Return in words what it waits for, and why it last cut out."""
        memory = Memory(*split(np.array(self._state), self.pilot.sizes))
        if has_cut_out and memory.is_lifted[0]:
            self._cut_out = "its wheels ran away, as they do off the ground"
        elif has_cut_out and memory.pause[0]:
            self._cut_out = "a wheel's command stayed at its limit"
        elif has_cut_out:
            self._cut_out = "it fell sideways" if abs(roll) > LARGEST_ROLL else "it fell"
        if memory.pause[0]:
            return self._cut_out

        worst = int(np.argmax(np.abs(shares)))
        name, unit = _TO_ENGAGE[worst]
        reach = float(self.pilot.settings.engage[worst])
        if abs(roll) >= LARGEST_ROLL / 2:
            waiting = "it leans sideways"
        elif math.hypot(*shares) < 1:
            waiting = SETTLING_REASON
        elif abs(shares[worst]) < 1:
            waiting = "it is not yet upright and still enough"
        else:
            waiting = (
                f"{name} is {abs(shares[worst]) * reach:.2f} {unit}, and it engages only "
                f"upright and still, within {reach:.2g} {unit}"
            )
        return f"{waiting}; it cut out because {self._cut_out}" if self._cut_out else waiting


def _numbers(name: str, reading: Any) -> Array:
    """Return the numbers in one reading. Raises `InputError` unless there are as many as it has."""
    axes = IMU_AXES.get(name)
    try:
        return np.asarray(reading, dtype=float).reshape(len(axes) if axes else 1)
    except (TypeError, ValueError, OverflowError):
        expected = f"the numbers ({', '.join(axes)})" if axes else "a number"
        raise InputError(f"{name}: expected {expected}, got {quote(reading)}.") from None
