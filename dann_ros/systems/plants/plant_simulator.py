"""What every simulator of a robot has: its builds, and readings with real counts and noise."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ..base import System
from ..channel import SEEDS, noise_seeds

PeriodCompiler = Callable[[Any, Sequence[int]], Callable[[Array, Array, Array], Array]]
"""Takes a system and its varied parameters, and returns what `Plant.period_function` does."""

SMALLEST_FADE = 1e-150
"""Counts shrink no further than this, so that they can be divided by."""


@cache
def _white_noise() -> Array:
    """Return standard normal numbers, through which each rollout walks from its own seed."""
    return np.random.default_rng(0).standard_normal(SEEDS)


class PlantSimulator(ABC):
    """A robot's `Simulator`, but for its physics. Damping shrinks counts, noise and friction too.

    Attributes:
        states: one row for each copy. Angles are not wrapped, as an encoder's are not.
    """

    states: Array

    def __init__(self, system: System) -> None:
        self._system = system
        self._channel = system.plant_properties().channel
        self._parameters = self._channel.parameters
        self._is_noisy = self._channel.noise.any()

    def reset(self, errors: Array, builds: Array | None) -> tuple[Array, Array]:
        """Begin at these errors, each in its own build. Return the errors and the readings."""
        self._fade = 1.0
        self._noise_places = noise_seeds(errors).astype(int)
        self.states = self._system.state(errors)
        if builds is None:
            builds = np.tile(self._parameters.nominal, (len(errors), 1))
        if self._channel.is_exact:
            builds = self._parameters.without_friction(builds)
        self._become(builds)
        self._begin(errors)
        return errors, self.read(errors)

    def step(self, commands: Array) -> tuple[Array, Array]:
        """Hold u0 + `commands` for one period. Return the errors and the readings."""
        self.move(commands)
        errors = self._system.error(self.states)
        return errors, self.read(errors)

    def move(self, commands: Array) -> None:
        """Hold u0 + `commands` for one period, and read nothing."""
        self.states = self._advance(commands)
        self._noise_places = self._noise_places + len(self._channel.readings)

    def damp(self, factor: float) -> tuple[Array, Array]:
        """Multiply all deviations and imperfections by `factor`. Return errors and readings."""
        errors = factor * self._system.error(self.states)
        self.states = self._system.state(errors)
        self._fade = max(factor * self._fade, SMALLEST_FADE)
        return errors, self.read(errors)

    def push(self, impulses: Array) -> None:
        """Add to the states."""
        self.states = self.states + impulses

    def keep(self, is_kept: Array) -> None:
        """Drop the copies that are not marked."""
        self.states = self.states[is_kept]
        self._noise_places = self._noise_places[is_kept]
        self._become(self._builds[is_kept])

    def read(self, errors: Array) -> Array:
        """Return this period's readings of these errors, less the readings at the pose."""
        channel = self._channel
        if channel.is_exact:
            return errors
        mistakes = self._offsets
        if self._is_noisy:
            mistakes = mistakes + channel.noise * self.noise(len(channel.readings))
        return channel.counted(channel.read(errors, self._fade * mistakes), fade=self._fade)

    def noise(self, count: int) -> Array:
        """Return this period's standard normal numbers, `count` for each copy."""
        return np.asarray(_white_noise()[(self._noise_places[:, None] + np.arange(count)) % SEEDS])

    def _become(self, builds: Array) -> None:
        """Take these as the builds of its copies."""
        self._builds = builds
        self._offsets = self._channel.offsets(builds)

    def _begin(self, errors: Array) -> None:  # noqa: B027
        """Put its copies at these errors, where `states` does not say it all."""

    @abstractmethod
    def _advance(self, commands: Array) -> Array:
        """Return the states after one period under these deviations of the commands."""


class ModelSimulator(PlantSimulator):
    """Runs the robot's graph."""

    def __init__(self, system: System, compile_period: PeriodCompiler) -> None:
        super().__init__(system)
        self._compile_period = compile_period

    def _begin(self, errors: Array) -> None:
        self._varied = list(self._system.varied(self._builds))
        self._period = self._compile_period(self._system, tuple(self._varied))
        self._fades = self._parameters.fading[self._varied]

    def _advance(self, commands: Array) -> Array:
        values = self._builds[:, self._varied]
        if self._fade != 1:
            values[:, self._fades] *= self._fade
        x0 = self._system.x0
        return np.asarray(x0 + self._period(self.states - x0, commands, values))
