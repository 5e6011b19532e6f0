"""Readings and setpoints as programs pass them, by name."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from ..errors import InputError, prefix_errors, quote
from .memory import ONE, Parts


def in_order(readings: Mapping[str, Any], inputs: Parts) -> list[float]:
    """Return the numbers of these inputs. Raises `InputError` if one is missing or is no number."""
    if not isinstance(readings, Mapping):
        raise InputError(f"expected readings by name ({', '.join(inputs)}), got {quote(readings)}.")
    missing = [name for name in inputs if name not in readings]
    if missing:
        raise InputError(f"the readings lack {', '.join(missing)}.")

    numbers = []
    for name, axes in inputs.items():
        given = readings[name]
        try:
            entries = [given] if axes is ONE else given
            numbers += [float(entry) for entry, _ in zip(entries, axes, strict=True)]
        except (TypeError, ValueError, OverflowError):
            expected = "a number" if axes is ONE else f"the numbers ({', '.join(axes)})"
            raise InputError(f"{name}: expected {expected}, got {quote(given)}.") from None
    return numbers


def setpoint(
    positions: Mapping[str, float], velocities: Mapping[str, float] | None
) -> tuple[list[str], list[float], list[float]]:
    """Return the names, the positions and the velocities. Raises `InputError` if they are none."""
    if not isinstance(positions, Mapping):
        raise InputError(f"expected positions by joint name, got {quote(positions)}.")
    speeds = dict.fromkeys(positions, 0.0)
    if velocities is not None:
        if not isinstance(velocities, Mapping) or not velocities.keys() <= speeds.keys():
            raise InputError(
                f"expected velocities by the names of the positions, got {quote(velocities)}."
            )
        speeds |= velocities
    names = dict.fromkeys(positions, ONE)
    return list(names), in_order(positions, names), in_order(speeds, names)


def each(arguments: Mapping[str, Any], read: Callable[[Any], float]) -> list[float]:
    """Return what `read` makes of each argument. Its `InputError` names the argument."""
    numbers = []
    for name, value in arguments.items():
        with prefix_errors(name):
            numbers.append(read(value))
    return numbers
