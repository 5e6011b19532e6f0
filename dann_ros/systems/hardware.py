"""What stands between a system's state and its law: its sensors, and the lag of its drives."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..law import Signal
from ..numerics.arrays import Array


def _nothing() -> Array:
    """Return an empty array."""
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Hardware:
    """The numbers from which a loop builds its p readings, and passes on its m commands.

    A system that has none gives its law the true errors, and takes its commands at once.

    Attributes:
        readings: what the law gets.
        C: gives the ideal readings from the errors, shaped (p, states).
        resolution: one count of each reading; 0 for none.
        noise: the standard deviation of each reading.
        offset: the largest error of each reading's zero.
        lags: each command's first-order time constant, in s; 0 for none.
        lowest, highest: the limits of each command.
        has_dead_zone: whether the system has friction or a deadband.
        rounds: whether a model rounds readings to counts. Otherwise it adds noise of the same
            variance, which has a gradient.
        nominal: the factors of the nominal variant. It is empty if there are no variants.
        fading: for each factor, whether it shrinks with the damping.
        offset_factors: for each reading, the index of the factor on its `offset`.
        late_factors: for each command, the index of the factor that delays it by up to a period.
    """

    readings: tuple[Signal, ...]
    C: Array
    resolution: Array
    noise: Array
    offset: Array
    lags: Array
    lowest: Array
    highest: Array
    has_dead_zone: bool = False
    rounds: bool = False
    nominal: Array = field(default_factory=_nothing)
    fading: Array = field(default_factory=_nothing)
    offset_factors: Array = field(default_factory=_nothing)
    late_factors: Array = field(default_factory=_nothing)

    @property
    def has_variants(self) -> bool:
        """Whether it has factors. Its loop then keeps one more command, for the late ones."""
        return len(self.nominal) > 0

    @property
    def is_rough(self) -> bool:
        """Whether something keeps its errors from decaying to zero."""
        return self.has_dead_zone or bool((self.deviation + self.offset).any())

    @property
    def deviation(self) -> Array:
        """The standard deviation of each reading. Rounding is uniform within half a count."""
        return np.asarray(np.hypot(self.noise, self.resolution / np.sqrt(12)))

    @property
    def model_noise(self) -> Array:
        """The standard deviation of the noise that a model adds to each reading."""
        return self.noise if self.rounds else self.deviation

    @property
    def lagging(self) -> list[int]:
        """The indices of the commands that lag. Each has a state of its own in the loop."""
        return list(np.flatnonzero(self.lags).tolist())

    def lag_matrix(self, period: float) -> Array:
        """Return the matrix from (the lags' states, the commands) to (what acts, the next states).

        What acts is the mean over the period of f' = (u - f) / lag.
        """
        m = len(self.lags)
        count = len(self.lagging)
        matrix = np.eye(m + count, count + m, k=count)
        matrix[m:] = 0
        for state, command in enumerate(self.lagging):
            lag = self.lags[command]
            kept = np.exp(-period / lag)
            kept_on_average = (1 - kept) * lag / period
            matrix[command, [state, count + command]] = kept_on_average, 1 - kept_on_average
            matrix[m + state, [state, count + command]] = kept, 1 - kept
        return matrix

    def smooth(self, factors: Array) -> Array:
        """Return a variant without its friction, deadband or offsets."""
        return np.where(self.fading, 0.0, factors)

    def offsets(self, factors: Array | None) -> Array:
        """Return the error of each reading's zero, in each variant."""
        if factors is None or not self.has_variants:
            return np.zeros(len(self.offset))
        return np.asarray(self.offset * factors[..., self.offset_factors])


SEEDS = 2**16
"""A rollout's noise follows from a whole number below this."""

SEED_MULTIPLIER = 141
SEED_INCREMENT = 28411
"""A model steps a seed by these. It so visits them all, and float32 holds each product exactly."""


def noise_seeds(starts: Array) -> Array:
    """Return a seed for each start's noise. The same start has the same noise under every gain."""
    places = np.arange(starts.shape[1])
    scrambled = np.abs(np.nan_to_num(starts) @ (1e9 * np.sqrt(places + 2.0)))
    return np.asarray(np.floor(scrambled) % SEEDS)
