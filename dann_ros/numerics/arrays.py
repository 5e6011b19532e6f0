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
