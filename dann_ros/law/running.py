"""A law at work: readings in and commands out, once a period, with or without ROS."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, quote
from ..numerics.arrays import Array
from .operations import NUMPY
from .progress import Progress, target_velocities
from .regulator import Regulator
from .setpoint import Setpoint
from .signals import ABSURD, Signal

WAITING = "waiting"
BALANCING = "balancing"
SETTLING = "settling"
SWINGING = "swinging"

RESUME_SHARE = 0.8
"""After a fall, every error must be within this share of its envelope before control resumes."""

SETPOINT_RATE = 0.25
"""How fast the target moves by default, in m/s or rad/s."""


class RunningLaw:
    """What `Gain.start` returns, and what the controller node runs. Call `step` once a period.

    Attributes:
        mode: "balancing" while the law commands, and "waiting" while it gives the safe command.
            A swing-up also has "settling" and "swinging".
        reason: why it waits, in words; empty while it balances.
        setpoint_rate: the fastest that the target moves, in m/s or rad/s.
        safe_command: what it commands while it waits, in the order of the gain's inputs.
    """

    def __init__(
        self,
        regulator: Regulator,
        safe_command: Array,
        setpoint_rate: float = SETPOINT_RATE,
    ) -> None:
        ports = regulator.law.ports
        self.regulator = regulator
        self.safe_command = NUMPY.clip(safe_command, ports.lowest, ports.highest)
        self.setpoint_rate = setpoint_rate
        self.setpoint = Setpoint(regulator)
        self.mode = WAITING
        self.reason = "no readings yet"
        self.has_run = False
        self._has_fallen = False
        self._memory: Array | None = None
        self._readings: Array | None = None

    @property
    def has_safe_command(self) -> bool:
        """Whether it knows what is safe to command without readings."""
        return True

    def step(self, readings: Mapping[str, Any]) -> Array:
        """Return this period's commands, in the order of the gain's inputs.

        Args:
            readings: raw values by name, such as {"hinge/position": 0.02, ...}, in SI units. Those
                that the law does not need are ignored.

        The commands are finite and within their limits. They are the safe command if a reading is
        not finite, or the robot has fallen.

        Raises:
            InputError: if a reading is missing or is no number.
        """
        signals = self.regulator.readings
        values = _in_order(readings, [signal.name for signal in signals])
        for signal, value in zip(signals, values, strict=True):
            if not abs(value) < ABSURD:
                self._on_unusable(values)
                return self.disengage(describe_unusable(signal, value))
        return self.evaluate(np.array(values), self.regulator.law.ports.period)

    def move_to(
        self, positions: Mapping[str, float], velocities: Mapping[str, float] | None = None
    ) -> None:
        """Send the target to these joint positions, in rad or m, at `setpoint_rate`.

        To follow a moving target without lag, give its `velocities` too, at least twice a second.

        Raises:
            InputError: if a joint is not free to move, or a position is past its stops.
        """
        if not isinstance(positions, Mapping):
            raise InputError(f"expected positions by joint name, got {quote(positions)}.")
        names = list(positions)
        speeds = dict.fromkeys(names, 0.0)
        if velocities is not None:
            if not isinstance(velocities, Mapping) or not velocities.keys() <= speeds.keys():
                raise InputError(
                    f"expected velocities by the names of the positions, got {quote(velocities)}."
                )
            speeds |= velocities
        self.setpoint.request(names, _in_order(positions, names), _in_order(speeds, names))

    def progress(self) -> Progress | None:
        """Return its target and its error at the last step; None before the first."""
        if self._readings is None:
            return None
        setpoint = self.setpoint
        target = setpoint.reference + target_velocities(setpoint, self.regulator.readings)
        return Progress(target, self.regulator.error(self._readings, target), setpoint.has_arrived)

    def drive(self, speed: float, turn_rate: float) -> None:
        """Raise `InputError`, unless the robot is on two wheels."""
        raise InputError("only a robot on two wheels takes speeds. Use `move_to`.")

    def evaluate(self, readings: Array, elapsed: float) -> Array:
        """Return the commands for finite readings, given in the order of the gain's readings.

        `elapsed` is the time since the last call, in s. Only the target's speed depends on it.
        """
        regulator = self.regulator
        self._readings = readings
        if self.setpoint.is_used:
            is_balancing = self.mode == BALANCING
            resumed = self.has_run and not is_balancing
            elapsed = elapsed if is_balancing else 0.0
            self.setpoint.advance(readings, elapsed, self.setpoint_rate, resumed)
        reference = self.setpoint.reference

        fall = self._describe_fall(regulator.error(readings, reference))
        if fall:
            self._has_fallen = True
            return self.disengage(fall)

        if self.setpoint.is_used:
            reference = reference + self.setpoint.lead
        if self._memory is None:
            self._memory = regulator.law.start(readings, NUMPY)
        command, self._memory = regulator.law.step(
            regulator.K, self._memory, readings, reference, NUMPY
        )
        if not math.isfinite(sum(command.tolist())):
            return self.disengage("the gain gives no finite effort for this state")

        self.mode = BALANCING
        self.reason = ""
        self.has_run = True
        self._has_fallen = False
        return command.copy()  # The law may also hold it as its memory.

    def disengage(self, reason: str) -> Array:
        """Stop balancing, and return the safe command. The memory begins afresh afterwards."""
        self.mode = WAITING
        self.reason = reason
        self._memory = None
        return self.safe_command.copy()

    def take_over_from(self, previous: RunningLaw) -> None:
        """Carry on from another law: its mode, its fall, its target, and any memory of its kind."""
        self.setpoint = Setpoint(self.regulator, previous.setpoint)
        self.mode = previous.mode
        self.reason = previous.reason
        self.has_run = previous.has_run
        self._has_fallen = previous._has_fallen
        if previous.regulator.law.memory == self.regulator.law.memory:
            self._memory = previous._memory

    def _on_unusable(self, values: Sequence[float]) -> None:
        """Learn what can be learned from readings of which one is not usable."""

    def _describe_fall(self, error: Array) -> str:
        """Return which error is outside the envelope, in words; empty text if none is."""
        share = RESUME_SHARE if self._has_fallen else 1.0
        for index, bound in self.regulator.envelope.items():
            if abs(error[index]) > share * bound:
                signal = self.regulator.readings[index]
                return f"{signal.describe_error(error[index])} from the pose"
        return ""


def describe_unusable(signal: Signal, value: float) -> str:
    """Return the words for a reading that is not finite, or is absurdly large."""
    subject = f"the {signal.kind.value} of {signal.joint}" if signal.joint else signal.name
    fault = "absurd" if math.isfinite(value) else "not finite"
    return f"{subject} is {fault}"


def _in_order(values: Mapping[str, Any], names: list[str]) -> list[float]:
    """Return the numbers of these names. Raises `InputError` if one is missing or is no number."""
    if not isinstance(values, Mapping):
        raise InputError(f"expected readings by name ({', '.join(names)}), got {quote(values)}.")
    missing = [name for name in names if name not in values]
    if missing:
        raise InputError(f"the readings lack {', '.join(missing)}.")

    numbers = []
    for name in names:
        try:
            numbers.append(float(values[name]))
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{name}: expected a number, got {quote(values[name])}.") from None
    return numbers
