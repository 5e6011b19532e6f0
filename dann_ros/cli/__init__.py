"""The entry points of the `dann` command.

This module imports next to nothing until the signal handlers are installed and the training
packages are on the import path. `dispatch` parses the arguments, and each command has a module.
"""

import gc
import os
import signal
import sys

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)

INTERRUPTED = 130
"""The exit status after a stop signal: 128 + SIGINT, as a shell reports it."""


def script() -> None:
    """Run the command line, and exit with its status.

    While a command runs, SIGINT and SIGTERM both raise `KeyboardInterrupt`, so that the command
    stops its child processes, even in a background job. Before and after that there is nothing to
    clean up, so they end the process at once.
    """
    _exit_on_signals()

    from ..runtime import leaving, training

    gc.set_threshold(training.OBJECTS_PER_COLLECTION)
    # `dann setup` must run even if the training environment is broken.
    is_setup = sys.argv[1:2] == ["setup"]
    if not is_setup:
        training.activate()

    from .dispatch import dispatch

    status = 1  # As Python exits after a traceback.
    received: list[int] = []
    try:
        _raise_on_signals(received)
        status = dispatch()
        _exit_on_signals()
    except KeyboardInterrupt:
        status = INTERRUPTED
    except Exception:
        if not received:
            raise
        status = INTERRUPTED  # An import can turn a `KeyboardInterrupt` into another error.
    finally:
        leaving.run_deferred(status)
    gc.freeze()  # Python then spends no time on freeing what the exit frees anyway.
    sys.exit(status)


def main(argv: "list[str] | None" = None) -> int:
    """Run one command in this process, and return its exit status."""
    from ..runtime import leaving
    from .dispatch import dispatch

    try:
        return dispatch(argv)
    finally:
        leaving.run_deferred()


def _exit_on_signals() -> None:
    """Make the stop signals end the process at once, with no traceback."""
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: os._exit(INTERRUPTED))


def _raise_on_signals(received: "list[int]") -> None:
    """Make each stop signal add its number to `received`, and raise `KeyboardInterrupt`."""

    def interrupt(number: int, _: object) -> None:
        """Record the signal, and interrupt the command."""
        received.append(number)
        raise KeyboardInterrupt

    for number in STOP_SIGNALS:
        signal.signal(number, interrupt)
