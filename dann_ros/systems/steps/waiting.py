"""Warnings that say what a job is waiting for, when code outside this package does not return."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable
from functools import cache

from ...errors import warn

PATIENCE = 5.0
"""Seconds before the first warning."""

_BACKOFF = 4
"""Each later warning comes once the wait is this many times as long."""

_POLL_PERIOD = 0.5
"""Seconds between two checks of the waits."""

_active_waits: set[Waiting] = set()


class Waiting:
    """Warns, while a `with Waiting(describe):` block runs long, that it waits for `describe()`.

    It costs about a microsecond, so it can surround every call of a step function.

    Attributes:
        describe: returns what is waited for. It is called on another thread.
        began: when the wait began, in seconds of `time.monotonic`.
        patience: the seconds after `began` at which the next warning is due.
    """

    def __init__(self, describe: Callable[[], str]) -> None:
        self.describe = describe
        self.began = time.monotonic()
        self.patience = PATIENCE

    def __enter__(self) -> None:
        _start_watchdog(os.getpid())
        _active_waits.add(self)

    def __exit__(self, *_: object) -> None:
        _active_waits.discard(self)


@cache
def _start_watchdog(process_id: int) -> None:
    """Start the thread that checks the waits, once in each process.

    Threads do not survive a fork, so the cache is keyed by the process's id.
    """
    threading.Thread(target=_watch, name="dann-waiting", daemon=True).start()


def _watch() -> None:
    """Check the active waits forever, and warn of each one that is overdue."""
    while True:
        time.sleep(_POLL_PERIOD)
        for wait in _active_waits.copy():
            waited = time.monotonic() - wait.began
            if waited > wait.patience:
                wait.patience *= _BACKOFF
                # A warning can be made to raise, and `describe` can block. Neither may stop this
                # loop, so each warning gets a thread of its own.
                threading.Thread(target=_warn_overdue, args=(wait, waited), daemon=True).start()


def _warn_overdue(wait: Waiting, waited: float) -> None:
    """Warn that a wait has lasted `waited` seconds."""
    warn(f"still waiting, after {waited:.0f} s, for {wait.describe()}.")
