"""The newest position and velocity of each joint, out of joint states as drivers really send them."""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from .clock import NEVER, STALL, Moment
from .status import ERROR, WARN, Concern

ABSURD = 1e12
"""A number past this is as unusable as NaN, and could overflow the law."""

CONTEST = 5.0
"""Wall seconds within which two messages out of order mean two publishers. One alone is a publisher that restarted."""

STUCK_CHANGES, STUCK_TRAVEL = 10, 0.01
"""A velocity is doubted once it has stayed 0 through this many changes of position, over this many rad or m."""


class Sample(NamedTuple):
    """A `JointState`.

    `stamp` is in s, and 0 if unset. `serial` counts its publisher's messages, if known. `waited` is how many seconds
    it has lain in queues.
    """

    names: Sequence[str]
    positions: Sequence[float]
    velocities: Sequence[float] = ()
    stamp: float = 0.0
    serial: int | None = None
    waited: float = 0.0


@dataclass(slots=True)
class Joint:
    """What is known of one joint, and when it was taken in. None has not come yet.

    `stamp_since` and `repeated` are the wall times at which its stamp last changed, and last did not. `rest_position`
    is where its reported velocity became 0, and `changes_at_rest` counts the changes of position since.
    """

    position: float | None = None
    velocity: float | None = None
    position_at: Moment = NEVER
    velocity_at: Moment = NEVER
    measured_at: Moment = NEVER
    estimated: bool = False
    stamp: float = 0.0
    stamp_since: float = -math.inf
    repeated: float = -math.inf
    order: float = 0.0
    rest_position: float | None = None
    changes_at_rest: int = 0
    velocity_stuck: bool = False
    regressions: tuple[float, float] = (-math.inf, -math.inf)
    intervals: deque[float] = field(default_factory=lambda: deque(maxlen=15))

    @property
    def interval(self) -> float:
        """The usual time between its positions, or 0 while there are too few to tell."""
        return statistics.median(self.intervals) if len(self.intervals) >= 3 else 0.0

    @property
    def frozen(self) -> bool:
        """Whether its stamp has long been the same."""
        return self.repeated - self.stamp_since > STALL

    def compare_velocity(self, position: float) -> None:
        """Note a reported velocity that stays exactly 0 while the joint moves on to `position`."""
        if self.velocity != 0 or self.estimated:
            self.rest_position, self.changes_at_rest, self.velocity_stuck = None, 0, False
        elif self.rest_position is None:
            self.rest_position = position
        elif position != self.position:
            self.changes_at_rest += 1
            moved = abs(position - self.rest_position) > STUCK_TRAVEL
            self.velocity_stuck |= moved and self.changes_at_rest >= STUCK_CHANGES


