"""Feedback along a path: from a backward Riccati recursion, and then refined by policy gradient."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..law import NUMPY
from ..loop.batch import Batch
from ..numerics.arrays import Array
from .linear import LATENESS, delayed_models, quadratic_weights
from .paths import Path
from .problem import Problem
from .rollouts import Outcome, SwingRollouts

PHASE_PER_ROW = 0.07
"""How far the natural motion may advance between two rows of a table, in rad."""

PATIENCE = 20.0
"""After its path has ended, a swing has this many times 1 / ω to get into the basin."""

TRAINED_TAIL = 6.0
"""Training looks at this many of those."""

PATH_WEIGHT = 0.1
"""An error on the way costs this share of one at the top, since only arriving matters."""

LEARNING_RATE = 0.03
"""Adam's first step, as a share of a gain's size. It falls to zero."""


@dataclass(frozen=True, eq=False)
class Tracker:
    """A path with its feedback, as `SwingSettings.path` holds it.

    Attributes:
        stride: the periods from one row of the table to the next.
    """

    problem: Problem
    path: Path
    stride: int
    table: Array

    @property
    def row_time(self) -> float:
        """The same in s."""
        return self.stride * self.problem.system.period

    def periods_with_tail(self, tail: float) -> int:
        """Return the periods of its path, and of `tail` times 1 / ω after that."""
        problem = self.problem
        on_path = self.stride * (len(self.table) - 1)
        return on_path + math.ceil(tail / problem.natural.rate / problem.system.period)

    def rows(self, periods: int) -> Array:
        """Return the row of each period."""
        return NUMPY.lookup(self.table, np.arange(periods)[:, None] / self.stride)

    def tried(self, rollouts: SwingRollouts, batch: Batch, target: Array) -> Outcome:
        """Return whether and when each start gets to where Σ target error² is below 1."""
        periods = self.periods_with_tail(PATIENCE)
        return rollouts.track(batch, self.rows(periods), np.zeros(periods), target)


def riccati_trackers(problem: Problem, path: Path, effort_weights: list[float]) -> list[Tracker]:
    """Return the path under time-varying LQR, once for each weight on its corrections."""
    period = problem.system.period
    stride = max(1, math.floor(PHASE_PER_ROW / problem.natural.rate / period))
    delay = (problem.delay + LATENESS) * period
    periods = stride * math.ceil((path.duration + delay) / period / stride + 1)
    times = period * np.arange(periods + 1)

    # The robot is behind its commands by the delay, and a filtered velocity is further behind.
    states = path.states_at(times - delay)
    A, B = delayed_models(problem, states, path.commands_at(times - delay + period / 2))
    is_filtered = ~problem.system.channel.C.any(axis=0)
    filtered = path.states_at(times - delay - problem.feedback.reflexes.filter_time)
    seen = np.where(is_filtered, filtered, states)
    lead = period / 2 + min(drive.effort_lag for drive in problem.system.equipment.drives)
    feedforward = np.hstack([seen, path.commands_at(times + lead)])

    trackers = []
    for effort_weight in effort_weights:
        gains = _backward_recursion(problem, A, B, *quadratic_weights(problem, effort_weight))
        table = np.hstack([feedforward, gains.reshape(len(gains), -1)])[::stride]
        trackers.append(Tracker(problem, path, stride, table))
    return trackers


def refined(
    tracker: Tracker, rollouts: SwingRollouts, steps: int, rng: np.random.Generator
) -> Tracker:
    """Return the tracker after this many steps of Adam on its commands and its gains.

    Each step has fresh starts and robots. The objective is the mean logarithm of their costs.
    """
    problem = tracker.problem
    states, commands = len(problem.rest), len(problem.rest_commands)
    periods = tracker.periods_with_tail(TRAINED_TAIL)
    places = np.minimum(np.arange(periods) / tracker.stride, len(tracker.table) - 1)
    weights = np.where(places < len(tracker.table) - 1, PATH_WEIGHT, 1.0)

    # The commands at the end hold the pose, and an ignored angle's gains stay at zero.
    gains = tracker.table[:, states + commands :]
    sizes = np.hstack(
        [
            0.3 * np.abs(tracker.table[:, states : states + commands]).mean(axis=0),
            np.abs(gains).mean(axis=0),
        ]
    )
    sizes = np.tile(sizes, (len(gains), 1))
    sizes[-1, :commands] = 0

    table = tracker.table.copy()
    mean, square = np.zeros(sizes.shape), np.zeros(sizes.shape)
    for step in range(steps):
        rows = replace(tracker, table=table).rows(periods)
        costs, by_period = rollouts.gradients(problem.nearly_hanging(64, rng), rows, weights)
        gradient = sizes * _by_row(_combined(costs, by_period, sizes[0]), places, len(table))
        mean += 0.2 * (gradient - mean)
        square += 0.05 * (gradient**2 - square)
        spread = np.sqrt(square / (1 - 0.95 ** (step + 1)))
        rate = LEARNING_RATE * (1 - step / steps)
        table[:, states:] -= rate * sizes * mean / (spread + 0.3 * spread.mean() + 1e-300)
    return replace(tracker, table=table)


def _combined(costs: Array, gradients: Array, sizes: Array) -> Array:
    """Return the sum of the gradients of the logarithms of the costs, each limited in length.

    A rollout that has fallen is chaotic, and its gradient would swamp the others.
    """
    with np.errstate(all="ignore"):
        lengths = np.sqrt(sizes**2 @ np.einsum("kil,kil->il", gradients, gradients)) / costs
    is_usable = np.isfinite(lengths) & (lengths > 0)
    if not is_usable.any():
        return np.zeros(gradients.shape[:2])
    lengths = lengths[is_usable]
    shares = np.minimum(1, 3 * np.median(lengths) / lengths) / costs[is_usable]
    return np.asarray(gradients[:, :, is_usable] @ shares)


def _by_row(by_period: Array, places: Array, rows: int) -> Array:
    """Return a gradient by the rows of a table, from that by their interpolation at `places`."""
    before = np.minimum(places.astype(int), rows - 2)
    shares = (places - before)[:, None]
    by_row = np.zeros((rows, by_period.shape[1]))
    np.add.at(by_row, before, (1 - shares) * by_period)
    np.add.at(by_row, before + 1, shares * by_period)
    return by_row


def _backward_recursion(problem: Problem, A: Array, B: Array, Q: Array, R: Array) -> Array:
    """Return the gain of each period. The last model goes on for as long as a swing may."""
    tail = math.ceil(PATIENCE / problem.natural.rate / problem.system.period)
    gains = np.empty(B.swapaxes(1, 2).shape)
    P = Q
    for period in [len(A) - 1] * tail + list(range(len(A)))[::-1]:
        a, b = A[period], B[period]
        K = gains[period] = np.linalg.solve(R + b.T @ P @ b, b.T @ P @ a)
        P = Q + a.T @ P @ (a - b @ K)
        P = (P + P.T) / 2
    gains[:, :, np.flatnonzero(problem.endless)] = 0
    return gains
