"""Settings that give a number to each of a system's named signals."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import unknown
from ..numerics.arrays import Array
from . import values


def by_name(
    given: Any,
    default: Any,
    names: Sequence[str],
    kind: str,
    read: Callable[[Any], float] = values.number,
) -> Array:
    """Return one number for each name, from a single number, a list or a map.

    In a map, what stands before the last slash of a name, such as its joint, is a key for all of
    its signals. A whole name overrides that. Names that a map leaves out get `default`.

    Raises:
        InputError: for a key that matches nothing, which the message calls a `kind`.
    """
    numbers = np.array(np.broadcast_to(default, len(names)), dtype=float)
    if given is None:
        return numbers
    if not isinstance(given, Mapping):
        numbers[:] = values.vector(given, len(names), read) if values.is_list(given) else given
        return numbers

    for group, number in given.items():
        if group in names:
            continue
        is_member = [name.rpartition("/")[0] == group for name in names]
        if not any(is_member):
            raise unknown(kind, group, names)
        numbers[is_member] = number
    for index, name in enumerate(names):
        if name in given:
            numbers[index] = given[name]
    return numbers
