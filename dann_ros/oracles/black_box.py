"""Costs from a system's simulator, and from nothing else of the system."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..annealing.oracle import CostOracle, Queries
from ..engines.black_box import BlackBox
from ..engines.engine import Outcome, Run
from ..numerics.arrays import Array
from .sample import NO_CAP, SETTLE, Sample

FIRST_HORIZON = 32
"""The periods of a rollout until they prove too few."""

FAR_OUT = 30.0
"""Where errors need not have decayed, a rollout has diverged if it ends this many radii out."""


class BlackBoxOracle(CostOracle):
    """Rollouts that begin short, and are lengthened after each descent until they all settle.

    The starts span the state space, so an unstable mode, however slow, keeps one of them from
    settling. At discount 1, one that has not settled after `horizon` periods has diverged. Below
    it, the best damped loop may be barely stable and take far longer, so only `FAR_OUT` counts.

    Under friction, counts or noise none settles. They are then lengthened until their cost stops
    growing, or up to `horizon`.

    With `plain_sum`, the cost is instead the paper's sum over `horizon` periods.
    """

    def __init__(
        self,
        engine: BlackBox,
        sample: Sample,
        horizon: int,
        plain_sum: bool = False,
        rng: np.random.Generator | None = None,
    ) -> None:
        super().__init__(engine.loop.shape, rng)
        self.engine = engine
        self.sample = sample
        self.horizon = horizon
        self.plain_sum = plain_sum
        self.resolution = 1e-3
        self.zero_columns = engine.loop.drifting
        self._periods = horizon if plain_sum else min(horizon, FIRST_HORIZON)

    def evaluate(self, K: Array, discount: float, cap: float) -> float:
        """Return the cost."""
        return self.evaluate_many([K], discount, cap)[0]

    def evaluate_many(self, gains: Sequence[Array], discount: float, cap: float) -> list[float]:
        """Return the cost of each gain. They are rolled out as one batch."""
        return [self.sample.cost(outcome) for outcome in self._roll(gains, discount, cap)]

    def anchor(self, K: Array, discount: float, cost: float) -> float:
        """Set the cap from the rollouts of K, and return its cost under that cap."""
        (outcome,) = self._roll([K], discount, math.inf)
        cost, self.diverged = self.sample.anchor(outcome)
        return cost

    def lengthen(self, K: Array, discount: float) -> bool:
        """Double the rollouts' length if one has not settled under K. Return whether it was."""
        if self._periods == self.horizon:
            return False
        (outcome,) = self._roll([K], discount, math.inf, must_settle=True)
        is_long_enough = bool((outcome.costs < self.sample.cap).all())
        if self.engine.loop.is_rough:
            is_long_enough = is_long_enough and self._has_all_the_cost(K, discount, outcome)
        if is_long_enough:
            return False

        self._periods = min(self.horizon, 2 * self._periods)
        self.sample.cap = NO_CAP
        self.anchor(K, discount, math.inf)
        return True

    def _has_all_the_cost(self, K: Array, discount: float, outcome: Outcome) -> bool:
        """Return whether rollouts of twice the length would cost hardly more than these."""
        periods = self._periods
        self._periods = min(self.horizon, 2 * periods)
        (longer,) = self._roll([K], discount, math.inf)
        self._periods = periods
        return bool(longer.costs.sum() < 1.02 * outcome.costs.sum())

    def _roll(
        self, gains: Sequence[Array], discount: float, cap: float, must_settle: bool = False
    ) -> list[Outcome]:
        """Return the outcome of the sample under each gain. `cap` is that of the cost query."""
        sample = self.sample
        batch = sample.batch(discount)
        is_at_full_length = self._periods == self.horizon and not self.plain_sum
        escape = math.inf
        if must_settle or (is_at_full_length and discount == 1):
            escape = 0.1 * sample.radius
        elif is_at_full_length:
            escape = FAR_OUT * sample.radius
        run = Run(
            K=np.repeat(gains, len(batch), axis=0),
            discount=discount,
            horizon=self._periods,
            # One rollout that alone lifts the mean to `cap` has answered the query, and may stop.
            cap=min(sample.cap, 1.001 * cap / sample.weight(len(batch))),
            settle=SETTLE * sample.radius,
            escape=escape,
        )
        if self.engine.loop.is_rough:
            run = replace(run, settle=0.0, escape=FAR_OUT * sample.radius)
        once_for_each_gain = np.tile(np.arange(len(batch)), len(gains))
        outcome = self.engine.roll(batch[once_for_each_gain], run)
        self.queries += Queries(steps=outcome.steps)
        return [replace(outcome, costs=costs) for costs in np.split(outcome.costs, len(gains))]
