"""A law's progress by joint, and whether the robot has reached its setpoint."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...gain import Gain
from ...gain.supervision import recorded_scale
from ...law import Kind
from ...law.signals import BALANCER_STATES, PITCH
from ...numerics.arrays import Array
from ...settings import values
from ...supervisor.supervisor import Progress

DWELL = 0.5
"""The seconds for which the error must stay in the band. Passing through is no arrival."""

LEAST_BAND = 0.01
"""A static gain's tolerance is that of an ideal robot. No real one is held to less than this."""


class ByJoint(NamedTuple):
    """A state as a `JointState` holds it. What the gain has no state for is NaN."""

    names: list[str]
    positions: list[float]
    velocities: list[float]


class Arrival:
    """Follows one gain.

    Attributes:
        band: the size of error within which the robot has arrived, in the units of the radius.
    """

    def __init__(self, gain: Gain) -> None:
        self.band = _recorded_band(gain)
        self._inside_since = math.inf

        scale = np.ones(len(gain.states))
        with suppress(InputError):
            scale = recorded_scale(gain)
        drifts = ~gain.K[:, : len(gain.states)].any(axis=0)
        self._weights = ~drifts / scale**2
        if gain.wheel_settings is not None:  # On a slope, a balancer stands still at a lean.
            self._weights[PITCH] = 0

        signals = gain.state_signals
        joints = [signal.joint for signal in signals]
        if gain.wheel_settings is not None:
            joints = 2 * [signal.name for signal in BALANCER_STATES[:3]]
        self._names = list(dict.fromkeys(joints))
        self._rows = [int(signal.kind is Kind.VELOCITY) for signal in signals]
        self._columns = [self._names.index(joint) for joint in joints]

    def by_joint(self, state: Array) -> ByJoint:
        """Return a vector in the order of the gain's states, by joint."""
        table = np.full((2, len(self._names)), np.nan)
        table[self._rows, self._columns] = state
        return ByJoint(self._names, *table.tolist())

    def has_reached(self, progress: Progress | None, now: float, band: float | None = None) -> bool:
        """Take a look, at a time in s, by another `band` if one is given.

        `progress` is None while the law does not balance.
        """
        is_inside = (
            progress is not None
            and progress.has_arrived
            and math.sqrt(self._weights @ progress.error**2) <= (band or self.band)
        )
        self._inside_since = min(self._inside_since, now) if is_inside else math.inf
        return now - self._inside_since >= DWELL

    def take_over_from(self, previous: Arrival) -> None:
        """Keep the time that the robot has spent in the other's band."""
        self._inside_since = previous._inside_since


def _recorded_band(gain: Gain) -> float:
    """Return the size of error that the gain is expected to keep its readings within.

    A recorded band is of the true error, and readings add their own.
    """

    def recorded(*keys: str) -> float:
        """Return a setting of the gain's task, or an entry within one; 0 if none is usable."""
        value: object = gain.task
        for key in keys:
            value = value.get(key) if isinstance(value, Mapping) else None
        with suppress(InputError):
            return values.positive(value)
        return 0.0

    band = max(recorded("band"), recorded("tolerance"), LEAST_BAND)
    if gain.design is not None:
        band = max(band, recorded("radius") / 10)
    if gain.guard_settings is not None:
        band += float(np.linalg.norm(gain.guard_settings.reading_errors))
    if gain.wheel_settings is not None:  # Three deviations on the rates of pitch and of turning.
        band += 3 * math.sqrt(2) * recorded("sensors", "imu", "gyro_noise")
    return band
