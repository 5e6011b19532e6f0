"""Leaving the ROS graph last, and exiting with the right status even if that hangs.

Fast DDS, where it is built for a glibc before 2.30 as the PyPI wheels are, spins for ever if a node
leaves in the middle of discovering another (Fast DDS issue 6513). It holds the GIL meanwhile, so no
Python thread or signal handler can run.
"""

from __future__ import annotations

import ctypes
import sys
import time
from collections.abc import Callable
from contextlib import suppress

EXIT_SECONDS = 3
"""The whole seconds that a process gets to leave and exit. `ros2 launch` waits for 5."""

_SIGEV_THREAD = 2
"""The kind of POSIX timer that calls a C function on a new thread."""

_deferred: list[Callable[[], object]] = []


def defer(leave: Callable[[], object]) -> None:
    """Keep a function that leaves the graph until the command has printed its outcome."""
    _deferred.append(leave)


def run_deferred(exit_status: int | None = None) -> None:
    """Call the deferred functions, if any. Give `exit_status` only if the process exits next."""
    if _deferred and exit_status is not None:
        limit_exit(exit_status)
    while _deferred:
        _deferred.pop()()


class _TimerEvent(ctypes.Structure):
    """Linux's `struct sigevent`, with padding to at least its 64 bytes."""

    _fields_ = (
        ("argument", ctypes.c_void_p),
        ("signal", ctypes.c_int),
        ("kind", ctypes.c_int),
        ("function", ctypes.c_void_p),
        ("thread_attributes", ctypes.c_void_p),
        ("padding", ctypes.c_char * 64),
    )


def limit_exit(status: int) -> None:
    """End this process with `status` if it still runs in `EXIT_SECONDS`. Off Linux, do nothing.

    A timer of the C library calls `_exit`. That of `faulthandler` could only exit with status 1.
    """
    if sys.platform != "linux":
        return

    with suppress(OSError):  # The output's reader may have gone.
        print(end="", flush=True)

    library = ctypes.CDLL("librt.so.1")
    exit_function = ctypes.cast(library["_exit"], ctypes.c_void_p)
    event = _TimerEvent(argument=status, kind=_SIGEV_THREAD, function=exit_function)
    timer = ctypes.c_void_p()
    if library.timer_create(time.CLOCK_MONOTONIC, ctypes.byref(event), ctypes.byref(timer)) != 0:
        return

    # The interval and then the first expiry, each as seconds and nanoseconds.
    schedule = (ctypes.c_long * 4)(0, 0, EXIT_SECONDS, 0)
    library.timer_settime(timer, 0, schedule, None)
