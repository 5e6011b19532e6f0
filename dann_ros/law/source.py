"""A law's operations as source code: running a law on these symbols records what it computes.

The code holds only numbers and indices, and never a user's text. `gain.c_code` writes it as C, and
`PythonOperations` as Python, in which scalars are many times faster than NumPy's small arrays.
"""

from __future__ import annotations

import itertools
import math
import operator
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..numerics.arrays import Array
from .signals import ABSURD
from .symbols import SymbolicOperations, entrywise, vector_of

Values = Array | float
"""A vector, or one number that stands for each of its entries."""

LONGEST_INLINE = 80
"""A value whose text has more characters than this gets a variable."""

MOST_SCALAR_TERMS = 150
"""In Python, NumPy is faster for a product with more terms than this."""

_serials = itertools.count()


class Expression:
    """A real number that is computed from others.

    Attributes:
        form: its text, with `{0}`, `{1}` and so on for the operands; or a key of `FORMS`.
        serial: above that of each of its operands.
    """

    def __init__(self, form: str, *operands: Any) -> None:
        self.form = form
        self.operands = operands
        self.serial = next(_serials)

    def __neg__(self) -> Expression:
        return Expression("(-{0})", self)

    def __add__(self, other: Any) -> Any:
        return self if _is(other, 0) else _binary(self, "+", other)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        return self if _is(other, 0) else _binary(self, "-", other)

    def __rsub__(self, other: Any) -> Any:
        return _binary(other, "-", self)

    def __mul__(self, other: Any) -> Any:
        if _is(other, 0):
            return 0.0
        return self if _is(other, 1) else _binary(self, "*", other)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Any:
        return _binary(self, "/", other)

    def __rtruediv__(self, other: Any) -> Any:
        return _binary(other, "/", self)


def number_text(value: float) -> str:
    """Return the source of a number."""
    if math.isinf(value):
        return "HUGE_VAL" if value > 0 else "-HUGE_VAL"
    return repr(float(value))


def elements(array: str, size: int) -> Array:
    """Return the expressions `array[0]`, `array[1]`, and so on."""
    return vector_of(Expression(f"{array}[{index}]") for index in range(size))


def _is(value: Any, number: float) -> bool:
    """Return whether a value is this constant."""
    return isinstance(value, int | float | np.generic) and bool(value == number)


def _binary(left: Any, sign: str, right: Any) -> Any:
    """Return `left sign right`. NumPy deals with an operand that is a whole vector."""
    if isinstance(right, np.ndarray):
        return NotImplemented
    return Expression(f"({{0}} {sign} {{1}})", left, right)


def _places(count: int) -> list[str]:
    """Return "{0}", "{1}" and so on."""
    return [f"{{{index}}}" for index in range(count)]


def _apply(form: str, function: Callable[..., Any], *vectors: Values) -> Array:
    """Return a form of each entry. Where all operands are constants, `function` gives it now."""

    def apply_once(*operands: Any) -> Any:
        """Return one entry."""
        if any(isinstance(operand, Expression) for operand in operands):
            return Expression(form, *operands)
        return float(function(*operands))

    return entrywise(apply_once, *map(np.atleast_1d, vectors))


