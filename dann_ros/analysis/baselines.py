"""LQR and H-infinity on the linearization. Annealing never calls these."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import solve_discrete_are

from ..errors import NoGainError
from ..loop.problem import Problem
from ..numerics.arrays import Array


def lqr(problem: Problem, discount: float = 1.0) -> Array:
    """Return the optimal K of the damped linearization. Like `dlqr`, it knows of no delay and no limit."""
    A, B = (math.sqrt(discount) * matrix for matrix in problem.linearization)
    try:
        P = solve_discrete_are(A, B, problem.Q, problem.R)
    except (np.linalg.LinAlgError, ValueError):
        raise NoGainError(
            "the Riccati equation of the linearization has no stabilizing solution."
        ) from None
    return np.asarray(np.linalg.solve(problem.R + B.T @ P @ B, B.T @ P @ A))


def h_infinity(problem: Problem, slack: float = 1e-4) -> tuple[Array, float]:
    """Return the state feedback that minimizes the gain from `w`, in `x' = Ax + Bu + w`, to `(Q^1/2 x, R^1/2 u)`.

    The second value is that least gain, found by bisection. K grows without bound near it on some systems, so it is
    designed for a level `slack` above.
    """
    lqr(problem)  # Raises if nothing stabilizes.
    low, high = 0.0, 1.0
    while _central(problem, high) is None:
        low, high = high, 2 * high
        if high > 1e15:
            raise NoGainError("no H-infinity level below 1e15 is feasible.")
    while high - low > 1e-7 * high:
        middle = (low + high) / 2
        low, high = (middle, high) if _central(problem, middle) is None else (low, middle)
    K = _central(problem, high * (1 + slack))
    if K is None:
        raise NoGainError(
            "the H-infinity Riccati equation is too ill-conditioned near its least level."
        )
    return K, high


def _central(problem: Problem, level: float) -> Array | None:
    """Solve the game in which the disturbance moves second; None if `level` cannot be met."""
    (A, B), Q, R = problem.linearization, problem.Q, problem.R
    n, m = B.shape
    try:
        weights = np.block([[R, np.zeros((m, n))], [np.zeros((n, m)), -np.eye(n)]])
        P = solve_discrete_are(A, np.hstack([B, np.eye(n) / level]), Q, weights)
        spectrum = np.linalg.eigvalsh(P)
        if spectrum[0] < -1e-9 * abs(spectrum[-1]) or spectrum[-1] >= level**2:
            return None
        worst = P + P @ np.linalg.solve(level**2 * np.eye(n) - P, P)
        K = np.linalg.solve(R + B.T @ worst @ B, B.T @ worst @ A)
    except (np.linalg.LinAlgError, ValueError):
        return None
    closed = A - B @ K
    solves = np.allclose(
        P, Q + K.T @ R @ K + closed.T @ worst @ closed, rtol=0, atol=1e-6 * spectrum[-1]
    )
    return K if solves and np.abs(np.linalg.eigvals(closed)).max() < 1 else None
