"""Step 2 of the paper's Figure 1: lowering the cost J(K | γ) over K, at a fixed discount γ.

Gains, gradients and steps are all shaped (inputs, states). A step is subtracted from the gain.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..numerics.arrays import Array
from .line_search import line_search
from .oracle import CostOracle, Scaling

_CurvaturePairs = deque[tuple[Array, Array]]
"""BFGS's pairs (s, y), oldest first: a change of K, and the change of ∇ log J that it caused."""

_RESTART_COST_RATIO = 0.8
"""A step that takes the cost below this share of what it was clears the curvature pairs."""

_MIN_CURVATURE = 1e-3
"""A pair is kept only if s'y exceeds this share of the predicted decrease of log J."""


class Descent(Protocol):
    """Any callable of this form can replace the built-in descents."""

    def __call__(self, oracle: CostOracle, gain: Array, discount: float) -> tuple[Array, float]:
        """Return a better gain at this discount, and its cost."""
        ...


@dataclass(frozen=True)
class QuasiNewton:
    """Limited-memory BFGS on log J, starting each step from the oracle's estimate of the curvature.

    Attributes:
        steps: the most steps to take.
        slack: below discount 1, the descent stops once less than this share of the cost is left to
            save, since the next discount undoes anything finer. At 1 it goes on to the oracle's
            resolution.
        memory: how many past steps correct the curvature.
    """

    steps: int = 200
    slack: float = 3e-2
    memory: int = 8

    def __call__(self, oracle: CostOracle, gain: Array, discount: float) -> tuple[Array, float]:
        """Return the gain that the descent ends on, and its cost."""
        slack = self.slack if discount < 1 else 0
        tolerance = max(oracle.resolution, slack)
        pairs: _CurvaturePairs = deque(maxlen=self.memory)
        cost, gradient = oracle.gradient(gain, discount)

        for iteration in range(self.steps):
            if not gradient.any():
                break

            inverse_hessian = oracle.scaling(gain, discount)
            step = _bfgs_step(gradient, cost, inverse_hessian, pairs)

            # In the quadratic model, the full step saves this share of the cost.
            predicted_saving = np.vdot(gradient, step) / (2 * cost)
            least_saving = oracle.resolution if iteration == 0 else tolerance
            if predicted_saving < least_saving:
                break

            accepted = line_search(oracle, gain, discount, cost, gradient, step)
            if accepted is None and pairs:  # The pairs may have misled it, so try without them.
                pairs.clear()
                step = inverse_hessian(gradient)
                accepted = line_search(oracle, gain, discount, cost, gradient, step)
            if accepted is None:
                break

            length, new_cost, new_gradient = accepted
            gain_change = -length * step
            new_gain = gain + gain_change
            if new_gradient is None:
                # An estimated gradient takes too many queries to spend on confirming convergence.
                saved_little = new_cost > (1 - 4 * tolerance) * cost
                if saved_little and not oracle.differentiates:
                    return new_gain, new_cost
                _, new_gradient = oracle.gradient(new_gain, discount, new_cost)

            gradient_change = new_gradient / new_cost - gradient / cost
            least_curvature = _MIN_CURVATURE * length * np.vdot(gradient, step) / cost
            if new_cost < _RESTART_COST_RATIO * cost:
                pairs.clear()  # The curvature that far back says nothing about here.
            elif np.vdot(gain_change, gradient_change) > least_curvature:
                pairs.append((gain_change, gradient_change))

            gain = new_gain
            cost = new_cost
            gradient = new_gradient
        return gain, cost


def _bfgs_step(
    gradient: Array, cost: float, inverse_hessian: Scaling, pairs: _CurvaturePairs
) -> Array:
    """Return the step H ∇ log J, by the two-loop recursion of limited-memory BFGS.

    H estimates the inverse Hessian of log J. It is J times `inverse_hessian`, which is that of J,
    corrected by each pair so that H y = s.
    """
    log_gradient = gradient / cost
    alphas = []
    for s, y in reversed(pairs):
        alpha = np.vdot(s, log_gradient) / np.vdot(s, y)
        log_gradient = log_gradient - alpha * y
        alphas.append(alpha)

    step = inverse_hessian(cost * log_gradient)

    for (s, y), alpha in zip(pairs, reversed(alphas), strict=True):
        beta = np.vdot(y, step) / np.vdot(s, y)
        step = step + s * (alpha - beta)
    return step


@dataclass(frozen=True)
class GradientDescent:
    """The paper's policy gradient, K ← K - η ∇J(K | γ), with a line search along each step.

    Attributes:
        steps: the most steps to take.
        rate: η. If it is None, each step starts from twice the rate that the last one accepted.
    """

    steps: int = 200
    rate: float | None = None

    def __call__(self, oracle: CostOracle, gain: Array, discount: float) -> tuple[Array, float]:
        """Return the gain that the descent ends on, and its cost."""
        cost, gradient = oracle.gradient(gain, discount)
        rate = self.rate or _first_rate(cost, gradient)

        for _ in range(self.steps):
            if not gradient.any():
                break
            accepted = line_search(oracle, gain, discount, cost, gradient, rate * gradient)
            if accepted is None:
                break

            gain = gain - accepted.length * rate * gradient
            cost = accepted.cost
            if accepted.gradient is None:
                _, gradient = oracle.gradient(gain, discount, cost)
            else:
                gradient = accepted.gradient

            if not self.rate:
                rate = 2 * accepted.length * rate
        return gain, cost


def _first_rate(cost: float, gradient: Array) -> float:
    """Return η = 0.1 J / |∇J|², at which a step saves a tenth of the cost, to first order."""
    squared_norm = float(np.vdot(gradient, gradient))
    return 0.1 * cost / max(squared_norm, 1e-300)


@dataclass(frozen=True)
class Adam:
    """A fixed number of Adam steps, with new moments in each stage, as in the paper's experiments.

    With the usual constants, step t is

        m ← 0.9 m + 0.1 ∇J,        m̂ = m / (1 - 0.9^t),
        v ← 0.999 v + 0.001 ∇J²,   v̂ = v / (1 - 0.999^t),
        K ← K - η m̂ / (√v̂ + 1e-8).

    If a step lands where every rollout diverges, there is no gradient to lead back. The descent
    then returns to the best gain so far and halves η.

    Attributes:
        rate: η at the start of each stage.
        steps: the number of gradient queries.
    """

    rate: float
    steps: int = 200

    def __call__(self, oracle: CostOracle, gain: Array, discount: float) -> tuple[Array, float]:
        """Return the last gain and its cost, or the best one if the last costs twice as much."""
        first_moment = np.zeros_like(gain)
        second_moment = np.zeros_like(gain)
        rate = self.rate
        steps_taken = 0
        best_gain = gain
        best_cost = math.inf

        for _ in range(self.steps):
            cost, gradient = oracle.gradient(gain, discount)
            if not math.isfinite(cost):
                first_moment = np.zeros_like(gain)
                gain = best_gain
                rate = rate / 2
                continue

            if cost < best_cost:
                best_gain = gain
                best_cost = cost

            steps_taken += 1
            first_moment = 0.9 * first_moment + 0.1 * gradient
            second_moment = 0.999 * second_moment + 0.001 * gradient**2
            unbiased_first = first_moment / (1 - 0.9**steps_taken)
            unbiased_second = second_moment / (1 - 0.999**steps_taken)
            gain = gain - rate * unbiased_first / (np.sqrt(unbiased_second) + 1e-8)

        cost = oracle.cost(gain, discount)
        if cost < 2 * best_cost:
            return gain, cost
        return best_gain, best_cost
