"""Rollouts of any system's `step`: costs only."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ..gain import effort
from .problem import Batch, Outcome, Problem, Run
from .workers import Workers


def roll(problem: Problem, batch: Batch, run: Run, budget: float = math.inf) -> Outcome:
    """Step the rollouts side by side, dropping each as it settles or diverges.

    Once their summed cost passes `budget` they all stop, since the caller only asked whether it would.
    """
    system, damping = problem.system, math.sqrt(run.discount)
    errors, factors, rows = batch.starts, batch.factors, np.arange(len(batch))
    waiting = deque(np.zeros((len(batch), len(problem.R))) for _ in range(problem.delay))
    costs, running, steps = np.zeros(len(batch)), np.zeros(len(batch)), 0
    has_stops, weights = np.isfinite([system.lower, system.upper]).any(), problem.scale**-2.0
    with np.errstate(all="ignore"):
        for done in range(run.horizon + 1):
            squares = np.square(errors) @ weights
            going = (squares >= run.settle**2) & (squares < 1e200) & (running < run.cap)
            if has_stops and done < run.horizon:
                going &= ((errors >= system.lower) & (errors <= system.upper)).all(axis=1)
            if done == run.horizon or not going.all():
                fine = squares < (run.escape**2 if done == run.horizon else run.settle**2)
                going &= done < run.horizon
                costs[rows[~going]] = np.where(fine & (running < run.cap), running, run.cap)[~going]
                errors, running, rows = errors[going], running[going], rows[going]
                factors = None if factors is None else factors[going]
                waiting = deque(efforts[going] for efforts in waiting)
                if not len(rows):
                    break
            if done % 16 == 0 and costs.sum() + running.sum() > budget:
                costs[rows] = np.fmin(running, run.cap)
                break
            efforts = effort(run.K, errors, system.u0, problem.effort_limit) - system.u0
            running = (
                running + ((errors @ problem.Q) * errors).sum(axis=1) + ((efforts @ problem.R) * efforts).sum(axis=1)
            )
            if problem.delay:
                waiting.append(efforts)
                efforts, waiting = waiting.popleft(), deque(damping * later for later in waiting)
            errors = damping * system.step(errors, efforts, factors)
            steps += len(rows)
    return Outcome(costs, np.zeros_like(run.K), steps)


class BlackBox:
    """Spreads `roll` over workers. The pieces do not depend on how many there are, so neither do the costs."""

    def __init__(self, problem: Problem, workers: int | None = 1, scheduler: str | None = None) -> None:
        """With `workers` None, processes are started once the work has proved slow enough to gain by them."""
        self.problem, self.name = problem, "pybullet" if hasattr(problem.system, "robot") else "black box"
        self.piece = 1024 if problem.system.batched else 16
        self._workers = Workers(problem, workers, scheduler)

    def roll_many(self, batch: Batch, runs: Sequence[Run], budget: float = math.inf) -> list[Outcome]:
        """Return one outcome to a run."""
        pieces = [batch[first : first + self.piece] for first in range(0, len(batch), self.piece)]
        results = iter(self._workers.map(roll, [(piece, run, budget) for run in runs for piece in pieces]))
        outcomes = []
        for run in runs:
            parts = [next(results) for _ in pieces]
            costs = np.concatenate([part.costs for part in parts])
            outcomes.append(Outcome(costs, np.zeros_like(run.K), sum(part.steps for part in parts)))
        return outcomes

    def roll(self, batch: Batch, run: Run, gradient: bool = False) -> Outcome:
        """Roll every start out. There is no gradient to be had here; the oracle estimates it."""
        if gradient:
            raise NotImplementedError("a black box has no gradient")
        return self.roll_many(batch, [run])[0]

    def close(self) -> None:
        """Stop the workers."""
        self._workers.close()
