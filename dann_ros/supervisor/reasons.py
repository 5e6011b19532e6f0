"""What a supervisor is doing, and why. Its memory holds one of each, and C has the same names."""

from __future__ import annotations

from collections.abc import Mapping
from enum import IntEnum

import numpy as np

from ..law.source import SourceOperations
from ..numerics.arrays import Array


class Mode(IntEnum):
    """In the first and the last, it sends the safe command."""

    WAITING = 0
    BALANCING = 1
    SETTLING = 2
    SWINGING = 3
    GAVE_UP = 4


class Reason(IntEnum):
    """Why the balancing law does not command. `words` has a sentence for each."""

    NONE = 0
    UNUSABLE_READING = 1
    OVERFLOW = 2
    FILTERS_SETTLING = 3
    PAUSED = 4
    OUT_OF_TRIES = 5

    FELL = 10
    WHIRLED = 11
    AT_STOP = 12
    STALLED = 13
    FROZEN_ENCODER = 14
    OUTSIDE_BASIN = 15
    TOO_FAST = 16
    PAST_CATCHING = 17

    FELL_OVER = 20
    WHEELS_RAN_AWAY = 21
    WHEELS_STALLED = 22
    NOT_SET_DOWN = 23
    NOT_UPRIGHT = 24
    FROZEN_OR_LIFTED = 25
    FROZEN_IMU = 26
    BLANK_IMU = 27
    WRONG_ORIENTATION = 28
    GYRO_UNITS = 29
    GYRO_BIAS = 30
    TURNS_UNASKED = 31
    NO_GRAVITY = 32

    SWINGS_FAILED = 40
    UNSETTLED = 41
    PINNED = 42
    RAN_AWAY = 43


Findings = Mapping[Reason, Array]
"""For some reasons, the condition that each holds. The most telling comes first."""


def first_of(findings: Findings, xp: SourceOperations) -> Array:
    """Return the first reason that holds, or `Reason.NONE`, as a vector of one number."""
    first = np.zeros(1)
    for reason, holds in reversed(list(findings.items())):
        first = xp.where(holds, float(reason), first)
    return first
