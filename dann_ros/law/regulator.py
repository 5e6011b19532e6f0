"""A law with its gain and its operating point."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array
from .base import Law
from .operations import NUMPY, Operations
from .signals import Signal


@dataclass(frozen=True, eq=False)
class Regulator:
    """All that is needed to hold one pose.

    Attributes:
        law: connected to absolute readings and commands.
        K: shaped (commands, the law's columns).
        x0: the readings at the pose.
        envelope: by a reading's index, the error past which the robot has fallen.
    """

    law: Law
    K: Array
    x0: Array
    envelope: dict[int, float]

    @property
    def readings(self) -> Sequence[Signal]:
        """The signals that it reads."""
        return self.law.ports.readings

    @property
    def ignored(self) -> Array:
        """For each reading, whether its column of K is zero, so that it is left to drift."""
        return np.asarray(~self.K[:, : len(self.x0)].any(axis=0))

    def error(self, readings: Array, reference: Array, xp: Operations = NUMPY) -> Array:
        """Return the readings less the reference, with the angles wrapped."""
        return xp.wrap(readings - reference, self.law.ports.wraps)
