"""The closed loop in NumPy, a period at a time. Black-box training and every check step this."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..law import NUMPY
from ..numerics.arrays import Array, wrap_angles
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

    def __init__(self, loop: Loop, K: Array, batch: Batch) -> None:
        """K is one gain, or one for each start."""
        self._loop = loop
        self._law = loop.law
        self._K = K
        self._reference = np.zeros(len(loop.Q))
        self._wraps_differently = bool((loop.wraps != loop.system.wrapped).any())

        self._factors = batch.factors
        self.errors = batch.starts
        self.rows = np.arange(len(batch))
        self._memory = self._law.start(self.errors, NUMPY)
        self._line = DelayLine([np.zeros((len(batch), len(loop.R)))] * loop.delay)

    def __len__(self) -> int:
        return len(self.rows)

    def command(self, noise: Array | None = None) -> Array:
        """Evaluate the law, with any `noise` added to its readings. Return the commands u - u0."""
        readings = self.errors if noise is None else self.errors + noise
        commands, self._memory = self._law.step(
            self._K, self._memory, readings, self._reference, NUMPY
        )
        return commands

    def advance(self, commands: Array, damping: float = 1.0) -> None:
        """Simulate one period, and then multiply the loop's whole state by `damping`."""
        errors_before = self.errors
        applied = self._line.exchange(commands)
        self.errors = self._loop.system.step(self.errors, applied, self._factors)
        if self._wraps_differently:
            self._rewrap(errors_before)
        if damping == 1:
            return

        self.errors = damping * self.errors
        if self._law.memory:
            self._memory = damping * self._memory
        if self._line.in_flight:
            self._line.transform(lambda command: damping * command)

    def keep(self, is_kept: Array) -> None:
        """Drop the rollouts that are not marked."""
        self.rows = self.rows[is_kept]
        self.errors = self.errors[is_kept]
        self._memory = self._memory[is_kept]
        self._line.transform(lambda command: command[is_kept])
        if self._factors is not None:
            self._factors = self._factors[is_kept]
        if self._K.ndim == 3:
            self._K = self._K[is_kept]

    def leap(self, transition: Array) -> None:
        """Multiply the loop's whole state by a matrix. For a linear loop, that is many periods."""
        parts = [self.errors, self._memory, *self._line.in_flight]
        ends = np.cumsum([part.shape[1] for part in parts])
        states = np.hstack(parts) @ transition.T
        self.errors, self._memory, *in_flight = np.hsplit(states, ends[:-1])
        self._line = DelayLine(in_flight)

    def _rewrap(self, errors_before: Array) -> None:
        """Wrap the angles that the loop wraps, in place of those that the system does."""
        change = wrap_angles(self.errors - errors_before, self._loop.system.wrapped)
        self.errors = wrap_angles(errors_before + change, self._loop.wraps)
