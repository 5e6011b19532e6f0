"""The baseline for a loop with sensors: LQR with a Kalman filter. Annealing never calls this.

It is what a good engineer would build. It has the delay in its model, and the same readings,
weights, limits, integrators and friction compensation as the annealed law. Its filter is tuned.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are

from ..errors import NoGainError
from ..law.records.design import Design
from ..loop.estimation import Estimation
from ..loop.loop import Loop
from ..loop.starts import Starts
from ..numerics.arrays import Array
from ..numerics.sampling import whole_bases
from .rest import fast_simulator, run_long

BANDWIDTHS = (0.05, 0.1, 0.2, 0.35, 0.6, 1.0, 1.6, 2.5)
"""Of the Kalman filters that are tried, in rad a period."""

TUNING_STARTS = 32


def lqg(loop: Loop, starts: Starts, horizon: int) -> tuple[Loop, Array]:
    """Return the loop with a Kalman filter as its observer, and the LQR gain for that loop.

    The loop must have a compensator. Where there are counts or noise, the filter's process noise is
    tuned for the least cost from such starts, over `horizon` periods.

    Raises:
        NoGainError: if a Riccati equation has no stabilizing solution.
    """
    design = loop.design
    channel = loop.channel
    if design is None:
        raise NoGainError("this loop has no observer.")
    problem = Estimation.of(loop.properties.compensation(), channel, loop.system.period)
    try:
        K = _regulator(loop, design)
        bandwidths = BANDWIDTHS if channel.deviation.any() else (1.0,)
        filters = np.array([_kalman_gain(problem, bandwidth) for bandwidth in bandwidths])
    except (np.linalg.LinAlgError, ValueError):
        raise NoGainError("a Riccati equation of LQG has no stabilizing solution.") from None

    def with_filter(gain: Array) -> Loop:
        """Return the loop with one linear filter, or with one for each member of a batch."""
        no_zone = np.zeros(len(design.readings))
        linear = replace(design, observer_gain=gain, quiet_gain=gain, quiet_zone=no_zone)
        return loop.with_design(linear)

    best = 0
    if len(filters) > 1:
        batch = starts.draw(loop, whole_bases(TUNING_STARTS, len(loop.Q)), "rest")
        side_by_side = with_filter(np.repeat(filters, len(batch), axis=0)).for_validation()
        each = batch[np.tile(np.arange(len(batch)), len(filters))]
        runs = run_long(side_by_side, K, each, horizon, fast_simulator(side_by_side))
        costs = runs.costs(horizon).reshape(len(filters), -1)
        falls = np.isinf(costs).sum(axis=1)
        totals = np.where(np.isinf(costs), 0, costs).sum(axis=1)
        best = int(np.lexsort((totals, falls))[0])
    return with_filter(filters[best]), K


def _regulator(loop: Loop, design: Design) -> Array:
    """Return LQR's gain on the compensator's columns: the state, past commands and integrals."""
    size, m = design.B.shape
    integrated = design.C[[design.readings.index(name) for name in design.integrated]]
    columns = loop.shape[1]

    # Each quantity is the matrix that gives it from the columns and the command.
    state, past, integrals, command = np.vsplit(
        np.eye(columns + m), np.cumsum([size, m * design.past, len(integrated)])
    )
    commands = np.vstack([past, command])
    first_in_flight = m * (design.past - design.delay)
    next_state = design.A @ state + design.B @ commands[first_in_flight : first_in_flight + m]
    next_integrals = integrals + loop.system.period * integrated @ state
    transition = np.vstack([next_state, commands[m:], next_integrals])
    transition[list(loop.drifting)] = 0
    transition[:, list(loop.drifting)] = 0
    A, B = np.hsplit(transition, [columns])

    change = (command - past[-m:]) if len(loop.change_weights) else command[:0]
    priced = np.vstack([state[: len(loop.Q)], command, integrals, change])
    weights = priced.T @ block_diag(loop.weights, np.diag(loop.extra_weights)) @ priced
    Q, N, R = weights[:columns, :columns], weights[:columns, columns:], weights[columns:, columns:]

    P = solve_discrete_are(A, B, Q, R, s=N)
    return np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + N.T)


def _kalman_gain(problem: Estimation, bandwidth: float) -> Array:
    """Return the steady-state Kalman gain that corrects a prediction."""
    A, C, noise, sizes = problem.normalized(bandwidth)
    covariance = solve_discrete_are(A.T, C.T, noise, np.eye(len(C)))
    return problem.correction_gain(covariance * np.outer(sizes, sizes))
