"""The exact cost of one gain on several linear loops at once: a robot and its variants."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..annealing.oracle import CostOracle, Queries, Scaling
from ..loop.linearization import Linearization
from ..loop.loop import Loop
from ..numerics.arrays import Array

MOST_DOUBLINGS = 20
"""A loop that has not decayed after 2 to this power of periods counts as unstable."""


class RobustOracle(CostOracle):
    """J is the mean of tr P over the loops, and is infinite unless all of them are stable.

    The formulas are those of `LinearLoop`. The Lyapunov equations are summed by squaring the closed
    loops, which takes all of them at once.
    """

    differentiates = True
    resolution = 1e-4

    def __init__(self, loop: Loop, variants: Sequence[Linearization]) -> None:
        """The variants differ from the loop's own linearization only in their A and B."""
        super().__init__(loop.shape)
        self.zero_columns = loop.drifting
        own = loop.linearization
        self._A = np.array([variant.A for variant in variants])
        self._B = np.array([variant.B for variant in variants])
        self._C = own.C

        # All that is priced is `by_state` z + `by_feedback` w.
        n, size = len(loop.Q), len(own.A)
        self._by_state = np.vstack([np.eye(n, size), own.D_state, own.E_state])
        no_feedback = np.zeros((n, len(loop.R)))
        self._by_feedback = np.vstack([no_feedback, own.D_feedback, own.E_feedback])
        self._weights = np.diag(np.concatenate([np.zeros(len(loop.weights)), loop.extra_weights]))
        self._weights[: len(loop.weights), : len(loop.weights)] = loop.weights

        starts = own.start * loop.scale
        self._start_covariance = starts @ starts.T
        self._curvature: tuple[Array, Array] | None = None

    def evaluate(self, K: Array, discount: float, cap: float) -> float:
        """Return the cost."""
        powers = self._powers(K, discount)
        return math.inf if powers is None else self._cost(self._values(K, powers))

    def gradient(self, K: Array, discount: float, cost: float | None = None) -> tuple[float, Array]:
        """Return the cost and its gradient."""
        self.queries += Queries(gradients=1)
        powers = self._powers(K, discount)
        if powers is None:
            return math.inf, np.zeros(self.shape)
        P = self._values(K, powers)
        visits = self._start_covariance
        for power in powers:
            visits = visits + power @ visits @ _transposed(power)

        weighted_feedback = self._by_feedback.T @ self._weights
        input_values = _transposed(self._B) @ P
        now = -weighted_feedback @ self._priced(K)
        afterwards = math.sqrt(discount) * input_values @ powers[0]
        gradient = 2 * ((now - afterwards) @ visits @ self._C.T).mean(axis=0)

        by_row = weighted_feedback @ self._by_feedback + discount * input_values @ self._B
        self._curvature = (2 * by_row.mean(axis=0), self._C @ visits.mean(axis=0) @ self._C.T)
        return self._cost(P), self.restricted(gradient)

    def scaling(self, K: Array, discount: float) -> Scaling:
        """Return the inverse of the mean Gauss-Newton curvature, at the last gradient's gain."""
        if self._curvature is None:
            return super().scaling(K, discount)
        by_row, by_column = self._curvature
        # A column may be idle under K. Its gradient is then zero, so any curvature will do.
        by_column = by_column + 1e-12 * np.trace(by_column) * np.eye(len(by_column))

        def newton_step(gradient: Array) -> Array:
            """Return by_row⁻¹ gradient by_column⁻¹."""
            step = np.linalg.solve(by_row, gradient)
            return self.restricted(np.linalg.solve(by_column, step.T).T)

        return newton_step

    def _powers(self, K: Array, discount: float) -> list[Array] | None:
        """Return L, L², L⁴, ... of the damped loops until they vanish; None if one does not."""
        powers = [math.sqrt(discount) * (self._A - self._B @ K @ self._C)]
        for _ in range(MOST_DOUBLINGS):
            largest = np.abs(powers[-1]).max()
            if largest < 1e-5:
                return powers
            if not largest < 1e12:
                break
            powers.append(powers[-1] @ powers[-1])
        return None

    def _priced(self, K: Array) -> Array:
        """Return the matrix that gives all that is priced from the loop's state."""
        return np.asarray(self._by_state - self._by_feedback @ K @ self._C)

    def _values(self, K: Array, powers: Sequence[Array]) -> Array:
        """Return P of each loop."""
        priced = self._priced(K)
        P = priced.T @ self._weights @ priced
        for power in powers:
            P = P + _transposed(power) @ P @ power
        return np.asarray(P)

    def _cost(self, P: Array) -> float:
        """Return the mean of tr(P S). Near instability, rounding can make that negative."""
        cost = float(np.vdot(P.mean(axis=0), self._start_covariance))
        return cost if cost > 0 else math.inf


def _transposed(matrices: Array) -> Array:
    """Return each matrix of a stack transposed."""
    return matrices.swapaxes(-1, -2)