class SourceOperations(SymbolicOperations):
    """`Trigonometry` on `Expression`s, and the logic that a supervisor needs beside that.

    A condition is 1 or 0. Whatever depends only on constants is worked out at once, so a part that
    a robot lacks costs nothing. Nor does a value that no result needs.

    Attributes:
        tables: the constants that the code must be able to read, by name.
    """

    DEFINITION = ""
    """The statement that gives the variable `{0}` the value `{1}`."""

    FORMS: Mapping[str, str] = {}
    """The language's text for "choice", "wrapped" and "usable"."""

    def __init__(self, prefix: str = "law") -> None:
        """The names of its tables and helpers begin with `prefix`."""
        self.prefix = prefix
        self.tables: dict[str, Array] = {}

    def feedback(self, K: Array, signals: Array) -> Array:
        """Return K y."""
        return self.linear(K, signals)

    def linear(self, matrix: Array, vector: Array) -> Array:
        """Return the product of a constant matrix and a vector, without its terms of zero."""
        return vector_of(self.sum(row * vector)[0] for row in matrix)

    def sum(self, values: Array) -> Array:
        """Return the sum of the entries, as a vector of one."""
        terms = [term for term in values.tolist() if not _is(term, 0)]
        if len(terms) < 2 or not any(isinstance(term, Expression) for term in terms):
            return vector_of([sum(terms, 0.0)])
        return vector_of([Expression(f"({' + '.join(_places(len(terms)))})", *terms)])

    def less(self, left: Values, right: Values) -> Array:
        """Return 1 where `left < right`. Under -ffast-math no infinity may appear in the code."""

        def compare(lower: Any, upper: Any) -> Any:
            """Return one condition."""
            if _is(lower, math.inf) or _is(upper, -math.inf):
                return 0.0
            if _is(lower, -math.inf) or _is(upper, math.inf):
                return 1.0
            return _apply("({0} < {1})", operator.lt, lower, upper)[0]

        return entrywise(compare, np.atleast_1d(left), right)

    def where(self, condition: Values, if_true: Values, if_false: Values) -> Array:
        """Return a choice for each entry. The other value may be anything, even NaN."""

        def choose(holds: Any, first: Any, second: Any) -> Any:
            """Return one choice."""
            if not isinstance(holds, Expression):
                return first if holds else second
            is_alike = first is second or (not isinstance(first, Expression) and _is(second, first))
            return first if is_alike else Expression("choice", holds, first, second)

        return entrywise(choose, np.atleast_1d(condition), if_true, if_false)

    def any(self, *conditions: Values) -> Array:
        """Return whether any entry of any of them holds, as a vector of one."""
        entries = self.join([np.zeros(0), *map(np.atleast_1d, conditions)])
        if any(_is(entry, 1) for entry in entries):
            return np.ones(1)
        open_ones = [entry for entry in entries if not _is(entry, 0)]
        return self.sum(entries) if len(open_ones) < 2 else self.less(0.5, self.sum(entries))

    def exceeds(self, values: Array, bounds: Values) -> Array:
        """Return 1 where a value is beyond ±bound."""
        return self.less(bounds, self.absolute(values))

    def equals(self, left: Values, right: Values) -> Array:
        """Return 1 where the two are the same to the last bit."""
        return _apply("({0} == {1})", operator.eq, left, right)

    def are_usable(self, values: Array) -> Array:
        """Return 1 where a value is finite, and not absurd."""
        return _apply("usable", lambda value: abs(value) < ABSURD, values)

    def minimum(self, first: Values, second: Values) -> Array:
        """Return the smaller of each pair. A `first` that is NaN stays so."""
        return self.where(self.less(second, first), second, first)

    def maximum(self, first: Values, second: Values) -> Array:
        """Return the larger of each pair. A `first` that is NaN stays so."""
        return self.where(self.less(first, second), second, first)

    def clip(self, values: Array, lowest: Values, highest: Values) -> Array:
        """Return the values within their limits, which need not be constants here."""
        return self.minimum(self.maximum(values, lowest), highest)

    def saturate(self, values: Array, levels: Values) -> Array:
        """Return the values within ±levels."""
        return self.clip(values, -levels, levels)

    def absolute(self, values: Array) -> Array:
        """Return the sizes of the values."""
        return _apply("fabs({0})", abs, values)

    def sin(self, angles: Array) -> Array:
        """Return their sines."""
        return _apply("sin({0})", math.sin, angles)

    def cos(self, angles: Array) -> Array:
        """Return their cosines."""
        return _apply("cos({0})", math.cos, angles)

    def atan2(self, y: Array, x: Array) -> Array:
        """Return the angle of each point (x, y)."""
        return _apply("atan2({0}, {1})", math.atan2, y, x)

    def wrap(self, angles: Array, wraps: Array | bool) -> Array:
        """Return the marked angles in [-pi, pi]."""
        wrapped = _apply("wrapped", lambda angle: math.remainder(angle, math.tau), angles)
        return self.where(np.asarray(wraps), wrapped, angles)

    def lookup(self, table: Array, place: Array) -> Array:
        """Return the interpolated row. `(int)(x)` is a cast in C, and a call in Python."""
        name = self._name_of(table)
        within = self.clip(place, 0.0, len(table) - 1.0)
        row = Expression("(int)({0})", self.minimum(within, len(table) - 2.0)[0])
        before, after = (
            vector_of(
                Expression(f"{name}[(int)({{0}}) + {step}][{column}]", row)
                for column in range(table.shape[1])
            )
            for step in (0, 1)
        )
        share = within[0] - row
        return np.asarray(before * (1 - share) + after * share)

    def write(self, results: Sequence[Array]) -> tuple[list[str], list[list[str]]]:
        """Return the statements that the results need, and then the text of each result's entries.

        What is computed twice from the same operands is written once.
        """
        roots = [entry for result in results for entry in result]
        distinct: dict[tuple[Any, ...], int] = {}
        index_of: dict[Expression, int] = {}

        def key_of(value: Any) -> int | str:
            """Return an expression's index among the distinct ones, or a number's text."""
            return index_of[value] if isinstance(value, Expression) else number_text(value)

        for each in _needed(roots):
            key = (self.FORMS.get(each.form, each.form), *map(key_of, each.operands))
            index_of[each] = distinct.setdefault(key, len(distinct))
        uses = Counter([*map(key_of, roots), *(key for _, *keys in distinct for key in keys)])

        statements = []
        texts: dict[int | str, str] = {}
        for index, (form, *keys) in enumerate(distinct):
            texts[index] = form.format(*(texts.get(key, key) for key in keys), prefix=self.prefix)
            if keys and (uses[index] > 1 or len(texts[index]) > LONGEST_INLINE):
                statements.append(self.DEFINITION.format(f"v{index}", texts[index]))
                texts[index] = f"v{index}"
        keyed = [map(key_of, result) for result in results]
        return statements, [[texts.get(key, str(key)) for key in result] for result in keyed]

    def _name_of(self, table: Array) -> str:
        """Return the name under which the code reads a table."""
        known = (name for name, other in self.tables.items() if other is table)
        name = next(known, f"{self.prefix}_table_{len(self.tables)}")
        self.tables[name] = table
        return name


