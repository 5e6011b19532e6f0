"""A law's operations as C: running a law on these symbols writes its statements."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from ..law.symbols import SymbolicOperations, entrywise, vector_of
from ..numerics.arrays import Array


class Expression:
    """A C expression of type double. Arithmetic on it gives a longer one."""

    def __init__(self, text: str) -> None:
        self.text = text

    def __neg__(self) -> Expression:
        return Expression(f"(-{self.text})")

    def __add__(self, other: Any) -> Expression:
        return _binary(self, "+", other)

    def __radd__(self, other: Any) -> Expression:
        return _binary(other, "+", self)

    def __sub__(self, other: Any) -> Expression:
        return _binary(self, "-", other)

    def __rsub__(self, other: Any) -> Expression:
        return _binary(other, "-", self)

    def __mul__(self, other: Any) -> Expression:
        return _binary(self, "*", other)

    def __rmul__(self, other: Any) -> Expression:
        return _binary(other, "*", self)

    def __truediv__(self, other: Any) -> Expression:
        return _binary(self, "/", other)

    def __rtruediv__(self, other: Any) -> Expression:
        return _binary(other, "/", self)


def c_text(value: Any) -> str:
    """Return the C for an expression or a number."""
    if isinstance(value, Expression):
        return value.text
    if math.isinf(value):
        return "HUGE_VAL" if value > 0 else "-HUGE_VAL"
    return repr(float(value))


def elements(array: str, size: int) -> Array:
    """Return the expressions `array[0]`, `array[1]`, and so on."""
    return vector_of(Expression(f"{array}[{index}]") for index in range(size))


def _binary(left: Any, operator: str, right: Any) -> Expression:
    """Return `left operator right`, in brackets."""
    return Expression(f"({c_text(left)} {operator} {c_text(right)})")


class COperations(SymbolicOperations):
    """`Operations` that append to `statements`, the body of a C function.

    That function has a variable `int finite`, which is cleared if a value that is about to be
    clipped is not finite. K is a vector of its rows. The helpers that the statements call are
    defined by `export`, with the same `prefix`.
    """

    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self.statements: list[str] = []

    def store(self, value: Any, label: str) -> Expression:
        """Return a new constant that holds the value as it is at this point."""
        name = f"{label}_{len(self.statements)}"
        self.statements.append(f"const double {name} = {c_text(value)};")
        return Expression(name)

    def store_array(self, values: Iterable[Any], label: str) -> str:
        """Return the name of a new constant array that holds the values."""
        name = f"{label}_{len(self.statements)}"
        entries = ",\n        ".join(map(c_text, values))
        self.statements.append(f"const double {name}[] = {{\n        {entries}}};")
        return name

    def feedback(self, K: Array, signals: Array) -> Array:
        """Return K y, as one dot product to a row."""
        array = self.store_array(signals, "signals")
        products = [Expression(f"{self.prefix}_dot({c_text(row)}, {array})") for row in K]
        return vector_of(self.store(product, "feedback") for product in products)

    def clip(self, values: Array, lowest: Array, highest: Array) -> Array:
        """Return the values within their limits."""
        return entrywise(self._clip, values, lowest, highest)

    def wrap(self, angles: Array, wraps: Array) -> Array:
        """Return the marked angles in [-pi, pi]."""
        return entrywise(self._wrap, angles, wraps)

    def less(self, left: Array, right: Array) -> Array:
        """Return `left < right`."""
        return entrywise(lambda a, b: _binary(a, "<", b), left, right)

    def where(self, condition: Array, if_true: Array, if_false: Array) -> Array:
        """Return a choice for each entry."""
        return entrywise(self._where, condition, if_true, if_false)

    def _clip(self, value: Any, lowest: Any, highest: Any) -> Expression:
        """Return one clipped value. Under -ffast-math no infinity may appear, even as a limit."""
        unclipped = self.store(value, "unclipped")
        self.statements.append(f"if (!{self.prefix}_is_finite(&{unclipped.text})) finite = 0;")
        text = unclipped.text
        if isinstance(lowest, Expression) or math.isfinite(lowest):
            text = f"fmax({text}, {c_text(lowest)})"
        if isinstance(highest, Expression) or math.isfinite(highest):
            text = f"fmin({text}, {c_text(highest)})"
        return Expression(text)

    def _wrap(self, angle: Any, wraps: bool) -> Any:
        """Return one angle, wrapped if it is to be."""
        if not wraps:
            return angle
        return Expression(f"{self.prefix}_wrap_angle({c_text(angle)})")

    def _where(self, condition: Any, if_true: Any, if_false: Any) -> Expression:
        """Return one choice."""
        return Expression(f"({c_text(condition)} ? {c_text(if_true)} : {c_text(if_false)})")
