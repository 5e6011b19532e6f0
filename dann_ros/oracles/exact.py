"""Exact costs of a linear loop, from Lyapunov equations."""

from __future__ import annotations

import math

import numpy as np

from ..annealing import stages
from ..annealing.oracle import CostOracle, Queries, Scaling
from ..loop.linear import LinearLoop
from ..loop.loop import Loop
from ..numerics.arrays import Array


class ModelOracle(CostOracle):
    """An oracle that may use the linearization: for its first discount, and to scale gradients."""

    def __init__(
        self, loop: Loop, estimator: str | None = None, rng: np.random.Generator | None = None
    ) -> None:
        """With an `estimator`, "differences" or "sphere", gradients are estimated from costs."""
        super().__init__(loop.shape, rng if estimator == "sphere" else None)
        self.loop = loop
        self.linear = LinearLoop(loop)
        self.differentiates = estimator is None
        self.zero_columns = loop.drifting

    def scaling(self, K: Array, discount: float) -> Scaling:
        """Return the inverse of the Gauss-Newton curvature, from the Lyapunov solutions of K."""
        if not self.differentiates:
            return super().scaling(K, discount)
        curvature = self.linear.curvature(K, discount)
        if curvature is None:  # Only a finite horizon gives such a gain a cost. Take a small step.
            return lambda gradient: gradient * 1e-3 / np.linalg.norm(gradient)
        by_row, by_column = curvature

        def newton_step(gradient: Array) -> Array:
            """Return by_row⁻¹ gradient by_column⁻¹."""
            step = np.linalg.solve(by_row, gradient)
            return self.restricted(np.linalg.solve(by_column, step.T).T)

        return newton_step

    def first_discount(self, K: Array) -> float:
        """Return the paper's 0.9 / ‖A - B K‖², or a lower one if the cost is not finite there.

        An observer makes that norm huge, though it decays within periods. At such a discount the
        cost would hardly depend on K, so there the spectral radius takes the norm's place.
        """
        squared_norm = float(np.linalg.norm(self.linear.closed(K), 2)) ** 2
        if self.loop.design is not None:
            squared_norm = self.linear.radius(K) ** 2
        discount = min(1.0, 0.9 / max(squared_norm, 1e-300))
        if math.isfinite(self.cost(K, discount)):
            return discount
        return super().first_discount(K)


class ExactOracle(ModelOracle):
    """J = tr P for the linearization, with no effort limit. No rollout is made."""

    def __init__(
        self, loop: Loop, estimator: str | None = None, rng: np.random.Generator | None = None
    ) -> None:
        super().__init__(loop, estimator, rng)
        self.resolution = 1e-10 if self.differentiates else 1e-6

    def evaluate(self, K: Array, discount: float, cap: float) -> float:
        """Return the cost, which is infinite if the damped loop is unstable."""
        return self.linear.cost(K, discount)

    def gradient(self, K: Array, discount: float, cost: float | None = None) -> tuple[float, Array]:
        """Return the cost and its gradient."""
        if not self.differentiates:
            return super().gradient(K, discount, cost)
        self.queries += Queries(gradients=1)
        return self.linear.cost(K, discount), self.restricted(self.linear.gradient(K, discount))


def small_signal_gain(loop: Loop) -> tuple[Array, float]:
    """Anneal the linearization, which is the limit of a small radius. Return its gain and cost."""
    *_, last = stages(ExactOracle(loop))
    return last.gain, last.cost
