"""What the controller says on `/diagnostics`. Nothing here changes a command."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..status import ERROR, WARN, Concern, Status
from .clock import Moment
from .loaded import Loaded

SILENCE = 0.5
"""Seconds without a joint state that are reported, however long the timeout is."""

MOST_SATURATION = 0.25
"""A balancing law whose commands are at a limit for more than this share gets a warning."""


class Health:
    """Notes what happens between two reports, and puts it into words.

    Attributes:
        longest_wait: of the joint states that went stale in a queue, in s.
        time_jump: how far time has jumped back, in s.
        commands: how many the law has given.
        saturated_commands: how many of those were at a limit.
        predicted_commands: how many rested on a prediction.
    """

    def __init__(self, timeout_is_stated: bool) -> None:
        self.longest_wait = 0.0
        self.time_jump = 0.0
        self.commands = 0
        self.saturated_commands = 0
        self.predicted_commands = 0
        self._timeout_is_stated = timeout_is_stated

    def concerns(self, loaded: Loaded, stale: float) -> list[Concern]:
        """Return what has been amiss since the last call. A state is stale after `stale` s."""
        found = _rate_concerns(loaded)

        if self.longest_wait:
            text = f"joint states that had waited up to {self.longest_wait:.2g} s were dropped"
            found.append((WARN, text))
            self.longest_wait = 0.0
        if self.predicted_commands:
            text = f"bad or missing readings were predicted {self.predicted_commands} times"
            found.append((WARN, text))
            self.predicted_commands = 0
        if self.time_jump:
            text = (
                f"time jumped back by {self.time_jump:.3g} s, so earlier joint states were dropped"
            )
            found.append((WARN, text))
            self.time_jump = 0.0

        estimated = ", ".join(loaded.reader.estimated_joints())
        if estimated:
            text = f"no velocities for {estimated}: they are estimated from positions"
            found.append((WARN, text))
        if loaded.unlimited_inputs:
            found.append((WARN, f"no effort limit on {loaded.unlimited_inputs}"))
        return found + self._timeout_concerns(loaded.gain.period, stale)

    def status(
        self,
        loaded: Loaded | None,
        moment: Moment,
        stale: float,
        doing: Concern,
        concerns: Sequence[Concern],
    ) -> Status:
        """Return a report that begins with what the controller is `doing`."""
        age = loaded.reader.age(moment) if loaded else math.inf
        interval = loaded.reader.interval() if loaded else 0.0

        level, reason = doing
        if loaded and loaded.is_driving and age > max(SILENCE, 2 * interval):
            level = WARN
            reason = (
                f"silent: no joint state for {age:.1f} s; the last command stands until {stale:g} s"
            )

        states_still_come = interval > 0 and age <= max(stale, 2 * interval)
        saturation = self.saturated_commands / max(self.commands, 1)
        if saturation > MOST_SATURATION and loaded and loaded.is_balancing:
            text = f"the drives are at their limits {saturation:.0%} of the time"
            concerns = [*concerns, (WARN, text)]
        values: dict[str, object] = {
            "state": reason.partition(":")[0],
            "rate_hz": round(1 / interval, 1) if states_still_come else 0.0,
            "sample_age_s": round(age, 4),
            "saturation": round(saturation, 3),
            "gain": loaded.fingerprint if loaded else "none",
        }
        self.commands = 0
        self.saturated_commands = 0

        levels, texts = zip((level, reason), *concerns, strict=True)
        return Status(max(levels), "; ".join(texts), values)

    def _timeout_concerns(self, period: float, stale: float) -> list[Concern]:
        """Return a concern if the timeout is dangerously long, or shorter than the period."""
        if not self._timeout_is_stated and stale > SILENCE:
            text = (
                f"the gain's period of {period:g} s lets a state stay fresh for {stale:g} s; "
                "set state_timeout"
            )
            return [(WARN, text)]
        if stale < period:
            text = f"state_timeout ({stale:g} s) is shorter than the gain's period of {period:g} s"
            return [(WARN, text)]
        return []


def _rate_concerns(loaded: Loaded) -> list[Concern]:
    """Return a concern if whole states come too seldom for the gain."""
    interval = loaded.reader.interval()
    pace = f"joint states come every {interval:.2g} s"
    if interval > loaded.max_period:
        return [(ERROR, f"{pace}; the gain is unstable past {loaded.max_period:.2g} s")]
    if interval > 1.25 * loaded.gain.period:
        return [(WARN, f"{pace}, slower than the gain's period of {loaded.gain.period:g} s")]
    return []
