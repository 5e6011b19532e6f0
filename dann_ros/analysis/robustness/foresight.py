"""What a system's model says of the sweeps of `sweeps`, for many values at once.

A simulator tries one value after another, which is slow. So the model finds each edge, and the
simulator only confirms it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...engines.fused.period import compiled_period
from ...loop.batch import Batch
from ...loop.criterion import outside
from ...loop.rollouts import Rollouts
from ...numerics.arrays import Array
from ...systems.base import System
from ...systems.simulator import StepSimulator
from ..basin import BasinSearch


@dataclass(frozen=True, eq=False)
class Foresight:
    """The gain K on the engine of a search. Each method tells which of its values are survived."""

    search: BasinSearch
    K: Array

    def mass_errors(self, errors: Array, start: Array, signs: Array) -> Array:
        """Return under which errors the start recovers, with every row of `signs` on its bodies."""
        masses = 1 + (errors[:, None, None] * signs).reshape(-1, signs.shape[1])
        builds = self.search.loop.properties.parameters.scaled(mass=masses)
        return self._all_recover(Batch(np.tile(start, (len(builds), 1)), builds), len(errors))

    def pushes(self, speeds: Array, unit_pushes: Array) -> Array:
        """Return at which speeds it recovers from every push."""
        starts = (speeds[:, None, None] * unit_pushes).reshape(-1, unit_pushes.shape[1])
        return self._all_recover(Batch(starts), len(speeds))

    def noise(self, deviations: Array, unit_noise: Callable[[], Array], runs: int) -> Array:
        """Return which noise it tolerates to the deadline, and then recovers from.

        `unit_noise` gives each period's noise at a deviation of 1, shaped (runs, readings).
        """
        loop = self.search.loop
        at_pose = Batch(np.zeros((runs * len(deviations), len(loop.Q))))
        rollouts = Rollouts(loop, self.K, at_pose, _graph_simulator(loop.system))
        has_left = np.zeros(at_pose.starts.shape, bool)
        with np.errstate(all="ignore"):
            for _ in range(self.search.criterion.periods(loop.system.period)):
                has_left |= outside(rollouts.errors, *loop.bounds)
                noise = (deviations[:, None, None] * unit_noise()).reshape(rollouts.readings_shape)
                rollouts.advance(rollouts.command(noise))
            recovers = self._all_recover(Batch(rollouts.errors), len(deviations))
        return np.asarray(recovers & ~has_left.reshape(len(deviations), -1).any(axis=1))

    def _all_recover(self, batch: Batch, values: int) -> Array:
        """Return for each of a batch's equal parts whether all its starts recover."""
        return np.asarray(self.search.recovered(self.K, batch).reshape(values, -1).all(axis=1))


def _graph_simulator(system: System) -> StepSimulator:
    """Return a simulator that runs the graph of a nominal system in machine code."""
    period = compiled_period(system)

    def step(errors: Array, commands: Array) -> Array:
        return system.error(system.state(period(errors, commands, commands[:, :0])))

    return StepSimulator(step)
