"""The controller's clock, which follows simulated time where it can, and ages measured on it."""

from __future__ import annotations

import math
from typing import NamedTuple

STALL = 1.0
"""Wall seconds after which a simulated clock that stands still is ignored, until it moves again."""

FRESH_PERIODS = 5
"""How many control periods a state or a command stays fresh."""

MIN_FRESH_TIME = 0.1
"""Seconds that a state or a command stays fresh, however short the control period is."""


def stale_after(period: float) -> float:
    """Return the age in s past which a state or a command is stale, for a control period in s."""
    return max(FRESH_PERIODS * period, MIN_FRESH_TIME)


class Moment(NamedTuple):
    """One instant, in seconds on the controller's clock and on a steady wall clock."""

    time: float
    wall: float

    def since(self, earlier: Moment) -> float:
        """Return the seconds since `earlier`, on whichever clock has advanced less.

        Simulated time arrives in steps, on a topic of its own. On that clock alone, a state that
        has only just arrived could look old.
        """
        return min(self.time - earlier.time, self.wall - earlier.wall)

    def before(self, seconds: float) -> Moment:
        """Return the moment that is `seconds` earlier on both clocks."""
        return Moment(self.time - seconds, self.wall - seconds)


NEVER = Moment(-math.inf, -math.inf)
"""The time of an event that has not happened yet. Its age is infinite."""


class Timekeeper:
    """A clock that follows simulated time while that runs, and wall time otherwise.

    A switch between the two sources causes no jump. The time goes back only when simulated time
    does. `is_simulated` tells which source the last reading used.
    """

    def __init__(self) -> None:
        self.is_simulated = False
        self._last_reading = Moment(0.0, 0.0)
        self._time_at_switch = 0.0
        self._source_at_switch = 0.0
        self._sim_time = 0.0
        self._sim_changed_at = -math.inf

    def read(self, wall: float, sim_time: float | None) -> Moment:
        """Return the present moment.

        Args:
            wall: Steady wall time in s.
            sim_time: Simulated time in s, or None if it is not to be used. ROS gives 0 until the
                first `/clock` message arrives.
        """
        sim_step = 0.0
        if sim_time is not None and sim_time != self._sim_time:
            sim_step = sim_time - self._sim_time
            self._sim_time = sim_time
            self._sim_changed_at = wall

        is_simulated = sim_time is not None and wall - self._sim_changed_at <= STALL
        source = self._sim_time if is_simulated else wall

        if is_simulated != self.is_simulated:
            if sim_step < 0:
                elapsed = sim_step
            else:
                elapsed = wall - self._last_reading.wall
            self._time_at_switch = self._last_reading.time + elapsed
            self._source_at_switch = source
            self.is_simulated = is_simulated

        time = self._time_at_switch + (source - self._source_at_switch)
        self._last_reading = Moment(time, wall)
        return self._last_reading
