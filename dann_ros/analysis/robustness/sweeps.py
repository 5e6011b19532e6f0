"""How much mass error, sensor noise, delay and push a gain survives, in the system's simulator."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from ...loop.batch import Batch
from ...loop.criterion import RecoveryCriterion
from ...loop.loop import Loop
from ...loop.recovery import leaps
from ...numerics.arrays import Array
from ...numerics.bisection import bisect
from ...numerics.sampling import generator
from ...settings import limits
from ..basin import BasinSearch
from .foresight import Foresight

MOST_TRIALS = 24

FINEST_PART = 64
"""A sweep bisects the step of its first failure into at most this many parts."""

NOISY_RUNS = 3

SLOW_NOISE_PERIODS = 2000
"""Noise cannot be leapt over, so a very slow linear system gets only this many periods of it."""

Survives = Callable[[Array], Array]
"""Takes values, and tells which of them are survived."""


@dataclass(frozen=True)
class Sweep:
    """The result of raising one disturbance until a run fails.

    Attributes:
        largest: the largest value that was survived; None if not even 0 is.
        at_least: whether the sweep ran out before any run failed.
        trials: each value that was tried, and whether it was survived.
    """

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
        resolution = 1 if integer else max(0.03 * bad, first / FINEST_PART)
        return bad - good <= resolution or len(trials) >= MOST_TRIALS

    last_success = 0.0
    while last_success < maximum and len(trials) < MOST_TRIALS:
        trial = min(maximum, max(first, 2 * last_success))
        if not try_out(trial):
            largest, _ = bisect(try_out, last_success, trial, is_done, midpoint)
            return Sweep(largest, at_least=False, trials=sorted(trials))
        last_success = trial
    return Sweep(last_success, at_least=True, trials=sorted(trials))


def foreseen_sweep(
    survives: Callable[[float], bool], foresees: Survives | None, first: float, maximum: float
) -> Sweep:
    """Return what `sweep` would, from few calls of `survives` wherever `foresees` is right.

    The edge that `foresees` gives stands only if `survives` agrees on both sides of it.
    """
    survives = cache(survives)
    if foresees is None:
        return sweep(survives, first, maximum)

    # These are all the values that `sweep` may try.
    values = np.unique(np.minimum(first * 2.0 ** np.arange(MOST_TRIALS), maximum))
    survived = foresees(values)
    if not survived.all():
        failure = values[~survived][0]
        success = values[values < failure].max(initial=0.0)
        between = np.linspace(success, failure, FINEST_PART + 1)[1:-1]
        values = np.concatenate([values, between])
        survived = np.concatenate([survived, foresees(between)])
    found = sweep(lambda value: bool(survived[np.abs(values - value).argmin()]), first, maximum)

    successes = [value for value, has_survived in found.trials if has_survived]
    failures = [value for value, has_survived in found.trials if not has_survived]
    if all(map(survives, successes[-1:])) and not any(map(survives, failures[:1])):
        return found
    return sweep(survives, first, maximum)


def mass_patterns(bodies: int) -> Array:
    """Return the signs of the links' mass errors that are tried, one pattern to a row.

    They are all together, and alternate, and for up to three links also each alone.
    """
    patterns = [np.ones(bodies), (-1.0) ** np.arange(bodies)]
    if bodies <= 3:
        patterns += list(np.eye(bodies))
    return np.unique(np.vstack([patterns, np.negative(patterns)]), axis=0)


@dataclass(frozen=True, eq=False)
class TestConditions:
    """What gains are compared under.

    Attributes:
        loop: the loop on which gains are validated.
        criterion: what counts as recovering.
        start: the error from which settling, mass error and delay are measured.
        seed: of the sensor noise.
    """

    loop: Loop
    criterion: RecoveryCriterion
    start: Array
    seed: int

    def sweeps(self, K: Array, search: BasinSearch) -> dict[str, Sweep]:
        """Return each sweep that suits the system, by name.

        Their values are: for "mass" a share of a link's mass, for "noise" a standard deviation in
        the units of the radius, for "delay" periods, and for "push" a jump in m/s or rad/s.
        `search` lends its engine, on which the edges are looked for first.
        """
        names = ["noise", "delay"]
        if self.loop.properties.body_count:
            names = ["mass", *names, "push"]
        if not self._recovers(K, self.start):
            return dict.fromkeys(names, Sweep(None))

        size = float(self.loop.size(self.start))
        on_model = self._foresight(K, search)
        found = {}
        if "mass" in names:
            survives = partial(self._survives_mass_error, K)
            found["mass"] = foreseen_sweep(survives, on_model.get("mass"), 0.2, 0.9)
        survives = partial(self._survives_noise, K)
        found["noise"] = foreseen_sweep(survives, on_model.get("noise"), size / 16, 16 * size)
        found["delay"] = sweep(
            lambda periods: self._recovers(K, self.start, extra_delay=int(periods)),
            first=1,
            maximum=limits.DELAY,
            integer=True,
        )
        if "push" in names:
            survives = partial(self._survives_push, K)
            found["push"] = foreseen_sweep(survives, on_model.get("push"), 2 * size, 1000 * size)
        return found

    def pushes(self) -> Array:
        """Return a unit jump in each joint's velocity, either way, one to a row."""
        forwards = self.loop.properties.pushes
        return np.vstack([forwards, -forwards])

    def _foresight(self, K: Array, search: BasinSearch) -> dict[str, Survives]:
        """Return by name the sweeps that the model can stand in for."""
        properties = self.loop.properties
        if not (search.is_fused and properties.simulator_name) or not self.loop.channel.is_exact:
            return {}
        model = Foresight(search, K)
        sweeps: dict[str, Survives] = {
            "noise": lambda deviations: model.noise(deviations, self._unit_noise(), NOISY_RUNS),
            "push": partial(model.pushes, unit_pushes=self.pushes()),
        }
        signs = mass_patterns(properties.body_count)
        if not properties.sags(
            properties.parameters.scaled(mass=1 + signs / 2)
        ):  # The model bears no extra weight.
            sweeps["mass"] = partial(model.mass_errors, start=self.start, signs=signs)
        return sweeps

    def _unit_noise(self) -> Callable[[], Array]:
        """Return what gives each period's noise at a deviation of 1. It is the same every time."""
        rng = generator(self.seed, "report")
        scale = self.loop.scale if self.loop.channel.is_exact else 1.0  # Outputs have no scale.
        shape = (NOISY_RUNS, len(self.loop.law.ports.readings))
        return lambda: np.asarray(scale * rng.standard_normal(shape))

    def _recovers(
        self, K: Array, starts: Array, builds: Array | None = None, extra_delay: int = 0
    ) -> bool:
        """Return whether every start recovers. A variant bears its own weight."""
        loop = replace(self.loop.bearing_own_weight(), delay=self.loop.delay + extra_delay)
        batch = Batch(np.atleast_2d(starts), builds)
        runs = loop.simulate(K, batch, self.criterion, to_first_fall=True)
        return bool(runs.recovered.all())

    def _survives_mass_error(self, K: Array, error: float) -> bool:
        """Return whether the start recovers with links heavier or lighter by the share `error`."""
        signs = mass_patterns(self.loop.properties.body_count)
        builds = self.loop.properties.parameters.scaled(mass=1 + error * signs)
        return self._recovers(K, np.tile(self.start, (len(builds), 1)), builds)

    def _survives_push(self, K: Array, speed: float) -> bool:
        """Return whether it recovers from a jump of this size in any one joint's velocity."""
        return self._recovers(K, speed * self.pushes())

    def _survives_noise(self, K: Array, deviation: float) -> bool:
        """Return whether runs at the pose recover after Gaussian noise up to the deadline."""
        unit_noise = self._unit_noise()

        def noise(shape: tuple[int, ...]) -> Array:
            """Return one period's noise."""
            return deviation * unit_noise()

        criterion = self.criterion
        if leaps(self.loop, criterion):
            criterion = replace(criterion, deadline=SLOW_NOISE_PERIODS * self.loop.system.period)
        at_pose = Batch(np.zeros((NOISY_RUNS, len(self.start))))
        noisy = self.loop.simulate(
            K, at_pose, criterion, noise=noise, to_deadline=True, to_first_fall=True
        )
        return not noisy.stopped.any() and self._recovers(K, noisy.final)
