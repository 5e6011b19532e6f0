"""Costs as means over rollouts from a fixed set of starts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..annealing.oracle import CostOracle, Queries
from ..engines.black_box import BlackBox
from ..loop.linear import steps_to_decay
from ..loop.problem import Batch, Engine, Outcome, Problem, Run
from ..numerics.arrays import Array
from .exact import ModelOracle

CAP = 1000.0
"""A diverged rollout costs this many times the mean of those that did not, at the end of the stage before."""

SETTLE = 2e-2
"""A rollout ends at this share of the radius. What is left of its cost is about SETTLE^2 of it."""

EARLY_PERIODS = 256
"""Where rollouts are dear, the longest one below discount 1. The rest of its cost comes from the linearization.

As the discount uncovers each unstable mode, the best damped loop is barely stable, and takes thousands of periods.
"""


@dataclass(eq=False)
class Sample:
    """Starts on a sphere, and how their rollouts' costs become J: the mean, times `n / radius^2`.

    Where rollouts are dear there is an `early` batch. Only that is used below discount 1: those stages lead the way.
    """

    full: Batch
    radius: float
    early: Batch | None = None
    cap: float = 1e30

    def batch(self, discount: float) -> Batch:
        """Return the starts of this discount."""
        return self.full if discount == 1 or self.early is None else self.early

    def weight(self, count: int) -> float:
        """Return what each of `count` rollouts' costs is multiplied by in J."""
        return float(self.full.starts.shape[1] / self.radius**2 / count)

    def cost(self, outcome: Outcome) -> float:
        """Return J, which is infinite if every rollout diverged."""
        return (
            float(outcome.costs.mean() * self.weight(1))
            if (outcome.costs < self.cap).any()
            else math.inf
        )

    def anchor(self, outcome: Outcome) -> tuple[float, float]:
        """Move the cap to follow these costs, and return J under it with the share of rollouts that diverged."""
        alive = outcome.costs < self.cap
        if not alive.any():
            return math.inf, 1.0
        self.cap = max(
            CAP * float(outcome.costs[alive].mean()), 10 * float(outcome.costs[alive].max())
        )
        return float(np.where(alive, outcome.costs, self.cap).mean() * self.weight(1)), float(
            1 - alive.mean()
        )


class SampledOracle(ModelOracle):
    """Batched rollouts of a model, differentiated by the engine.

    A gain under which the damped linearization is unstable costs infinity. The rollouts of any other last as long as
    its slowest pole needs, up to `horizon`, and the rest of their cost comes from its Lyapunov solution. So no slow
    mode can hide past their end. With `literal` the cost is the paper's plain sum over `horizon` periods.
    """

    def __init__(
        self,
        problem: Problem,
        engine: Engine,
        sample: Sample,
        horizon: int,
        literal: bool = False,
        estimator: str | None = None,
        rng: np.random.Generator | None = None,
    ) -> None:
        super().__init__(problem, estimator, rng)
        self.engine, self.sample, self.horizon, self.literal = engine, sample, horizon, literal
        self.resolution = (
            1e-3 if sample.early is not None else 1e-5 if self.differentiates else 1e-4
        )
        self._rolled: tuple[bytes, float, Outcome] | None = None

    def run(self, K: Array, discount: float) -> Run | None:
        """Describe the rollouts of K, or return None if its cost is infinite without any."""
        radius, cap = self.sample.radius, self.sample.cap
        if self.literal:
            return Run(K, discount, self.horizon, cap, 0.1 * SETTLE * radius)
        if (tail := self.loop.value(K, discount)) is None:
            return None
        # Saturation and variants recover more slowly than the linearization. Blocks that settle stop early anyway.
        horizon = int(
            min(self.horizon, 100 + steps_to_decay(math.sqrt(discount) * self.loop.radius(K), 1e7))
        )
        if discount < 1 and self.sample.early is not None:
            horizon = min(horizon, EARLY_PERIODS)
        left = np.linalg.matrix_power(math.sqrt(discount) * self.loop.closed(K), horizon)[
            : K.shape[1], : K.shape[1]
        ]
        expected = float(np.linalg.norm(left * self.problem.scale / self.problem.scale[:, None]))
        return Run(
            K, discount, horizon, cap, SETTLE * radius, max(0.3, 10 * expected) * radius, tail
        )

    def _roll(self, K: Array, discount: float, gradient: bool) -> Outcome | None:
        if not gradient and self._rolled and self._rolled[:2] == (K.tobytes(), discount):
            return self._rolled[2]
        if (run := self.run(K, discount)) is None:
            return None
        outcome = self.engine.roll(self.sample.batch(discount), run, gradient)
        self.queries += Queries(steps=outcome.steps)
        self._rolled = K.tobytes(), discount, outcome
        return outcome

    def evaluate(self, K: Array, discount: float, cap: float) -> float:
        outcome = self._roll(K, discount, gradient=False)
        return self.sample.cost(outcome) if outcome else math.inf

    def gradient(self, K: Array, discount: float, cost: float | None = None) -> tuple[float, Array]:
        if not self.differentiates:
            return super().gradient(K, discount, cost)
        self.queries += Queries(gradients=1)
        outcome = self._roll(K, discount, gradient=True)
        if outcome is None:
            return math.inf, np.zeros(self.shape)
        rest = 0 if self.literal else self.loop.gradient(K, discount, outcome.ends)
        gradient = (outcome.gradient + rest) * self.sample.weight(len(outcome.costs))
        return self.sample.cost(outcome), self.restricted(gradient)

    def anchor(self, K: Array, discount: float, cost: float) -> float:
        if outcome := self._roll(K, discount, gradient=False):
            cost, self.diverged = self.sample.anchor(outcome)
            self._rolled = None
        return cost


