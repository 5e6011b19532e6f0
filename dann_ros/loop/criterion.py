"""What it means to recover. The anneal, the check, the basin and the demo all judge by this."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.arrays import Array
from ..settings import limits


@dataclass(frozen=True)
class RecoveryCriterion:
    """A start recovers if it stays within the loop's bounds, and is small at the deadline.

    The bounds are the joint stops and the envelope. States that are left to drift are no part of
    the error.

    Attributes:
        tolerance: the size that the error must be below, in the units of the radius.
        deadline: the time at which it must be, in s.
        is_band: whether the error must stay below the tolerance over the whole last quarter of the
            run. That is so where friction, counts or noise keep it from decaying.
    """

    tolerance: float
    deadline: float
    is_band: bool = False

    @property
    def settled(self) -> float:
        """The size at which a rollout may end early. That presumes a stable linearization."""
        return 0.0 if self.is_band else self.tolerance / 3

    def first_judged(self, periods: int) -> int:
        """Return the first of a run's periods from which on the error must be small."""
        return periods - periods // 4 if self.is_band else periods

    def is_met(self, final_sizes: Array | float, left_bounds: Array | bool = False) -> Array:
        """Return which rollouts recovered, from their final errors and whether they left bounds."""
        return np.asarray(np.logical_not(left_bounds) & (final_sizes < self.tolerance))

    def periods(self, period: float) -> int:
        """Return the deadline in control periods of this many seconds."""
        return max(1, min(round(self.deadline / period), limits.HORIZON))

    def until_within(self, size: float) -> RecoveryCriterion:
        """Return the criterion of a run that may end once it is well within this size."""
        return RecoveryCriterion(max(size, self.tolerance) if self.is_band else size, self.deadline)

    def for_starts_of(self, size: float) -> RecoveryCriterion:
        """Return the criterion for starts of this size, which must shrink at least tenfold.

        A band stays as it is, since no error can be relied on to get below it.
        """
        if self.is_band:
            return self
        return replace(self, tolerance=min(self.tolerance, size / 10))


def outside(errors: Array, lowest: Array, highest: Array) -> Array:
    """Return, entry by entry, whether an error is past its bounds. NaN is."""
    return np.asarray(~((errors >= lowest) & (errors <= highest)))
