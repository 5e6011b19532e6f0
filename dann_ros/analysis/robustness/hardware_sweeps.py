"""The sweeps of a robot with drives and sensors.

Such a robot never settles, so each run lasts to the deadline. The values of a sweep are therefore
tried side by side, in two rounds, and on the model with real counts and stiction.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...law import Kind
from ...loop.batch import Batch
from ...loop.loop import Loop
from ...numerics.arrays import Array
from ...numerics.sampling import generator
from ...settings import limits
from ..rest import ReadingErrors, fast_simulator, run_long
from . import requirements
from .sweeps import Survives, Sweep, TestConditions, mass_patterns, sweep

COARSE_VALUES = 8
FINE_VALUES = 7


def side_by_side(survives: Survives, first: float, maximum: float) -> Sweep:
    """Try values that rise from `first`, and then some below the first failure."""
    coarse = np.geomspace(first, maximum, COARSE_VALUES)
    trials = list(zip(coarse.tolist(), survives(coarse).tolist(), strict=True))
    failures = [value for value, survived in trials if not survived]
    if not failures:
        return Sweep(maximum, at_least=True, trials=trials)

    below = max([0.0, *(value for value, _ in trials if value < failures[0])])
    fine = np.linspace(below, failures[0], FINE_VALUES + 2)[1:-1]
    trials = [trial for trial in trials if trial[0] <= failures[0]]
    trials = sorted([*trials, *zip(fine.tolist(), survives(fine).tolist(), strict=True)])
    first_failure = min(value for value, survived in trials if not survived)
    return Sweep(
        max([0.0, *(value for value, _ in trials if value < first_failure)]), False, trials
    )


class HardwareSweeps:
    """The sweeps of one gain. A run survives if it ends within a variant's band of where it rests.

    Where that is, is measured apart: as the steady offset.
    """

    def __init__(self, conditions: TestConditions, K: Array) -> None:
        self._conditions = conditions
        self._loop = conditions.loop.bearing_own_weight()
        self._K = K
        self._size = float(conditions.loop.size(conditions.start))
        self._criterion = requirements.criterion_for_builds(conditions.criterion, self._size)
        readings = self._loop.law.ports.readings
        self._is_position = np.array([signal.kind is Kind.POSITION for signal in readings])
        self._is_held = self._is_position & ~np.array([signal.free for signal in readings])

    def all(self) -> dict[str, Sweep]:
        """Return each sweep by name. Beside those of `TestConditions.sweeps`, the values are:

        - strength: by what share a drive is stronger, or by what factor less 1 it is weaker.
        - friction: by what share there is more of it, or less.
        - offset: the error of the zero of each sensor whose joint is not free, in rad or m.
        """
        size = self._size
        measures = {
            "mass": lambda: side_by_side(self._mass, 0.05, 0.9),
            "strength": lambda: side_by_side(self._strength, 0.05, 4.0),
            "friction": lambda: side_by_side(self._friction, 0.25, 8.0),
            "offset": lambda: side_by_side(self._offset, size / 32, 4 * size),
            "noise": lambda: side_by_side(self._noise, size / 512, size),
            "delay": lambda: sweep(self._delay, 1, limits.DELAY, integer=True),
            "push": lambda: side_by_side(self._push, size, 200 * size),
        }
        if not self._loop.properties.has_friction:
            del measures["friction"]
        if not self._is_held.any():
            del measures["offset"]
        if not self._delay(0):
            return dict.fromkeys(measures, Sweep(None))
        return {name: measure() for name, measure in measures.items()}

    def _mass(self, errors: Array) -> Array:
        """Return which mass errors are survived, in every pattern."""
        patterns = mass_patterns(self._loop.properties.body_count)
        return self._variants("mass", [1 + error * patterns for error in errors])

    def _strength(self, errors: Array) -> Array:
        """Return which errors of the drives' strength are survived, either way."""
        return self._variants("strength", [np.array([1 + e, 1 / (1 + e)]) for e in errors])

    def _friction(self, errors: Array) -> Array:
        """Return which errors of the friction are survived, either way."""
        return self._variants("friction", [np.array([1 + e, max(1 - e, 0)]) for e in errors])

    def _offset(self, sizes: Array) -> Array:
        """Return which errors of the sensors' zeros are survived, either way."""
        offsets = np.outer(np.outer(sizes, [1, -1]).ravel(), self._is_held)
        starts = np.zeros((len(offsets), len(self._loop.Q)))
        survived = self._survives(self._loop, Batch(starts), lambda: offsets)
        return np.asarray(survived.reshape(len(sizes), -1).all(axis=1))

    def _noise(self, deviations: Array) -> Array:
        """Return under which further noise on its positions the robot stays up."""
        rng = generator(self._conditions.seed, "report")
        by_reading = np.outer(np.repeat(deviations, 3), self._is_position)
        batch = Batch(np.zeros((len(by_reading), len(self._loop.Q))))
        periods = self._criterion.periods(self._loop.system.period)
        runs = run_long(
            self._loop,
            self._K,
            batch,
            periods,
            fast_simulator(self._loop),
            reading_errors=lambda: by_reading * rng.standard_normal(by_reading.shape),
        )
        return np.asarray(runs.stays_up.reshape(len(deviations), -1).all(axis=1))

    def _delay(self, periods: float) -> bool:
        """Return whether the start recovers with this many more periods of delay."""
        loop = replace(self._loop, delay=self._loop.delay + int(periods))
        return bool(self._survives(loop, Batch(self._conditions.start[None]))[0])

    def _push(self, speeds: Array) -> Array:
        """Return which jumps in velocity are survived, on every joint and either way."""
        starts = np.vstack([speed * self._conditions.pushes() for speed in speeds])
        may_slip = self._loop.properties.may_slip
        survived = self._survives(self._loop, Batch(starts), on_model=not may_slip)
        return np.asarray(survived.reshape(len(speeds), -1).all(axis=1))

    def _variants(self, kind: str, groups: list[Array]) -> Array:
        """Return for each group of builds whether the start recovers under all of them."""
        variant = self._loop.properties.parameters.scaled
        builds = np.array([variant(**{kind: factor}) for group in groups for factor in group])
        batch = Batch(np.tile(self._conditions.start, (len(builds), 1)), builds)
        return np.asarray(self._survives(self._loop, batch).reshape(len(groups), -1).all(axis=1))

    def _survives(
        self, loop: Loop, batch: Batch, errors: ReadingErrors | None = None, on_model: bool = True
    ) -> Array:
        """Return which runs survive."""
        periods = self._criterion.periods(loop.system.period)
        simulator = fast_simulator(loop) if on_model else None
        runs = run_long(loop, self._K, batch, periods, simulator, errors)
        late = runs.errors[:, periods - max(periods // 4, 2) :]
        with np.errstate(all="ignore"):
            unrest = loop.residual(late - late.mean(axis=1, keepdims=True)).max(axis=1)
        return self._criterion.is_met(unrest, ~runs.stays_up)
