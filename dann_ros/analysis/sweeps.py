"""How much mass error, sensor noise, delay and push a gain survives, on the system's own step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..loop.criterion import RecoveryCriterion
from ..loop.loop import Loop
from ..loop.recovery import leaps
from ..loop.starts import Batch
from ..numerics.arrays import Array
from ..numerics.bisection import bisect
from ..numerics.sampling import generator
from ..settings import limits
from ..systems.robot import RobotSystem
from .sag import unaided

MOST_TRIALS = 24


@dataclass(frozen=True)
class Sweep:
    """The `largest` value survived (None if not even 0 is), whether the sweep ran out first, and each trial."""

    largest: float | None
    at_least: bool = False
    trials: list[tuple[float, bool]] = field(default_factory=list)


def sweep(
    survives: Callable[[float], bool], first: float, maximum: float, integer: bool = False
) -> Sweep:
    """Double from `first` until a failure, and then bisect to 3%. Return every trial.

    With `integer`, only whole numbers are tried.
    """
    trials: list[tuple[float, bool]] = []

    def try_out(value: float) -> bool:
        """Return whether the value is survived, and keep the trial."""
        survived = survives(value)
        trials.append((value, survived))
        return survived

    def midpoint(good: float, bad: float) -> float:
        """Return the next value to try."""
        return (good + bad) // 2 if integer else (good + bad) / 2

    def is_done(good: float, bad: float) -> bool:
        """Return whether the edge is known well enough."""
        resolution = 1 if integer else max(0.03 * bad, first / 64)
        return bad - good <= resolution or len(trials) >= MOST_TRIALS

    last_success = 0.0
    while last_success < maximum and len(trials) < MOST_TRIALS:
        trial = min(maximum, max(first, 2 * last_success))
        if not try_out(trial):
            largest, _ = bisect(try_out, last_success, trial, is_done, midpoint)
            return Sweep(largest, at_least=False, trials=sorted(trials))
        last_success = trial
    return Sweep(last_success, at_least=True, trials=sorted(trials))


@dataclass(frozen=True, eq=False)
class Bench:
    """What two gains are compared under: one loop, rule, start and seed."""

    loop: Loop
    rule: RecoveryCriterion
    start: Array
    seed: int

    def recovers(
        self, K: Array, starts: Array, factors: Array | None = None, delay: int = 0
    ) -> bool:
        """Tell whether every start recovers, with `delay` more periods of delay. A variant bears its own weight."""
        loop = replace(unaided(self.loop), delay=self.loop.delay + delay)
        return bool(
            loop.simulate(K, Batch(np.atleast_2d(starts), factors), self.rule).recovered.all()
        )

    def sweeps(self, K: Array) -> dict[str, Sweep]:
        """Run every sweep that the system has."""
        size, system = float(self.loop.size(self.start)), self.loop.system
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
                integer=True,
            ),
            "push": lambda: sweep(
                lambda speed: self.recovers(K, speed * self.pushes()), 2 * size, 1000 * size
            ),
        }
        return {name: runs[name]() for name in names}

    def pushes(self) -> Array:
        """Return a unit jump in each joint's velocity, either way."""
        kicks = np.eye(len(self.start))[
            [name.endswith("/velocity") for name in self.loop.system.states]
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

        def noise(shape: tuple[int, ...]) -> Array:
            return np.asarray(deviation * self.loop.scale * rng.standard_normal(shape))

        rule = self.rule
        if leaps(
            self.loop, rule
        ):  # Noise cannot be leapt over, so a very slow system gets 2,000 periods of it.
            rule = replace(rule, deadline=2000 * self.loop.system.period)
        noisy = self.loop.simulate(K, still, rule, noise=noise, to_deadline=True)
        return not noisy.stopped.any() and self.recovers(K, noisy.final)
