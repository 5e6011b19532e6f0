"""The cost oracle: the paper's cost and gradient queries, which are all that annealing sees."""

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
"""An inverse Hessian as a function: it takes a gradient and returns the Newton step."""

_PROBE_COST_CAP = 4
"""The cost queries of an estimated gradient are capped at this many times the gain's own cost."""

_NEGLIGIBLE_DISCOUNT = 1e-24
"""A discount so small that only the first period counts."""

_FIRST_DISCOUNTS = (0.9, 0.5, *(10.0**-power for power in range(1, 24)))
"""The candidates for the first discount, in the order in which they are tried."""

_FIRST_COST_CAP = 30
"""The first discount must keep the cost below this many times that of the first period."""


@dataclass(frozen=True)
class Queries:
    """Counts of what an oracle was asked. They can be added and subtracted.

    Attributes:
        costs: cost queries, including those that went into estimated gradients.
        gradients: gradient queries.
        steps: simulated control periods.
    """

    costs: int = 0
    gradients: int = 0
    steps: int = 0

    def __add__(self, other: Queries) -> Queries:
        return Queries(
            costs=self.costs + other.costs,
            gradients=self.gradients + other.gradients,
            steps=self.steps + other.steps,
        )

    def __sub__(self, other: Queries) -> Queries:
        return Queries(
            costs=self.costs - other.costs,
            gradients=self.gradients - other.gradients,
            steps=self.steps - other.steps,
        )


class CostOracle(ABC):
    """The discounted cost J(K | γ) of a system's gains, and its gradient.

    A subclass needs only `evaluate`. Gradients and curvature are then estimated from costs.

    Attributes:
        shape: the shape of a gain, (inputs, states).
        queries: what has been asked so far.
        resolution: the smallest relative change of the cost that is worth descending for.
        differentiates: whether a gradient takes about as long as a cost.
        diverged: the share of rollouts that diverged at the last `anchor`.
        zero_columns: the columns of the gain that stay at zero, as do those of gradients and steps.
    """

    resolution = 1e-4
    differentiates = False
    diverged = 0.0
    zero_columns: tuple[int, ...] = ()

    def __init__(self, shape: tuple[int, int], rng: np.random.Generator | None = None) -> None:
        """With `rng`, gradients are estimated along random directions rather than fixed axes."""
        self.shape = shape
        self.queries = Queries()
        self._probe = Probe(shape, rng)

    @abstractmethod
    def evaluate(self, K: Array, discount: float, cap: float) -> float:
        """Return J(K | γ).

        If it is at least `cap`, any number from `cap` up will do, infinity included.
        """

    def evaluate_many(self, gains: Sequence[Array], discount: float, cap: float) -> list[float]:
        """Return `evaluate` of each gain. Override this to run them in parallel."""
        return [self.evaluate(K, discount, cap) for K in gains]

    def costs(self, gains: Sequence[Array], discount: float, cap: float = math.inf) -> Array:
        """Return min(J(K | γ), cap) for each gain K, shaped (gains,). NaN counts as `cap`."""
        self.queries += Queries(costs=len(gains))
        uncapped = self.evaluate_many(gains, discount, cap)
        return np.asarray(np.fmin(uncapped, cap))

    def cost(self, K: Array, discount: float, cap: float = math.inf) -> float:
        """Return min(J(K | γ), cap). This is the paper's cost query, Eval."""
        return float(self.costs([K], discount, cap)[0])

    def gradient(self, K: Array, discount: float, cost: float | None = None) -> tuple[float, Array]:
        """Return J(K | γ) and its gradient, shaped like K. This is the paper's query Grad.

        The gradient is zero where the cost is infinite. Pass `cost` if it is known, to save a
        query.
        """
        self.queries += Queries(gradients=1)
        if cost is None:
            cost = self.cost(K, discount)
        if not math.isfinite(cost):
            return cost, np.zeros(self.shape)

        def nearby_costs(gains: Sequence[Array]) -> Array:
            """Return the capped costs of gains near K."""
            allowed_gains = [self.restricted(gain) for gain in gains]
            return self.costs(allowed_gains, discount, _PROBE_COST_CAP * cost)

        gradient = self._probe.gradient(nearby_costs, K, cost)
        return cost, self.restricted(gradient)

    def restricted(self, matrix: Array) -> Array:
        """Return a gain, a gradient or a step with zero in `zero_columns`."""
        if not self.zero_columns:
            return matrix

        result = matrix.copy()
        result[:, list(self.zero_columns)] = 0
        return result

    def scaling(self, K: Array, discount: float) -> Scaling:
        """Return an estimate of the inverse Hessian of J at K, as a function of a gradient.

        Call it after `gradient` at the same K.
        """
        inverse_hessian = self._probe.scaling()
        return lambda gradient: self.restricted(inverse_hessian(gradient))

    def anchor(self, K: Array, discount: float, cost: float) -> float:
        """Set the cap on one rollout's cost relative to K's, and return K's cost under the new cap.

        An oracle that caps its rollouts overrides this, and updates `diverged`. By default there
        is no such cap, and `cost` is returned.
        """
        return cost

    def lengthen(self, K: Array, discount: float) -> bool:
        """Lengthen the horizon if the rollouts of K have not decayed within it.

        Returns:
            Whether it was lengthened. By default it never is.
        """
        return False

    def first_discount(self, K: Array) -> float:
        """Return a discount at which K has a modest cost, found from costs alone.

        Raises:
            NoGainError: if there is none.
        """
        first_period_cost = self.cost(K, _NEGLIGIBLE_DISCOUNT)
        if math.isfinite(first_period_cost):
            cap = _FIRST_COST_CAP * first_period_cost
            for discount in _FIRST_DISCOUNTS:
                if self.cost(K, discount, cap) < cap:
                    return discount
        raise NoGainError("no discount gives the first gain a finite cost.", 0.0)
