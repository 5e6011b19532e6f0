"""Numbers and axis labels with their units."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..law import Signal
from ..numerics.arrays import Array

MIXED = "(SI)"
"""What follows the size of an error, which is a norm over states of several units."""


def quantity(value: float, unit: str, digits: int = 3) -> str:
    """Return a number with its unit, such as "0.2 rad". The unit is empty if it is not known."""
    return f"{value:.{digits}g} {unit}".rstrip()


def axis_label(words: str, signal: Signal) -> str:
    """Return the words followed by the signal's unit, such as "error (rad)"."""
    unit = signal.unit or "the system's unit"
    return f"{words} ({unit})"


def largest_entries(
    signals: Sequence[Signal], vector: Array, most: int = 4, with_units: bool = True
) -> str:
    """Return a vector's largest entries by name, such as "hinge/position 0.2 rad".

    Those up to a tenth of the largest are left out. A vector of zeros is "0".
    """
    sizes = np.abs(vector)
    largest_first = np.argsort(-sizes, kind="stable")

    entries = []
    for index in largest_first[:most]:
        if sizes[index] > 0.1 * sizes[largest_first[0]]:
            signal = signals[index]
            unit = signal.unit if with_units else ""
            entries.append(f"{signal.name} {quantity(vector[index], unit)}")
    return ", ".join(entries) or "0"
