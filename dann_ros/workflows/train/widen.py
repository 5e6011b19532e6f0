"""Growing the basin of an annealed gain, while its small-signal cost stays within a factor.

First the gain is trained on at larger radii, which is cheap at any size. Then it is searched
directly, by CMA-ES, against the directions in which it falls first. A mean cost does not care about
the worst start, and the basin is only that.
"""

from __future__ import annotations

import logging
import math
from dataclasses import replace

import numpy as np
from cmaes import CMA

from ...analysis.basin import BasinSearch
from ...analysis.brackets import largest_radii
from ...annealing import QuasiNewton
from ...gain.result import Widening
from ...loop.linear import LinearLoop, steps_to_decay
from ...numerics.arrays import Array
from ...numerics.sampling import directions, generator, whole_bases
from ...oracles.exact import small_signal_gain
from ..design.plan import Plan
from .training import open_oracle

log = logging.getLogger("dann_ros")

WORK = 8e8
"""Bounds the search: candidates, times periods to the deadline, times instructions in a period.

A clock would bound it better, but the same seed would no longer give the same gain.
"""

MOST_CANDIDATES = 3000

SCORED_DIRECTIONS = 256
"""How many directions a candidate is scored on. The known weak ones are among them."""

REMEMBERED_DIRECTIONS = 96
"""The most weak directions that are kept."""

PATIENCE = 24
"""The generations without progress after which CMA-ES ends. Starting it again gains nothing."""

FIRST_STEP = 0.6
"""The length of CMA-ES's first steps, where one of 1 about doubles the cost."""


def widen(plan: Plan, search: BasinSearch, K: Array, factor: float) -> tuple[Array, Widening]:
    """Return the gain with the largest basin that was found, and what widening did.

    Its small-signal cost is at most `factor` times the optimal one.
    """
    constraints = _Constraints(plan, search, K, factor)
    widener = _Widener(plan, search, constraints)
    widener.offer(constraints.nearest_allowed(K))
    basin_before = widener.best_basin
    widener.offer(constraints.nearest_allowed(constraints.optimal_gain))

    log.info("Widening a basin of %.3g (SI).", basin_before)
    if 0 < widener.best_basin < math.inf:
        widener.train_at_larger_radii()
        widener.search_directly()

    cost_ratio = constraints.linear.cost(widener.best_gain) / constraints.optimal_cost
    log.info(
        "Widened it to %.3g (SI), at %.3g times the small-signal cost.",
        widener.best_basin,
        cost_ratio,
    )
    return widener.best_gain, Widening(basin_before, cost_ratio, K.tolist())


class _Constraints:
    """What a widened gain must keep: its small-signal cost, and a robot's delay margin."""

    def __init__(self, plan: Plan, search: BasinSearch, annealed: Array, factor: float) -> None:
        self.linear = LinearLoop(plan.loop)
        self.optimal_gain, self.optimal_cost = small_signal_gain(plan.loop)
        self._highest_cost = factor * self.optimal_cost
        self._delayed_loop = LinearLoop(search.loop, extra_delay=1)
        self._periods = plan.criterion.periods(plan.loop.system.period)
        has_delay_margin = self._delay_violation(annealed) == 0
        self._keeps_delay_margin = has_delay_margin and plan.loop.properties.is_deployable

    def violation(self, K: Array) -> float:
        """Return 0 if K may be used, and otherwise a measure of how far it is from that."""
        cost = self.linear.cost(K)
        if math.isinf(cost):
            return 1e4 + min(self.linear.radius(K), 1e3)
        if cost > self._highest_cost:
            return math.log(cost / self._highest_cost) + 1e-9
        if self._keeps_delay_margin:
            return self._delay_violation(K)
        return 0.0

    def nearest_allowed(self, K: Array) -> Array:
        """Return K, drawn towards the optimal gain as far as it takes to be allowed."""
        for step in range(40):
            nearer: Array = self.optimal_gain + 0.9**step * (K - self.optimal_gain)
            if self.violation(nearer) == 0:
                return nearer
        return self.optimal_gain

    def _delay_violation(self, K: Array) -> float:
        """Return 0 if K has a delay margin, and otherwise the spectral radius under the delay.

        It has one if, with one more period of delay, errors shrink a thousandfold by the deadline.
        """
        spectral_radius = self._delayed_loop.radius(K)
        if steps_to_decay(spectral_radius, 1e3) <= self._periods:
            return 0.0
        return min(spectral_radius, 1e3)


