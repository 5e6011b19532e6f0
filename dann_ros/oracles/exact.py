"""Exact costs of a linear system, from Lyapunov equations."""

from __future__ import annotations

import math

import numpy as np

from ..annealing import stages
from ..annealing.oracle import CostOracle, Queries, Scaling
from ..loop.linear import LinearLoop
from ..loop.problem import Problem
from ..numerics.arrays import Array


class ModelOracle(CostOracle):
    """An oracle that may use the linearization: for its first discount, and to scale its gradients."""

    def __init__(
        self, problem: Problem, estimator: str | None = None, rng: np.random.Generator | None = None
    ) -> None:
        """With an `estimator` ("differences" or "sphere"), gradients come from costs all the same."""
        super().__init__(problem.shape, rng if estimator == "sphere" else None)
        self.problem, self.loop = problem, LinearLoop(problem)
        self.differentiates, self.zero_columns = estimator is None, problem.drifting

    def scaling(self, K: Array, discount: float) -> Scaling:
        if not self.differentiates:
            return super().scaling(K, discount)
        if (
            factors := self.loop.curvature(K, discount)
        ) is None:  # Only a finite horizon gives such a gain a cost.
            return lambda gradient: gradient * 1e-3 / np.linalg.norm(gradient)
        by_input, by_state = factors
        return lambda gradient: self.restricted(
            np.linalg.solve(by_state, np.linalg.solve(by_input, gradient).T).T
        )

    def first_discount(self, K: Array) -> float:
        """Return the paper's 0.9 / |A - BK|^2, lowered if the cost is not finite there."""
        discount = min(1.0, 0.9 / max(float(np.linalg.norm(self.loop.closed(K), 2)) ** 2, 1e-300))
        return discount if math.isfinite(self.cost(K, discount)) else super().first_discount(K)


class ExactOracle(ModelOracle):
    """J = tr P for the linearization, with no effort limit. No rollout is made."""

    def __init__(
        self, problem: Problem, estimator: str | None = None, rng: np.random.Generator | None = None
    ) -> None:
        super().__init__(problem, estimator, rng)
        self.resolution = 1e-10 if self.differentiates else 1e-6

    def evaluate(self, K: Array, discount: float, cap: float) -> float:
        return self.loop.cost(K, discount)

    def gradient(self, K: Array, discount: float, cost: float | None = None) -> tuple[float, Array]:
        if not self.differentiates:
            return super().gradient(K, discount, cost)
        self.queries += Queries(gradients=1)
        return self.loop.cost(K, discount), self.restricted(self.loop.gradient(K, discount))


def small_signal_gain(loop: Problem) -> tuple[Array, float]:
    """Anneal the linearization, which is the limit of a small radius. Return its gain and cost."""
    *_, last = stages(ExactOracle(loop))
    return last.gain, last.cost
