"""Step 2 of the paper's Figure 1: lowering the cost at a fixed discount."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..numerics.arrays import Array
from .oracle import CostOracle, Scaling


class Descent(Protocol):
    """Any callable of this form can replace the built-in descents."""

    def __call__(self, oracle: CostOracle, gain: Array, discount: float) -> tuple[Array, float]:
        """Return a better gain at this discount, and its cost."""
        ...


def _line_search(
    oracle: CostOracle, gain: Array, discount: float, cost: float, gradient: Array, step: Array
) -> tuple[float, float, Array | None] | None:
    """Shorten `-step` until the log cost falls enough. Return its share, the cost there, and the gradient if known."""
    slope, share = float(np.vdot(gradient, step)) / cost, 1.0
    for attempt in range(25):
        trial = gain - share * step
        hopeful = oracle.differentiates and not attempt  # The full step is nearly always taken.
        new, slopes = (
            oracle.gradient(trial, discount)
            if hopeful
            else (oracle.cost(trial, discount, 4 * cost), None)
        )
        fall = math.log(cost / new) if new < math.inf else -math.inf
        if fall > 1e-4 * min(share * slope, 1.0):
            # Near a pole the cost falls like 1/x, and a Newton step covers only a part of the way. Costs are cheap to
            # ask.
            while (
                not oracle.differentiates
                and share >= 1
                and fall > 0.55 * share * slope
                and fall > oracle.resolution
            ):
                if not (further := oracle.cost(gain - 2 * share * step, discount, new)) < new:
                    break
                share, new, fall = 2 * share, further, math.log(cost / further)
            return share, new, slopes
        share *= min(0.5, max(0.2, share * slope / (2 * (share * slope - fall))))
        if share * slope < oracle.resolution / 2:
            break
    return None


@dataclass(frozen=True)
class QuasiNewton:
    """Limited-memory BFGS on the log cost, starting each step from the oracle's own estimate of the curvature.

    Below discount 1 it stops once less than the share `slack` of the cost is left to gain: the next discount undoes
    anything finer. At 1 it goes on to the oracle's resolution.
    """

    steps: int = 200
    slack: float = 3e-2
    memory: int = 8

    def __call__(self, oracle: CostOracle, gain: Array, discount: float) -> tuple[Array, float]:
        tolerance = max(oracle.resolution, self.slack if discount < 1 else 0)
        cost, gradient = oracle.gradient(gain, discount)
        pairs: deque[tuple[Array, Array]] = deque(maxlen=self.memory)
        for taken in range(self.steps):
            if not gradient.any():
                break
            scaling = oracle.scaling(gain, discount)
            step = self._corrected(gradient, cost, scaling, pairs)
            if np.vdot(gradient, step) / (2 * cost) < (tolerance if taken else oracle.resolution):
                break
            found = _line_search(oracle, gain, discount, cost, gradient, step)
            if found is None and pairs:
                pairs.clear()
                step = scaling(gradient)
                found = _line_search(oracle, gain, discount, cost, gradient, step)
            if found is None:
                break
            share, new_cost, new_gradient = found
            if new_gradient is None:
                if not oracle.differentiates and new_cost > (1 - 4 * tolerance) * cost:
                    return (
                        gain - share * step,
                        new_cost,
                    )  # An estimated gradient is too dear to spend on making sure.
                new_gradient = oracle.gradient(gain - share * step, discount, new_cost)[1]
            move, change = -share * step, new_gradient / new_cost - gradient / cost
            if new_cost < 0.8 * cost:
                pairs.clear()  # The curvature this far back says nothing about here.
            elif np.vdot(move, change) > 1e-3 * share * np.vdot(gradient, step) / cost:
                pairs.append((move, change))
            gain, cost, gradient = gain + move, new_cost, new_gradient
        return gain, cost

    @staticmethod
    def _corrected(
        gradient: Array, cost: float, scaling: Scaling, pairs: deque[tuple[Array, Array]]
    ) -> Array:
        """The two-loop recursion, on the log cost."""
        slope, weights = gradient / cost, []
        for move, change in reversed(pairs):
            weights.append(np.vdot(move, slope) / np.vdot(move, change))
            slope = slope - weights[-1] * change
        step = scaling(cost * slope)
        for (move, change), weight in zip(pairs, reversed(weights), strict=True):
            step = step + move * (weight - np.vdot(change, step) / np.vdot(move, change))
        return step


@dataclass(frozen=True)
class GradientDescent:
    """The paper's policy gradient, `K <- K - rate * gradient`. With no `rate`, each step's is found by backtracking."""

    steps: int = 200
    rate: float | None = None

    def __call__(self, oracle: CostOracle, gain: Array, discount: float) -> tuple[Array, float]:
        cost, gradient = oracle.gradient(gain, discount)
        rate = self.rate or 0.1 * cost / max(float(np.vdot(gradient, gradient)), 1e-300)
        for _ in range(self.steps):
            if (
                not gradient.any()
                or (found := _line_search(oracle, gain, discount, cost, gradient, rate * gradient))
                is None
            ):
                break
            gain = gain - found[0] * rate * gradient
            share, cost, known = found
            gradient = oracle.gradient(gain, discount, cost)[1] if known is None else known
            rate = self.rate or 2 * share * rate
        return gain, cost


@dataclass(frozen=True)
class Adam:
    """A fixed number of Adam steps, with fresh moments in each stage, as in the paper's experiments.

    Should a step land where every rollout diverges, there is no gradient to lead back. It then returns to the best gain
    so far and halves the rate.
    """

    rate: float
    steps: int = 200

    def __call__(self, oracle: CostOracle, gain: Array, discount: float) -> tuple[Array, float]:
        first, second, rate, taken = np.zeros_like(gain), np.zeros_like(gain), self.rate, 0
        best, lowest = gain, math.inf
        for _ in range(self.steps):
            cost, gradient = oracle.gradient(gain, discount)
            if not math.isfinite(cost):
                gain, first, rate = best, np.zeros_like(gain), rate / 2
                continue
            if cost < lowest:
                best, lowest = gain, cost
            taken += 1
            first, second = 0.9 * first + 0.1 * gradient, 0.999 * second + 0.001 * gradient**2
            gain = gain - rate * (first / (1 - 0.9**taken)) / (
                np.sqrt(second / (1 - 0.999**taken)) + 1e-8
            )
        cost = oracle.cost(gain, discount)
        return (gain, cost) if cost < 2 * lowest else (best, lowest)
