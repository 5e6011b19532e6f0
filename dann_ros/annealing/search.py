"""Step 4 of the paper's Figure 1: finding the next discount.

At that discount, the cost of the current gain is to be `low` to `high` times what it is now.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..numerics.arrays import Array
from ..numerics.bisection import bisect
from .oracle import CostOracle


class DiscountSearch(Protocol):
    """Any callable of this form can replace the built-in searches."""

    def __call__(self, oracle: CostOracle, gain: Array, discount: float, cost: float) -> float:
        """Return the next discount, at most 1. Returning `discount` itself reports a stall."""
        ...


@dataclass(frozen=True)
class AimedSearch:
    """Bisection from the current discount, into the middle third of the range.

    By default the cost so grows 4.3 to 6.2 times. Discount 1 is taken as soon as it is in range.
    """

    low: float = 2.5
    high: float = 8.0

    def __call__(self, oracle: CostOracle, gain: Array, discount: float, cost: float) -> float:
        """Return the next discount."""
        if oracle.cost(gain, 1.0, 2 * self.high * cost) <= self.high * cost:
            return 1.0
        third = (self.high - self.low) / 3
        floor = (self.low + third) * cost
        ceiling = (self.high - third) * cost
        return _discount_with_cost(oracle, gain, discount, floor, ceiling, search_from=discount)


@dataclass(frozen=True)
class BinarySearch:
    """The appendix's noisy binary search over [0, 1].

    `noise` is the most that a query can be off by, relative to the stage's cost. The range is
    narrowed by that on both sides, so that the true cost of the result lies within it.
    """

    low: float = 2.5
    high: float = 8.0
    noise: float = 0.1

    def __call__(self, oracle: CostOracle, gain: Array, discount: float, cost: float) -> float:
        """Return the next discount."""
        margin = min(self.noise, (self.high - self.low) / 4)
        floor = (self.low + margin) * cost
        ceiling = (self.high - margin) * cost
        if oracle.cost(gain, 1.0, 2 * ceiling) <= ceiling:
            return 1.0
        return _discount_with_cost(oracle, gain, discount, floor, ceiling, search_from=0.0)


@dataclass(frozen=True)
class RandomSearch:
    """The appendix's noisy random search, which does not need the cost to rise with the discount.

    It draws uniformly between the current discount and 1. The range can be a millionth of that
    interval. So after every `patience` misses, it draws only below the lowest discount that was too
    costly.
    """

    low: float = 2.5
    high: float = 8.0
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    patience: int = 20

    def __call__(self, oracle: CostOracle, gain: Array, discount: float, cost: float) -> float:
        """Return the next discount."""
        cap = 2 * self.high * cost
        if oracle.cost(gain, 1.0, cap) <= self.high * cost:
            return 1.0

        below = discount
        above = 1.0
        for _ in range(10):
            too_cheap = [below]
            too_costly = [above]
            for trial in self.rng.uniform(below, above, self.patience).tolist():
                growth = oracle.cost(gain, trial, cap) / cost
                if self.low <= growth <= self.high:
                    return float(trial)
                if growth < self.low:
                    too_cheap.append(trial)
                else:
                    too_costly.append(trial)
            above = min(too_costly)
            below = max(trial for trial in too_cheap if trial <= above)
        return below


def _discount_with_cost(
    oracle: CostOracle,
    gain: Array,
    discount: float,
    floor: float,
    ceiling: float,
    search_from: float,
) -> float:
    """Return a discount above the current one, at which the cost is from `floor` to `ceiling`.

    Where the cost jumps over that range, as when rollouts begin to diverge, return the discount
    just before the jump.
    """
    is_found = False

    def is_affordable(trial: float) -> bool:
        """Return whether the answer is at `trial` or above it."""
        nonlocal is_found
        cost = oracle.cost(gain, trial, 2 * ceiling)
        is_found = trial > discount and floor <= cost <= ceiling
        return trial <= discount or cost <= ceiling

    def is_done(below: float, above: float) -> bool:
        """Return whether a discount was found, or the bracket has closed on a jump."""
        resolution = max(1e-3 * (above - discount), 1e-9 * (1 - discount), 1e-15)
        return is_found or above - below <= resolution

    affordable, _ = bisect(is_affordable, search_from, 1.0, is_done)
    return max(affordable, discount)
