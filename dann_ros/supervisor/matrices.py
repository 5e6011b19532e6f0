"""Matrices that pick signals out of others by their names."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..law import Kind, Signal
from ..numerics.arrays import Array


def of_kind(signals: Sequence[Signal], kind: Kind) -> list[Signal]:
    """Return the signal of this kind of each signal's joint."""
    return [Signal.of_joint(signal.joint, kind) for signal in signals]


def are_of_kind(signals: Sequence[Signal], *kinds: Kind) -> Array:
    """Return 1 for each signal of one of these kinds, and 0 for the others."""
    return np.array([float(signal.kind in kinds) for signal in signals])


def matching(rows: Sequence[Signal], columns: Sequence[Signal]) -> Array:
    """Return the matrix with a 1 where a row and a column have the same name."""
    matches = [[row.name == column.name for column in columns] for row in rows]
    return np.array(matches, dtype=float).reshape(len(rows), len(columns))


def unread_rates(signals: Sequence[Signal], readings: Sequence[Signal]) -> Array:
    """Return the matrix that gives the velocities that are not read, from the readings' rates."""
    is_unread = are_of_kind(signals, Kind.VELOCITY) * (1 - matching(signals, readings).sum(axis=1))
    rows = [[signal.name == each.rate_name for each in readings] for signal in signals]
    return np.asarray(np.reshape(rows, (len(signals), len(readings))) * is_unread[:, None])
