"""A gain closed around the linearized loop: its poles, and its cost from Lyapunov equations.

With the matrices of `Linearization`, the closed loop is z' = L z and the command is v = -F z, where

    L = A - B K C
    F = D_feedback K C - D_state

Under state feedback with no delay, L = A - B K and F = K. The loop's extra terms, where it has any,
enter each formula as the command does, with their own weights in place of R.
"""

from __future__ import annotations

import math
import warnings
from dataclasses import replace

import numpy as np

from ..numerics.arrays import Array
from .linearization import Linearization
from .loop import Loop

LARGEST_DIRECT_SOLVE = 8
"""Up to this size a Lyapunov equation is solved directly, which is faster than importing SciPy."""


class LinearLoop:
    """A loop's linearization, from starts whose errors have the covariance diag(scale)².

    It remembers the last gain's poles and Lyapunov solution, since several methods need them.
    """

    def __init__(
        self, loop: Loop, extra_delay: int = 0, linearization: Linearization | None = None
    ) -> None:
        """Add `extra_delay` periods to the loop's, or take another `linearization` than its own."""
        if extra_delay:
            loop = replace(loop, delay=loop.delay + extra_delay)
        self.loop = loop
        self.matrices = linearization or loop.linearization

        n = len(loop.Q)
        self._starts = self.matrices.start * loop.scale
        self._start_covariance = self._starts @ self._starts.T
        self._error_weights = np.zeros(self.matrices.A.shape)
        self._error_weights[:n, :n] = loop.Q

        self._radius_of = b""
        self._radius = math.inf
        self._value_of = (b"", 0.0)
        self._value: Array | None = None

    def closed(self, K: Array) -> Array:
        """Return the undamped closed loop, L."""
        matrices = self.matrices
        return np.asarray(matrices.A - matrices.B @ K @ matrices.C)

    def effective_gain(self, K: Array) -> Array:
        """Return F, which gives the command from the loop's state: v = -F z."""
        matrices = self.matrices
        return np.asarray(matrices.D_feedback @ K @ matrices.C - matrices.D_state)

    def radius(self, K: Array) -> float:
        """Return the spectral radius of L."""
        if self._radius_of != K.tobytes():
            self._radius = math.inf
            if np.abs(K).max() < 1e100:
                self._radius = float(np.abs(np.linalg.eigvals(self.closed(K))).max())
            self._radius_of = K.tobytes()
        return self._radius

    def is_stable(self, K: Array) -> bool:
        """Return whether every pole of L is inside the unit circle."""
        return self.radius(K) < 1

    def value(self, K: Array, discount: float = 1.0) -> Array | None:
        """Return the solution of P = Q + F'RF + γ L'PL, or None if √γ L is not stable.

        A start z then costs z'Pz.
        """
        if self._value_of != (K.tobytes(), discount):
            self._value = self._solve_for_value(K, discount)
            self._value_of = (K.tobytes(), discount)
        return self._value

    def cost(self, K: Array, discount: float = 1.0) -> float:
        """Return J = tr(P S), where S is the starts' covariance; infinity if there is no P."""
        P = self.value(K, discount)
        if P is None:
            return math.inf
        return float(np.vdot(P, self._start_covariance))

    def gradient(self, K: Array, discount: float = 1.0, covariance: Array | None = None) -> Array:
        """Return dJ/dK = 2 (D_feedback' R F - γ B'P L) Σ C', shaped as K.

        Σ = S + γ L Σ L', where S is the covariance of the starts, or `covariance` in its place.
        Returns zero if √γ L is not stable.
        """
        P = self.value(K, discount)
        if P is None:
            return np.zeros_like(K)
        matrices = self.matrices
        visits = self._visit_covariance(K, discount, covariance) @ matrices.C.T
        now = matrices.D_feedback.T @ self.loop.R @ self.effective_gain(K) @ visits
        afterwards = discount * matrices.B.T @ P @ self.closed(K) @ visits
        if len(matrices.E_state):
            now = now + matrices.E_feedback.T @ self._weighted_extra_gain(K) @ visits
        return np.asarray(2 * (now - afterwards))

    def curvature(self, K: Array, discount: float = 1.0) -> tuple[Array, Array] | None:
        """Return the factors of the cost's Gauss-Newton curvature, or None if there is no P.

        They are 2 (D_feedback' R D_feedback + γ B'PB) for the rows of K, and C Σ C' for its
        columns.
        """
        P = self.value(K, discount)
        if P is None:
            return None
        matrices = self.matrices
        effort_weights = matrices.D_feedback.T @ self.loop.R @ matrices.D_feedback
        effort_weights += matrices.E_feedback.T * self.loop.extra_weights @ matrices.E_feedback
        by_row = 2 * (effort_weights + discount * matrices.B.T @ P @ matrices.B)
        by_column = matrices.C @ self._visit_covariance(K, discount, None) @ matrices.C.T

        # A law's memory may be idle under K, or follow from the errors. That must not make this
        # singular. The gradient along such a direction is zero, so any curvature will do.
        if self.loop.design is not None:  # Even some of its estimates may never move.
            sizes = np.diag(by_column)
            return by_row, by_column + np.diag(1e-12 * sizes + 1e-18 * sizes.sum())
        n = len(self.loop.Q)
        memory_columns = np.arange(n, len(by_column))
        by_column[memory_columns, memory_columns] += 1e-9 * np.trace(by_column)
        return by_row, by_column

    def peak(self, K: Array, periods: int) -> tuple[Array, Array]:
        """Return the largest that each state gets within `periods`, from any start of size 1.

        The second value holds those worst starts, one row for each state, as unit vectors in the
        units of the radius.
        """
        n = len(self.loop.Q)
        closed = self.closed(K)
        response = self._starts
        largest = np.zeros(n)
        worst_starts = np.zeros((n, n))
        for _ in range(periods):
            sizes = np.linalg.norm(response[:n], axis=1)
            has_grown = sizes > largest
            largest[has_grown] = sizes[has_grown]
            worst_starts[has_grown] = response[:n][has_grown]
            response = closed @ response
        return largest, worst_starts / largest[:, None]

    def _extra_gain(self, K: Array) -> Array:
        """Return the matrix that is to the loop's extra terms what F is to its command."""
        matrices = self.matrices
        return np.asarray(matrices.E_feedback @ K @ matrices.C - matrices.E_state)

    def _weighted_extra_gain(self, K: Array) -> Array:
        """Return `_extra_gain`, with each row multiplied by its weight."""
        return np.asarray(self.loop.extra_weights[:, None] * self._extra_gain(K))

    def _solve_for_value(self, K: Array, discount: float) -> Array | None:
        """Return P, or None if the damped loop is unstable or too near to that to be solved."""
        damping = math.sqrt(discount)
        if not damping * self.radius(K) < 1 - 1e-14:
            return None
        F = self.effective_gain(K)
        weights = self._error_weights + F.T @ self.loop.R @ F
        if len(self.matrices.E_state):
            weights = weights + self._extra_gain(K).T @ self._weighted_extra_gain(K)
        try:
            P = lyapunov(damping * self.closed(K).T, weights)
        except np.linalg.LinAlgError:
            return None
        return P if 0 < np.vdot(P, self._start_covariance) < math.inf else None

    def _visit_covariance(self, K: Array, discount: float, covariance: Array | None) -> Array:
        """Return Σ: the sum of z z' along the damped rollouts, from starts of this covariance."""
        if covariance is None:
            covariance = self._start_covariance
        return lyapunov(math.sqrt(discount) * self.closed(K), covariance)


def lyapunov(A: Array, Q: Array) -> Array:
    """Return the solution of X = Q + A X A', for a stable A."""
    n = len(A)
    if n <= LARGEST_DIRECT_SOLVE:
        kronecker = (A[:, None, :, None] * A[None, :, None, :]).reshape(n * n, n * n)
        X = np.linalg.solve(np.eye(n * n) - kronecker, Q.ravel()).reshape(n, n)
    else:
        from scipy.linalg import solve_discrete_lyapunov

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Near the edge of stability; callers check the result.
            X = solve_discrete_lyapunov(A, Q)
    return np.asarray((X + X.T) / 2)


def steps_to_decay(spectral_radius: float, factor: float) -> float:
    """Return the periods in which a mode of this spectral radius shrinks by `factor`."""
    if spectral_radius >= 1:
        return math.inf
    return math.log(factor) / -math.log(max(spectral_radius, 1e-9))
