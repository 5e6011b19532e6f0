"""Moving a regulator's target along its free states, at a bounded rate."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..errors import InputError, quote
from ..numerics.arrays import Array
from .regulator import Regulator
from .signals import ABSURD, Kind, Signal

JUMP_SPEED = 10.0
"""In m/s or rad/s. A free state that changes faster was put there, as by a reset."""


class Setpoint:
    """The target, which travels from `x0` towards the goal that was last asked for.

    Attributes:
        offset: the target less `x0`, for each reading.
        goal: what `offset` is heading for.
        moved: which readings have been given a goal.
        is_used: whether any has.
    """

    def __init__(self, regulator: Regulator, previous: Setpoint | None = None) -> None:
        """Begin at `x0`, or where the setpoint of a `previous` regulator has got to."""
        self.regulator = regulator
        self._indices = {signal.name: index for index, signal in enumerate(regulator.readings)}
        self.offset: Array = np.zeros(len(regulator.x0))
        self.goal: Array = np.zeros(len(regulator.x0))
        self.moved = np.zeros(len(regulator.x0), dtype=bool)
        self._last_readings: Array | None = None
        if previous is not None:
            self._carry_over(previous)
        self.is_used = bool(self.moved.any())

    @property
    def reference(self) -> Array:
        """The readings at the target."""
        if not self.is_used:
            return self.regulator.x0
        return np.asarray(self.regulator.x0 + self.offset)

    def request(self, names: Sequence[str], positions: Sequence[float]) -> None:
        """Aim at these positions, in rad or m. A name is a joint's or a state's.

        Raises:
            InputError: if any of them cannot be taken. Nothing is changed then.
        """
        if len(names) != len(positions) or not len(names):
            raise InputError("it needs one position to each name.")
        goal = self.goal.copy()
        moved = self.moved.copy()
        for name, position in zip(names, positions, strict=True):
            index = self._movable_index(name, position)
            goal[index] = position - self.regulator.x0[index]
            moved[index] = True
        self.goal = goal
        self.moved = moved
        self.is_used = True

    def advance(self, readings: Array, elapsed: float, rate: float, resumed: bool) -> None:
        """Move the target towards the goal for `elapsed` seconds, at `rate` in m/s or rad/s.

        Where control has just `resumed`, or the robot has jumped, set out again from the robot.
        """
        last_readings = self._last_readings
        self._last_readings = readings

        has_jumped = False
        if last_readings is not None:
            interval = max(elapsed, self.regulator.law.ports.period)
            change = self.regulator.error(readings, last_readings)[self.moved]
            has_jumped = np.abs(change).max() > max(JUMP_SPEED, 2 * rate) * interval

        if resumed or has_jumped:
            self._set_out_from(readings)
        else:
            self.travel(elapsed, rate)

    def travel(self, elapsed: float, rate: float) -> None:
        """Move the target towards the goal, whatever the robot does."""
        longest_move = rate * elapsed
        self.offset = self.offset + np.clip(self.goal - self.offset, -longest_move, longest_move)

    def _carry_over(self, previous: Setpoint) -> None:
        """Keep the target where it was. Along a state that is no longer free, head back to `x0`."""
        for name, old in previous._indices.items():
            if not previous.moved[old] or name not in self._indices:
                continue
            new = self._indices[name]
            shift = previous.regulator.x0[old] - self.regulator.x0[new]
            self.offset[new] = previous.offset[old] + shift
            self.moved[new] = True
            if self.regulator.readings[new].free:
                self.goal[new] = previous.goal[old] + shift

    def _movable_index(self, name: str, position: float) -> int:
        """Return the index of the reading `name`. Raises `InputError` if it cannot go there."""
        signals = self.regulator.readings
        state = name if name in self._indices else Signal.of_joint(name, Kind.POSITION).name
        free = [signal.name for signal in signals if signal.free]
        if state not in free:
            listed = ", ".join(free) or "none"
            raise InputError(f"{quote(name)} is not free to move. The free states are: {listed}.")
        if not abs(position) < ABSURD:
            raise InputError(f"{quote(name)}: {position} is not a usable number.")

        index = self._indices[state]
        lowest, highest = signals[index].bounds
        if not lowest < position < highest:
            stops = f"{lowest:g} and {highest:g} {signals[index].unit}".rstrip()
            raise InputError(f"{quote(name)}: {position:g} is not between its stops, {stops}.")
        if self.regulator.ignored[index]:
            raise InputError(
                f"{quote(name)} has a gain of 0, so it drifts and cannot be moved to a target."
            )
        return index

    def _set_out_from(self, readings: Array) -> None:
        """Put the target at the robot. Whole turns between that and the goal are not unwound."""
        regulator = self.regulator
        here = self.goal + regulator.error(readings, regulator.x0 + self.goal)

        # A target that followed the robot anywhere would never find it outside its envelope.
        for index in regulator.envelope:
            route = (0.0, self.offset[index], self.goal[index])
            here[index] = np.clip(here[index], min(route), max(route))
        self.offset = np.where(self.moved, here, self.offset)
