"""Growing the basin of an annealed gain, while its cost near the equilibrium stays within a factor of the best.

First the gain is trained on at larger radii, which is cheap at any size. Then it is searched directly (CMA-ES) against
the directions in which it falls first, because a mean cost does not care about the worst start and the basin is only
that.
"""

from __future__ import annotations

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np
from cmaes import CMA

from ..analysis.verify import whole_frames
from ..annealing import QuasiNewton
from ..loop.linear import LinearLoop, steps_to_decay
from ..numerics.arrays import Array
from ..numerics.sampling import directions, generator
from ..systems.robot import RobotSystem
from .recipe import Recipe, small_signal_gain

log = logging.getLogger("dann_ros")

WORK = 8e8
"""Bounds the search: candidates, times periods to the deadline, times the instructions of a period. A clock would
bound it better, but the same seed would no longer give the same gain."""


class _Search:
    """The best gain so far, its basin, and the directions that have been found weak."""

    def __init__(self, recipe: Recipe, annealed: Array, factor: float) -> None:
        self.recipe, self.fine, self.rng = recipe, recipe.fine, generator(recipe.task.seed, "widen")
        self.loop, self.later = (
            LinearLoop(recipe.problem),
            LinearLoop(self.fine.problem, extra_delay=1),
        )
        self.optimal, self.least = small_signal_gain(recipe.problem)
        self.ceiling = factor * self.least
        # A robot's gain keeps its margin of one period of delay, if it had one.
        self.needs_margin = (
            isinstance(recipe.problem.system, RobotSystem) and self._lateness(annealed) <= 0
        )
        self.best, self.radius = self.optimal, 0.0
        self.weak: Array = np.empty((0, annealed.shape[1]))
        self.offer(self.allowed(annealed))
        self.first = self.radius
        self.offer(self.allowed(self.optimal))

    def _lateness(self, K: Array) -> float:
        """Above 0 if, with one more period of delay, small errors would not shrink a thousandfold by the deadline."""
        radius, periods = (
            self.later.radius(K),
            self.recipe.rule.periods(self.recipe.problem.system.period),
        )
        return 0.0 if steps_to_decay(radius, 1e3) <= periods else min(radius, 1e3)

    def violation(self, K: Array) -> float:
        """Return 0 if K may be used, and otherwise a number that grows the further it is from that."""
        cost = self.loop.cost(K)
        if math.isinf(cost):
            return 1e4 + min(self.loop.radius(K), 1e3)
        return (
            math.log(cost / self.ceiling) + 1e-9
            if cost > self.ceiling
            else self._lateness(K)
            if self.needs_margin
            else 0.0
        )

    def allowed(self, K: Array) -> Array:
        """Return K, drawn towards the small-signal gain as far as it takes to be usable."""
        shares = (0.9**step for step in range(40))
        return next(
            (
                near
                for share in shares
                if not self.violation(near := self.optimal + share * (K - self.optimal))
            ),
            self.optimal,
        )

    def offer(self, K: Array) -> bool:
        """Measure a gain's basin in full, learn its weak directions, and keep it if it is the best."""
        found = self.fine.basin(K, count=1024, precision=2e-3, purpose="widen")
        self.weak = np.vstack([found.weakest[:6], self.weak])[:96]
        if improves := found.radius > self.radius:
            self.best, self.radius = K, found.radius
        return improves

    def train_further(self) -> None:
        """Descend at a radius just past the basin, for as long as that grows it."""
        task = replace(self.recipe.task, rollouts=whole_frames(250, len(self.recipe.problem.Q)))
        for _ in range(4):
            oracle = Recipe(
                replace(self.recipe.problem, envelope=self.fine.problem.envelope),
                replace(task, radius=1.05 * self.radius),
            ).oracle()
            oracle.anchor(self.best, 1.0, math.inf)
            if not self.offer(self.allowed(QuasiNewton(steps=8)(oracle, self.best, 1.0)[0])):
                break

    def score(self, K: Array, tried: Array) -> float:
        """Return the radius at which all the `tried` directions recover, to 0.3%, or minus the gain's violation."""
        if violation := self.violation(K):
            return -violation
        recovers = self.fine.recovers(K, "widen")
        low, high = 0.0, 1.15 * self.radius
        while (alive := recovers(high * tried)).all() and high < 4 * self.radius:
            low, high = high, 1.3 * high
        while high - low > 3e-3 * self.radius and not alive.all():
            middle = (low + high) / 2 if low else high - max(0.15 * self.radius, self.radius - high)
            if middle <= 0:
                break
            if (inside := recovers(middle * tried[~alive])).all():
                low = middle
            else:
                high, tried, alive = middle, tried[~alive], inside
        return low

    def search(self, candidates: int) -> None:
        """Restart CMA-ES from the best gain, in coordinates in which a unit step about doubles the cost."""
        size, restarts = self.best.size, 0
        while candidates > 0 and (factors := self.loop.curvature(origin := self.best)):
            left, right = (np.linalg.inv(np.linalg.cholesky(factor)) for factor in factors)
            left = left.T * math.sqrt(2 * self.loop.cost(origin))
            spread = (0.6, 1.5)[restarts % 2] / math.sqrt(size)
            strategy = CMA(
                np.zeros(size),
                spread,
                seed=int(self.rng.integers(2**31)),
                population_size=12 + size // 4,
            )
            idle, record, restarts = 0, 0.0, restarts + 1
            while candidates > 0 and idle < 24 and not strategy.should_stop():
                tried = np.vstack(
                    [self.weak, directions(256 - len(self.weak), self.best.shape[1], self.rng)]
                )
                points = [strategy.ask() for _ in range(strategy.population_size)]
                gains = [origin + left @ point.reshape(origin.shape) @ right for point in points]
                for K in gains:
                    K[:, list(self.recipe.problem.drifting)] = 0
                scores = [self.score(K, tried) for K in gains]
                strategy.tell(
                    [(point, -score) for point, score in zip(points, scores, strict=True)]
                )
                candidates, idle = candidates - len(points), idle + 1
                if (top := max(scores)) > 0 and (strategy.generation % 3 == 0 or candidates <= 0):
                    before = self.radius
                    self.offer(gains[scores.index(top)])
                    idle = (
                        0
                        if self.radius > 1.003 * before or record < top / 1.01 < 0.97 * self.radius
                        else idle
                    )
                    record = max(record, top)


def widen(recipe: Recipe, K: Array, factor: float) -> tuple[Array, dict[str, Any]]:
    """Return the gain with the largest basin that was found, and what widening did. It never returns a smaller one."""
    search, system = _Search(recipe, K, factor), recipe.fine.problem.system
    log.info("Widening a basin of %.3g.", search.first)
    if 0 < search.radius < math.inf:
        search.train_further()
        period = (system.graph().n_instructions() + 10 * K.shape[1]) * system.substeps
        search.search(int(min(3000, WORK / (period * recipe.rule.periods(system.period)))))
    cost_ratio = search.loop.cost(search.best) / search.least
    log.info("Widened it to %.3g, at %.3g times the small-signal cost.", search.radius, cost_ratio)
    return search.best, {
        "basin_before": search.first,
        "cost_ratio": cost_ratio,
        "annealed_K": K.tolist(),
    }
