"""The controller's time, which is simulated where there is a clock to trust, and how old a value is by it."""

from __future__ import annotations

import math
from typing import NamedTuple

STALL = 1.0
"""Wall seconds after which a simulated clock that stands still is given up, until it moves again."""


def stale_after(period: float) -> float:
    """Return how long a state or a command stays fresh."""
    return max(5 * period, 0.1)


class Moment(NamedTuple):
    """Seconds on the controller's clock, and on a steady wall clock."""

    time: float
    wall: float

    def since(self, earlier: Moment) -> float:
        """Return the age of `earlier`, by the slower clock.

        Simulated time comes in steps, on a topic of its own, so it can leap past a state that has only just arrived.
        """
        return min(self.time - earlier.time, self.wall - earlier.wall)

    def before(self, seconds: float) -> Moment:
        """Return the moment that much earlier, on both clocks."""
        return Moment(self.time - seconds, self.wall - seconds)


NEVER = Moment(-math.inf, -math.inf)


class Timekeeper:
    """Follows simulated time while it runs, and else the wall. Its time goes back only where simulated time does."""

    def __init__(self) -> None:
        self.simulated = False
        self._last = Moment(0.0, 0.0)
        self._base = self._origin = self._clock = 0.0
        self._moved = -math.inf

    def read(self, wall: float, clock: float | None) -> Moment:
        """`clock` is simulated time, which ROS gives as 0 until there is any, or None where it is not to be used."""
        step = 0.0
        if clock is not None and clock != self._clock:
            step, self._clock, self._moved = clock - self._clock, clock, wall
        simulated = clock is not None and wall - self._moved <= STALL
        source = self._clock if simulated else wall
        if simulated != self.simulated:
            self._base = self._last.time + (step if step < 0 else wall - self._last.wall)
            self.simulated, self._origin = simulated, source
        self._last = Moment(self._base + (source - self._origin), wall)
        return self._last