class _Widener:
    """The best gain so far, its basin, and the directions that have been found weak."""

    def __init__(self, plan: Plan, search: BasinSearch, constraints: _Constraints) -> None:
        self.plan = plan
        self.search = search
        self.constraints = constraints
        self.best_gain = constraints.optimal_gain
        self.best_basin = 0.0
        self._states = len(plan.loop.Q)
        self._weak: Array = np.empty((0, self._states))
        self._rng = generator(plan.starts.seed, "widen")

    def offer(self, K: Array) -> bool:
        """Measure a gain's basin in full, and keep it if it is the best. Return whether it is."""
        basin = self.search.basin(K, count=1024, precision=2e-3, purpose="widen")
        self._weak = np.vstack([basin.weakest[:6], self._weak])[:REMEMBERED_DIRECTIONS]
        if basin.radius <= self.best_basin:
            return False
        self.best_gain = K
        self.best_basin = basin.radius
        return True

    def train_at_larger_radii(self) -> None:
        """Descend at a radius just past the basin, for as long as that grows it."""
        plan = replace(
            self.plan,
            loop=replace(self.plan.loop, envelope=self.search.loop.envelope),
            training=replace(self.plan.training, rollouts=whole_bases(250, self._states)),
        )
        for _ in range(4):
            with open_oracle(plan.at_radius(1.05 * self.best_basin)) as oracle:
                oracle.anchor(self.best_gain, 1.0, math.inf)
                K, _ = QuasiNewton(steps=8)(oracle, self.best_gain, 1.0)
            if not self.offer(self.constraints.nearest_allowed(K)):
                break

    def search_directly(self) -> None:
        """Run CMA-ES from the best gain, until it makes no more progress or has used up `WORK`."""
        system = self.search.loop.system
        instructions = (system.graph().n_instructions() + 10 * self._states) * system.substeps
        work_of_one = instructions * self.plan.criterion.periods(system.period)
        budget = int(min(MOST_CANDIDATES, WORK / work_of_one))
        curvature = self.constraints.linear.curvature(self.best_gain)
        if curvature is None:
            return

        # In these coordinates about the best gain, a step of length 1 about doubles the cost.
        origin = self.best_gain
        by_input, by_state = (np.linalg.inv(np.linalg.cholesky(part)) for part in curvature)
        by_input = by_input.T * math.sqrt(2 * self.constraints.linear.cost(origin))
        strategy = CMA(
            np.zeros(origin.size),
            FIRST_STEP / math.sqrt(origin.size),
            seed=int(self._rng.integers(2**31)),
            population_size=12 + origin.size // 4,
        )

        idle_generations = 0
        best_score = 0.0
        while budget > 0 and idle_generations < PATIENCE and not strategy.should_stop():
            fresh = directions(SCORED_DIRECTIONS - len(self._weak), self._states, self._rng)
            tried = np.vstack([self._weak, fresh])
            points = [strategy.ask() for _ in range(strategy.population_size)]
            gains = [origin + by_input @ point.reshape(origin.shape) @ by_state for point in points]
            for K in gains:
                K[:, list(self.plan.loop.drifting)] = 0
            scores = self._scores(gains, tried)
            strategy.tell([(point, -score) for point, score in zip(points, scores, strict=True)])
            budget -= len(points)
            idle_generations += 1

            # A whole basin takes as long as many scores, so it is measured only now and then.
            top_score = max(scores)
            if top_score > 0 and (strategy.generation % 3 == 0 or budget <= 0):
                basin_before = self.best_basin
                self.offer(gains[scores.index(top_score)])
                has_grown = self.best_basin > 1.003 * basin_before
                is_catching_up = best_score < top_score / 1.01 < 0.97 * self.best_basin
                if has_grown or is_catching_up:
                    idle_generations = 0
                best_score = max(best_score, top_score)

    def _scores(self, gains: list[Array], tried: Array) -> list[float]:
        """Return for each gain the radius at which all `tried` recover, or minus its violation."""
        violations = [self.constraints.violation(K) for K in gains]
        allowed = [K for K, violation in zip(gains, violations, strict=True) if not violation]
        radii = iter(largest_radii(self.search, allowed, tried, self.best_basin, "widen"))
        return [-violation if violation else next(radii) for violation in violations]
