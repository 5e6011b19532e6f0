"""Telling a sensor that has frozen from a robot that stands still.

A pole cannot keep its angle to the last bit while its cart changes speed. The gain says how much
speed is worth how much angle, so this needs no model.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..law.source import SourceOperations
from ..numerics.arrays import Array
from .memory import Memory, Parts

LEAST_TIME = 0.15
"""In s. A reading that turns round can be the same for nearly this long."""

LEAST_ANGLE = 0.05
"""In rad. A change of speed that is worth less proves nothing."""

MEMORY_TIME = 0.3
"""In s. Older changes of speed are forgotten, since friction or an offset bears a slow one."""


@dataclass(frozen=True, eq=False)
class FrozenSensors:
    """Watches some readings. It keeps these parts of the memory:

        last_value: of each. `unchanged_for` has the seconds of driving for which it has been that.
        first_worth: what the drives' speeds were worth when it last changed. This fades
            towards what they are worth now.

    Attributes:
        names: of the readings.
        worth: the matrix from the drives' speeds to the angles that the gain equals them to.
        slack: the angle that the counts of each reading and of the speeds can hide, in rad.
    """

    names: Sequence[str]
    worth: Array
    slack: Array

    @property
    def parts(self) -> Parts:
        """What it adds to the memory."""
        return dict.fromkeys(("last_value", "unchanged_for", "first_worth"), self.names)

    def watch(
        self, old: Memory, new: Memory, values: Array, elapsed: Array, xp: SourceOperations
    ) -> Array:
        """Take the readings in, and return for each whether it has changed. NaN is no change."""
        new.last_value = xp.where(xp.are_usable(values), values, old.last_value)
        has_changed = 1 - xp.equals(new.last_value, old.last_value)
        waited = old.is_driving * (1 - xp.any(new.missing)) * elapsed
        new.unchanged_for = (1 - has_changed) * xp.minimum(old.unchanged_for + waited, 1e3)

        goes_on = old.is_driving * (1 - has_changed)
        worth = xp.linear(self.worth, new.speeds)
        fading = xp.maximum(1 - elapsed * (1 / MEMORY_TIME), 0.0)
        new.first_worth = worth + goes_on * fading * (old.first_worth - worth)
        return np.asarray(has_changed)

    def are_frozen(self, new: Memory, angles: Array, xp: SourceOperations) -> Array:
        """Return for each reading whether it must have moved. A lean allows some speeding up."""
        unexplained = xp.linear(self.worth, new.speeds) - new.first_worth
        allowed = LEAST_ANGLE + self.slack + xp.absolute(xp.sin(angles))
        return np.asarray(xp.less(LEAST_TIME, new.unchanged_for) * xp.exceeds(unexplained, allowed))


def worth_of_speeds(by_angles: Array, by_speeds: Array) -> Array:
    """Return the angles that give most nearly the command that a unit of each speed does.

    The arguments are those columns of K. An angle whose column is zero gets a row of zeros.
    """
    squares = (by_angles**2).sum(axis=0)
    return np.asarray(by_angles.T @ by_speeds / np.where(squares, squares, 1.0)[:, None])
