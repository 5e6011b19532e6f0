"""Costs and gradients from batched rollouts of a model."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..annealing.oracle import Queries
from ..engines.engine import Engine, Outcome, Run
from ..loop.linear import steps_to_decay
from ..loop.loop import Loop
from ..numerics.arrays import Array
from .exact import ModelOracle
from .sample import SETTLE, Sample

EARLY_PERIODS = 256
"""The longest rollout below discount 1, where the sample has fewer starts for those stages.

As the discount uncovers each unstable mode, the best damped loop is barely stable, and takes
thousands of periods. The rest of the cost comes from the linearization.
"""


class SampledOracle(ModelOracle):
    """Rollouts of a model, differentiated by the engine.

    A gain under which the damped linearization is unstable costs infinity. The rollouts of any
    other last as long as its slowest pole needs, up to `horizon`. The rest of their cost, the tail,
    comes from the gain's Lyapunov solution. So no slow mode can hide past their end.

    With `plain_sum`, the cost is instead the paper's sum over `horizon` periods.
    """

    def __init__(
        self,
        loop: Loop,
        engine: Engine,
        sample: Sample,
        horizon: int,
        plain_sum: bool = False,
        estimator: str | None = None,
        rng: np.random.Generator | None = None,
    ) -> None:
        super().__init__(loop, estimator, rng)
        self.engine = engine
        self.sample = sample
        self.horizon = horizon
        self.plain_sum = plain_sum
        if sample.is_small:
            self.resolution = 1e-3
        elif self.differentiates:
            self.resolution = 1e-5
        else:
            self.resolution = 1e-4
        # The last outcome, by its gain and discount.
        self._last: dict[tuple[bytes, float], Outcome] = {}

    def run(self, K: Array, discount: float) -> Run | None:
        """Return how to roll K out, or None if its cost is infinite without any rollout."""
        radius = self.sample.radius
        cap = self.sample.cap
        if self.plain_sum:
            return Run(K, discount, self.horizon, cap, settle=0.1 * SETTLE * radius)
        tail = self.linear.value(K, discount)
        if tail is None:
            return None

        # Saturation and variants recover more slowly than the linearization, hence the room.
        damping = math.sqrt(discount)
        needed = 100 + steps_to_decay(damping * self.linear.radius(K), 1e7)
        horizon = int(min(self.horizon, needed))
        if discount < 1 and self.sample.early is not None:
            horizon = min(horizon, EARLY_PERIODS)

        # A rollout has diverged if it ends much further out than the linearization would.
        scale = self.loop.scale
        transition = np.linalg.matrix_power(damping * self.linear.closed(K), horizon)
        error_to_error = (transition @ self.linear.matrices.start)[: len(scale)]
        expected = float(np.linalg.norm(error_to_error * scale / scale[:, None]))
        escape = max(0.3, 10 * expected) * radius
        return Run(K, discount, horizon, cap, SETTLE * radius, escape, tail)

    def evaluate(self, K: Array, discount: float, cap: float) -> float:
        """Return the cost."""
        outcome = self._roll(K, discount, gradient=False)
        return math.inf if outcome is None else self.sample.cost(outcome)

    def gradient(self, K: Array, discount: float, cost: float | None = None) -> tuple[float, Array]:
        """Return the cost and its gradient."""
        if not self.differentiates:
            return super().gradient(K, discount, cost)
        self.queries += Queries(gradients=1)
        outcome = self._roll(K, discount, gradient=True)
        if outcome is None:
            return math.inf, np.zeros(self.shape)

        gradient = outcome.gradient
        if not self.plain_sum:  # The tail depends on K too.
            gradient = gradient + self.linear.gradient(K, discount, outcome.ends)
        gradient = gradient * self.sample.weight(len(outcome.costs))
        return self.sample.cost(outcome), self.restricted(gradient)

    def anchor(self, K: Array, discount: float, cost: float) -> float:
        """Set the cap from the rollouts of K, and return its cost under that cap."""
        outcome = self._roll(K, discount, gradient=False)
        if outcome is not None:
            cost, self.diverged = self.sample.anchor(outcome)
            self._last = {}
        return cost

    def _roll(self, K: Array, discount: float, gradient: bool) -> Outcome | None:
        """Return the outcome of the sample under K, or None if its cost is infinite."""
        key = (K.tobytes(), discount)
        if not gradient and key in self._last:
            return self._last[key]
        run = self.run(K, discount)
        if run is None:
            return None
        outcome = self.engine.roll(self.sample.batch(discount), run, gradient)
        self.queries += Queries(steps=outcome.steps)
        self._last = {key: outcome}
        return outcome


class RoughOracle(SampledOracle):
    """Rollouts of a loop whose friction, counts or noise keep its error from decaying.

    Those fade with the damping alone. So a rollout never settles, and lasts until the damping has
    ended it, or for `horizon` periods.
    """

    def __init__(
        self,
        loop: Loop,
        engine: Engine,
        sample: Sample,
        horizon: int,
        band: float,
        estimator: str | None = None,
        rng: np.random.Generator | None = None,
    ) -> None:
        """`band` is the size of error that the undamped loop stays within at rest."""
        super().__init__(loop, engine, sample, horizon, False, estimator, rng)
        self.band = band
        self.resolution = max(self.resolution, 3e-4)

    def run(self, K: Array, discount: float) -> Run | None:
        """Return how to roll K out, or None if its cost is infinite without any rollout."""
        run = super().run(K, discount)
        if run is None:
            return None
        slowest = math.sqrt(discount) * max(1.0, self.linear.radius(K))
        horizon = int(min(self.horizon, 20 + steps_to_decay(slowest, 1e3)))

        # A variant may be much slower than the nominal loop, and still has a gradient to offer.
        escape = max(run.escape, 3 * self.sample.radius, 3 * self.band)
        return replace(run, horizon=horizon, settle=0.0, escape=escape)
