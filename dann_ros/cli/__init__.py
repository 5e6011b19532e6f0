"""Where `dann` starts. It imports next to nothing until the signals are taken and the import path is set."""

import os
import signal
import sys


def _end_quietly(*_: object) -> None:
    os._exit(130)


def script() -> None:
    """Run the command line, and exit with its status.

    While a command runs, both signals unwind it, so that its children are stopped, even in a background job. Before
    and after that there is nothing to unwind.
    """
    signals = (signal.SIGINT, signal.SIGTERM)
    for number in signals:
        signal.signal(number, _end_quietly)

    from ..runtime import training

    if sys.argv[1:2] != ["setup"]:  # It must run even if the environment is broken.
        training.activate()
    from .commands import main as run

    try:
        for number in signals:
            signal.signal(number, signal.default_int_handler)
        status = run()
        for number in signals:
            signal.signal(number, _end_quietly)
    except KeyboardInterrupt:
        status = 130
    sys.exit(status)


def main(argv: "list[str] | None" = None) -> int:
    """Run one command in this process, and return its exit status."""
    from .commands import main as run

    return run(argv)
