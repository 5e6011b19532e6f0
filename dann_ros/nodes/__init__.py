"""The ROS 2 nodes, which move messages in and out of `runtime`. No other code imports rclpy.

This module must not import NumPy, because a node first has to activate the training environment.
"""

from __future__ import annotations

import importlib
import signal
import sys

STOP_SIGNALS = [signal.SIGINT, signal.SIGTERM]
"""The signals that ask a node to stop."""

# SIGHUP means that the terminal was closed or its ssh link dropped. Under nohup it stays ignored.
if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
    STOP_SIGNALS.append(signal.SIGHUP)


class Stop:
    """The process-wide flag that asks the node to stop.

    It takes the place of rclpy's signal handlers, which would close the publishers before the
    controller could send its safe command.
    """

    requested = False

    @classmethod
    def request(cls, *_: object) -> None:
        """Set the flag. The arguments of a signal handler are accepted and ignored."""
        cls.requested = True

    @classmethod
    def listen(cls) -> None:
        """Set the flag on any of `STOP_SIGNALS` from now on."""
        for number in STOP_SIGNALS:
            signal.signal(number, cls.request)


def execute(name: str) -> None:
    """Run the node "annealer", "controller" or "plant", and exit with its status."""
    _prepare(name)
    module = importlib.import_module(f"{__name__}.{name}")
    module.main()


def _prepare(name: str) -> None:
    """Do what must precede a node's slow imports: handle signals, and choose which NumPy loads."""
    Stop.listen()
    if name != "controller":
        training = importlib.import_module("dann_ros.runtime.training")
        training.activate()


def _prepare_if_run_as_module() -> None:
    """Prepare the node of `python -m dann_ros.nodes.NAME`, which imports this package first."""
    # `sys.argv[0]` is "-m" only while Python is locating the module to run.
    if not sys.argv or sys.argv[0] != "-m":
        return

    prefix = f"{__name__}."
    for word in sys.orig_argv:
        if word.startswith(prefix):
            _prepare(word.removeprefix(prefix))
            return


_prepare_if_run_as_module()
