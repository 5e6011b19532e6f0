"""The array type, and angles in arrays."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def wrap_angles(errors: Array, wraps: Array) -> Array:
    """Return `errors` with whole turns removed, so that each angle lies in [-pi, pi] rad.

    Args:
        errors: shaped (..., signals).
        wraps: for each signal, whether it is an angle that wraps. The others are left as they are.
    """
    turns = np.rint(errors * (wraps / math.tau))
    return np.asarray(errors - math.tau * turns)


def decayed(seconds: Any, lag: Any) -> Any:
    """Return exp(-seconds / lag), which is 0 for no lag, to about 1e-8.

    It is a Taylor polynomial, squared six times, since the kernels have no exponential.
    """
    x = seconds / 64 / (lag + 1e-12)
    left = 1 / (1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120))))))
    for _ in range(6):
        left = left * left
    return left
