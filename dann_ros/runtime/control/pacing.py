"""Running a law at its own period, where joint states come faster than that."""

from __future__ import annotations

import math
from collections.abc import Callable

FAST = 0.75
"""States come too fast if they are apart by less than this share of the period."""

PATIENCE = 1.5
"""The periods of wall time after which a state that was passed over is answered after all."""

LOCK_STEP_SIGNS = 3
"""After so many such answers in a row, the sender is taken to be waiting for each command."""

SLOW_SIGNS = 2
"""So many stamps in a row that fall behind wall time are a slow simulator's. One is a delay."""

LOCK_STEP_TRUST = 2.0
"""The wall seconds for which every state is then answered, before that is put to the test again."""


class Pacer:
    """Chooses the states that a law with a model of one period is evaluated on.

    A simulator in lock step that stamps with wall time looks fast too. But it sends no further
    state until it is answered, which tells it apart.
    """

    def __init__(self, period: float) -> None:
        self._period = period
        self._due = -math.inf
        self._last_time = math.nan
        self._last_wall = math.nan
        self._overdue_at = math.inf
        self._is_unanswered = False
        self._lagging_stamps = 0
        self._late_answers = 0
        self._trusted_until = -math.inf

    def takes(self, time: float, wall: float, interval: Callable[[], float]) -> bool:
        """Return whether to answer a whole state now.

        Args:
            time: its stamp, or else when it came, in s.
            wall: when it came, on a steady clock.
            interval: gives the usual seconds between states; 0 if that is not known yet.
        """
        lag = (wall - self._last_wall) - (time - self._last_time)
        self._lagging_stamps = self._lagging_stamps + 1 if lag > self._period / 2 else 0
        self._last_time = time
        self._last_wall = wall
        if self._is_unanswered:  # So the sender does not wait for commands.
            self._late_answers = 0
        self._is_unanswered = False
        self._overdue_at = math.inf

        early_by = self._due - time
        if 0 < early_by <= 2 * self._period and wall > self._trusted_until:
            usual = interval()
            if 0 < usual < FAST * self._period:
                if early_by > usual / 2:
                    self._is_unanswered = True
                    if self._lagging_stamps < SLOW_SIGNS:
                        self._overdue_at = wall + PATIENCE * self._period
                    return False
                self._due += self._period
                return True

        # Keep to the schedule, unless this is far off it.
        is_on_time = -self._period / 2 < early_by <= 0
        self._due = (self._due if is_on_time else time) + self._period
        return True

    def is_overdue(self, wall: float) -> bool:
        """Return whether the last state must be answered now, since no newer one has come."""
        if wall < self._overdue_at:
            return False
        self._is_unanswered = False
        self._overdue_at = math.inf
        self._due = self._last_time + (wall - self._last_wall) + self._period
        self._late_answers += 1
        if self._late_answers >= LOCK_STEP_SIGNS:
            self._trusted_until = wall + LOCK_STEP_TRUST
        return True
