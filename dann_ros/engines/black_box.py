"""Rollouts of any system's `step`: costs only."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace

import numpy as np

from ..gain.gain import effort
from ..loop.problem import Batch, Outcome, Problem, Run
from .workers import Workers


def roll(problem: Problem, batch: Batch, run: Run) -> Outcome:
    """Step the rollouts side by side, dropping each as it settles or diverges. `run.K` may hold one gain to a start."""
    gains = np.broadcast_to(run.K, (len(batch), *problem.shape))
    system, damping = problem.system, math.sqrt(run.discount)
    errors, factors, rows = batch.starts, batch.factors, np.arange(len(batch))
    waiting = deque(np.zeros((len(batch), len(problem.R))) for _ in range(problem.delay))
    costs, running, steps = np.zeros(len(batch)), np.zeros(len(batch)), 0
    has_stops, weights = np.isfinite(problem.bounds).any(), problem.residual_weights
    (lower, upper), prices, settled = problem.bounds, problem.weights, run.settle**2
    ones = np.ones(len(prices))
    with np.errstate(all="ignore"):
        for done in range(run.horizon + 1):
            squares = np.square(errors) @ weights
            going = (squares >= settled) & (squares < 1e200) & (running < run.cap)
            if (
                has_stops
                and done < run.horizon
                and np.count_nonzero(beyond := (errors < lower) | (errors > upper))
            ):
                going &= ~beyond.any(axis=1)
            if done == run.horizon or np.count_nonzero(going) < len(rows):
                fine = squares < (run.escape**2 if done == run.horizon else settled)
                going &= done < run.horizon
                costs[rows[~going]] = np.where(fine & (running < run.cap), running, run.cap)[~going]
                errors, running, rows, gains = (
                    errors[going],
                    running[going],
                    rows[going],
                    gains[going],
                )
                factors = None if factors is None else factors[going]
                waiting = deque(efforts[going] for efforts in waiting)
                if not len(rows):
                    break
            efforts = effort(gains, errors, system.u0, problem.effort_limit) - system.u0
            both = np.concatenate([errors, efforts], axis=1)
            running = running + (both @ prices * both) @ ones
            if problem.delay:
                waiting.append(efforts)
                efforts, waiting = waiting.popleft(), deque(damping * later for later in waiting)
            errors = damping * system.step(errors, efforts, factors)
            steps += len(rows)
    return Outcome(costs, np.zeros(problem.shape), steps)


class BlackBox:
    """Spreads `roll` over workers. The pieces do not depend on how many there are, so neither do the costs."""

    def __init__(
        self, problem: Problem, workers: int | None = 1, scheduler: str | None = None
    ) -> None:
        """With `workers` None, processes are started once the work has proved slow enough to gain by them."""
        self.problem, self.name = (
            problem,
            "pybullet" if hasattr(problem.system, "robot") else "black box",
        )
        self.piece = 2048 if problem.system.batched else 48
        self._workers = Workers(problem, workers, scheduler)

    def roll(self, batch: Batch, run: Run, gradient: bool = False) -> Outcome:
        """Roll every start out. `run.K` may hold one gain to a start. There is no gradient."""
        if gradient:
            raise NotImplementedError("a black box has no gradient")
        gains = np.broadcast_to(run.K, (len(batch), *self.problem.shape))
        count = min(len(batch), 2 * math.ceil(len(batch) / self.piece / 2))
        count = 1 if self.problem.system.batched and len(batch) <= self.piece else count
        # Neighbouring rollouts last about as long, so dealing them out in turn balances the pieces.
        pieces = [slice(first, None, count) for first in range(count)]
        parts = self._workers.map(
            roll, [(batch[rows], replace(run, K=gains[rows])) for rows in pieces]
        )
        costs = np.empty(len(batch))
        for rows, part in zip(pieces, parts, strict=True):
            costs[rows] = part.costs
        return Outcome(costs, np.zeros(self.problem.shape), sum(part.steps for part in parts))

    def close(self) -> None:
        """Stop the workers."""
        self._workers.close()
