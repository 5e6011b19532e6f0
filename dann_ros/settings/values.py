"""Numbers, names and arrays as people type them. Each reader returns a clean value or raises `InputError`."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError, blame, quote
from ..numerics.arrays import Array
from . import limits

T = TypeVar("T")

_DECIMAL = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[-+]?[0-9]+)?"
_NUMBER = re.compile(rf"[-+]?(?:{_DECIMAL}|\.?inf(?:inity)?|\.?nan)")
_PI = re.compile(rf"([-+]?)({_DECIMAL})? ?\*? ?(?:pi|π)(?: ?/ ?({_DECIMAL}))?(?: ?rad)?")
_UNIT = re.compile(rf"([-+]?{_DECIMAL}) ?(deg|degrees?|°|rad)")
_COMMA = re.compile(r"[-+]?[0-9.]+,[0-9]+(?:e[-+]?[0-9]+)?(?: ?(?:deg|°|rad))?")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]*)?")

COMMA_ADVICE = "a decimal comma or a thousands separator splits a number in two. Write 0.5 or 1000."


def number(value: Any, *, infinite: bool = False, angle: bool = False) -> float:
    """Read a number or its text. With `angle`, also `pi`, `-pi/2`, `0.5*pi` and `180deg`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, str):
        result = _from_text(value, angle)
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        result = math.inf if isinstance(value, int) and value.bit_length() > 1000 else float(value)
    else:
        raise InputError(f"expected a number, got {'nothing' if value is None else quote(value)}.")
    if math.isnan(result) or (math.isinf(result) and not infinite):
        raise InputError(
            f"expected a finite number, got {'NaN' if math.isnan(result) else result}."
        )
    return result


def _from_text(original: str, angle: bool) -> float:
    text = original.strip().lower().replace("\u2212", "-")
    if _NUMBER.fullmatch(text):
        return float(text.replace(".inf", "inf").replace(".nan", "nan"))
    if _THOUSANDS.fullmatch(text) and _COMMA.fullmatch(text):
        raise InputError(
            f"the comma in {quote(original)} is ambiguous. Write {text.replace(',', '')} if it separates thousands, "
            f"or {float(text.replace(',', '.')):g} if it is a decimal comma."
        )
    if _THOUSANDS.fullmatch(text):
        raise InputError(
            f"{quote(original)} has thousands separators; write {text.replace(',', '')}."
        )
    if _COMMA.fullmatch(text):
        fixed = original.strip().replace(".", "").replace(",", ".")
        raise InputError(
            f"{quote(original)} has a decimal comma; write {fixed}, and no thousands separators."
        )
    if angle and (match := _PI.fullmatch(text)) and float(match[3] or 1):
        return float(match[1] + (match[2] or "1")) * math.pi / float(match[3] or 1)
    if angle and (match := _UNIT.fullmatch(text)):
        return float(match[1]) if match[2] == "rad" else math.radians(float(match[1]))
    raise InputError(
        f"expected a number{' (or pi, pi/2, 180deg)' if angle else ''}, got {quote(original)}."
    )


