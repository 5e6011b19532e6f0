"""Numbers, names and arrays as people type them.

Each reader returns a clean value, or raises an `InputError` that says what was expected.
"""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError, prefix_errors, quote
from ..numerics.arrays import Array
from . import limits

T = TypeVar("T")

COMMA_ADVICE = "a decimal comma or a thousands separator splits a number in two. Write 0.5 or 1000."

_DECIMAL = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[-+]?[0-9]+)?"
_NUMBER = re.compile(rf"[-+]?(?:{_DECIMAL}|\.?inf(?:inity)?|\.?nan)")
_MULTIPLE_OF_PI = re.compile(
    rf"(?P<sign>[-+]?)(?P<factor>{_DECIMAL})? ?\*? ?(?:pi|π)"
    rf"(?: ?/ ?(?P<divisor>{_DECIMAL}))?(?: ?rad)?"
)
_ANGLE_WITH_UNIT = re.compile(rf"(?P<amount>[-+]?{_DECIMAL}) ?(?P<unit>deg|degrees?|°|rad)")
_DECIMAL_COMMA = re.compile(r"[-+]?[0-9.]+,[0-9]+(?:e[-+]?[0-9]+)?(?: ?(?:deg|°|rad))?")
_THOUSANDS_COMMAS = re.compile(r"[-+]?[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]*)?")
_DIGITS_AFTER_COMMA = re.compile(r"[0-9]+(e[-+]?[0-9]+|deg)?$")
_SURROGATE = re.compile(r"[\ud800-\udfff]")
_UNICODE_MINUS = "\u2212"

_TRUE_WORDS = ("true", "1", "yes", "on")
_FALSE_WORDS = ("false", "0", "no", "off")

_MAX_INTEGER_BITS = 1000
"""A longer integer counts as infinite, since `float` overflows at 1024 bits."""


def number(value: Any, *, infinite: bool = False, angle: bool = False) -> float:
    """Return a number, or its text, as a float. NaN is refused, and infinity unless `infinite`.

    With `angle`, texts such as `pi`, `-pi/2`, `0.5*pi` and `180deg` are read too, in radians.
    """
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()

    if isinstance(value, str):
        result = _parse_number(value, angle)
    elif isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"expected a number, got {_describe(value)}.")
    elif isinstance(value, int) and value.bit_length() > _MAX_INTEGER_BITS:
        result = math.inf
    else:
        result = float(value)

    if math.isnan(result):
        raise InputError("expected a finite number, got NaN.")
    if math.isinf(result) and not infinite:
        raise InputError(f"expected a finite number, got {result}.")
    return result


def _describe(value: Any) -> str:
    """Return a refused value as a message shows it."""
    return "nothing" if value is None else quote(value)


def _parse_number(typed: str, angle: bool) -> float:
    """Return the number that a text spells. With `angle`, it may be an angle, in radians."""
    text = typed.strip().lower().replace(_UNICODE_MINUS, "-")
    if _NUMBER.fullmatch(text):
        return float(text.replace(".inf", "inf").replace(".nan", "nan"))

    _refuse_commas(text, typed)
    if not angle:
        raise InputError(f"expected a number, got {quote(typed)}.")

    radians = _parse_angle(text)
    if radians is None:
        raise InputError(f"expected a number (or pi, pi/2, 180deg), got {quote(typed)}.")
    return radians


def _refuse_commas(text: str, typed: str) -> None:
    """If `text` is a number with commas, raise an `InputError` that says how to write it.

    `text` is the normalized form of `typed`.
    """
    has_thousands = _THOUSANDS_COMMAS.fullmatch(text)
    has_decimal_comma = _DECIMAL_COMMA.fullmatch(text)
    without_commas = text.replace(",", "")

    if has_thousands and has_decimal_comma:
        as_decimal = float(text.replace(",", "."))
        raise InputError(
            f"the comma in {quote(typed)} is ambiguous. Write {without_commas} if it separates "
            f"thousands, or {as_decimal:g} if it is a decimal comma."
        )
    if has_thousands:
        raise InputError(f"{quote(typed)} has thousands separators; write {without_commas}.")
    if has_decimal_comma:
        corrected = typed.strip().replace(".", "").replace(",", ".")
        raise InputError(
            f"{quote(typed)} has a decimal comma; write {corrected}, and no thousands separators."
        )


def _parse_angle(text: str) -> float | None:
    """Return the radians of a text such as `-pi/2`, `90deg` or `1rad`, or None for any other."""
    match = _MULTIPLE_OF_PI.fullmatch(text)
    if match:
        factor = float(match["sign"] + (match["factor"] or "1"))
        divisor = float(match["divisor"] or "1")
        if divisor == 0:
            return None
        return factor * math.pi / divisor

    match = _ANGLE_WITH_UNIT.fullmatch(text)
    if match:
        amount = float(match["amount"])
        return amount if match["unit"] == "rad" else math.radians(amount)
    return None


def positive(value: Any, *, infinite: bool = False, angle: bool = False) -> float:
    """Return a number that is above zero. The options are those of `number`."""
    result = number(value, infinite=infinite, angle=angle)
    if result <= 0:
        raise InputError(f"must be above 0, got {result:g}.")
    return result


