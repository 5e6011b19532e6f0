"""A law's operations as CasADi symbols: running a law on these builds its graph."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import casadi as ca

from ..law.symbols import SymbolicOperations, entrywise, vector_of
from ..numerics.arrays import Array
from ..robot.equations.nonsmooth import frozen, saturate

SX = Any


def entries_of(column: SX) -> Array:
    """Return a CasADi column as a law's vector."""
    return vector_of(column[row] for row in range(column.numel()))


def column_of(vector: Array) -> SX:
    """Return a law's vector as a CasADi column."""
    return ca.vertcat(ca.SX(0, 1), *vector)


class CasadiOperations(SymbolicOperations):
    """`Operations` on scalar SX symbols. K is an SX matrix."""

    def __init__(self, parameter: Callable[[float], SX], fade: SX = 1.0) -> None:
        """`parameter` gives the symbol for a limit, so that a new limit needs no new graph.

        `fade` is what damping has so far multiplied the levels of `saturate` by.
        """
        self._parameter = parameter
        self._fade = fade

    def feedback(self, K: SX, signals: Array) -> Array:
        """Return K y."""
        return entries_of(ca.mtimes(K, column_of(signals)))

    def linear(self, matrix: Array, vector: Array) -> Array:
        """Return the product, without its terms of zero."""
        constants = ca.sparsify(ca.DM(matrix))
        return entries_of(ca.densify(ca.mtimes(constants, column_of(vector))))

    def saturate(self, values: Array, levels: Array) -> Array:
        """Return the values within ±levels, after those have faded. They have no gradient."""

        def saturate_one(value: SX, level: float) -> SX:
            """Return one of them."""
            return frozen(saturate(ca.SX(value), self._fade * level)) if level else ca.SX(0)

        return entrywise(saturate_one, values, levels)

    def absolute(self, values: Array) -> Array:
        """Return the sizes of the values."""
        return entrywise(lambda value: (1 - 2 * (ca.SX(value) < 0)) * value, values)

    def sin(self, angles: Array) -> Array:
        """Return their sines."""
        return entrywise(ca.sin, angles)

    def cos(self, angles: Array) -> Array:
        """Return their cosines."""
        return entrywise(ca.cos, angles)

    def clip(self, values: Array, lowest: Array, highest: Array) -> Array:
        """Return the values within their limits."""
        return entrywise(self._clip, values, lowest, highest)

    def wrap(self, angles: Array, wraps: Array) -> Array:
        """Return the marked angles in [-pi, pi)."""
        return entrywise(_wrap, angles, wraps)

    def less(self, left: Array, right: Array) -> Array:
        """Return 1 where `left < right`, and 0 elsewhere."""
        return entrywise(lambda a, b: ca.SX(a) < b, left, right)

    def where(self, condition: Array, if_true: Array, if_false: Array) -> Array:
        """Return a choice for each entry."""
        return entrywise(_where, condition, if_true, if_false)

    def _clip(self, value: SX, lowest: float, highest: float) -> SX:
        """Return one clipped value. CasADi's fmin and fmax would put a division in the adjoint."""
        if math.isinf(lowest) and math.isinf(highest):
            return value
        low = self._parameter(max(lowest, -1e30))
        high = self._parameter(min(highest, 1e30))
        is_below = value < low
        is_above = high < value
        return (1 - is_below - is_above) * value + is_below * low + is_above * high


def _wrap(angle: SX, wraps: bool) -> SX:
    """Return one angle, wrapped if it is to be."""
    if not wraps:
        return angle
    return angle - 2 * math.pi * ca.floor(angle * (0.5 / math.pi) + 0.5)


def _where(condition: SX, if_true: SX, if_false: SX) -> SX:
    """Return one choice. The kernels have no instruction for the negation in `ca.if_else`."""
    return ca.if_else(condition, if_true, 0) + ca.if_else(1 - condition, if_false, 0)
