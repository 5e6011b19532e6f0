"""A swing-up at work: it runs that law's text as scalar Python, and says what it is doing."""

from __future__ import annotations

import numpy as np

from ..errors import prefix_errors
from ..numerics.arrays import Array
from ..settings import values
from .guarded import SETTLING_REASON, GuardedLaw
from .operations import NUMPY
from .running import SETPOINT_RATE, SETTLING, SWINGING, WAITING, RunningLaw
from .swing import FAILURES, OUT_OF_TRIES, PINNED, PINNED_TIME, RUNAWAY, UNSETTLED, Memory, Swing

TO_TRY_AGAIN = "Check the signs and the zeros, and then switch swing_up off and on"


class SwingingLaw(GuardedLaw):
    """The `RunningLaw` of a gain with a swing-up. While that moves the robot, `reason` says how."""

    def __init__(
        self, swing: Swing, safe_command: Array, setpoint_rate: float = SETPOINT_RATE
    ) -> None:
        super().__init__(swing.guard, safe_command, setpoint_rate, swing)
        self.swing = swing
        self._is_late = False
        self._places = {name: swing.place(name) for name in Memory._fields[1:-2]}

    @property
    def swing_up(self) -> bool:
        """Whether it may move a robot that is not balancing. It can be changed at any time."""
        return not self._entry("forbidden")

    @swing_up.setter
    def swing_up(self, is_allowed: bool) -> None:
        with prefix_errors("swing_up"):
            is_allowed = values.boolean(is_allowed)
        self._state[self._places["forbidden"]] = float(not is_allowed)
        if not is_allowed:
            self.forget_failures()

    @property
    def tries(self) -> int:
        """How many swings have begun since the robot was last up for good."""
        return round(self._entry("tries"))

    @property
    def has_given_up(self) -> bool:
        """Whether it has stopped trying."""
        return bool(self._entry("given_up"))

    def forget_failures(self) -> None:
        """Give it all its tries again."""
        for name in FAILURES:
            self._state[self._places[name]] = 0.0

    def take_over_from(self, previous: RunningLaw) -> None:
        """Carry on from another law. A swing along another path ends, and the robot is settled."""
        super().take_over_from(previous)
        if self._entry("swinging"):
            self._state[self._places["swinging"]] = 0.0
            self.mode = SETTLING

        # A new path or a mended sign deserves new tries. The same gain would only fail again.
        if not (isinstance(previous, SwingingLaw) and previous._plan() == self._plan()):
            self.forget_failures()

    def _plan(self) -> list[object]:
        """Return what decides how its swings go."""
        return [self.swing.settings.to_dict(), self.guard.settings.to_dict()]

    def _doing_instead(self) -> tuple[str, str]:
        """Return its mode while it does not balance, and why in words."""
        settings = self.swing.settings
        count = f"try {self.tries} of {settings.tries}"
        if self._entry("swinging"):
            self.has_run = True
            self._cut_out = ""
            self._is_late = self._entry("clock") > settings.swing_limit
            return SWINGING, count
        if self._entry("settling"):
            self.has_run = True
            if self.mode == SWINGING:
                fault = "did not reach the basin" if self._is_late else "strayed from its path"
                self._cut_out = f"{count} {fault}"
            return SETTLING, self._cut_out or "it must hang still before a swing"

        if self.has_given_up:
            return WAITING, f"it gave up because {self._why_it_gave_up()}. {TO_TRY_AGAIN}"
        _, reason = super()._doing_instead()
        if self.swing_up or reason == SETTLING_REASON:
            return WAITING, SETTLING_REASON
        return WAITING, f"{reason}; it does not swing up, since swing_up is false"

    def _entry(self, name: str) -> float:
        """Return one of the single numbers in `Memory`."""
        return self._state[self._places[name]]

    def _why_it_gave_up(self) -> str:
        """Return that in words."""
        settings = self.swing.settings
        positions = self._guards_memory().readings[: self.swing.feedback.joints]
        offsets = NUMPY.wrap(
            positions - settings.rest[: len(positions)], self.swing.feedback.wraps[: len(positions)]
        )
        worst = int(np.argmax(settings.rest_weights[: len(offsets)] * offsets**2))
        where = f"{self.guard.states[worst].describe_error(offsets[worst])} from hanging"
        return {
            OUT_OF_TRIES: f"{settings.tries} swings in a row failed",
            UNSETTLED: f"it did not hang still within {settings.settle_limit:g} s ({where})",
            RUNAWAY: "a driven joint ran away",
            PINNED: f"a joint was blocked or at its stop for {PINNED_TIME:g} s",
        }[round(self._entry("given_up"))]
