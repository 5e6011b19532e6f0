"""The newest position and velocity of each joint, out of joint states as drivers really send them."""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

ABSURD = 1e12
"""A number past this is as unusable as NaN, and could overflow the law."""


class Sample(NamedTuple):
    """A `JointState`. `stamp` is in s, and 0 if unset; `serial` counts its publisher's messages, if known."""

    names: Sequence[str]
    positions: Sequence[float]
    velocities: Sequence[float] = ()
    stamp: float = 0.0
    serial: int | None = None


@dataclass(slots=True)
class Joint:
    """What is known of one joint. None has not come yet; times are arrivals, on the controller's clock."""

    position: float | None = None
    velocity: float | None = None
    position_time: float = -math.inf
    velocity_time: float = -math.inf
    measured_time: float = -math.inf
    estimated: bool = False
    stamp: float = 0.0
    order: float = 0.0
    regressions: int = 0
    intervals: deque[float] = field(default_factory=lambda: deque(maxlen=15))

    @property
    def interval(self) -> float:
        """The usual time between its positions, or 0 while there are too few to tell."""
        return statistics.median(self.intervals) if len(self.intervals) >= 3 else 0.0


class JointStates:
    """Follows the joints in `joints`. Names may come in any order, among others, and over several messages."""

    def __init__(self) -> None:
        self.joints: dict[str, Joint] = {}
        self.seen: set[str] = set()
        self.malformed = False
        self.stamps_went_back = False
        self._names: Sequence[str] = ()
        self._wrapped: set[str] = set()
        self._period, self._stale = 0.01, 0.1

    def follow(self, names: Sequence[str], wrapped: set[str], period: float, stale: float) -> None:
        """Choose the joints, keeping what is known of them."""
        self.joints = {name: self.joints.get(name) or Joint() for name in names}
        self._wrapped, self._period, self._stale = wrapped, period, stale

    def forget(self) -> None:
        """Drop every value, since their times no longer mean anything."""
        self.joints = {name: Joint() for name in self.joints}

    def take(self, sample: Sample, now: float) -> bool:
        """Take a message in, and tell whether it held any joint that is followed."""
        names, positions, velocities, stamp, serial = sample
        if names != self._names and len(self.seen) < 10_000:
            self._names = names
            self.seen.update(names)
        relevant = False
        for index, name in enumerate(names):
            if (joint := self.joints.get(name)) is None:
                continue
            # The message definition allows an array to be empty, but not short.
            self.malformed = len(positions) not in (0, len(names)) or len(velocities) not in (0, len(names))
            if self.malformed:
                return False
            velocity = velocities[index] if len(velocities) else None
            # joint_state_broadcaster writes NaN for a velocity that the hardware does not have.
            if velocity is not None and (velocity == velocity or joint.measured_time > -math.inf):
                joint.velocity, joint.estimated = velocity, False
                joint.velocity_time = joint.measured_time = now
                relevant = True
            if len(positions):
                self._take_position(name, joint, positions[index], stamp, serial, now)
                relevant = True
        return relevant

    def _take_position(
        self, name: str, joint: Joint, position: float, stamp: float, serial: int | None, now: float
    ) -> None:
        order = stamp if serial is None else serial
        joint.regressions += 0 < order <= joint.order
        self.stamps_went_back |= 0 < stamp < joint.stamp
        stamped = 0 < joint.stamp < stamp
        gap = stamp - joint.stamp if stamped else now - joint.position_time
        if gap < math.inf:
            joint.intervals.append(gap)
        if now - joint.measured_time > self._stale:
            unbroken = now - joint.position_time <= self._stale and not 0 < stamp < joint.stamp
            if unbroken and joint.position is not None and abs(position - joint.position) < ABSURD:
                self._estimate(name, joint, position - joint.position, gap if stamped else self._usual(joint))
            else:
                joint.velocity = None
            joint.estimated, joint.velocity_time = True, now
        joint.position, joint.position_time, joint.stamp, joint.order = position, now, stamp, order

    def _usual(self, joint: Joint) -> float:
        """Arrivals come in bursts that sampling does not have, so without stamps their mean is the better interval."""
        steady = [gap for gap in joint.intervals if gap <= self._stale]
        return max(statistics.fmean(steady + [self._period] * (3 - len(steady))), 1e-4)

    def _estimate(self, name: str, joint: Joint, change: float, interval: float) -> None:
        slope = (math.remainder(change, math.tau) if name in self._wrapped else change) / interval
        # Differences of samples much faster than the gain's period are mostly encoder noise.
        weight = min(1.0, 2 * interval / self._period)
        last = joint.velocity if joint.velocity is not None and abs(joint.velocity) < ABSURD else slope
        joint.velocity = last + weight * (slope - last)
