"""What a balancer's controller takes in beside its encoders: the IMU, and speeds to follow."""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...errors import InputError, quote
from ...law.signals import ABSURD
from ...supervisor.wheels.pilot import HARDEST
from ..status import WARN, Concern
from .clock import NEVER, Moment

if TYPE_CHECKING:
    from .frames import Frames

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
    frame_id: str = ""


class Steering:
    """The newest IMU messages and speeds.

    A period gets the mean of the rates and accelerations that came in it, so a fast IMU does not
    alias. If none came, it gets the last ones again, until the next is overdue.

    Attributes:
        accelerations: the limits on how fast the speeds change; None for the gain's own.
        fault: why the IMU's last numbers were NaN, where the law cannot tell; or else empty.
    """

    def __init__(self, timeout: float = SPEEDS_TIMEOUT) -> None:
        self.accelerations: Sequence[float | None] = (None, None)
        self.fault = ""
        self._timeout = timeout
        self._speeds = (0.0, 0.0)
        self._speeds_came = NEVER
        self._newest: ImuSample | None = None
        self._unused: deque[ImuSample] = deque(maxlen=100)
        self._arrivals: deque[Moment] = deque(maxlen=100)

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

    @property
    def has_imu(self) -> bool:
        """Whether any message has come."""
        return self._newest is not None

    def expects_imu(self, period: float, now: Moment, stale: float) -> bool:
        """Return whether this period's message has not come, from an IMU that sends one in each."""
        if self._unused or not 0 < self._interval() <= SLOW_IMU * period:
            return False
        return not self._is_overdue(period, now, stale)

    def imu_numbers(
        self, frames: Frames, period: float, now: Moment, stale: float
    ) -> tuple[list[float], list[float]]:
        """Return this period's part of `WheelSettings.numbers`, and the acceleration."""
        newest = self._newest
        assert newest is not None
        samples = list(self._unused) or [newest]
        is_stale = self._is_overdue(period, now, stale)
        if len(samples) > 2:  # After a gap in the joint states, the older ones are of the past.
            span = self._arrivals[-1].since(self._arrivals[0])
            samples = samples[-math.ceil(1.5 * period * len(self._arrivals) / max(span, period)) :]
        self._unused.clear()

        rates = _mean([sample.angular_velocity for sample in samples])
        force = _mean([sample.linear_acceleration for sample in samples])
        has_orientation = frames.settings.has_orientation
        link = frames.link_of(newest.frame_id)
        self.fault = ""
        if is_stale:
            self.fault = "the IMU is stale"
        elif link and link != frames.imu_link and not frames.has_axes_of_imu(link):
            self.fault = (
                f"the IMU's frame_id is {link}, whose axes are not those of {frames.imu_link}. "
                f"Mend its driver, or anneal with `imu: {link}`"
            )
        elif has_orientation and newest.orientation is None:
            advice = "Anneal with `sensors: {imu: {orientation: false}}`"
            self.fault = f"the IMU flags its orientation as absent. {advice}"
        if self.fault:
            return [math.nan] * (6 + has_orientation), [math.nan] * 3
        return rates + (list(newest.orientation or ()) if has_orientation else force), force

    def concerns(self, frames: Frames, period: float, now: Moment) -> list[Concern]:
        """Return what is amiss with the IMU or the speeds, without stopping control."""
        settings = frames.settings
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
        frame_id = self._newest.frame_id if self._newest else ""
        if frame_id and frames.imu_link not in ("", frames.link_of(frame_id)) and not self.fault:
            texts.append(
                f"the IMU's frame_id is {quote(frame_id)}; it is read as {frames.imu_link}"
            )

        limits = settings.max_speeds.tolist()
        if any(abs(wanted) > limit for wanted, limit in zip(self.speeds(now), limits, strict=True)):
            texts.append(f"cmd_vel is cut to {limits[0]:g} m/s and {limits[1]:g} rad/s")
        elif (np.abs(self.speeds(now)) / settings.max_speeds).sum() > settings.max_together:
            texts.append("cmd_vel is slowed on its arc, since it cannot turn so fast at that speed")
        limits = (HARDEST * settings.max_accelerations).tolist()
        if any(
            (wanted or 0) > limit for wanted, limit in zip(self.accelerations, limits, strict=True)
        ):
            texts.append(f"accelerations are cut to {limits[0]:g} m/s² and {limits[1]:g} rad/s²")
        return [(WARN, text) for text in texts]

    def _is_overdue(self, period: float, now: Moment, stale: float) -> bool:
        """Return whether the newest message is too old to stand for this period."""
        age = now.since(self._arrivals[-1])
        if self._unused or age > stale:
            return age > stale
        # Messages may come in batches, so the longest wait so far is the guide.
        gaps = [later.since(earlier) for earlier, later in pairwise(self._arrivals)]
        return age > 1.25 * max(gaps, default=stale) + period / 2

    def _interval(self) -> float:
        """Return the usual seconds between IMU messages, or 0 while there are too few to tell."""
        gaps = [later.since(earlier) for earlier, later in pairwise(list(self._arrivals)[-21:])]
        return statistics.median(gaps) if len(gaps) >= 3 else 0.0


def _mean(vectors: Sequence[Sequence[float]]) -> list[float]:
    """Return the mean of each component."""
    return [sum(values) / len(vectors) for values in zip(*vectors, strict=True)]
