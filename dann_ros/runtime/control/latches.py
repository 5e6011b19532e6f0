"""Which of the messages on the gain topic a controller takes."""

from __future__ import annotations

import math

from ...gain import Gain
from .gain_history import GainHistory

REPEAT_MARK = "# This gain is in use already. It is latched for a controller that starts later.\n"
"""Begins the message by which the annealer's latch follows the controller."""


class Latches:
    """A new subscriber gets the last message of every publisher, in any order. The newest wins.

    Times are those of the publishers' clocks, in s since 1970; 0 where the middleware gives none.
    Only messages from before the subscription are put in order, so that a publisher whose clock is
    behind is still heard.
    """

    def __init__(self, gain_history: GainHistory, subscribed_at: float) -> None:
        self._gain_history = gain_history
        self._subscribed_at = subscribed_at
        self._newest = -math.inf
        self._expected = ""

    def expect(self, gain: Gain) -> None:
        """Take the next message of this gain as new, whatever its time or its past."""
        self._expected = gain.fingerprint
        self._gain_history.taken_back.pardon(self._expected)

    def supersede(self) -> None:
        """Take no message from before the subscription any more, since a newer gain has come."""
        self._newest = math.inf

    def in_order(self, messages: list[tuple[float, str]]) -> list[tuple[float, str]]:
        """Return pairs of (when sent, text) with those from before first, from the newest down."""
        earlier = [each for each in messages if 0 < each[0] < self._subscribed_at]
        return sorted(earlier, reverse=True) + [each for each in messages if each not in earlier]

    def take(self, text: str, sent: float) -> str:
        """Offer a message's gain to the history. Return what became of it; empty if no news.

        Raises:
            InputError: if it is refused.
        """
        gain_history = self._gain_history
        gain = Gain.loads(text)
        fingerprint = gain.fingerprint
        is_barred = gain_history.taken_back.bars(fingerprint, sent)
        is_from_before = 0 < sent < self._subscribed_at and fingerprint != self._expected
        if fingerprint == self._expected:
            self._expected = ""

        if text.startswith(REPEAT_MARK) and gain_history.chosen and not is_from_before:
            return ""  # Another gain may have come while this was on its way.
        if is_barred:
            return f"the gain {fingerprint} was taken back, and is ignored. `dann send` overrides"
        if is_from_before and sent < self._newest:
            return f"the latched gain {fingerprint} is older than another, and is ignored"

        is_new = fingerprint != gain_history.chosen
        gain_history.offer(gain, is_latched=True)
        self._newest = max(self._newest, sent if is_from_before else math.inf)
        outcome = "waits for the swing-up to end" if gain_history.is_waiting else "is now in use"
        return f"a gain arrived, and {outcome}: {fingerprint}" if is_new else ""
