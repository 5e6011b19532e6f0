"""Saying what a job is waiting for, when something outside this package does not return."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable
from functools import cache

from ..errors import warn

PATIENCE = 5.0
"""Seconds before the first warning. Each later one comes after four times as long."""

_waits: set[Waiting] = set()


class Waiting:
    """Use as `with Waiting(describe):`. While the block runs long, a warning says that it waits for `describe()`.

    It costs about a microsecond, so it can surround every call of a step function. `describe` runs on another thread.
    """

    def __init__(self, describe: Callable[[], str]) -> None:
        self.describe = describe
        self.began = time.monotonic()
        self.patience = PATIENCE

    def __enter__(self) -> None:
        _start_watching(os.getpid())
        _waits.add(self)

    def __exit__(self, *_: object) -> None:
        _waits.discard(self)


@cache
def _start_watching(process: int) -> None:
    """Threads do not survive a fork, so each process starts its own."""
    threading.Thread(target=_watch, name="dann-waiting", daemon=True).start()


def _watch() -> None:
    while True:
        time.sleep(0.5)
        for wait in _waits.copy():
            waited = time.monotonic() - wait.began
            if waited > wait.patience:
                wait.patience *= 4
                # A warning can be made to raise, and `describe` can block. Neither may end the watch.
                threading.Thread(target=_tell, args=(wait, waited), daemon=True).start()


def _tell(wait: Waiting, waited: float) -> None:
    warn(f"still waiting, after {waited:.0f} s, for {wait.describe()}.")
