"""A law with its gain and its operating point."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array
from .base import Law
from .model import LinearModel
from .operations import NUMPY, Operations
from .signals import Signal


@dataclass(frozen=True, eq=False)
class Regulator:
    """All that is needed to hold one pose.

    Attributes:
        law: connected to absolute readings and commands, or under a guard to their deviations.
        K: shaped (commands, the law's columns).
        x0: the readings at the pose.
        envelope: by a reading's index, the error past which the robot has fallen.
        model: the robot's, where a static gain records one.
    """

    law: Law
    K: Array
    x0: Array
    envelope: dict[int, float]
    model: LinearModel | None = None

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
