"""What a balancer's controller takes in beside its encoders: the IMU, and speeds to follow."""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from ..errors import InputError
from ..law.signals import ABSURD
from ..law.wheel_settings import WheelSettings
from .clock import NEVER, Moment
from .state_reader import Fault
from .status import WARN, Concern

SPEEDS_TIMEOUT = 0.5
"""The seconds after which a robot that has had no new speeds stops and stands."""

UNIT_TOLERANCE = 0.01
"""A quaternion whose length is further than this from 1 is reported."""

SLOW_IMU = 1.25
"""An IMU is slow if its messages are more than this many periods apart."""


class ImuSample(NamedTuple):
    """A `sensor_msgs/Imu` message. `orientation` is None if the message flags it as absent."""

    orientation: Sequence[float] | None
    angular_velocity: Sequence[float]
    linear_acceleration: Sequence[float]


class Steering:
    """The newest IMU messages and speeds.

    A period gets the mean of the rates and accelerations that came in it, so a fast IMU does not
    alias. If none came, it gets the last ones again.
    """

    def __init__(self, timeout: float = SPEEDS_TIMEOUT) -> None:
        self._timeout = timeout
        self._speeds = (0.0, 0.0)
        self._speeds_came = NEVER
        self._newest: ImuSample | None = None
        self._unused: deque[ImuSample] = deque(maxlen=100)
        self._arrivals: deque[Moment] = deque(maxlen=21)

    def take_speeds(self, speed: float, turn_rate: float, now: Moment) -> None:
        """Follow these speeds. Raises `InputError`, and keeps the last, if one is not finite."""
        if not (abs(speed) < ABSURD and abs(turn_rate) < ABSURD):
            raise InputError("it is not finite.")
        self._speeds = (speed, turn_rate)
        self._speeds_came = now

    def speeds(self, now: Moment) -> tuple[float, float]:
        """Return the speed and the turn rate to follow now."""
        is_fresh = 0 <= now.time - self._speeds_came.time <= self._timeout
        return self._speeds if is_fresh else (0.0, 0.0)

    def take_imu(self, sample: ImuSample, now: Moment) -> None:
        """Take in a message that arrived at `now`."""
        self._newest = sample
        self._unused.append(sample)
        self._arrivals.append(now)

    def expects_imu(self, period: float) -> bool:
        """Return whether this period's message has not come, from an IMU that sends one in each."""
        return not self._unused and 0 < self._interval() <= SLOW_IMU * period

    def imu_numbers(
        self, settings: WheelSettings, now: Moment, stale: float
    ) -> list[float] | Fault:
        """Return the IMU's part of `WheelSettings.numbers` for this period, or its fault."""
        newest = self._newest
        if newest is None:
            return Fault("no IMU message yet")
        samples = list(self._unused) or [newest]
        self._unused.clear()
        if now.since(self._arrivals[-1]) > stale:
            return Fault("the IMU is stale", is_incomplete=False)

        numbers = _mean([sample.angular_velocity for sample in samples])
        if not settings.has_orientation:
            numbers += _mean([sample.linear_acceleration for sample in samples])
        elif newest.orientation is None:
            advice = "Anneal with `sensors: {imu: {orientation: false}}`"
            return Fault(f"the IMU flags its orientation as absent. {advice}", is_incomplete=False)
        else:
            numbers += newest.orientation
        if not all(abs(number) < ABSURD for number in numbers):
            return Fault("the IMU's message is not finite", is_incomplete=False)
        return numbers

    def concerns(self, settings: WheelSettings, period: float, now: Moment) -> list[Concern]:
        """Return what is amiss with the IMU or the speeds, without stopping control."""
        texts = []
        interval = self._interval()
        if interval > SLOW_IMU * period:
            texts.append(
                f"IMU messages come every {interval:.2g} s, slower than the gain's period of "
                f"{period:g} s, which acts as more delay"
            )
        orientation = self._newest.orientation if self._newest else None
        if settings.has_orientation and orientation is not None:
            length = math.hypot(*orientation)
            if abs(length - 1) > UNIT_TOLERANCE:
                texts.append(f"the IMU's quaternion has the length {length:.3g}, not 1")
        limits = settings.max_speeds.tolist()
        if any(abs(wanted) > limit for wanted, limit in zip(self.speeds(now), limits, strict=True)):
            texts.append(f"cmd_vel is cut to {limits[0]:g} m/s and {limits[1]:g} rad/s")
        return [(WARN, text) for text in texts]

    def _interval(self) -> float:
        """Return the usual seconds between IMU messages, or 0 while there are too few to tell."""
        gaps = [later.since(earlier) for earlier, later in pairwise(self._arrivals)]
        return statistics.median(gaps) if len(gaps) >= 3 else 0.0


def _mean(vectors: Sequence[Sequence[float]]) -> list[float]:
    """Return the mean of each component."""
    return [sum(values) / len(vectors) for values in zip(*vectors, strict=True)]
