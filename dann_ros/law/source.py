"""A law's operations as source code: running a law on these symbols writes its statements.

The code holds only numbers and indices, and never a user's text. `gain.c_code` writes it as C, and
`PythonOperations` as Python, in which scalars are many times faster than NumPy's small arrays.
"""

from __future__ import annotations

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..numerics.arrays import Array
from .symbols import SymbolicOperations, entrywise, vector_of


class Expression:
    """A real number, as text that both C and Python read. Arithmetic on it gives a longer one."""

    def __init__(self, text: str) -> None:
        self.text = text

    def __neg__(self) -> Expression:
        return Expression(f"(-{self.text})")

    def __add__(self, other: Any) -> Any:
        return self if _is(other, 0) else _binary(self, "+", other)

    def __radd__(self, other: Any) -> Any:
        return self if _is(other, 0) else _binary(other, "+", self)

    def __sub__(self, other: Any) -> Any:
        return self if _is(other, 0) else _binary(self, "-", other)

    def __rsub__(self, other: Any) -> Any:
        return _binary(other, "-", self)

    def __mul__(self, other: Any) -> Any:
        if _is(other, 0):
            return 0.0
        return self if _is(other, 1) else _binary(self, "*", other)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Expression:
        return _binary(self, "/", other)

    def __rtruediv__(self, other: Any) -> Expression:
        return _binary(other, "/", self)


def text_of(value: Any) -> str:
    """Return the source of an expression or a number."""
    if isinstance(value, Expression):
        return value.text
    if math.isinf(value):
        return "HUGE_VAL" if value > 0 else "-HUGE_VAL"
    return repr(float(value))


def elements(array: str, size: int) -> Array:
    """Return the expressions `array[0]`, `array[1]`, and so on."""
    return vector_of(Expression(f"{array}[{index}]") for index in range(size))


def _is(value: Any, number: float) -> bool:
    """Return whether a value is this constant."""
    return not isinstance(value, Expression) and bool(value == number)


def _binary(left: Any, operator: str, right: Any) -> Expression:
    """Return `left operator right`, in brackets."""
    return Expression(f"({text_of(left)} {operator} {text_of(right)})")