class JointStates:
    """Follows the joints in `joints`. Names may come in any order, among others, and over several messages."""

    def __init__(self) -> None:
        self.joints: dict[str, Joint] = {}
        self.seen: set[str] = set()
        self._layouts: set[frozenset[str]] = set()
        self._names: Sequence[str] = ()
        self._malformed = self._stamps_went_back = self._numbered = False
        self._wrapped: set[str] = set()
        self._period, self._stale = 0.01, 0.1

    def follow(self, names: Sequence[str], wrapped: set[str], period: float, stale: float) -> None:
        """Choose the joints, keeping what is known of them."""
        self.joints = {name: self.joints.get(name) or Joint() for name in names}
        self._wrapped, self._period, self._stale = wrapped, period, stale

    def forget(self) -> None:
        """Drop every value, since their times no longer mean anything."""
        self.joints = {name: Joint() for name in self.joints}

    @property
    def interval(self) -> float:
        """The usual time between the positions of the slowest joint."""
        return max((joint.interval for joint in self.joints.values()), default=0.0)

    def take(self, sample: Sample, now: Moment) -> bool:
        """Take in a message that arrived at `now`, and tell whether it held any joint that is followed."""
        names, positions, velocities = sample[:3]
        if names != self._names and len(self._layouts) < 1000:
            self._names, self._numbered = names, sample.serial is not None
            self._layouts.add(frozenset(names))
            self.seen.update(names)
        relevant = False
        for index, name in enumerate(names):
            if (joint := self.joints.get(name)) is None:
                continue
            # The message definition allows an array to be empty, but not short.
            if len(positions) not in (0, len(names)) or len(velocities) not in (0, len(names)):
                self._malformed = True
                return False
            velocity = velocities[index] if len(velocities) else None
            # joint_state_broadcaster writes NaN for a velocity that the hardware does not have.
            if velocity is not None and (velocity == velocity or joint.measured_at is not NEVER):
                joint.velocity, joint.estimated = velocity, False
                joint.velocity_at = joint.measured_at = now
                relevant = True
            if len(positions):
                self._take_position(name, joint, positions[index], sample, now)
                relevant = True
        return relevant

    def _take_position(
        self, name: str, joint: Joint, position: float, sample: Sample, now: Moment
    ) -> None:
        stamp = sample.stamp
        order = stamp if sample.serial is None else sample.serial
        if 0 < order <= joint.order and (sample.serial is not None or order < joint.order):
            joint.regressions = (joint.regressions[1], now.wall)
        if 0 < stamp == joint.stamp:
            joint.repeated = now.wall
        else:
            joint.stamp_since = now.wall
        # Stamps that repeat come from a clock too coarse to time the samples.
        stamped = 0 < joint.stamp < stamp and now.wall - joint.repeated > STALL
        went_back = 0 < stamp < joint.stamp
        self._stamps_went_back |= went_back
        gap = stamp - joint.stamp if stamped else max(now.time - joint.position_at.time, 0.0)
        if gap < math.inf:
            joint.intervals.append(gap)
        if joint.measured_at is not now and now.since(joint.measured_at) > self._stale:
            unbroken = now.since(joint.position_at) <= self._stale and not went_back
            if unbroken and joint.position is not None and abs(position - joint.position) < ABSURD:
                self._estimate(
                    name, joint, position - joint.position, gap if stamped else self._usual(joint)
                )
            else:
                joint.velocity = None
            joint.estimated, joint.velocity_at = True, now
        joint.compare_velocity(position)
        joint.position, joint.position_at = position, now
        joint.stamp, joint.order = stamp, order

    def _usual(self, joint: Joint) -> float:
        """Arrivals come in bursts that sampling does not have, so without stamps their mean is the better interval."""
        steady = [gap for gap in joint.intervals if round(gap, 6) <= self._stale]
        return max(statistics.fmean(steady + [self._period] * (3 - len(steady))), 1e-4)

    def _estimate(self, name: str, joint: Joint, change: float, interval: float) -> None:
        slope = (math.remainder(change, math.tau) if name in self._wrapped else change) / interval
        # Differences of samples much faster than the gain's period are mostly encoder noise.
        weight = min(1.0, 2 * interval / self._period)
        last = (
            joint.velocity if joint.velocity is not None and abs(joint.velocity) < ABSURD else slope
        )
        joint.velocity = last + weight * (slope - last)

    def concerns(self, now: Moment, publishers: int) -> list[Concern]:
        """Return what is amiss with the messages themselves."""
        found = self._rivals(now, publishers) if publishers > 1 else []
        if self._stamps_went_back and not found:
            found.append((WARN, "time jumped back in the stamps of the joint states"))
        if frozen := [name for name, joint in self.joints.items() if joint.frozen]:
            found.append(
                (
                    WARN,
                    f"the stamps of {', '.join(frozen)} stand still: the driver may be repeating itself",
                )
            )
        if stuck := [name for name, joint in self.joints.items() if joint.velocity_stuck]:
            advice = "fix the driver, or have it send no velocities, which are then estimated"
            found.append(
                (
                    WARN,
                    f"the velocity of {', '.join(stuck)} stays 0 while the position moves: {advice}",
                )
            )
        if self._malformed:
            found.append(
                (ERROR, "joint states are ignored: their arrays differ in length from their names")
            )
        if self.seen and (absent := [name for name in self.joints if name not in self.seen]):
            named = ", ".join(sorted(self.seen)[:12])
            found.append((WARN, f"joint states never name {', '.join(absent)}; they name {named}"))
        self._malformed = self._stamps_went_back = False
        return found

    def _rivals(self, now: Moment, publishers: int) -> list[Concern]:
        if contested := [
            name for name, joint in self.joints.items() if now.wall - joint.regressions[0] < CONTEST
        ]:
            return [(ERROR, f"two publishers send the state of {', '.join(contested)}")]
        if self._numbered:
            return []
        # Two publishers that stamp with one clock are never out of order, so only the names can give them away.
        repeated = publishers > len(self._layouts)
        doubtful = [
            name
            for name in self.joints
            if repeated + sum(name in names for names in self._layouts) > 1
        ]
        return (
            [(WARN, f"two publishers may send the state of {', '.join(doubtful)}")]
            if doubtful
            else []
        )
