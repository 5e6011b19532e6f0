"""Conditions in a supervising law. Each is a vector of one entry, which is 1 or 0."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Array
from .operations import Operations


def any_of(conditions: Array, xp: Operations) -> Array:
    """Return whether any of the conditions holds."""
    return xp.less(np.full(1, 0.5), xp.linear(np.ones((1, len(conditions))), conditions))


def is_past(limit: float, value: Array, xp: Operations) -> Array:
    """Return whether a value is above a constant."""
    return 1.0 * xp.less(np.full(1, limit), value)
