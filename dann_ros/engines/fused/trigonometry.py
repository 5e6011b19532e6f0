"""Sine and cosine as vector instructions, with no branch and no library call.

An angle is written as r + k π, with k an integer and |r| <= π/2. Then

    sin(angle) = (-1)^k (r + r³ S(r²)),    cos(angle) = (-1)^k (1 + r² C(r²)),

where S and C are polynomials.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from .lane_loop import LaneLoop

FUNCTIONS = ("sin", "cos")

_TAYLOR_TERMS = 12
_LARGEST_SQUARE = 2.47
"""The upper end of the range of r² on which the polynomials hold: just above (π/2)²."""


@cache
def _coefficients(function: str, single: bool) -> list[float]:
    """Return the coefficients of S for "sin" or of C for "cos", highest power first.

    A long Taylor series is shortened in the Chebyshev basis, which spreads the error evenly.
    """
    lowest_power = 1 if function == "sin" else 0
    taylor = [(-1) ** k / math.factorial(2 * k + lowest_power) for k in range(1, _TAYLOR_TERMS + 1)]
    chebyshev = Polynomial(taylor).convert(domain=[0, _LARGEST_SQUARE], kind=Chebyshev)

    degree = 3 if single else 8
    shortened = chebyshev.truncate(degree + 1).convert(kind=Polynomial)
    coefficients: list[float] = shortened.coef[::-1].tolist()
    return coefficients


class _ReducedAngle(NamedTuple):
    """The registers that hold r, r² and the sign bit of (-1)^k, for an angle r + k π."""

    remainder: str
    square: str
    sign: str


class Trigonometry:
    """Adds sines and cosines to a loop. The sine and cosine of one angle share its reduction."""

    def __init__(self, loop: LaneLoop) -> None:
        self._loop = loop
        self._reduced: dict[str, _ReducedAngle] = {}

    def evaluate(self, function: str, angle: str) -> str:
        """Return the register that holds the "sin" or "cos" of an angle in radians."""
        loop = self._loop
        if angle not in self._reduced:
            self._reduced[angle] = self._reduce(angle)
        remainder, square, sign = self._reduced[angle]

        leading, *others = _coefficients(function, loop.single)
        polynomial = loop.constant(leading)
        for coefficient in others:
            polynomial = loop.multiply_add(polynomial, square, loop.constant(coefficient))

        if function == "sin":
            cube = loop.arithmetic("mul", remainder, square)
            result = loop.multiply_add(polynomial, cube, remainder)
        else:
            result = loop.multiply_add(polynomial, square, loop.constant(1))
        return loop.flip_sign(result, sign)

    def _reduce(self, angle: str) -> _ReducedAngle:
        """Return the angle reduced to [-π/2, π/2]."""
        loop = self._loop

        # Adding this offset rounds to an integer, and leaves that integer in the lowest bits.
        mantissa_bits = 23 if loop.single else 52
        offset = loop.constant(1.5 * 2.0**mantissa_bits)
        shifted = loop.multiply_add(angle, loop.constant(1 / math.pi), offset)
        half_turns = loop.arithmetic("sub", shifted, offset, fusable=False)

        remainder = angle
        for part in _split_pi(loop.single):
            remainder = loop.multiply_add(half_turns, loop.constant(-part), remainder)

        sign = loop.lowest_bit_as_sign(shifted)
        square = loop.arithmetic("mul", remainder, remainder)
        return _ReducedAngle(remainder, square, sign)


def _split_pi(single: bool) -> tuple[float, float]:
    """Return two numbers whose sum is π, for a Cody-Waite reduction.

    The first has so few bits that its product with k is exact.
    """
    high = 3.140625 if single else float(np.float32(math.pi))
    # sin(math.pi) is the amount by which math.pi falls short of π.
    low = (math.pi - high) + math.sin(math.pi)
    return high, low
