"""A gain closed around the linearization, delay included: its poles and its Lyapunov equations."""

from __future__ import annotations

import math
import warnings
from contextlib import suppress

import numpy as np

from ..numerics.arrays import Array
from .problem import Problem


def delayed(A: Array, B: Array, delay: int) -> tuple[Array, Array]:
    """Return the system whose state is followed by the efforts that wait out the delay, oldest first."""
    if not delay:
        return A, B
    n, m = B.shape
    both = np.vstack(
        [np.hstack([A, B, np.zeros((n, m * delay))]), np.eye(m * delay, n + m * delay + m, n + m)]
    )
    return both[:, :-m], both[:, -m:]


def lyapunov(A: Array, Q: Array) -> Array:
    """Solve `X = Q + A X A'` for a stable A."""
    n = len(A)
    if n <= 8:  # Faster than importing SciPy, which a small robot then never needs.
        square = (A[:, None, :, None] * A[None, :, None, :]).reshape(n * n, n * n)
        X = np.linalg.solve(np.eye(n * n) - square, Q.ravel()).reshape(n, n)
    else:
        from scipy.linalg import solve_discrete_lyapunov

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Near the edge of stability; callers check the result.
            X = solve_discrete_lyapunov(A, Q)
    return np.asarray((X + X.T) / 2)


class LinearLoop:
    """The linearization of a problem, from starts whose covariance is `diag(scale)^2`."""

    def __init__(self, problem: Problem, extra_delay: int = 0) -> None:
        self.problem = problem
        self.A, self.B = delayed(*problem.linearization, problem.delay + extra_delay)
        self.n = len(problem.Q)
        self._covariance = np.zeros_like(self.A)
        self._covariance[: self.n, : self.n] = np.diag(problem.scale**2)
        self._key: tuple[bytes, float] | None = None
        self._value: Array | None = None
        self._radius = b"", math.inf

    def closed(self, K: Array) -> Array:
        """Return the undamped closed loop, `A - B K`."""
        result = self.A.copy()
        result[:, : self.n] -= self.B @ K
        return result

    def radius(self, K: Array) -> float:
        """Return the closed loop's spectral radius."""
        if self._radius[0] != K.tobytes():
            finite = np.abs(K).max() < 1e100
            self._radius = (
                K.tobytes(),
                float(np.abs(np.linalg.eigvals(self.closed(K))).max()) if finite else math.inf,
            )
        return self._radius[1]

    def is_stable(self, K: Array) -> bool:
        """Return whether every pole of the undamped closed loop is inside the unit circle."""
        return self.radius(K) < 1

    def value(self, K: Array, discount: float = 1.0) -> Array | None:
        """Return P, the solution of the gain's Lyapunov equation, or None if the damped loop is not stable."""
        key = K.tobytes(), discount
        if key != self._key:
            self._key, self._value = key, None
            weight = np.zeros_like(self.A)
            weight[: self.n, : self.n] = self.problem.Q + K.T @ self.problem.R @ K
            if math.sqrt(discount) * self.radius(K) < 1 - 1e-14:
                with suppress(np.linalg.LinAlgError):
                    P = lyapunov(math.sqrt(discount) * self.closed(K).T, weight)
                    self._value = P if 0 < np.vdot(P, self._covariance) < math.inf else None
        return self._value

    def cost(self, K: Array, discount: float = 1.0) -> float:
        """Return tr P, or infinity."""
        P = self.value(K, discount)
        return math.inf if P is None else float(np.vdot(P, self._covariance))

    def _visits(self, K: Array, discount: float, starts: Array | None) -> Array:
        return lyapunov(
            math.sqrt(discount) * self.closed(K), self._covariance if starts is None else starts
        )

    def gradient(self, K: Array, discount: float = 1.0, starts: Array | None = None) -> Array:
        """Return the gradient of tr(P S) by K, where S is the covariance of the starts, or `starts` in its place."""
        if (P := self.value(K, discount)) is None:
            return np.zeros_like(K)
        visits = self._visits(K, discount, starts)[:, : self.n]
        return np.asarray(
            2
            * (
                self.problem.R @ K @ visits[: self.n]
                - discount * self.B.T @ P @ self.closed(K) @ visits
            )
        )

    def curvature(self, K: Array, discount: float = 1.0) -> tuple[Array, Array] | None:
        """Return `2 (R + gamma B'PB)` and the state covariance: the factors of the cost's Gauss-Newton curvature."""
        if (P := self.value(K, discount)) is None:
            return None
        return 2 * (self.problem.R + discount * self.B.T @ P @ self.B), self._visits(
            K, discount, None
        )[: self.n, : self.n]

    def peak(self, K: Array, periods: int) -> tuple[Array, Array]:
        """Return the largest that each state gets within `periods`, from any start on the unit sphere.

        The second value holds those starts, a row to a state, as unit vectors in the units of the radius.
        """
        closed, reach = self.closed(K), np.sqrt(self._covariance)[:, : self.n]
        largest, rows = np.zeros(self.n), np.zeros((self.n, self.n))
        for _ in range(periods):
            sizes = np.linalg.norm(reach[: self.n], axis=1)
            grown = sizes > largest
            largest[grown], rows[grown] = sizes[grown], reach[: self.n][grown]
            reach = closed @ reach
        return largest, rows / largest[:, None]


def steps_to_decay(radius: float, factor: float) -> float:
    """Return the periods in which a mode of this spectral radius shrinks by `factor`."""
    return math.inf if radius >= 1 else math.log(factor) / -math.log(max(radius, 1e-9))
