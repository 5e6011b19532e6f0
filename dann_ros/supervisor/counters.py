"""Encoders whose counters run over. A reading then jumps by the counter's whole span."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..law import Signal
from ..law.source import SourceOperations, Values
from ..numerics.arrays import Array
from .memory import Memory, labels

BITS = (16, 32)

MISJUDGED_SPEED = 10.0
"""In rad/s or m/s. No reading is expected so badly as if its speed were off by this."""

TOLERANCES = (0.05, 1.0)
"""The least and the most, in rad or m, by which a jump may differ from a span."""


class Counters:
    """Takes the wraps out of readings. It keeps these parts of the memory:

    counter_shift: what is added to each reading, for all its wraps so far.
    counter_span: where the size of a count is not known, the span that it has been seen to have.
    """

    def __init__(self, readings: Sequence[Signal], resolutions: Array, period: float) -> None:
        """`resolutions` has the size of each reading's count, in rad or m; 0 if it is not known."""
        self.parts = dict.fromkeys(("counter_shift", "counter_span"), labels(readings))
        self._period = period
        self._spans = [2**bits * resolutions for bits in BITS]
        self._turns = math.tau * np.array([signal.unit != "m" for signal in readings])

    def wraps(self, old: Memory, jumps: Array, reach: Values, xp: SourceOperations) -> Array:
        """Return the part of each reading's jump from the expected one that is a counter's span.

        The first reading of all may be as far as `reach` from the expected one. Later that is 0.
        """
        error = xp.clip(MISJUDGED_SPEED * (old.blind_for + self._period), *TOLERANCES)
        sizes = xp.absolute(jumps)
        found = np.zeros(len(jumps))
        for span in (*self._spans, old.counter_span):
            # A driver may also wrap an angle by a whole turn, which must not pass for the span.
            widest = xp.minimum(span * 0.25, xp.absolute(span - self._turns) * 0.5)
            tolerance = xp.minimum(xp.maximum(error, reach), widest)
            found = xp.where(xp.less(xp.absolute(sizes - span), tolerance), span, found)
        return xp.where(xp.less(jumps, 0.0), -found, found)
