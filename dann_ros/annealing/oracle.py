"""The cost oracle: all that annealing sees of a system."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import NoGainError
from ..numerics.arrays import Array
from .probe import Probe

Scaling = Callable[[Array], Array]


@dataclass(frozen=True)
class Queries:
    """Counts of cost queries, gradient queries and simulated periods. An estimated gradient also counts its costs."""

    costs: int = 0
    gradients: int = 0
    steps: int = 0

    def __add__(self, other: Queries) -> Queries:
        return Queries(
            self.costs + other.costs, self.gradients + other.gradients, self.steps + other.steps
        )

    def __sub__(self, other: Queries) -> Queries:
        return Queries(
            self.costs - other.costs, self.gradients - other.gradients, self.steps - other.steps
        )


class CostOracle(ABC):
    """J(K | discount) for gains of one `shape`. A subclass needs only `evaluate`; gradients then come from costs.

    Attributes:
        queries: what has been asked so far.
        resolution: the smallest relative change of the cost that is worth descending for.
        differentiates: whether a gradient costs about as much as a cost.
        diverged: the share of rollouts that diverged at the last `anchor`.
        zero_columns: the columns of the gain that stay at zero. Gradients and steps have nothing in them.
    """

    resolution = 1e-4
    differentiates = False
    diverged = 0.0
    zero_columns: tuple[int, ...] = ()

    def __init__(self, shape: tuple[int, int], rng: np.random.Generator | None = None) -> None:
        """With `rng`, gradients are estimated along random directions on the sphere, and not along fixed axes."""
        self.shape = shape
        self.queries = Queries()
        self._probe = Probe(shape, rng)

    @abstractmethod
    def evaluate(self, K: Array, discount: float, cap: float) -> float:
        """Return the cost. If it is at least `cap`, any number from `cap` up will do, infinity included."""

    def evaluate_many(self, gains: Sequence[Array], discount: float, cap: float) -> list[float]:
        """Return the cost of several gains; override this to run them in parallel."""
        return [self.evaluate(K, discount, cap) for K in gains]

    def costs(self, gains: Sequence[Array], discount: float, cap: float = math.inf) -> Array:
        """Return `min(J, cap)` for each gain."""
        self.queries += Queries(costs=len(gains))
        return np.asarray(np.fmin(self.evaluate_many(gains, discount, cap), cap))

    def cost(self, K: Array, discount: float, cap: float = math.inf) -> float:
        """Return `min(J, cap)`: the paper's capped cost query."""
        return float(self.costs([K], discount, cap)[0])

    def gradient(self, K: Array, discount: float, cost: float | None = None) -> tuple[float, Array]:
        """Return the cost and its gradient, which is zero where the cost is infinite. Pass `cost` if it is known."""
        self.queries += Queries(gradients=1)
        known = self.cost(K, discount) if cost is None else cost
        if not math.isfinite(known):
            return known, np.zeros(self.shape)

        def costs(gains: Sequence[Array]) -> Array:
            return self.costs([self.restricted(gain) for gain in gains], discount, 4 * known)

        return known, self.restricted(self._probe.gradient(costs, K, known))

    def restricted(self, matrix: Array) -> Array:
        """Return a gain, a gradient or a step with zero in `zero_columns`."""
        if not self.zero_columns:
            return matrix
        result = matrix.copy()
        result[:, list(self.zero_columns)] = 0
        return result

    def scaling(self, K: Array, discount: float) -> Scaling:
        """Return an estimate of the cost's inverse Hessian, as a function. Call it after `gradient` at the same K."""
        scaling = self._probe.scaling()
        return lambda gradient: self.restricted(scaling(gradient))

    def anchor(self, K: Array, discount: float, cost: float) -> float:
        """Set the cap on one rollout relative to this gain's `cost`, and return its cost under the new cap."""
        return cost

    def lengthen(self, K: Array, discount: float) -> bool:
        """Lengthen the horizon if the rollouts of K have not decayed within it, and tell whether it was."""
        return False

    def first_discount(self, K: Array) -> float:
        """Return a discount at which K has a modest cost, found from costs alone."""
        immediate = self.cost(K, 1e-24)
        for discount in (
            (0.9, 0.5, *(10.0**-power for power in range(1, 24)))
            if math.isfinite(immediate)
            else ()
        ):
            if self.cost(K, discount, 30 * immediate) < 30 * immediate:
                return discount
        raise NoGainError("no discount gives the first gain a finite cost.", 0.0)
