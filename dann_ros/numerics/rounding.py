"""Rounding for figures that people read."""

from __future__ import annotations

import math

import numpy as np

from .arrays import Array


def round_down(value: float, digits: int = 2) -> float:
    """Return a positive value rounded down to a few significant digits; any other as it is."""
    if not 0 < value < math.inf:
        return value
    last_digit = 10.0 ** (math.floor(math.log10(value)) - digits + 1)
    rounded = math.floor(value / last_digit + 1e-6) * last_digit
    return float(f"{rounded:.{digits}g}")


def significant(values: Array, digits: int) -> Array:
    """Return each value rounded to this many significant digits."""
    rounded = [float(f"{value:.{digits}g}") for value in values.ravel().tolist()]
    return np.reshape(rounded, values.shape)
