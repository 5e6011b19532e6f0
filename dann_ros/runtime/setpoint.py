"""Moving a gain's equilibrium along its free states, at a bounded rate."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..errors import InputError, quote
from ..gain import Gain
from ..numerics.arrays import Array, wrap_angles
from .joint_states import ABSURD

LEAP_SPEED = 10.0
"""A free state that changes faster than this, in m/s or rad/s, is taken to have been put there, as by a reset."""


class Setpoint:
    """`offset` is how far `x0` has been moved so far, and approaches `goal`. `moved` marks the states asked for."""

    def __init__(self, gain: Gain, previous: Setpoint | None = None) -> None:
        """Carry on where a `previous` gain's setpoint was moved, and return along any state that is no longer free."""
        self.gain = gain
        self.offset: Array = np.zeros(len(gain.states))
        self.goal: Array = np.zeros(len(gain.states))
        self.moved = np.zeros(len(gain.states), dtype=bool)
        self._last: Array | None = None
        for old, name in enumerate(previous.gain.states) if previous else ():
            if previous and previous.moved[old] and name in gain.states:
                new = gain.states.index(name)
                shift = previous.gain.x0[old] - gain.x0[new]
                self.offset[new], self.moved[new] = previous.offset[old] + shift, True
                self.goal[new] = previous.goal[old] + shift if name in gain.free else 0.0
        self.used = bool(self.moved.any())

    def request(self, names: Sequence[str], positions: Sequence[float]) -> None:
        """Aim at these joint positions. Raises `InputError`, and changes nothing, if any cannot be taken."""
        if len(names) != len(positions) or not len(names):
            raise InputError("it needs one position to each name.")
        gain, goal, moved = self.gain, self.goal.copy(), self.moved.copy()
        for name, position in zip(names, positions, strict=True):
            state = name if name in gain.states else f"{name}/position"
            if state not in gain.free:
                raise InputError(
                    f"{quote(name)} is not free to move. The free states are: {', '.join(gain.free) or 'none'}."
                )
            if not abs(position) < ABSURD:
                raise InputError(f"{quote(name)}: {position} is not a usable number.")
            lower, upper = gain.stops.get(state, (-math.inf, math.inf))
            if not lower < position < upper:
                raise InputError(
                    f"{quote(name)}: {position:g} is not between its stops, {lower:g} and {upper:g}."
                )
            index = gain.states.index(state)
            if gain.ignored[index]:
                raise InputError(
                    f"{quote(name)} has a gain of 0, so it drifts and cannot be moved to a target."
                )
            goal[index], moved[index] = position - gain.x0[index], True
        self.goal, self.moved, self.used = goal, moved, True

    def follow(self, state: Array, elapsed: float, rate: float, resumed: bool) -> None:
        """Move towards the goal. Where control has `resumed`, or the robot has leapt, start again from the robot."""
        gain, last, self._last = self.gain, self._last, state
        leap = max(LEAP_SPEED, 2 * rate) * max(elapsed, gain.period)
        if resumed or (
            last is not None
            and np.abs(wrap_angles(state - last, gain.wrapped)[self.moved]).max() > leap
        ):
            self._restart(state)
        else:
            self.offset = self.offset + np.clip(
                self.goal - self.offset, -rate * elapsed, rate * elapsed
            )

    def _restart(self, state: Array) -> None:
        here = self.goal + self.gain.error(state - self.goal)  # Whole turns are not unwound.
        # A target that followed the robot anywhere would never find it outside its envelope.
        route = np.array([0 * here, self.offset, self.goal])
        bounded = [name in self.gain.envelope for name in self.gain.states]
        here = np.where(bounded, np.clip(here, route.min(axis=0), route.max(axis=0)), here)
        self.offset = np.where(self.moved, here, self.offset)
