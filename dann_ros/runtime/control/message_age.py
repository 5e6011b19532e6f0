"""Estimating how long a message has waited, when its publisher's clock may differ from ours.

The time of reception is not enough. If this process was paused, so was the middleware, which then
"receives" the whole backlog at once. The time of sending is on the publisher's clock, which has an
unknown offset. So each message's latency is compared with the lowest latency seen from the same
publisher, and the offset cancels.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

MAX_DRIFT = 1e-3
"""How fast two clocks may drift apart, in s/s. Quartz is ten times better."""

MAX_DRIFT_INTERVAL = 1.0
"""The longest gap between two messages, in s, over which drift is allowed for.

Without this limit, the backlog after a long pause would be taken for drift.
"""

LATE = 0.02
"""Seconds above the lowest latency from which a message counts as late."""

STEADY_TOLERANCE = 5 * LATE
"""Seconds by which the latency of late messages may vary and still count as constant."""

RESYNC_AFTER = 2.0
"""Seconds of constant lateness after which the publisher's clock is taken to have been set back."""

MAX_PUBLISHERS = 1000
"""The most publishers that are remembered."""


@dataclass
class _Latencies:
    """What is known of one publisher's latency, in s.

    A latency is our clock on reading a message minus the publisher's clock on sending it, so it
    includes the offset between the clocks.

    Attributes:
        lowest: The lowest latency seen, raised over time to allow for drift.
        last_read: Our clock when the last message was read.
        late_latency: The latency at which the present run of late messages began.
        late_since: Our clock when that run began, or None if the last message was on time.
    """

    lowest: float
    last_read: float
    late_latency: float = 0.0
    late_since: float | None = None


class MessageAge:
    """Estimates how long each message has waited in queues.

    `clock_step` is the size in s of the last step that was assumed in a publisher's clock.
    """

    def __init__(self) -> None:
        self.clock_step = 0.0
        self._publishers: dict[Hashable, _Latencies] = {}

    def waited(self, publisher: Hashable, sent: float, now: float, paused: float = 0.0) -> float:
        """Return the seconds by which this message took longer than the publisher's quickest.

        Args:
            publisher: Anything that tells publishers apart.
            sent: The publisher's clock when it sent the message, in s.
            now: Our clock, in s.
            paused: For how many seconds, up to now, no message was read. A publisher's first
                message may have waited that long.
        """
        latency = now - sent

        known = self._publishers.get(publisher)
        if known is None:
            if len(self._publishers) >= MAX_PUBLISHERS:
                self._publishers.clear()
            possible_wait = min(max(latency, 0.0), paused)
            known = _Latencies(lowest=latency - possible_wait, last_read=now)
            self._publishers[publisher] = known

        drift_interval = min(max(now - known.last_read, 0.0), MAX_DRIFT_INTERVAL)
        known.lowest = min(latency, known.lowest + MAX_DRIFT * drift_interval)
        known.last_read = now

        # The latency falls as a backlog is read. After a step of the clock it stays constant.
        if latency - known.lowest < LATE:
            known.late_since = None
        elif (
            known.late_since is None
            or paused > LATE
            or abs(latency - known.late_latency) > STEADY_TOLERANCE
        ):
            known.late_since = now
            known.late_latency = latency
        elif now - known.late_since > RESYNC_AFTER:
            self.clock_step = latency - known.lowest
            known.lowest = latency
            known.late_since = None

        return latency - known.lowest
