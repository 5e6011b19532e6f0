"""Telling from a fall whether a sensor or a drive is wired backwards."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...law.base import Ports
from ...law.operations import NUMPY
from ...law.records.design import Design
from ...numerics.arrays import Array

LINEAR_RANGE = 0.6
"""In rad or m. Readings from after a joint has left this are not used, unless it is free."""

LEAST_PERIODS = 6

CONVINCING = 3.0
"""A reversal is named if it makes the model's squared errors this many times smaller."""


def likely_reversed(design: Design, ports: Ports, readings: Array, commands: Array) -> list[str]:
    """Return each setting whose reversal would explain a run, such as "the drive of slider".

    The observer is run on the record once as it is, and once for each sensor and each drive with
    that one's sign reversed. Several are named where the record cannot tell them apart.

    Args:
        design: the compensator's.
        ports: what it is connected to.
        readings: less those at the pose, one row to a period.
        commands: less those that hold the pose, one row to a period.
    """
    is_held = [not signal.free and signal.kind.value == "position" for signal in ports.readings]
    is_far = (np.abs(NUMPY.wrap(readings, ports.wraps)[:, is_held]) > LINEAR_RANGE).any(axis=1)
    periods = int(np.argmax(is_far)) if is_far.any() else len(readings)
    if periods < LEAST_PERIODS + design.delay:
        return []

    sensed = list(dict.fromkeys(signal.joint for signal in ports.readings))
    driven = [signal.joint for signal in ports.commands]
    names = [*(f"the sensor of {j}" for j in sensed), *(f"the drive of {j}" for j in driven)]
    reading_joints = [signal.joint for signal in ports.readings]
    reading_signs = _signs([None, *sensed, *[None] * len(driven)], reading_joints)
    command_signs = _signs([None, *[None] * len(sensed), *driven], driven)

    as_wired, *reversed_misfits = _misfits(
        design,
        ports,
        readings[:periods, None] * reading_signs,
        commands[:periods, None] * command_signs,
    )
    margin = math.log(CONVINCING)
    best = min(reversed_misfits)
    if not best < as_wired - margin:
        return []
    pairs = zip(names, reversed_misfits, strict=True)
    return [name for name, misfit in pairs if misfit < best + margin / 2]


def _signs(reversed_joints: Sequence[str | None], joints: Sequence[str]) -> Array:
    """Return a row for each guess, with -1 for the signals of the joint that it reverses."""
    return np.array([[-1.0 if j == guess else 1.0 for j in joints] for guess in reversed_joints])


def _misfits(design: Design, ports: Ports, readings: Array, commands: Array) -> list[float]:
    """Return for each guess the logarithm of the product of its readings' squared errors.

    Both records are shaped (periods, guesses, signals). The first periods only start the observer.
    """
    prediction = readings[0] @ design.C
    squares = np.full(readings.shape[1:], 1e-30)
    for period, reading in enumerate(readings):
        surprise = NUMPY.wrap(reading - prediction @ design.C.T, ports.wraps)
        if period >= LEAST_PERIODS // 2 + design.delay:
            squares += np.square(surprise)
        estimate = prediction + surprise @ design.observer_gain.T
        prediction = estimate @ design.A.T + commands[max(period - design.delay, 0)] @ design.B.T
    return list(np.log(squares).sum(axis=1).tolist())