def integer(value: Any) -> int:
    """Read a whole number; `2.0` and `1e3` count."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    result = number(value)
    if result != round(result):
        raise InputError(f"expected a whole number, got {quote(value)}.")
    return round(result)


def boolean(value: Any) -> bool:
    """Read true or false, in any of the spellings that launch files see."""
    text = str(value).strip().lower()
    if text not in ("true", "1", "yes", "on", "false", "0", "no", "off"):
        raise InputError(f"expected true or false, got {quote(value)}.")
    return text in ("true", "1", "yes", "on")


def name(value: Any) -> str:
    """Read a name. A joint called `1` reaches us from YAML as a number."""
    if isinstance(value, bool) or not isinstance(value, str | int) or value == "":
        raise InputError(f"expected a name, got {'nothing' if value is None else quote(value)}.")
    if any(0xD800 <= ord(c) <= 0xDFFF for c in str(value)):
        raise InputError(f"the name {quote(value)} is not valid Unicode.")
    return str(value)


def is_list(value: Any) -> bool:
    """Tell a list, tuple or array from a single value."""
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def names(value: Any) -> list[str]:
    """Read a list of distinct names; a single name is a list of one."""
    result = [name(item) for item in (value if is_list(value) else [value])]
    seen: set[str] = set()
    for item in result:
        if item in seen:
            raise InputError(f"{quote(item)} is listed twice.")
        seen.add(item)
    return result


def named(value: Any, read: Callable[[Any], T]) -> dict[str, T]:
    """Read a map from names to values."""
    if not isinstance(value, Mapping):
        raise InputError(
            f"expected a map such as {{name: value}}, with a space after the colon; got {quote(value)}."
        )
    result = {}
    for key, item in value.items():
        if item is None and re.match(
            r"[0-9]+(e[-+]?[0-9]+|deg)?$", str(key)
        ):  # How YAML reads {hinge: 0,2}.
            raise InputError(f"{quote(key)} follows a comma: {COMMA_ADVICE}")
        with blame(name(key)):
            result[name(key)] = read(item)
    return result


def array(value: Any, read: Callable[[Any], float] = number) -> Array:
    """Read a number, a list of numbers, or a list of equally long rows."""
    if isinstance(value, np.ndarray):
        if value.size > limits.MATRIX_ENTRIES:
            shape = " x ".join(map(str, value.shape))
            raise InputError(f"is {shape}, past the limit of {limits.MATRIX_ENTRIES} entries.")
        value = value.tolist()
    if not is_list(value):
        return np.array(read(value))
    if not any(is_list(row) for row in value):
        return np.array([read(item) for item in value], dtype=float)
    if not all(is_list(row) and len(row) == len(value[0]) for row in value):
        raise InputError("its rows differ in length. A decimal comma splits a number in two.")
    return np.array([[read(item) for item in row] for row in value], dtype=float)


def vector(value: Any, size: int, read: Callable[[Any], float] = number) -> Array:
    """Read exactly `size` numbers; a single number is a list of one."""
    result = np.atleast_1d(array(value, read))
    if result.ndim > 1 and 1 not in result.shape:
        raise InputError(f"expected a list of {size} numbers, got a matrix.")
    if result.size != size:
        raise InputError(
            f"expected {size} numbers, got {result.size}.{_comma_hint(result.size > size)}"
        )
    return result.ravel()


def matrix(value: Any, rows: int, columns: int) -> Array:
    """Read a matrix of exactly this shape; a flat list is a matrix of one row."""
    result = np.atleast_2d(array(value))
    if result.shape != (rows, columns):
        got = " x ".join(map(str, result.shape))
        raise InputError(
            f"expected a {rows} x {columns} matrix, got {got}.{_comma_hint(result.size > rows * columns)}"
        )
    return result


def _comma_hint(too_many: bool) -> str:
    return " A decimal comma splits a number in two." if too_many else ""


def positive(value: Any, *, infinite: bool = False, angle: bool = False) -> float:
    """Read a number above zero."""
    result = number(value, infinite=infinite, angle=angle)
    if result <= 0:
        raise InputError(f"must be above 0, got {result:g}.")
    return result


def limit(value: Any) -> float:
    """Read an effort limit: a number above zero, or null, `none` or `.inf` for no limit."""
    return (
        math.inf
        if value is None or str(value).lower() == "none"
        else positive(value, infinite=True)
    )


def looks_like_degrees(angle: float) -> bool:
    """Tell whether an angle that should be in radians is more than a turn, and a plausible number of degrees.

    Whole turns and half turns, such as 12.56, are radians. Thousands mean "no limit".
    """
    half_turns = abs(angle) / math.pi
    if not 2.01 < half_turns <= 720 / math.pi:
        return False
    return angle == round(angle) or abs(half_turns - round(half_turns)) > 0.001 * half_turns
