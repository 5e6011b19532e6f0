"""The newest position and velocity of each joint, from joint states as drivers really send them."""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...law.signals import ABSURD
from ..status import ERROR, WARN, Concern
from .clock import NEVER, STALL, Moment

RIVALRY_WINDOW = 5.0
"""Two messages out of order within this many wall seconds mean two publishers.

One alone is a publisher that has restarted.
"""

STUCK_CHANGES = 10
STUCK_TRAVEL = 0.01
"""A velocity is doubted once it has stayed 0 through so many changes of position, over so many
rad or m."""

COUNTER_JUMP = 0.5
"""In rad or m. So large a jump is not filtered into later velocities. The law deals with it."""

MOST_LAYOUTS = 1000
"""How many different lists of names are remembered."""


class Sample(NamedTuple):
    """A `JointState` message.

    Attributes:
        stamp: in s; 0 if it is not set.
        serial: the count of its publisher's messages, if the middleware gives one.
        waited: how long it has lain in queues, in s.
    """

    names: Sequence[str]
    positions: Sequence[float]
    velocities: Sequence[float] = ()
    stamp: float = 0.0
    serial: int | None = None
    waited: float = 0.0


@dataclass(slots=True)
class Reading:
    """The newest value of one signal.

    Attributes:
        value: None while there is none.
        arrived: when it was taken in.
        stamp: that of its message, in s; 0 if it had none.
        is_new: whether the law has yet to see it.
    """

    value: float | None = None
    arrived: Moment = NEVER
    stamp: float = 0.0
    is_new: bool = False

    def update(self, value: float | None, now: Moment, stamp: float) -> None:
        """Take a new value in."""
        self.value = value
        self.arrived = now
        self.stamp = stamp
        self.is_new = True


