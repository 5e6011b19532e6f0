"""The numbers of a guard, as a gain file holds them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from ...errors import InputError, prefix_errors
from ...numerics.arrays import Array
from ...settings import documents, values
from .design import exactly


@dataclass(frozen=True, eq=False)
class GuardSettings:
    """What a guard needs to know, beyond the regulator. Lists are by state, reading or command.

    Attributes:
        radius: the size of error within which it engages: the basin.
        scale: the size of one unit of radius along each state.
        filter_time: the time constant of its filtered differences, in s.
        brake_time: the time constant with which it stops an acceleration drive, in s.
        reading_signs, reading_zeros: a raw reading is its sign times the joint's, plus its zero.
        reading_errors: the most that counts, noise and offset put on each reading.
        command_signs: each command is multiplied by its sign on the way out.
        lowest, highest: the limits of each command, before that.
        may_stall: 1 for a drive that bears no weight, so that it is safe to cut out if it stalls.
    """

    key: ClassVar[str] = "guard"

    radius: float
    scale: Array
    filter_time: float
    brake_time: float
    reading_signs: Array
    reading_zeros: Array
    reading_errors: Array
    command_signs: Array
    lowest: Array
    highest: Array
    may_stall: Array

    def in_joints(self, raw: Array) -> Array:
        """Return raw readings in the joints' own directions, and from their own zeros."""
        return np.asarray(self.reading_signs * (raw - self.reading_zeros))

    def to_dict(self) -> dict[str, Any]:
        """Return the settings as a gain file holds them, with null for no limit."""
        return write_fields(self)

    @classmethod
    def read(cls, content: Any, states: int, readings: int, commands: int) -> GuardSettings:
        """Return the settings in a gain file. Raises `InputError`, which names a bad key."""
        readers = {
            "scale": lambda value: values.vector(value, states, values.positive),
            "reading_signs": lambda value: read_signs(value, readings),
            "reading_zeros": lambda value: values.vector(value, readings, _angle_or_number),
            "reading_errors": lambda value: values.vector(value, readings),
            "command_signs": lambda value: read_signs(value, commands),
            "lowest": lambda value: read_limits(value, commands, -math.inf),
            "highest": lambda value: read_limits(value, commands, math.inf),
            "may_stall": lambda value: values.vector(value, commands),
        }
        return cls(**read_fields(cls, content, readers))


def write_fields(settings: Any) -> dict[str, Any]:
    """Return a dataclass's fields as plain values, with null for no `lowest` or `highest`."""
    names = [item.name for item in fields(settings)]
    content = {name: documents.plain(getattr(settings, name)) for name in names}
    for name in ("lowest", "highest"):
        content[name] = [limit if math.isfinite(limit) else None for limit in content[name]]
    return content


def read_fields(
    kind: type, content: Any, readers: Mapping[str, Callable[[Any], Any]]
) -> dict[str, Any]:
    """Return each field of a dataclass, through its reader or else as a positive number."""
    clean = {}
    for name, value in exactly(content, [item.name for item in fields(kind)]).items():
        with prefix_errors(name):
            clean[name] = readers.get(name, values.positive)(value)
    return clean


def read_signs(value: Any, count: int) -> Array:
    """Return `count` numbers that are each 1 or -1."""
    signs = values.vector(value, count)
    if (np.abs(signs) != 1).any():
        raise InputError("each must be 1 or -1.")
    return signs


def read_limits(value: Any, count: int, if_none: float) -> Array:
    """Return `count` limits, of which null stands for `if_none`."""
    return values.vector(value, count, lambda end: if_none if end is None else values.number(end))


def _angle_or_number(value: Any) -> float:
    """Return a number, which may be typed as an angle."""
    return values.number(value, angle=True)
