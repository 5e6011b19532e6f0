"""Moving a regulator's target along its free states, at a bounded rate."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..errors import InputError, quote
from ..numerics.arrays import Array
from .lag import lead_times
from .regulator import Regulator
from .signals import ABSURD, Kind, Signal

JUMP_SPEED = 10.0
"""In m/s or rad/s. A free state that changes faster was put there, as by a reset."""

COASTING_TIME = 0.5
"""The seconds for which a goal goes on at its velocity, unless it is renewed."""

STOP_ROOM = 0.05
"""A goal coasts no nearer to a stop than this share of the joint's travel."""


class Setpoint:
    """The target, which travels from `x0` towards the goal that was last asked for.

    Attributes:
        offset: the target less `x0`, for each reading.
        goal: what `offset` is heading for.
        velocity: that of the goal, in m/s or rad/s.
        moved: which readings have been given a goal.
        is_used: whether any has.
    """

    def __init__(self, regulator: Regulator, previous: Setpoint | None = None) -> None:
        """Begin at `x0`, or where the setpoint of a `previous` regulator has got to."""
        self.regulator = regulator
        self._indices = {signal.name: index for index, signal in enumerate(regulator.readings)}
        self.offset: Array = np.zeros(len(regulator.x0))
        self.goal: Array = np.zeros(len(regulator.x0))
        self.velocity: Array = np.zeros(len(regulator.x0))
        self.moved = np.zeros(len(regulator.x0), dtype=bool)
        self._coasting_left: Array = np.zeros(len(regulator.x0))
        self._is_new = np.zeros(len(regulator.x0), dtype=bool)
        self._is_coasting = False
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

    @property
    def lead(self) -> Array:
        """How far ahead of a moving target the law must steer, so that the robot does not lag."""
        return np.asarray(self._lead_times @ self.velocity) if self._is_coasting else self.velocity

    @property
    def has_arrived(self) -> bool:
        """Whether the target is at the goal."""
        if not self._is_coasting:
            return bool(np.allclose(self.offset, self.goal, rtol=0, atol=1e-9))
        two_periods = 2 * self.regulator.law.ports.period * np.abs(self.velocity)
        return bool((np.abs(self.goal - self.offset) <= two_periods + 1e-9).all())

    @cached_property
    def coasting_range(self) -> Array:
        """The lowest and the highest offset that each goal may coast to."""
        stops = np.array([signal.bounds for signal in self.regulator.readings]).T
        travel = stops[1] - stops[0]
        room = np.where(np.isfinite(travel), STOP_ROOM * travel, 0.0)
        return np.asarray(stops + np.array([room, -room]) - self.regulator.x0)

    def request(
        self, names: Sequence[str], positions: Sequence[float], velocities: Sequence[float] = ()
    ) -> None:
        """Aim at these positions, in rad or m. A name is a joint's or a state's.

        With `velocities`, the goal moves on from there. One that is NaN is none, as in ROS.

        Raises:
            InputError: if any of them cannot be taken. Nothing is changed then.
        """
        if len(names) != len(positions) or not len(names):
            raise InputError("it needs one position to each name.")
        if len(velocities) not in (0, len(names)):
            raise InputError("it needs one velocity to each name, or none.")
        indices = list(map(self._movable_index, names, positions))
        for name, velocity in zip(names, velocities, strict=False):
            if abs(velocity) >= JUMP_SPEED:
                raise InputError(
                    f"{quote(name)}: a velocity must be below {JUMP_SPEED:g}, got {velocity:g}."
                )

        self.goal[indices] = np.subtract(positions, self.regulator.x0[indices])
        self.velocity[indices] = np.nan_to_num(velocities) if len(velocities) else 0.0
        self.moved[indices] = self._is_new[indices] = True
        self._coasting_left[indices] = COASTING_TIME
        self._is_coasting = bool(self.velocity.any())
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
            fastest = max(JUMP_SPEED, 2 * (rate + np.abs(self.velocity).max()))
            change = self.regulator.error(readings, last_readings)[self.moved]
            has_jumped = np.abs(change).max() > fastest * interval

        if resumed or has_jumped:
            self._set_out_from(readings)
        else:
            self.travel(elapsed, rate)

    def travel(self, elapsed: float, rate: float) -> None:
        """Move the target towards the goal, whatever the robot does."""
        if self._is_coasting:
            self._coast(elapsed)
        longest_move = rate * elapsed
        self.offset = self.offset + np.clip(self.goal - self.offset, -longest_move, longest_move)

    @cached_property
    def _lead_times(self) -> Array:
        """See `lead_times`."""
        return lead_times(self.regulator)

    def _coast(self, elapsed: float) -> None:
        """Move the goal and the target at the goal's velocity. A new goal is where it should be."""
        lowest, highest = self.coasting_range
        move = self.velocity * elapsed
        has_room = np.where(move > 0, self.goal + move < highest, self.goal + move > lowest)
        goes_on = (has_room | (move == 0)) & (self._coasting_left > 0)
        self.velocity = goes_on * self.velocity

        # A target that is ahead of its goal waits for it.
        goal = self.goal + goes_on * ~self._is_new * move
        gap = goal - self.offset
        self.offset = self.offset + goes_on * np.clip(move, np.minimum(gap, 0), np.maximum(gap, 0))
        self.goal = goal
        self._coasting_left -= elapsed
        self._is_new[:] = False
        self._is_coasting = bool(self.velocity.any())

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
                self.velocity[new] = previous.velocity[old]
                self._coasting_left[new] = previous._coasting_left[old]
                self._is_new[new] = previous._is_new[old]
        self._is_coasting = bool(self.velocity.any())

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
