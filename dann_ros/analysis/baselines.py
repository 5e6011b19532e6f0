"""LQR and H-infinity on the system's linearization. Annealing never calls these.

Like `dlqr`, they know of no delay, no limit and no memory. Where a law has further columns, they
give those zero.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import solve_discrete_are

from ..errors import NoGainError
from ..loop.linearization import plant_matrices
from ..loop.loop import Loop
from ..numerics.arrays import Array
from ..numerics.bisection import bisect


def lqr(loop: Loop, discount: float = 1.0) -> Array:
    """Return K = (R + B'PB)⁻¹ B'PA, for the system damped by √discount.

    Raises:
        NoGainError: if the Riccati equation has no stabilizing solution P.
    """
    A, B = (math.sqrt(discount) * matrix for matrix in plant_matrices(loop))
    try:
        P = solve_discrete_are(A, B, loop.Q, loop.R)
    except (np.linalg.LinAlgError, ValueError):
        raise NoGainError(
            "the Riccati equation of the linearization has no stabilizing solution."
        ) from None
    return _for_law(loop, np.linalg.solve(loop.R + B.T @ P @ B, B.T @ P @ A))


def h_infinity(loop: Loop, slack: float = 1e-4) -> tuple[Array, float]:
    """Return the H-infinity state feedback, and the least level that can be met.

    The level is the gain from w, in x' = A x + B u + w, to (√Q x, √R u). On some systems K grows
    without bound near the least level, so it is designed for one that is a share `slack` above.

    Raises:
        NoGainError: if no level can be met.
    """
    lqr(loop)  # Raises if nothing stabilizes.

    def is_feasible(level: float) -> bool:
        """Return whether some gain meets the level."""
        return _central_gain(loop, level) is not None

    infeasible = 0.0
    feasible = 1.0
    while not is_feasible(feasible):
        infeasible = feasible
        feasible *= 2
        if feasible > 1e15:
            raise NoGainError("no H-infinity level below 1e15 is feasible.")
    level, _ = bisect(
        is_feasible, feasible, infeasible, lambda good, bad: good - bad <= 1e-7 * good
    )

    K = _central_gain(loop, level * (1 + slack))
    if K is None:
        raise NoGainError(
            "the H-infinity Riccati equation is too ill-conditioned near its least level."
        )
    return _for_law(loop, K), level


def _central_gain(loop: Loop, level: float) -> Array | None:
    """Return the gain of the game in which the disturbance moves second; None if it has none."""
    A, B = plant_matrices(loop)
    n, m = B.shape
    both_inputs = np.hstack([B, np.eye(n) / level])
    both_weights = np.block([[loop.R, np.zeros((m, n))], [np.zeros((n, m)), -np.eye(n)]])
    try:
        P = solve_discrete_are(A, both_inputs, loop.Q, both_weights)
        eigenvalues = np.linalg.eigvalsh(P)
        if eigenvalues[0] < -1e-9 * abs(eigenvalues[-1]) or eigenvalues[-1] >= level**2:
            return None
        P_disturbed = P + P @ np.linalg.solve(level**2 * np.eye(n) - P, P)
        K = np.linalg.solve(loop.R + B.T @ P_disturbed @ B, B.T @ P_disturbed @ A)
    except (np.linalg.LinAlgError, ValueError):
        return None

    # Below the least level the solver may return a P that solves nothing.
    closed = A - B @ K
    cost_to_go = loop.Q + K.T @ loop.R @ K + closed.T @ P_disturbed @ closed
    is_solution = np.allclose(P, cost_to_go, rtol=0, atol=1e-6 * eigenvalues[-1])
    is_stable = np.abs(np.linalg.eigvals(closed)).max() < 1
    return K if is_solution and is_stable else None


def _for_law(loop: Loop, state_feedback: Array) -> Array:
    """Return a gain on the states, with zeros for the law's other columns."""
    K = np.zeros(loop.shape)
    K[:, : len(loop.Q)] = state_feedback
    return K
