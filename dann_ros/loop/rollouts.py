"""The closed loop in NumPy, a period at a time. Black-box training and every check step this."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..law.operations import NumpyOperations
from ..numerics.arrays import Array, wrap_angles
from ..systems.simulator import Simulator
from .delay import DelayLine
from .starts import Batch

if TYPE_CHECKING:
    from .loop import Loop


class Rollouts:
    """Rollouts that advance side by side. In each period, call `command` and then `advance`.

    Attributes:
        errors: the true errors, one row for each rollout that is still kept.
        rows: the index in the batch of each of those.
    """

    def __init__(
        self, loop: Loop, K: Array, batch: Batch, simulator: Simulator | None = None
    ) -> None:
        """K is one gain, or one for each start. By default the simulator is the system's."""
        self._loop = loop
        self._law = loop.law
        self._K = K
        self._reference = np.zeros(len(loop.law.ports.readings))
        self._xp = NumpyOperations()
        self._wraps_differently = bool((loop.wraps != loop.system.wrapped).any())

        self._simulator = simulator or loop.system.simulator()
        self.errors, self._readings = self._simulator.reset(batch.starts, batch.factors)
        self.rows = np.arange(len(batch))
        self._memory = self._law.start(self._readings, self._xp)
        self._last_commands = np.zeros((len(batch), len(loop.R)))
        self._line = DelayLine([np.zeros((len(batch), len(loop.R)))] * loop.delay)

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
        return self._loop.extra_terms(self._memory_before, commands, self._last_commands)

    def advance(self, commands: Array, damping: float = 1.0) -> None:
        """Simulate one period, and then multiply the loop's whole state by `damping`."""
        errors_before = self.errors
        self._last_commands = commands
        applied = self._line.exchange(commands)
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
        self._last_commands = self._last_commands[is_kept]
        self._line.transform(lambda command: command[is_kept])
        if self._K.ndim == 3:
            self._K = self._K[is_kept]

    def leap(self, transition: Array) -> None:
        """Multiply the loop's whole state by a matrix. For a linear loop, that is many periods."""
        parts = [self.errors, self._memory, *self._line.in_flight]
        ends = np.cumsum([part.shape[1] for part in parts])
        states = np.hstack(parts) @ transition.T
        errors, self._memory, *in_flight = np.hsplit(states, ends[:-1])
        self.errors, self._readings = self._simulator.reset(errors, None)
        self._line = DelayLine(in_flight)

    def _damp(self, damping: float) -> None:
        """Multiply the error, the law's memory and the commands in flight by `damping`."""
        self.errors, self._readings = self._simulator.damp(damping)
        self._xp.fade *= damping
        if self._loop.hardware is not None:
            self._last_commands = damping * self._last_commands
        if self._law.memory:
            self._memory = damping * self._memory
        if self._line.in_flight:
            self._line.transform(lambda command: damping * command)

    def _rewrap(self, errors_before: Array) -> None:
        """Wrap the angles that the loop wraps, in place of those that the system does.

        They differ only where a gain from elsewhere is judged, and that is never damped.
        """
        change = wrap_angles(self.errors - errors_before, self._loop.system.wrapped)
        rewrapped = wrap_angles(errors_before + change, self._loop.wraps)
        self._readings = self._readings + (rewrapped - self.errors)
        self.errors = rewrapped
