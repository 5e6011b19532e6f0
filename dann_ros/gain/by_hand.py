"""Reading a gain's fields as people type them, and warning of degrees where radians belong."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, quote, warn
from ..law import Kind, Signal
from ..numerics.arrays import Array
from ..settings import values


def some_names(value: Any) -> list[str]:
    """Return a list of at least one name."""
    names = values.names(value)
    if not names:
        raise InputError("is empty.")
    return names


def equilibrium(value: Any, size: int, angles: bool) -> Array:
    """Return `size` numbers, which are zero if none are given. With `angles`, "pi" is one."""
    if value is None:
        return np.zeros(size)
    return values.vector(value, size, lambda entry: values.number(entry, angle=angles))


def effort_limits(value: Any, size: int) -> Array:
    """Return `size` limits, from a list or from one for all."""
    each = value if values.is_list(value) else [value] * size
    return values.vector(each, size, values.limit)


def mapping(value: Any) -> dict[str, Any]:
    """Return a map, which is empty if none is given."""
    if not isinstance(value, dict | None):
        raise InputError(f"expected a map, got {quote(value)}.")
    return value or {}


def warn_of_degrees(
    states: Sequence[Signal], x0: Array, envelope: Mapping[str, float], has_units: bool
) -> None:
    """Warn of an envelope or a pose that looks as if it were typed in degrees.

    A gain `has_units` if an anneal recorded them. That anneal has looked at the pose already.
    """
    signals = {signal.name: signal for signal in states}
    for name, bound in envelope.items():
        if _bound_looks_like_degrees(signals[name], bound, has_units):
            warn(
                f"envelope: {bound:g} for {name} is in radians if that is an angle, so a fall "
                f"would go unnoticed. For degrees, write {bound:g}deg."
            )
    if has_units:
        return
    for signal, position in zip(states, x0.tolist(), strict=True):
        if signal.wraps and values.looks_like_degrees(position):
            warn(
                f"x0: {position:g} for {signal.name} is in radians. "
                f"For degrees, write {position:g}deg."
            )


def _bound_looks_like_degrees(signal: Signal, bound: float, has_units: bool) -> bool:
    """Return whether a state's envelope is more likely in degrees than in radians."""
    if signal.wraps:
        return math.pi + 0.01 < bound < math.inf  # No wrapped error is past pi.
    if not values.looks_like_degrees(bound):
        return False
    if has_units:
        # A derived envelope can be past a turn too, but is seldom a whole number.
        return signal.unit == "rad" and bound == round(bound)
    return signal.kind is Kind.POSITION  # The joint may turn or slide.