class Joint:
    """What is known of one joint.

    Attributes:
        is_estimated: whether its velocity comes from differences of its positions.
        velocity_is_stuck: whether its reported velocity has stayed 0 while it moved.
        measured_at: when the driver last reported its velocity.
    """

    def __init__(self) -> None:
        self.position = Reading()
        self.velocity = Reading()
        self.is_estimated = False
        self.velocity_is_stuck = False
        self.measured_at = NEVER

        self._intervals: deque[float] = deque(maxlen=15)
        self._positions_per_velocity: deque[int] = deque(maxlen=15)
        self._positions_since_velocity = 0
        # Wall times.
        self._stamp_changed = -math.inf
        self._stamp_repeated = -math.inf
        self._out_of_order: deque[float] = deque([-math.inf, -math.inf], maxlen=2)
        self._last_order: float = 0
        # Where the reported velocity became 0, and how often the position has changed since.
        self._rest_position: float | None = None
        self._changes_at_rest = 0

    def interval(self, with_velocity: bool) -> float:
        """Return the usual seconds between its whole states, or 0 until there are enough."""
        if len(self._intervals) < 3:
            return 0.0
        interval = statistics.median(self._intervals)
        if with_velocity and not self.is_estimated and len(self._positions_per_velocity) >= 3:
            return interval * max(1, statistics.median_low(self._positions_per_velocity))
        return interval

    @property
    def stamp_is_frozen(self) -> bool:
        """Whether its stamp has long been the same."""
        return self._stamp_repeated - self._stamp_changed > STALL

    def has_two_publishers(self, now: Moment) -> bool:
        """Return whether two of its messages have lately come out of order."""
        return now.wall - self._out_of_order[0] < RIVALRY_WINDOW

    def take_velocity(self, velocity: float, sample: Sample, now: Moment) -> None:
        """Take in a velocity that the driver reports."""
        self.velocity.update(velocity, now, sample.stamp)
        self.is_estimated = False
        self.measured_at = now
        self._positions_per_velocity.append(self._positions_since_velocity)
        self._positions_since_velocity = 0

    def take_position(
        self, position: float, sample: Sample, now: Moment, wraps: bool, period: float, stale: float
    ) -> None:
        """Take in a position. If no velocity has been reported for `stale` seconds, estimate one.

        `period` is the gain's, in s.
        """
        self._note_order(sample, now)
        stamped_interval = self._stamped_interval(sample.stamp, now)
        interval = stamped_interval or max(now.time - self.position.arrived.time, 0.0)
        if interval < math.inf:
            self._intervals.append(interval)

        if now.since(self.measured_at) > stale:
            change = self._change_to(position, sample.stamp, now, wraps, stale)
            velocity = None
            if change is not None:
                interval = stamped_interval or self._mean_interval(period, stale)
                velocity = self._filtered(change / interval, interval, period)
            self.velocity.update(velocity, now, sample.stamp)
            self.is_estimated = True

        self._watch_for_stuck_velocity(position)
        self.position.update(position, now, sample.stamp)
        self._positions_since_velocity += 1

    def stamp_goes_back(self, stamp: float) -> bool:
        """Return whether a stamp is earlier than that of the last position."""
        return 0 < stamp < self.position.stamp

    def _note_order(self, sample: Sample, now: Moment) -> None:
        """Note a message that is out of order, by its serial number or else by its stamp."""
        if sample.serial is None:
            order = sample.stamp
            is_out_of_order = 0 < order < self._last_order
        else:
            order = sample.serial
            is_out_of_order = 0 < order <= self._last_order
        if is_out_of_order:
            self._out_of_order.append(now.wall)
        self._last_order = order

    def _stamped_interval(self, stamp: float, now: Moment) -> float:
        """Return the seconds since the last position by the stamps, or 0 if they cannot tell.

        Stamps that repeat come from a clock that is too coarse to time the samples.
        """
        last = self.position.stamp
        if 0 < stamp == last:
            self._stamp_repeated = now.wall
        else:
            self._stamp_changed = now.wall
        if 0 < last < stamp and now.wall - self._stamp_repeated > STALL:
            return stamp - last
        return 0.0

    def _change_to(
        self, position: float, stamp: float, now: Moment, wraps: bool, stale: float
    ) -> float | None:
        """Return the move since the last position, or None if the two cannot be compared."""
        last = self.position
        if last.value is None or now.since(last.arrived) > stale or self.stamp_goes_back(stamp):
            return None
        change = position - last.value
        if not abs(change) < ABSURD:
            return None
        return math.remainder(change, math.tau) if wraps else change

    def _mean_interval(self, period: float, stale: float) -> float:
        """Return the mean seconds between arrivals, which come in bursts that sampling lacks."""
        steady = [interval for interval in self._intervals if round(interval, 6) <= stale]
        padding = [period] * (3 - len(steady))
        return max(statistics.fmean(steady + padding), 1e-4)

    def _filtered(self, slope: float, interval: float, period: float) -> float:
        """Return the low-passed velocity. Changes much faster than `period` are mostly noise."""
        last = self.velocity.value
        if last is None or not abs(slope - last) * period < COUNTER_JUMP:
            return slope
        weight = min(1.0, 2 * interval / period)
        return last + weight * (slope - last)

    def _watch_for_stuck_velocity(self, position: float) -> None:
        """Note a reported velocity that stays exactly 0 while the joint moves on to `position`."""
        if self.velocity.value != 0 or self.is_estimated:
            self._rest_position = None
            self._changes_at_rest = 0
            self.velocity_is_stuck = False
        elif self._rest_position is None:
            self._rest_position = position
        elif position != self.position.value:
            self._changes_at_rest += 1
            has_moved = abs(position - self._rest_position) > STUCK_TRAVEL
            if has_moved and self._changes_at_rest >= STUCK_CHANGES:
                self.velocity_is_stuck = True