def limit(value: Any) -> float:
    """Return an effort limit: a number above zero, or infinity for null, `none` or `.inf`."""
    if value is None or str(value).lower() == "none":
        return math.inf
    return positive(value, infinite=True)


def integer(value: Any) -> int:
    """Return a whole number as an int. `2.0` and `1e3` count as whole."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)

    result = number(value)
    if result != round(result):
        raise InputError(f"expected a whole number, got {quote(value)}.")
    return round(result)


def boolean(value: Any) -> bool:
    """Return True or False, from any of the spellings that are common in launch files."""
    text = str(value).strip().lower()
    if text in _TRUE_WORDS:
        return True
    if text in _FALSE_WORDS:
        return False
    raise InputError(f"expected true or false, got {quote(value)}.")


def name(value: Any) -> str:
    """Return a name as a string. An integer counts, since YAML reads a joint called `1` as one."""
    if isinstance(value, bool) or not isinstance(value, str | int) or value == "":
        raise InputError(f"expected a name, got {_describe(value)}.")

    text = str(value)
    if _SURROGATE.search(text):
        raise InputError(f"the name {quote(value)} is not valid Unicode.")
    return text


def is_list(value: Any) -> bool:
    """Return whether the value is a list, tuple or array, as opposed to a single value."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, list | tuple)


def names(value: Any) -> list[str]:
    """Return a list of distinct names. A single name gives a list of one."""
    items = value if is_list(value) else [value]
    result = [name(item) for item in items]

    seen: set[str] = set()
    for item in result:
        if item in seen:
            raise InputError(f"{quote(item)} is listed twice.")
        seen.add(item)
    return result


def named(value: Any, read: Callable[[Any], T]) -> dict[str, T]:
    """Return a map from names to values, each read with `read`."""
    if not isinstance(value, Mapping):
        raise InputError(
            "expected a map such as {name: value}, with a space after the colon; "
            f"got {quote(value)}."
        )

    result = {}
    for key, item in value.items():
        # YAML reads {hinge: 0,2} as {hinge: 0, 2: null}.
        if item is None and _DIGITS_AFTER_COMMA.match(str(key)):
            raise InputError(f"{quote(key)} follows a comma: {COMMA_ADVICE}")

        item_name = name(key)
        with prefix_errors(item_name):
            result[item_name] = read(item)
    return result


def array(value: Any, read: Callable[[Any], float] = number) -> Array:
    """Return a number, a list of numbers, or a list of equally long rows as an array.

    The array has 0, 1 or 2 dimensions, in that order. Each entry is read with `read`.
    """
    if isinstance(value, np.ndarray):
        if value.size > limits.MATRIX_ENTRIES:
            raise InputError(
                f"is {_describe_shape(value)}, past the limit of {limits.MATRIX_ENTRIES} entries."
            )
        value = value.tolist()

    if not is_list(value):
        return np.array(read(value))
    if not any(is_list(item) for item in value):
        return np.array([read(item) for item in value], dtype=float)

    if not all(is_list(row) and len(row) == len(value[0]) for row in value):
        raise InputError("its rows differ in length. A decimal comma splits a number in two.")
    rows = []
    for row in value:
        rows.append([read(item) for item in row])
    return np.array(rows, dtype=float)


def vector(value: Any, size: int, read: Callable[[Any], float] = number) -> Array:
    """Return an array shaped (size,), from a list, a single row or column, or a single number."""
    result = np.atleast_1d(array(value, read))
    if result.ndim > 1 and 1 not in result.shape:
        raise InputError(f"expected a list of {size} numbers, got a matrix.")
    if result.size != size:
        hint = _comma_hint(result.size, size)
        raise InputError(f"expected {size} numbers, got {result.size}.{hint}")
    return result.ravel()


def matrix(value: Any, rows: int, columns: int) -> Array:
    """Return an array shaped (rows, columns). A flat list counts as a matrix of one row."""
    result = np.atleast_2d(array(value))
    if result.shape != (rows, columns):
        hint = _comma_hint(result.size, rows * columns)
        raise InputError(
            f"expected a {rows} x {columns} matrix, got {_describe_shape(result)}.{hint}"
        )
    return result


def _describe_shape(value: Array) -> str:
    """Return an array's shape as a message shows it, such as "2 x 3"."""
    return " x ".join(str(length) for length in value.shape)


def _comma_hint(count: int, expected: int) -> str:
    """Return a sentence on decimal commas if there are too many numbers, or else ""."""
    return " A decimal comma splits a number in two." if count > expected else ""


def looks_like_degrees(angle: float) -> bool:
    """Return whether an angle that should be in radians was probably written in degrees.

    It was if it is over a full turn in radians, yet within two turns in degrees. Larger values,
    such as thousands, mean "no limit". A multiple of pi, such as 12.56, is radians unless it is a
    whole number.
    """
    half_turns = abs(angle) / math.pi
    is_in_range = 2.01 < half_turns <= 720 / math.pi
    if not is_in_range:
        return False

    is_whole_number = angle == round(angle)
    is_multiple_of_pi = abs(half_turns - round(half_turns)) <= 0.001 * half_turns
    return is_whole_number or not is_multiple_of_pi
