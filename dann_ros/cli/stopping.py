"""How SIGINT and SIGTERM end a command."""

import os
import signal

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)

INTERRUPTED = 130
"""The exit status after a stop signal: 128 + SIGINT, as a shell reports it."""


def exit_on_signals() -> None:
    """Make the stop signals end the process at once, with no traceback."""
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: os._exit(INTERRUPTED))


def raise_on_signals(received: "list[int]") -> None:
    """Make each stop signal add its number to `received`, and raise `KeyboardInterrupt`."""

    def interrupt(number: int, _: object) -> None:
        """Record the signal, and interrupt the command."""
        received.append(number)
        raise KeyboardInterrupt

    for number in STOP_SIGNALS:
        signal.signal(number, interrupt)
