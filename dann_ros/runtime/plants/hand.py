"""Telling from its commands alone when a guarded law has engaged."""

from __future__ import annotations

from collections.abc import Sequence

LIVELY_CHANGES = 3
"""Commands that change this often in a row are a law's, even if no safe one came before."""


class Hand:
    """Holds a robot as a person would: until the drives come alive.

    While a law waits, it repeats one safe command. Any other command after that is the law's own.
    """

    def __init__(self) -> None:
        self._last: list[float] | None = None
        self._has_waited = False
        self._changes = 0

    def lets_go(self, command: Sequence[float], is_saturated: bool) -> bool:
        """Take the next command in, and return whether to let the robot go.

        A saturated command repeats too, but is no safe one: what follows it may be a cut-out.
        """
        last, self._last = self._last, list(command)
        if last is None:
            return False
        if last == self._last:
            self._has_waited = not is_saturated
            self._changes = 0
            return False
        self._changes += 1
        return self._has_waited or self._changes >= LIVELY_CHANGES
