"""The closed loop's poles, and its margins at each input with the other loops closed."""

from __future__ import annotations

import cmath
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...loop.linear import LinearLoop
from ...loop.loop import Loop
from ...numerics.arrays import Array
from ...numerics.bisection import bisect

LARGEST_FACTOR = 1e3
"""The search for the upper gain margin ends here. One that lies past it is given as infinite."""


@dataclass(frozen=True)
class Margins:
    """How far any one input may be changed before the linearized loop turns unstable.

    Attributes:
        gain: the lowest and the highest factor on it.
        phase: the lag or lead, in degrees.
    """

    gain: tuple[float, float]
    phase: float


def poles(loop: Loop, K: Array) -> list[complex]:
    """Return the closed loop's discrete poles, slowest first."""
    found = np.linalg.eigvals(LinearLoop(loop).closed(K)).astype(complex).tolist()
    return sorted(found, key=lambda pole: (-abs(pole), -pole.imag))


def margins(loop: Loop, K: Array) -> Margins | None:
    """Return the worst margins over the inputs, or None if the loop is unstable as it is."""
    linear = LinearLoop(loop)
    if not linear.is_stable(K):
        return None
    closed = linear.closed(K)
    inputs = zip(linear.matrices.B_command.T, linear.effective_gain(K), strict=True)
    single_loops = [np.outer(effect, command) for effect, command in inputs]

    def is_stable_at_gain(factor: complex) -> bool:
        """Return whether the loop stays stable with each input in turn multiplied by `factor`."""
        for single_loop in single_loops:
            if not np.abs(np.linalg.eigvals(closed - (factor - 1) * single_loop)).max() < 1:
                return False
        return True

    def is_stable_at_phase(degrees: float) -> bool:
        """Return the same for a lag. By symmetry that covers a lead too."""
        return is_stable_at_gain(cmath.exp(-1j * math.radians(degrees)))

    lowest = _first_instability(is_stable_at_gain, np.linspace(1, 1e-4, 40), if_none=0.0)
    rising = np.geomspace(1, LARGEST_FACTOR, 80)
    highest = _first_instability(is_stable_at_gain, rising, if_none=math.inf)
    phase = _first_instability(is_stable_at_phase, np.linspace(0, 180, 61), if_none=180.0)
    return Margins((lowest, highest), phase)


def _first_instability(is_stable: Callable[[float], bool], path: Array, if_none: float) -> float:
    """Walk along a path that starts stable, and return where stability is first lost."""
    for last, point in itertools.pairwise(path.tolist()):
        if not is_stable(point):
            return _edge(is_stable, last, point)
    return if_none


def _edge(is_stable: Callable[[float], bool], stable: float, unstable: float) -> float:
    """Return where stability is lost between two values, to a millionth of their distance."""
    resolution = 1e-6 * abs(unstable - stable)
    edge, _ = bisect(is_stable, stable, unstable, lambda good, bad: abs(bad - good) <= resolution)
    return edge
