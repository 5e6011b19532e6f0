"""The ROS 2 nodes, and the only code that imports rclpy. They move messages in and out of `runtime`."""

from __future__ import annotations

import importlib
import signal
import sys

SIGNALS = [signal.SIGINT, signal.SIGTERM]
if (
    hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN
):  # Under nohup it stays ignored.
    SIGNALS.append(signal.SIGHUP)  # The terminal was closed, or its ssh link dropped.


class Stop:
    """Whether one of `SIGNALS` has come. rclpy's own handlers would close the publishers before the safe command."""

    requested = False

    @classmethod
    def listen(cls) -> None:
        """Take the signals from now on."""
        for number in SIGNALS:
            signal.signal(number, lambda *_: setattr(cls, "requested", True))


def _prepare(name: str) -> None:
    """Do what must come before a node's slow imports: take the signals, and find the training packages' NumPy."""
    Stop.listen()
    if name != "controller":
        importlib.import_module("dann_ros.runtime.training").activate()


def execute(name: str) -> None:
    """Run a node."""
    _prepare(name)
    importlib.import_module(f"{__name__}.{name}").main()


if sys.argv[:1] == ["-m"]:  # `python -m dann_ros.nodes.<name>` imports this package first.
    for _word in sys.orig_argv:
        if _word.startswith(f"{__name__}."):
            _prepare(_word.removeprefix(f"{__name__}."))
            break