def _needed(values: Iterable[Any]) -> list[Expression]:
    """Return every expression that the values depend on, each after its operands."""
    found: set[Expression] = set()
    waiting = list(values)
    while waiting:
        value = waiting.pop()
        if isinstance(value, Expression) and value not in found:
            found.add(value)
            waiting += value.operands
    return sorted(found, key=lambda expression: expression.serial)


class PythonOperations(SourceOperations):
    """Writes Python that works on floats."""

    DEFINITION = "{0} = {1}"
    FORMS: Mapping[str, str] = {
        "choice": "({1} if {0} else {2})",
        "wrapped": f"(({{0}} + {math.pi!r}) % {math.tau!r} - {math.pi!r})",
        "usable": f"(fabs({{0}}) < {ABSURD!r})",
    }

    def __init__(self) -> None:
        super().__init__()
        self._matrices: dict[str, Array] = {}

    def linear(self, matrix: Array, vector: Array) -> Array:
        """Return the product of a constant matrix and a vector."""
        if np.count_nonzero(matrix) <= max(MOST_SCALAR_TERMS, 2 * len(matrix)):
            return super().linear(matrix, vector)
        name = f"matrix_{len(self._matrices)}"
        self._matrices[name] = np.array(matrix, dtype=float)
        product = Expression(f"{name}.dot([{', '.join(_places(len(vector)))}]).tolist()", *vector)
        return vector_of(Expression(f"{{0}}[{row}]", product) for row in range(len(matrix)))

    def function(
        self, arguments: Iterable[str], results: Sequence[Array]
    ) -> Callable[..., tuple[list[float], ...]]:
        """Return a function of lists with these names, which returns each result as a list."""
        statements, texts = self.write(results)
        lists = [f"[{', '.join(entries)}]" for entries in texts]
        body = "\n    ".join([*statements, f"return {', '.join(lists)},"])
        scope: dict[str, Any] = {**_PYTHON_NAMES, **self._matrices}
        scope |= {name: table.tolist() for name, table in self.tables.items()}
        exec(f"def law({', '.join(arguments)}):\n    {body}", scope)
        function: Callable[..., tuple[list[float], ...]] = scope["law"]
        return function


_PYTHON_NAMES: Mapping[str, Any] = {
    "fabs": abs,
    "sin": math.sin,
    "cos": math.cos,
    "atan2": math.atan2,
    "HUGE_VAL": math.inf,
}
