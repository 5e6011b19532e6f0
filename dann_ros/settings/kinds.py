"""The kinds of value that a setting can have, and the functions that read them.

Each reader takes a value as the user gave it, and returns a clean one or raises `InputError`.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..errors import InputError, quote, unknown
from . import values

_LARGEST_BOUND = 1e300
"""Stands in `Kind.bounds` for an upper bound of infinity."""

_SPREAD_PARTS = ("mass", "inertia", "damping")


@dataclass(frozen=True)
class Kind:
    """What a setting accepts.

    Attributes:
        description: the accepted values in words, for help texts.
        read: the function that checks a value and returns it clean.
        bounds: the lowest and highest value, if the setting is a number. Both are finite.
    """

    description: str
    read: Callable[[Any], Any]
    bounds: tuple[float, float] | None = None


def real(low: float, high: float, **options: bool) -> Kind:
    """Return the kind of a number from `low` to `high`. The options go to `values.number`."""
    return _bounded("number", partial(values.number, **options), low, high)


def whole(low: int, high: int) -> Kind:
    """Return the kind of a whole number from `low` to `high`."""
    return _bounded("whole number", values.integer, low, high)


def _bounded(label: str, read: Callable[[Any], float], low: float, high: float) -> Kind:
    """Return the kind that reads a number with `read`, and refuses one outside [low, high]."""
    if math.isfinite(high):
        description = f"{label} from {low:g} to {high:g}"
    else:
        description = f"{label} of at least {low:g}"

    def read_in_range(value: Any) -> float:
        """Return the number, which must be in range."""
        result = read(value)
        if not low <= result <= high:
            raise InputError(f"{quote(result)} is out of range; expected a {description}.")
        return result

    bounds = (float(low), min(float(high), _LARGEST_BOUND))
    return Kind(description, read_in_range, bounds)


def choice(*options: str) -> Kind:
    """Return the kind of one word among `options`, typed in upper or lower case."""

    def read_choice(value: Any) -> str:
        """Return the chosen option, in lower case."""
        text = values.name(value).strip().lower()
        if text not in options:
            raise unknown("choice", str(value), options)
        return text

    return Kind(", ".join(options), read_choice)


def numbers(description: str, read_entry: Callable[[Any], float]) -> Kind:
    """Return the kind of a number, a list, a matrix, or a map from names to numbers."""

    def read_numbers(value: Any) -> Any:
        """Return the value in the form that it came in, with each entry read."""
        if isinstance(value, Mapping):
            return values.named(value, read_entry)
        return values.array(value, read_entry).tolist()

    return Kind(description, read_numbers)


def read_text(value: Any) -> str:
    """Return a string or a path object as a string, which must not be empty."""
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    return values.name(value)


def read_system(value: Any) -> dict[str, Any] | str:
    """Return a system's name or path, or a copy of its map. The map is checked when it is built."""
    if isinstance(value, Mapping):
        return dict(value)
    return read_text(value)


def read_device(value: Any) -> str:
    """Return "cpu", "cuda" or "cuda:N"."""
    text = values.name(value).strip().lower()
    if not re.fullmatch(r"cpu|cuda(:[0-9]{1,3})?", text):
        raise unknown("choice", text, ("auto", "cpu", "cuda", "cuda:N"))
    return text


def read_matrix(value: Any) -> Any:
    """Return a number, a list or a matrix as Python floats and lists."""
    return values.array(value).tolist()


def read_positions(value: Any) -> dict[str, float]:
    """Return a map from joint names to positions, in rad or m."""
    position = real(-1e6, 1e6, angle=True)
    return values.named(value, position.read)


def read_locked_joints(value: Any) -> dict[str, float] | list[str]:
    """Return a list of joint names, or a map from joint names to positions in rad or m."""
    if isinstance(value, Mapping):
        return read_positions(value)
    return values.names(value)


def read_spread(value: Any) -> dict[str, float]:
    """Return the relative error of each of mass, inertia and damping, leaving out zeros.

    A single number applies to all three.
    """
    relative_error = real(0, 0.95)
    if isinstance(value, Mapping):
        given = values.named(value, relative_error.read)
    else:
        given = dict.fromkeys(_SPREAD_PARTS, relative_error.read(value))

    for part in given:
        if part not in _SPREAD_PARTS:
            raise unknown("part", part, _SPREAD_PARTS)
    return {part: given[part] for part in _SPREAD_PARTS if given.get(part)}


def read_xacro_arguments(value: Any) -> dict[str, str]:
    """Return a map from the names of xacro arguments to their text."""
    return values.named(value, _xacro_text)


def _xacro_text(value: Any) -> str:
    """Return a value as text, with booleans spelled `true` and `false`."""
    if isinstance(value, bool):
        return str(value).lower()
    return str(value)
