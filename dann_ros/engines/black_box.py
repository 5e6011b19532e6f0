"""The black-box engine: costs from the system's simulator alone, with no gradient."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..loop.batch import Batch
from ..loop.criterion import outside
from ..loop.loop import Loop
from ..loop.rollouts import Rollouts
from .engine import Outcome, Run
from .workers import Workers

OVERFLOWING = 1e200
"""A rollout whose squared error is past this has diverged."""

BATCHED_JOB = 2048
"""The most rollouts in one job, for a system that steps many as fast as one."""

UNBATCHED_JOB = 48
"""The same, for a system that steps them one by one."""


def roll(loop: Loop, batch: Batch, run: Run) -> Outcome:
    """Return the cost of each start. `run.K` may hold one gain for each.

    The rollouts advance side by side, and each is dropped as it settles or diverges.
    """
    rollouts = Rollouts(loop, run.K, batch)
    damping = math.sqrt(run.discount)
    has_bounds = np.isfinite(loop.bounds).any()
    weights = loop.weights
    extra_weights = loop.extra_weights
    ones = np.ones(len(weights))  # A product with these sums a short row faster than `sum` does.

    costs = np.zeros(len(batch))
    costs_so_far = np.zeros(len(batch))
    steps = 0
    with np.errstate(all="ignore"):
        for period in range(run.horizon + 1):
            squared_sizes = np.square(rollouts.errors) @ loop.residual_weights
            is_affordable = costs_so_far < run.cap
            if period == run.horizon:
                ends_well = is_affordable & (squared_sizes < run.escape**2)
                costs[rollouts.rows] = np.where(ends_well, costs_so_far, run.cap)
                break

            goes_on = (squared_sizes >= run.settle**2) & (squared_sizes < OVERFLOWING)
            goes_on &= is_affordable
            if has_bounds:
                goes_on &= ~outside(rollouts.errors, *loop.bounds).any(axis=1)
            if np.count_nonzero(goes_on) < len(rollouts):
                ends_well = is_affordable & (squared_sizes < run.settle**2)
                costs[rollouts.rows] = np.where(ends_well, costs_so_far, run.cap)
                if not goes_on.any():
                    break
                rollouts.keep(goes_on)
                costs_so_far = costs_so_far[goes_on]

            commands = rollouts.command()
            priced = np.concatenate([rollouts.errors, commands], axis=1)
            costs_so_far = costs_so_far + (priced @ weights * priced) @ ones
            if len(extra_weights):
                costs_so_far += np.square(rollouts.extra_terms(commands)) @ extra_weights
            rollouts.advance(commands, damping)
            steps += len(rollouts)
    return Outcome(costs, np.zeros(loop.shape), steps)


class BlackBox:
    """Spreads `roll` over workers. The jobs do not depend on their number, so nor do the costs."""

    def __init__(self, loop: Loop, workers: int | None = 1, scheduler: str | None = None) -> None:
        """With `workers` None, processes start once the work proves slow enough to need them."""
        self.loop = loop
        self.name = loop.properties.simulator_name.lower() or "black box"
        self._workers = Workers(loop, workers, scheduler)

    def roll(self, batch: Batch, run: Run, gradient: bool = False) -> Outcome:
        """Return the cost of each start. `run.K` may hold one gain for each."""
        if gradient:
            raise NotImplementedError("a black box has no gradient")
        gains = np.broadcast_to(run.K, (len(batch), *self.loop.shape))

        # Neighbouring rollouts last about as long, so dealing them out in turn balances the jobs.
        count = self._job_count(len(batch))
        shares = [slice(first, None, count) for first in range(count)]
        jobs = [(batch[rows], replace(run, K=gains[rows])) for rows in shares]
        outcomes = self._workers.map(roll, jobs)

        costs = np.empty(len(batch))
        for rows, outcome in zip(shares, outcomes, strict=True):
            costs[rows] = outcome.costs
        steps = sum(outcome.steps for outcome in outcomes)
        return Outcome(costs, np.zeros(self.loop.shape), steps)

    def close(self) -> None:
        """Stop the workers."""
        self._workers.close()

    def _job_count(self, rollouts: int) -> int:
        """Return how many jobs to make: an even number, unless one batched job will do."""
        if self.loop.system.batched and rollouts <= BATCHED_JOB:
            return 1
        largest_job = BATCHED_JOB if self.loop.system.batched else UNBATCHED_JOB
        return min(rollouts, 2 * math.ceil(rollouts / largest_job / 2))
