"""How much mass error, sensor noise, delay and push a gain survives, on the system's own step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..loop.problem import Batch, Problem
from ..loop.recovery import RecoveryCriterion, follow, leaps
from ..numerics.arrays import Array
from ..numerics.sampling import generator
from ..settings import limits
from ..systems.robot import RobotSystem
from .sag import unaided


@dataclass(frozen=True)
class Sweep:
    """The `largest` value survived (None if not even 0 is), whether the sweep ran out first, and each trial."""

    largest: float | None
    at_least: bool = False
    trials: list[tuple[float, bool]] = field(default_factory=list)


def sweep(
    survives: Callable[[float], bool], first: float, most: float, whole: bool = False
) -> Sweep:
    """Double from `first` until a failure, then bisect to 3%."""
    trials: list[tuple[float, bool]] = []
    good, bad = 0.0, None
    while (
        good < most
        and len(trials) < 24
        and (bad is None or bad - good > (1 if whole else max(0.03 * bad, first / 64)))
    ):
        value = (
            min(most, max(first, 2 * good))
            if bad is None
            else (good + bad) // 2
            if whole
            else (good + bad) / 2
        )
        trials.append((value, survived := survives(value)))
        good, bad = (value, bad) if survived else (good, value)
    return Sweep(good, bad is None, sorted(trials))


@dataclass(frozen=True, eq=False)
class Bench:
    """What two gains are compared under: one problem, rule, start and seed."""

    problem: Problem
    rule: RecoveryCriterion
    start: Array
    seed: int

    def recovers(
        self, K: Array, starts: Array, factors: Array | None = None, delay: int = 0
    ) -> bool:
        """Tell whether every start recovers, with `delay` more periods of delay. A variant bears its own weight."""
        problem = replace(unaided(self.problem), delay=self.problem.delay + delay)
        return bool(
            follow(problem, K, Batch(np.atleast_2d(starts), factors), self.rule).recovered.all()
        )

    def sweeps(self, K: Array) -> dict[str, Sweep]:
        """Run every sweep that the system has."""
        size, system = float(self.problem.size(self.start)), self.problem.system
        names = (
            ("mass", "noise", "delay", "push")
            if isinstance(system, RobotSystem)
            else ("noise", "delay")
        )
        if not self.recovers(K, self.start):
            return dict.fromkeys(names, Sweep(None))
        runs = {
            "mass": lambda: sweep(lambda error: self._mass(K, error), 0.2, 0.9),
            "noise": lambda: sweep(lambda noise: self._noise(K, noise), size / 16, 16 * size),
            "delay": lambda: sweep(
                lambda delay: self.recovers(K, self.start, delay=int(delay)),
                1,
                limits.DELAY,
                whole=True,
            ),
            "push": lambda: sweep(
                lambda speed: self.recovers(K, speed * self.pushes()), 2 * size, 1000 * size
            ),
        }
        return {name: runs[name]() for name in names}

    def pushes(self) -> Array:
        """Return a unit jump in each joint's velocity, either way."""
        kicks = np.eye(len(self.start))[
            [name.endswith("/velocity") for name in self.problem.system.states]
        ]
        return np.vstack([kicks, -kicks])

    def _mass(self, K: Array, error: float) -> bool:
        """All links heavier or lighter together, and alternately; for up to three links also each alone."""
        count = len(self.pushes()) // 2
        patterns = np.vstack(
            [
                np.ones(count),
                (-1.0) ** np.arange(count),
                np.eye(count)[: count if count <= 3 else 0],
            ]
        )
        masses = 1 + error * np.unique(np.vstack([patterns, -patterns]), axis=0)
        return self.recovers(
            K,
            np.tile(self.start, (len(masses), 1)),
            np.hstack([masses, np.ones((len(masses), 2 * count))]),
        )

    def _noise(self, K: Array, deviation: float) -> bool:
        """Three runs at the pose with Gaussian noise until the deadline, which then recover without it."""
        rng, still = generator(self.seed, "report"), Batch(np.zeros((3, len(self.start))))

        def measure(errors: Array) -> Array:
            return np.asarray(
                errors + deviation * self.problem.scale * rng.standard_normal(errors.shape)
            )

        rule = self.rule
        if leaps(
            self.problem, rule
        ):  # Noise cannot be leapt over, so a very slow system gets 2,000 periods of it.
            rule = replace(rule, deadline=2000 * self.problem.system.period)
        noisy = follow(self.problem, K, still, rule, measure=measure, to_deadline=True)
        return not noisy.stopped.any() and self.recovers(K, noisy.final)
