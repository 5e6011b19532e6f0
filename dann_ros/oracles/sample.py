"""A fixed set of training starts, and how their rollouts' costs become one cost J."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..engines.engine import Outcome
from ..loop.batch import Batch

SETTLE = 2e-2
"""A rollout ends at this share of the radius. What is left of its cost is about SETTLE² of it."""

CAP_FACTOR = 1000.0
"""A diverged rollout costs this many times the mean of the others, as of the stage before."""

NO_CAP = 1e30


@dataclass(eq=False)
class Sample:
    """Starts on a sphere. J is the mean cost of their rollouts, times n / radius².

    For a linear system that makes J equal to tr P.

    Attributes:
        full: every start.
        radius: of the sphere.
        early: the fewer starts that serve below discount 1, if any. Those stages only lead the way.
        is_small: whether the full sample is too small to be worth fitting closely.
        cap: what a rollout that diverges costs.
    """

    full: Batch
    radius: float
    early: Batch | None = None
    is_small: bool = False
    cap: float = NO_CAP

    def batch(self, discount: float) -> Batch:
        """Return the starts for this discount."""
        if discount == 1 or self.early is None:
            return self.full
        return self.early

    def weight(self, count: int) -> float:
        """Return what each of `count` rollouts' costs is multiplied by in J."""
        states = self.full.starts.shape[1]
        return float(states / self.radius**2 / count)

    def cost(self, outcome: Outcome) -> float:
        """Return J, which is infinite if every rollout diverged."""
        if not (outcome.costs < self.cap).any():
            return math.inf
        return float(outcome.costs.mean() * self.weight(1))

    def anchor(self, outcome: Outcome) -> tuple[float, float]:
        """Move the cap to follow these costs. Return J under it, and the share that diverged."""
        has_converged = outcome.costs < self.cap
        if not has_converged.any():
            return math.inf, 1.0
        converged = outcome.costs[has_converged]
        self.cap = max(CAP_FACTOR * float(converged.mean()), 10 * float(converged.max()))
        costs = np.where(has_converged, outcome.costs, self.cap)
        return float(costs.mean() * self.weight(1)), float(1 - has_converged.mean())
