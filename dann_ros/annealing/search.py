"""Step 4 of the paper's Figure 1: finding a discount at which the cost has grown `low` to `high` times."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..numerics.arrays import Array
from .oracle import CostOracle


class DiscountSearch(Protocol):
    """Any callable of this form can replace the built-in searches."""

    def __call__(self, oracle: CostOracle, gain: Array, discount: float, cost: float) -> float:
        """Return the next discount, at most 1. Returning `discount` itself reports a stall."""
        ...


def _bisect(
    oracle: CostOracle, gain: Array, discount: float, floor: float, ceiling: float, below: float
) -> float:
    """Return a discount above `below` whose cost is between `floor` and `ceiling`.

    Where the cost jumps over that range, as when rollouts begin to diverge, return the discount before the jump.
    """
    above = 1.0
    while above - below > max(1e-3 * (above - discount), 1e-9 * (1 - discount), 1e-15):
        middle = (below + above) / 2
        cost = oracle.cost(gain, middle, 2 * ceiling)
        if middle > discount and floor <= cost <= ceiling:
            return middle
        below, above = (below, middle) if cost > ceiling and middle > discount else (middle, above)
    return max(below, discount)


@dataclass(frozen=True)
class AimedSearch:
    """Bisection from the current discount, into the middle third of the range: 4.3 to 6.2 times by default."""

    low: float = 2.5
    high: float = 8.0

    def __call__(self, oracle: CostOracle, gain: Array, discount: float, cost: float) -> float:
        if oracle.cost(gain, 1.0, 2 * self.high * cost) <= self.high * cost:
            return 1.0
        third = (self.high - self.low) / 3
        return _bisect(
            oracle, gain, discount, (self.low + third) * cost, (self.high - third) * cost, discount
        )


@dataclass(frozen=True)
class BinarySearch:
    """The appendix's noisy binary search over [0, 1].

    `noise` is the most that a query can be off by, relative to the stage's cost. The range is narrowed by that on both
    sides, so that the true cost of the result lies within it.
    """

    low: float = 2.5
    high: float = 8.0
    noise: float = 0.1

    def __call__(self, oracle: CostOracle, gain: Array, discount: float, cost: float) -> float:
        margin = min(self.noise, (self.high - self.low) / 4)
        floor, ceiling = (self.low + margin) * cost, (self.high - margin) * cost
        return (
            1.0
            if oracle.cost(gain, 1.0, 2 * ceiling) <= ceiling
            else _bisect(oracle, gain, discount, floor, ceiling, 0.0)
        )


@dataclass(frozen=True)
class RandomSearch:
    """The appendix's noisy random search, which does not need the cost to rise with the discount.

    It draws uniformly between the current discount and 1. After every `patience` misses it draws only below the lowest
    discount that was too costly, since the range can be a millionth of the interval.
    """

    low: float = 2.5
    high: float = 8.0
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    patience: int = 20

    def __call__(self, oracle: CostOracle, gain: Array, discount: float, cost: float) -> float:
        cap = 2 * self.high * cost
        if oracle.cost(gain, 1.0, cap) <= self.high * cost:
            return 1.0
        below, above = discount, 1.0
        for _ in range(10):
            cheap, costly = [below], [above]
            for trial in self.rng.uniform(below, above, self.patience).tolist():
                growth = oracle.cost(gain, trial, cap) / cost
                if self.low <= growth <= self.high:
                    return float(trial)
                (cheap if growth < self.low else costly).append(trial)
            above = min(costly)
            below = max(trial for trial in cheap if trial <= above)
        return below
