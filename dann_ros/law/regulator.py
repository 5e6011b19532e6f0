"""A law with its gain and its operating point."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array
from .base import Law
from .operations import NUMPY, Operations
from .records.model import LinearModel
from .signals import Signal
from .source import SourceOperations


@dataclass(frozen=True, eq=False)
class Regulator:
    """All that is needed to hold one pose.

    Attributes:
        law: connected to the deviations of the readings and the commands from the pose.
        K: shaped (commands, the law's columns).
        x0: the readings at the pose.
        envelope: by a reading's index, the error past which the robot has fallen.
        model: the robot's, if one is known.
        states: the robot's.
        u0: the commands that hold the pose.
        lowest, highest: the limits of each command, in its joint's direction.
        command_signs: each command is multiplied by its sign on the way out.
    """

    law: Law
    K: Array
    x0: Array
    envelope: dict[int, float]
    model: LinearModel | None
    states: Sequence[Signal]
    u0: Array
    lowest: Array
    highest: Array
    command_signs: Array

    @property
    def delay(self) -> int:
        """The periods until a command acts; 0 if that is not known."""
        return self.model.delay if self.model else 0

    @property
    def readings(self) -> Sequence[Signal]:
        """The signals that it reads."""
        return self.law.ports.readings

    @property
    def ignored(self) -> Array:
        """For each reading, whether its column of K is zero, so that it is left to drift."""
        columns = zip(self.law.columns, self.K.T, strict=True)
        unused = {signal.name for signal, gains in columns if not gains.any()}
        return np.array([signal.name in unused for signal in self.readings])

    def error(self, readings: Array, reference: Array, xp: Operations = NUMPY) -> Array:
        """Return the readings less the reference, with the angles wrapped."""
        return xp.wrap(readings - reference, self.law.ports.wraps)

    def are_at_limits(self, commands: Array, xp: SourceOperations) -> Array:
        """Return for each drive whether this deviation of its command is at a limit."""
        lowest, highest = 0.999 * self.law.ports.lowest, 0.999 * self.law.ports.highest
        return np.asarray(xp.less(commands, lowest) + xp.less(highest, commands))
