"""Moving a gain's equilibrium along its free states, at a bounded rate."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..errors import InputError, quote
from ..gain import Gain
from ..values import Array
from .joint_states import ABSURD


class Setpoint:
    """`offset` is how far `x0` has been moved so far, and approaches `goal`."""

    def __init__(self, gain: Gain, previous: Setpoint | None = None) -> None:
        """Where a `previous` gain's setpoint was moved along a state that is still free, this one carries on."""
        self.gain = gain
        self.offset: Array = np.zeros(len(gain.states))
        self.goal: Array = np.zeros(len(gain.states))
        self.moving = False
        for name in set(gain.free) & set(previous.gain.free) if previous else ():
            if previous and (previous.goal[old := previous.gain.states.index(name)] or previous.offset[old]):
                new = gain.states.index(name)
                shift = previous.gain.x0[old] - gain.x0[new]
                self.offset[new], self.goal[new], self.moving = (
                    previous.offset[old] + shift,
                    previous.goal[old] + shift,
                    True,
                )

    def request(self, names: Sequence[str], positions: Sequence[float]) -> None:
        """Aim at these joint positions. Raises `InputError`, and changes nothing, if any cannot be taken."""
        if len(names) != len(positions) or not len(names):
            raise InputError("it needs one position to each name.")
        gain, goal = self.gain, self.goal.copy()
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
                raise InputError(f"{quote(name)}: {position:g} is not between its stops, {lower:g} and {upper:g}.")
            goal[gain.states.index(state)] = position - gain.x0[gain.states.index(state)]
        self.goal, self.moving = goal, True

    def advance(self, distance: float) -> None:
        """Move each state at most `distance` towards its goal."""
        remaining = self.goal - self.offset
        self.moving = bool(np.abs(remaining).max() > distance)
        self.offset = self.offset + np.clip(remaining, -distance, distance) if self.moving else self.goal.copy()

    def restart(self, state: Array) -> None:
        """Approach a moved goal anew from where the robot now is, as after a reset, and not in one jump."""
        if self.goal.any():
            nearest = self.goal + self.gain.error(state - self.goal)  # Whole turns are not unwound.
            self.offset, self.moving = np.where(self.goal != 0, nearest, self.offset), True