class BlackBoxOracle(CostOracle):
    """Rollouts of `system.step`, and nothing else of the system.

    Rollouts begin short, and are lengthened after each descent until they all settle. The starts span the state space,
    so an unstable mode, however slow, keeps one of them out. One that is still out after `horizon` periods has
    diverged. With `literal` the cost is the paper's plain sum over `horizon` periods.
    """

    def __init__(
        self,
        engine: BlackBox,
        sample: Sample,
        horizon: int,
        literal: bool = False,
        rng: np.random.Generator | None = None,
    ) -> None:
        super().__init__(engine.problem.shape, rng)
        self.resolution, self._periods = 1e-3, horizon if literal else min(horizon, 32)
        self.engine, self.sample, self.horizon, self.literal = engine, sample, horizon, literal
        self.zero_columns = engine.problem.drifting

    def _roll(
        self, gains: Sequence[Array], discount: float, cap: float, strict: bool = False
    ) -> list[Outcome]:
        sample, batch = self.sample, self.sample.batch(discount)
        escape = (
            0.1 * sample.radius
            if strict or (self._periods == self.horizon and not self.literal)
            else math.inf
        )
        # One rollout that alone lifts the mean to `cap` has answered the question, and may stop.
        limit = min(sample.cap, 1.001 * cap / sample.weight(len(batch)))
        run = Run(
            np.repeat(gains, len(batch), axis=0),
            discount,
            self._periods,
            limit,
            SETTLE * sample.radius,
            escape,
        )
        outcome = self.engine.roll(batch[np.tile(np.arange(len(batch)), len(gains))], run)
        self.queries += Queries(steps=outcome.steps)
        return [replace(outcome, costs=costs) for costs in np.split(outcome.costs, len(gains))]

    def evaluate(self, K: Array, discount: float, cap: float) -> float:
        return self.evaluate_many([K], discount, cap)[0]

    def evaluate_many(self, gains: Sequence[Array], discount: float, cap: float) -> list[float]:
        return [self.sample.cost(outcome) for outcome in self._roll(gains, discount, cap)]

    def anchor(self, K: Array, discount: float, cost: float) -> float:
        cost, self.diverged = self.sample.anchor(self._roll([K], discount, math.inf)[0])
        return cost

    def lengthen(self, K: Array, discount: float) -> bool:
        if (
            self._periods == self.horizon
            or (self._roll([K], discount, math.inf, True)[0].costs < self.sample.cap).all()
        ):
            return False
        self._periods = min(self.horizon, 2 * self._periods)
        self.sample.cap = 1e30
        self.anchor(K, discount, math.inf)
        return True