class SourceOperations(SymbolicOperations, ABC):
    """`Operations` that append to `statements`, the body of a function.

    That function must be able to read each of `tables` under its name, which begins with `prefix`.
    """

    def __init__(self, prefix: str = "law") -> None:
        self.prefix = prefix
        self.statements: list[str] = []
        self.tables: dict[str, Array] = {}
        self._defined: dict[int, str] = {}

    def store(self, value: Any, label: str) -> Any:
        """Return a new variable that holds the value as it is at this point. A number stays one."""
        if not isinstance(value, Expression):
            return value
        name = f"{label}_{len(self.statements)}"
        self._defined[len(self.statements)] = name
        self.statements.append(self._definition(name, value.text))
        return Expression(name)

    def used_statements(self) -> list[str]:
        """Return the statements without those that define a variable which nothing reads."""
        kept = []
        read: set[str] = set()
        for index, statement in reversed(list(enumerate(self.statements))):
            if index not in self._defined or self._defined[index] in read:
                kept.append(statement)
                read.update(re.findall(r"\w+", statement))
        return kept[::-1]

    def linear(self, matrix: Array, vector: Array) -> Array:
        """Return the product of a constant matrix and a vector, without its terms of zero."""
        stored = [self.store(entry, "entry") for entry in vector]
        products = []
        for row in matrix.tolist():
            terms = [factor * entry for factor, entry in zip(row, stored, strict=True)]
            texts = [text_of(term) for term in terms if not _is(term, 0)]
            products.append(self.store(Expression(" + ".join(texts)), "sum") if texts else 0.0)
        return vector_of(products)

    def clip(self, values: Array, lowest: Array, highest: Array) -> Array:
        """Return the values within their limits."""
        return entrywise(self._clip, values, lowest, highest)

    def saturate(self, values: Array, levels: Array) -> Array:
        """Return the values within ±levels."""
        return self.clip(values, -levels, levels)

    def absolute(self, values: Array) -> Array:
        """Return the sizes of the values."""
        return entrywise(lambda value: Expression(f"fabs({text_of(value)})"), values)

    def sin(self, angles: Array) -> Array:
        """Return their sines."""
        return self._call("sin", angles)

    def cos(self, angles: Array) -> Array:
        """Return their cosines."""
        return self._call("cos", angles)

    def atan2(self, y: Array, x: Array) -> Array:
        """Return the angle of each point (x, y)."""
        return self._call("atan2", y, x)

    def lookup(self, table: Array, place: Array) -> Array:
        """Return the interpolated row. `(int)(x)` is a cast in C, and a call in Python."""
        name = f"{self.prefix}_table_{len(self.tables)}"
        self.tables[name] = table
        (within,) = self.clip(place, np.zeros(1), np.full(1, len(table) - 1))
        row = f"(int)(fmin({text_of(within)}, {len(table) - 2}))"
        share = self.store(Expression(f"{text_of(within)} - {row}"), "share")

        def entry(column: int) -> Any:
            """Return one entry of the row."""
            before, after = (Expression(f"{name}[{row} + {step}][{column}]") for step in (0, 1))
            return self.store((1 - share) * before + share * after, "entry")

        return vector_of(map(entry, range(table.shape[1])))

    def wrap(self, angles: Array, wraps: Array) -> Array:
        """Return the marked angles in [-pi, pi]."""

        def wrap_one(angle: Any, is_wrapped: bool) -> Any:
            """Return one angle, wrapped if it is to be."""
            return (
                self.store(Expression(self._wrapped(text_of(angle))), "angle")
                if is_wrapped
                else angle
            )

        return entrywise(wrap_one, angles, wraps)

    def less(self, left: Array, right: Array) -> Array:
        """Return 1 where `left < right`, and 0 elsewhere."""
        return entrywise(lambda a, b: self.store(_binary(a, "<", b), "less"), left, right)

    def where(self, condition: Array, if_true: Array, if_false: Array) -> Array:
        """Return a choice for each entry."""

        def choose(holds: Any, first: Any, second: Any) -> Any:
            """Return one choice, which is made at once if the condition is a constant."""
            if not isinstance(holds, Expression):
                return first if holds else second
            choice = self._choice(f"{holds.text} > 0.5", text_of(first), text_of(second))
            return self.store(Expression(choice), "choice")

        return entrywise(choose, condition, if_true, if_false)

    def _call(self, function: str, *vectors: Array) -> Array:
        """Return one of C's functions of each entry of the vectors."""

        def call_one(*arguments: Any) -> Any:
            """Return one result."""
            text = f"{function}({', '.join(map(text_of, arguments))})"
            return self.store(Expression(text), function)

        return entrywise(call_one, *vectors)

    def _clip(self, value: Any, lowest: Any, highest: Any) -> Any:
        """Return one clipped value. Under -ffast-math no infinity may appear, even as a limit."""
        text = text_of(value)
        if isinstance(lowest, Expression) or math.isfinite(lowest):
            text = f"fmax({text}, {text_of(lowest)})"
        if isinstance(highest, Expression) or math.isfinite(highest):
            text = f"fmin({text}, {text_of(highest)})"
        return self.store(Expression(text), "clipped")

    @abstractmethod
    def feedback(self, K: Array, signals: Array) -> Array:
        """Return K y."""

    @abstractmethod
    def _definition(self, name: str, text: str) -> str:
        """Return the statement that defines a variable."""

    @abstractmethod
    def _choice(self, condition: str, if_true: str, if_false: str) -> str:
        """Return the expression that chooses between two."""

    @abstractmethod
    def _wrapped(self, angle: str) -> str:
        """Return the expression for an angle less its whole turns."""


class PythonOperations(SourceOperations):
    """Writes Python that works on floats. K holds numbers."""

    def feedback(self, K: Array, signals: Array) -> Array:
        """Return K y."""
        return self.linear(np.asarray(K, dtype=float), signals)

    def function(
        self, arguments: Iterable[str], results: Sequence[Array]
    ) -> Callable[..., tuple[list[float], ...]]:
        """Return the statements as a function of lists, which returns each result as a list."""
        lists = [f"[{', '.join(map(text_of, result))}]" for result in results]
        self.statements.append(f"return {', '.join(lists)},")
        body = "\n    ".join(self.used_statements())
        scope: dict[str, Any] = dict(_PYTHON_NAMES)
        scope |= {name: table.tolist() for name, table in self.tables.items()}
        exec(f"def law({', '.join(arguments)}):\n    {body}", scope)
        function: Callable[..., tuple[list[float], ...]] = scope["law"]
        return function

    def _definition(self, name: str, text: str) -> str:
        return f"{name} = {text}"

    def _choice(self, condition: str, if_true: str, if_false: str) -> str:
        return f"{if_true} if {condition} else {if_false}"

    def _wrapped(self, angle: str) -> str:
        return f"({angle} + {math.pi!r}) % {math.tau!r} - {math.pi!r}"


_PYTHON_NAMES: Mapping[str, Any] = {
    "fabs": abs,
    "fmin": min,
    "fmax": max,
    "sin": math.sin,
    "cos": math.cos,
    "atan2": math.atan2,
    "HUGE_VAL": math.inf,
}
