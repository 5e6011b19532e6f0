"""The factors that make a variant of a robot with drives and sensors.

A row of factors holds one kind for every joint, then the next kind, and so on. It begins with the
kinds of `dynamics.FACTORS`.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..numerics.arrays import Array
from . import dynamics

KINDS = (*dynamics.FACTORS, "strength", "friction", "deadband", "offset", "late")
"""Most multiply what they name, and are nominally 1. Two are nominally 0:

- offset: the error of the joint's sensor's zero, from -1 to 1 times the largest.
- late: the share of a period by which the joint's command comes later than `delay` says.
"""

FADING = ("friction", "deadband", "offset")
"""The kinds that discount annealing shrinks along with the error."""

_NOMINALLY_ZERO = ("offset", "late")


def columns(kind: str, joints: int) -> slice:
    """Return where the factors of one kind lie in a row."""
    first = KINDS.index(kind) * joints
    return slice(first, first + joints)


def variant(joints: int, **factors: Array | float) -> Array:
    """Return the row that is nominal but for these kinds: one number each, or one to a joint."""
    row = np.repeat([0.0 if kind in _NOMINALLY_ZERO else 1.0 for kind in KINDS], joints)
    for kind, factor in factors.items():
        row[columns(kind, joints)] = factor
    return row


def draw(joints: int, spread: Mapping[str, float], count: int, rng: np.random.Generator) -> Array:
    """Return `count` random rows. `spread` holds the half-width of each kind that varies.

    A strength is uniform in its logarithm: a spread of 0.25 reaches from 1 / 1.25 to 1.25. All of a
    robot's commands are equally late, by up to the spread.
    """
    rows = np.tile(variant(joints), (count, 1))
    for kind in KINDS:
        width = spread.get(kind, 0.0)
        draws = rng.uniform(-1, 1, (count, joints))
        if kind == "strength":
            rows[:, columns(kind, joints)] = (1 + width) ** draws
        elif kind == "late":
            rows[:, columns(kind, joints)] = width * np.abs(draws[:, :1])
        else:
            rows[:, columns(kind, joints)] += width * draws
    return rows
