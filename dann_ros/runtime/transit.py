"""How long a message has been on its way, although its publisher's clock need not agree with ours.

The time at which a message is received says too little: if this process was paused, so was the middleware, and a
backlog is then "received" all at once. The time at which it was sent is on the publisher's clock. So each message is
compared with the quickest that the same publisher has sent, which cancels any offset between the clocks.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

DRIFT = 1e-3
"""How fast two clocks may drift apart, in s/s. Quartz is ten times better."""

LATE = 0.02
"""Seconds beyond the quickest trip that count as late."""

RESYNC = 2.0
"""Seconds after which a publisher that has been steadily late is taken to have had its clock set back."""

PUBLISHERS = 1000
"""The most publishers that are remembered."""


@dataclass
class _Route:
    """One publisher's messages. A trip is our clock on reading less its clock on sending, in s."""

    quickest_trip: float
    last_read: float
    late_trip: float = 0.0
    late_since: float | None = None


class Transit:
    """Tells how long each message has waited. `resynced` is the last clock step that was assumed, in s."""

    def __init__(self) -> None:
        self.resynced = 0.0
        self._routes: dict[Hashable, _Route] = {}

    def waited(self, publisher: Hashable, sent: float, now: float, unheard: float = 0.0) -> float:
        """Return the seconds by which this message took longer than the publisher's quickest.

        Args:
            publisher: anything that tells publishers apart.
            sent: its clock when it sent the message, in s.
            now: our clock, in s.
            unheard: for how long, just before now, nothing was read. A first message may have waited that long.
        """
        trip = now - sent
        if (route := self._routes.get(publisher)) is None:
            if len(self._routes) >= PUBLISHERS:
                self._routes.clear()
            possible_wait = min(max(trip, 0.0), unheard)
            route = self._routes[publisher] = _Route(trip - possible_wait, now)

        # Drift is allowed for only while messages come, so that a long pause does not excuse its own backlog.
        elapsed = min(max(now - route.last_read, 0.0), 1.0)
        route.quickest_trip = min(trip, route.quickest_trip + DRIFT * elapsed)
        route.last_read = now

        # Through a backlog the trips shorten. After a step of the clock they stay the same.
        if trip - route.quickest_trip < LATE:
            route.late_since = None
        elif route.late_since is None or unheard > LATE or abs(trip - route.late_trip) > 5 * LATE:
            route.late_since, route.late_trip = now, trip
        elif now - route.late_since > RESYNC:
            self.resynced = trip - route.quickest_trip
            route.quickest_trip, route.late_since = trip, None
        return trip - route.quickest_trip