class JointStates:
    """Follows some joints. Names may come in any order, among others, and over several messages.

    Attributes:
        joints: those that are followed, by name.
        seen: every name that a message has held.
    """

    def __init__(self) -> None:
        self.joints: dict[str, Joint] = {}
        self.seen: set[str] = set()
        self._wrapped: Collection[str] = ()
        self._period = 0.01
        self._stale = 0.1

        self._layouts: set[frozenset[str]] = set()
        self._last_names: Sequence[str] = ()
        self._has_serials = False
        self._was_malformed = False
        self._stamps_went_back = False

    def follow(
        self, names: Sequence[str], wrapped: Collection[str], period: float, stale: float
    ) -> None:
        """Choose the joints, keeping what is known of them.

        Args:
            names: the joints to follow.
            wrapped: those whose positions may jump by a whole turn.
            period: the gain's period, in s.
            stale: the age past which a value is not used, in s.
        """
        self.joints = {name: self.joints.get(name) or Joint() for name in names}
        self._wrapped = wrapped
        self._period = period
        self._stale = stale

    def forget(self) -> None:
        """Drop every value, since their times no longer mean anything."""
        self.joints = {name: Joint() for name in self.joints}

    def take(self, sample: Sample, now: Moment) -> bool:
        """Take in a message that arrived at `now`. Return whether it held a followed joint."""
        names, positions, velocities = sample[:3]
        if names != self._last_names and len(self._layouts) < MOST_LAYOUTS:
            self._last_names = names
            self._has_serials = sample.serial is not None
            self._layouts.add(frozenset(names))
            self.seen.update(names)

        # The message definition allows an array to be empty, but not short.
        allowed_lengths = (0, len(names))
        is_well_formed = len(positions) in allowed_lengths and len(velocities) in allowed_lengths

        is_relevant = False
        for index, name in enumerate(names):
            joint = self.joints.get(name)
            if joint is None:
                continue
            if not is_well_formed:
                self._was_malformed = True
                return False

            # joint_state_broadcaster writes NaN for a velocity that the hardware does not have.
            had_velocity = joint.measured_at is not NEVER
            if len(velocities) and (had_velocity or not math.isnan(velocities[index])):
                joint.take_velocity(velocities[index], sample, now)
                is_relevant = True
            if len(positions):
                if joint.stamp_goes_back(sample.stamp):
                    self._stamps_went_back = True
                wraps = name in self._wrapped
                joint.take_position(positions[index], sample, now, wraps, self._period, self._stale)
                is_relevant = True
        return is_relevant

    def concerns(self, now: Moment, publishers: int) -> list[Concern]:
        """Return what is amiss with the messages themselves, since the last call."""
        found = self._rivals(now, publishers) if publishers > 1 else []
        if self._stamps_went_back and not found:
            found.append((WARN, "time jumped back in the stamps of the joint states"))

        frozen = ", ".join(name for name, joint in self.joints.items() if joint.stamp_is_frozen)
        if frozen:
            text = f"the stamps of {frozen} stand still: the driver may be repeating itself"
            found.append((WARN, text))

        stuck = ", ".join(name for name, joint in self.joints.items() if joint.velocity_is_stuck)
        if stuck:
            text = (
                f"the velocity of {stuck} stays 0 while the position moves: "
                "fix the driver, or have it send no velocities, which are then estimated"
            )
            found.append((WARN, text))

        if self._was_malformed:
            text = "joint states are ignored: their arrays differ in length from their names"
            found.append((ERROR, text))

        absent = ", ".join(name for name in self.joints if name not in self.seen)
        if self.seen and absent:
            named = ", ".join(sorted(self.seen)[:12])
            found.append((WARN, f"joint states never name {absent}; they name {named}"))

        self._was_malformed = False
        self._stamps_went_back = False
        return found

    def contested(self, now: Moment) -> str:
        """Return the joints whose messages show two publishers, if their topic has that many."""
        return ", ".join(
            name for name, joint in self.joints.items() if joint.has_two_publishers(now)
        )

    def _rivals(self, now: Moment, publishers: int) -> list[Concern]:
        """Return a concern if two of the publishers send, or may send, the same joint."""
        if contested := self.contested(now):
            return [(ERROR, f"two publishers send the state of {contested}")]
        if self._has_serials:
            return []

        # Publishers that stamp with one clock are never out of order. Only their names can tell.
        two_share_a_layout = publishers > len(self._layouts)
        suspicious_count = 1 if two_share_a_layout else 2
        doubtful = []
        for name in self.joints:
            layouts_with_it = [layout for layout in self._layouts if name in layout]
            if len(layouts_with_it) >= suspicious_count:
                doubtful.append(name)
        if doubtful:
            return [(WARN, f"two publishers may send the state of {', '.join(doubtful)}")]
        return []
