"""Moving the target along a robot's free joints, at a bounded rate."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..errors import InputError, quote
from ..law import Kind, Operations, Signal
from ..law.regulator import Regulator
from ..law.signals import ABSURD
from ..law.source import SourceOperations
from ..numerics.arrays import Array
from .fixed_base.lag import lead_times
from .memory import ONE, Memory, labels

SETPOINT_RATE = 0.25
"""How fast the target moves by default, in m/s or rad/s."""

FASTEST_GOAL = 10.0
"""In m/s or rad/s. A goal's velocity must be below this."""

COASTING_TIME = 0.5
"""The seconds for which a goal goes on at its velocity, unless it is renewed."""

STOP_ROOM = 0.05
"""A goal coasts no nearer to a stop than this share of the joint's travel."""


class Setpoint:
    """The target, which travels towards the goal that was last asked for.

    The wish has a `position` and a `velocity` for each joint that can be moved, and counts in
    `asked` how often they were given. It keeps these parts of the memory:

        offset: the target less the pose, for each reading.
        goal, goal_velocity, coasting_left: for each joint that can be moved.
        taken: `asked`, as far as it has been seen.

    Attributes:
        movable: the indices of those joints' readings.
    """

    def __init__(self, regulator: Regulator) -> None:
        self.regulator = regulator
        readings = regulator.readings
        self._is_free = np.array([float(signal.free) for signal in readings])
        self.movable = np.flatnonzero(self._is_free * ~regulator.ignored)
        self._spread = np.eye(len(readings))[:, self.movable]
        self._lead_times = (
            lead_times(regulator) @ self._spread if len(self.movable) else self._spread
        )

        self.stops = np.array([signal.bounds for signal in readings])[self.movable].T
        travel = self.stops[1] - self.stops[0]
        room = np.where(np.isfinite(travel), STOP_ROOM * travel, 0.0)
        self._pose = regulator.x0[self.movable]
        self._coasting_range = self.stops + np.array([room, -room]) - self._pose

        joints = labels([readings[index] for index in self.movable.tolist()])
        self.wishes = {
            "setpoint_rate": ONE,
            **dict.fromkeys(("asked", "position", "velocity"), joints),
        }
        by_joint = dict.fromkeys(("goal", "goal_velocity", "coasting_left", "taken"), joints)
        self.parts = {"offset": labels(readings), **by_joint}

    def step(
        self,
        old: Memory,
        new: Memory,
        wish: Memory,
        sets_out: Array,
        in_basin: Array,
        xp: SourceOperations,
    ) -> None:
        """Move the target on, or where it `sets_out`, put it where the law is to begin.

        That is the pose, if the robot is `in_basin` and has not been sent anywhere else. Otherwise
        it is where the free joints are, and the target travels on from there.
        """
        elapsed = old.engaged * wish.elapsed
        offset = self._coast(old, new, wish, elapsed, xp)
        goal = xp.linear(self._spread, new.goal)
        rate = xp.where(xp.less(0.0, wish.setpoint_rate), wish.setpoint_rate, SETPOINT_RATE)
        offset = offset + xp.saturate(goal - offset, rate * elapsed)

        # Whole turns are not unwound. A target that followed the robot anywhere would never find
        # it outside its envelope.
        here = goal + xp.wrap(new.readings - goal, self.regulator.law.ports.wraps)
        lowest = xp.minimum(xp.minimum(old.offset, goal), 0.0)
        highest = xp.maximum(xp.maximum(old.offset, goal), 0.0)
        is_bounded = np.isin(np.arange(len(goal)), list(self.regulator.envelope))
        here = xp.where(is_bounded, xp.clip(here, lowest, highest), here)

        was_sent = old.has_run * xp.linear(self._spread, xp.less(0.0, new.taken))
        first = self._is_free * xp.maximum(was_sent, 1 - in_basin) * here
        new.offset = xp.where(sets_out, first, offset)

    def lead(self, memory: Memory, xp: Operations) -> Array:
        """Return how far ahead of a moving target the law must steer, so as not to lag."""
        return xp.linear(self._lead_times, memory.goal_velocity)

    def velocities(self, memory: Memory) -> Array:
        """Return the goal's velocity along each reading, from a memory of numbers."""
        return np.asarray(self._spread @ memory.goal_velocity)

    def has_arrived(self, memory: Memory) -> bool:
        """Return whether the target is at the goal, in a memory of numbers."""
        two_periods = 2 * self.regulator.law.ports.period * np.abs(self.velocities(memory))
        gaps = (self._spread @ memory.goal - memory.offset) * ~self.regulator.ignored
        return bool((np.abs(gaps) <= two_periods + 1e-9).all())

    def take_over(self, memory: Memory, previous: Setpoint, theirs: Memory) -> None:
        """Keep a target that was moved where it was, though the pose may be another."""
        names = labels(self.regulator.readings)
        for index in previous.movable[theirs.taken > 0]:
            name = previous.regulator.readings[index].name
            if name in names:
                own = names.index(name)
                shift = previous.regulator.x0[index] - self.regulator.x0[own]
                memory.offset[own] += shift
                memory.goal[self.movable == own] += shift

    def slots(
        self, names: Sequence[str], positions: Sequence[float], velocities: Sequence[float]
    ) -> list[int]:
        """Return where each joint's or state's name lies in the wish.

        Raises:
            InputError: if any of them cannot be sent to its position, at any velocity given.
        """
        if len(names) != len(positions) or not len(names):
            raise InputError("it needs one position to each name.")
        if len(velocities) not in (0, len(names)):
            raise InputError("it needs one velocity to each name, or none.")
        slots = list(map(self._slot, names, positions))
        for name, velocity in zip(names, velocities, strict=False):
            if abs(velocity) >= FASTEST_GOAL:
                raise InputError(
                    f"{quote(name)}: a velocity must be below {FASTEST_GOAL:g}, got {velocity:g}."
                )
        return slots

    def _coast(
        self, old: Memory, new: Memory, wish: Memory, elapsed: Array, xp: SourceOperations
    ) -> Array:
        """Move the goal on at its velocity, and return the offset that has moved with it."""
        is_new = 1 - xp.equals(wish.asked, old.taken)
        new.taken = wish.asked
        goal = xp.where(is_new, wish.position - self._pose, old.goal)
        velocity = xp.where(is_new, wish.velocity, old.goal_velocity)
        time_left = xp.where(is_new, COASTING_TIME, old.coasting_left)

        lowest, highest = self._coasting_range
        move = velocity * elapsed
        is_high = xp.less(0.0, move) * (1 - xp.less(goal + move, highest))
        is_low = xp.less(move, 0.0) * (1 - xp.less(lowest, goal + move))
        goes_on = (1 - is_high - is_low) * xp.less(0.0, time_left)
        new.goal_velocity = goes_on * velocity
        new.coasting_left = xp.maximum(time_left - elapsed, 0.0)

        # A new goal is where it should be. A target that is ahead of its goal waits for it.
        new.goal = goal + goes_on * (1 - is_new) * move
        gap = new.goal - old.offset[self.movable]
        along = goes_on * xp.clip(move, xp.minimum(gap, 0.0), xp.maximum(gap, 0.0))
        return np.asarray(old.offset + xp.linear(self._spread, along))

    def _slot(self, name: str, position: float) -> int:
        """Return the place of one name. Raises `InputError` if it cannot go to the position."""
        signals = {signal.name: signal for signal in self.regulator.readings}
        state = name if name in signals else Signal.of_joint(name, Kind.POSITION).name
        free = [signal.name for signal in signals.values() if signal.free]
        if state not in free:
            listed = ", ".join(free) or "none"
            raise InputError(f"{quote(name)} is not free to move. The free states are: {listed}.")
        if not abs(position) < ABSURD:
            raise InputError(f"{quote(name)}: {position} is not a usable number.")

        lowest, highest = signals[state].bounds
        if not lowest < position < highest:
            stops = f"{lowest:g} and {highest:g} {signals[state].unit}".rstrip()
            raise InputError(f"{quote(name)}: {position:g} is not between its stops, {stops}.")
        if state not in self.wishes["asked"]:
            raise InputError(
                f"{quote(name)} has a gain of 0, so it drifts and cannot be moved to a target."
            )
        return self.wishes["asked"].index(state)
