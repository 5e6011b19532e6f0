"""The closed loop in NumPy, a period at a time. Black-box training and every check step this."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..law.operations import NumpyOperations
from ..numerics.arrays import Array, wrap_angles
from ..systems.simulator import Simulator
from .batch import Batch

if TYPE_CHECKING:
    from .interconnection import Interconnection


class Rollouts:
    """Rollouts that advance side by side. In each period, call `command` and then `advance`.

    Attributes:
        errors: the true errors, one row for each rollout that is still kept.
        rows: the index in the batch of each of those.
    """

    def __init__(
        self, loop: Interconnection, K: Array, batch: Batch, simulator: Simulator | None = None
    ) -> None:
        """K is one gain, or one for each start. By default the simulator is the system's."""
        self._loop = loop
        self._law = loop.law
        self._K = K
        self._reference = np.zeros(len(loop.law.ports.readings))
        self._xp = NumpyOperations()
        self._wraps_differently = bool((loop.wraps != loop.system.wrapped).any())

        self._simulator = simulator or loop.system.simulator()
        self.errors, self._readings = self._simulator.reset(batch.starts, batch.builds)
        self.rows = np.arange(len(batch))
        self._memory = self._law.start(self._readings, self._xp)
        self._in_flight = loop.in_flight(batch)

    @property
    def readings_shape(self) -> tuple[int, ...]:
        """The shape of one period's readings."""
        return tuple(self._readings.shape)

    def __len__(self) -> int:
        return len(self.rows)

    def restart_law(self, noise: Array) -> None:
        """Begin the law's memory afresh, as if `noise` were on the readings that it starts at."""
        self._memory = self._law.start(self._readings + noise, self._xp)

    def command(self, noise: Array | None = None) -> Array:
        """Evaluate the law, with any `noise` added to its readings. Return the commands u - u0."""
        readings = self._readings if noise is None else self._readings + noise
        self._memory_before = self._memory
        commands, self._memory = self._law.step(
            self._K, self._memory, readings, self._reference, self._xp
        )
        return commands

    def extra_terms(self, commands: Array) -> Array:
        """Return the loop's extra terms of the period in which `command` gave these."""
        last_commands = [commands, *self._in_flight.kept][-1]
        return self._loop.extra_terms(self._memory_before, commands, last_commands)

    def advance(self, commands: Array, damping: float = 1.0) -> None:
        """Simulate one period, and then multiply the loop's whole state by `damping`."""
        errors_before = self.errors
        applied = self._in_flight.exchange(commands, self.errors)
        self.errors, self._readings = self._simulator.step(applied)
        if self._wraps_differently:
            self._rewrap(errors_before)
        if damping != 1:
            self._damp(damping)

    def keep(self, is_kept: Array) -> None:
        """Drop the rollouts that are not marked."""
        self.rows = self.rows[is_kept]
        self.errors = self.errors[is_kept]
        self._readings = self._readings[is_kept]
        self._simulator.keep(is_kept)
        self._memory = self._memory[is_kept]
        self._in_flight.keep(is_kept)
        if self._K.ndim == 3:
            self._K = self._K[is_kept]

    def leap(self, transition: Array) -> None:
        """Multiply the loop's whole state by a matrix. For a linear loop, that is many periods."""
        parts = [self.errors, self._memory, *self._in_flight.kept]
        ends = np.cumsum([part.shape[1] for part in parts])
        states = np.hstack(parts) @ transition.T
        errors, self._memory, *self._in_flight.kept = np.hsplit(states, ends[:-1])
        self.errors, self._readings = self._simulator.reset(errors, None)

    def _damp(self, damping: float) -> None:
        """Multiply the error, the law's memory and the commands in flight by `damping`."""
        self.errors, self._readings = self._simulator.damp(damping)
        self._xp.fade *= damping
        if self._law.memory:
            self._memory = damping * self._memory
        self._in_flight.damp(damping)

    def _rewrap(self, errors_before: Array) -> None:
        """Wrap the angles that the loop wraps, in place of those that the system does.

        They differ only where a gain from elsewhere is judged, and that is never damped.
        """
        change = wrap_angles(self.errors - errors_before, self._loop.system.wrapped)
        rewrapped = wrap_angles(errors_before + change, self._loop.wraps)
        self._readings = self._readings + (rewrapped - self.errors)
        self.errors = rewrapped
