"""Stepping a law through a gap in the joint states, and counting the periods that it missed."""

from __future__ import annotations

import math
from collections.abc import Callable

from ...supervisor.running import WAITING, RunningLaw
from .clock import NEVER, Moment

LATE = 2.5
"""A state is missed once this many of its usual intervals have passed. Less is only jitter."""


class Gaps:
    """Keeps a law's steps in time with the robot.

    Attributes:
        answered: when the last state that the law saw was sent.
    """

    def __init__(self, law: RunningLaw, interval: Callable[[], float], stale: float) -> None:
        """`interval` gives the usual seconds between states. None is awaited past `stale` s."""
        self.answered = NEVER
        self._law = law
        self._period = law.supervisor.period
        self._interval = interval
        self._stale = stale
        self._steps = 0
        self._before: list[float] = []

    def is_open(self, now: Moment) -> bool:
        """Return whether a state is missed."""
        age = now.since(self.answered)
        if not LATE * self._period < age < math.inf:
            return False
        return age > min(LATE * self._interval(), self._stale)

    def bridge(self, now: Moment, readings: Callable[[], list[float]]) -> list[float] | None:
        """Take any steps that are due on these partial readings, and return the last command."""
        due = self._due(now)
        command = None
        while self._steps < due and (self._law.mode != WAITING or self._law.is_braking):
            self._before = self._before or self._law.numbers
            self._steps += 1
            command = self._law.evaluate(readings(), self._period)
        return command

    def close(self, sent: Moment, raw: list[float]) -> None:
        """Bring the law up to a state that may end a gap. It is then to be stepped on that state.

        A robot has moved on meanwhile, but a simulator may only have paused. The state tells which.
        """
        law = self._law
        before = self._before or law.numbers
        if law.mode != WAITING and self._steps > self._due(sent.before(self._period / 2)):
            law.rewind(before)  # The state was only late.
            self._steps = 0
        if not self.is_open(sent):
            return

        self.bridge(sent.before(self._period / 2), lambda: law.no_readings)
        if law.mode == WAITING:
            law.evaluate(
                law.no_readings, max(sent.since(self.answered) - self._steps * self._period, 0)
            )
        elif law.misfit(before, raw) < law.misfit(law.numbers, raw) / math.sqrt(1 + self._steps):
            law.rewind(before)

    def note_answer(self, sent: Moment) -> None:
        """Take note that the law has seen a state."""
        self.answered = sent
        self._steps = 0
        self._before = []

    def take_over_from(self, previous: Gaps) -> None:
        """Go on counting from the last state that another law saw."""
        self.answered = previous.answered
        self._steps = round(previous._steps * previous._period / self._period)

    def _due(self, now: Moment) -> int:
        """Return how many states have been missed by now."""
        return math.floor(now.since(self.answered) / self._period) if self.is_open(now) else 0
