"""The entry points of the `dann` command.

This module imports next to nothing until the signal handlers are installed and the training
packages are on the import path. `dispatch` parses the arguments, and each command has a module.
"""

import gc
import sys

from .stopping import INTERRUPTED, exit_on_signals, raise_on_signals


def script() -> None:
    """Run the command line, and exit with its status.

    While a command runs, SIGINT and SIGTERM both raise `KeyboardInterrupt`, so that the command
    stops its child processes, even in a background job. Before and after that there is nothing to
    clean up, so they end the process at once.
    """
    exit_on_signals()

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
        raise_on_signals(received)
        status = dispatch()
        exit_on_signals()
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
