"""`dann demo` with ROS 2: the launch file's nodes run as child processes, and talk over DDS."""

from __future__ import annotations

import ctypes
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

from ..errors import DannError, InputError
from ..gain import Gain
from ..report.console import Console
from ..runtime import leaving
from ..runtime.bringup import graph
from ..runtime.demo.monitor import Monitor
from ..runtime.demo.tour import Tour
from .stopping import STOP_SIGNALS

STATE_TIMEOUT = 30.0
"""Seconds without a joint state, once there is a gain, after which the demo gives up."""

STOP_TIMEOUT = 10
"""Seconds that a node has to end after SIGTERM, before it is killed."""

_PR_SET_PDEATHSIG = 1
"""The option of Linux's `prctl` that sets the signal that a process gets when its parent dies."""


def balance(
    processes: Sequence[graph.Process], gain: Gain | None, duration: float | None, console: Console
) -> Monitor | Tour:
    """Run the nodes until the monitor has finished, stop them, and return the monitor.

    With no `gain`, the monitor waits for the one that the annealer publishes. The run lasts
    `duration` seconds, or by default until the robot is caught or falls.

    Raises:
        InputError: if a node ends because of bad input.
        DannError: if a node ends for another reason, or the joint states stop.
    """
    _keep_dds_on_this_machine()
    os.environ.setdefault("RCUTILS_CONSOLE_OUTPUT_FORMAT", "{name}: {message}")
    from ..nodes.watcher import Watcher

    nodes = {process.executable: process for process in processes}
    console.say(f"Starting {', '.join(nodes)} over DDS, on this machine only.")

    with ExitStack() as cleanup:
        received_signals = cleanup.enter_context(_recorded_signals())

        children = {}
        for name, process in nodes.items():
            if name != "controller":
                children[name] = cleanup.enter_context(_running(process))

        watcher = Watcher(gain, duration, console)
        leaving.defer(watcher.close)

        watchdog = _StateWatchdog()
        while watcher.monitor is None or not watcher.monitor.finished:
            watcher.turn()
            if received_signals:
                raise KeyboardInterrupt

            # Discovery can take a second, which is as long as the whole catch. So the controller
            # starts only once the plant is heard. The plant holds still until then.
            if watcher.has_joint_states and "controller" not in children:
                children["controller"] = cleanup.enter_context(_running(nodes["controller"]))

            _supervise(children, console)
            watchdog.check(watcher.monitor)
        return watcher.monitor


class _StateWatchdog:
    """Notices when joint states stop coming, which shows as the monitor's time standing still."""

    def __init__(self) -> None:
        """Start with no state seen."""
        self._monitor_time: float | None = None
        self._last_progress = time.monotonic()

    def check(self, monitor: Monitor | Tour | None) -> None:
        """Raise `DannError` if the monitor has seen no state for `STATE_TIMEOUT` seconds."""
        if monitor is None:  # There is no gain yet, and annealing may take any time.
            return

        now = time.monotonic()
        if monitor.time != self._monitor_time:
            self._monitor_time = monitor.time
            self._last_progress = now
        elif now - self._last_progress > STATE_TIMEOUT:
            raise DannError(
                f"no joint states came for {STATE_TIMEOUT:g} s. "
                "Does a firewall block DDS on localhost?"
            )


def _keep_dds_on_this_machine() -> None:
    """Set the environment so that neither this process nor its children reach another machine."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.pop("ROS_STATIC_PEERS", None)

    # Distributions are named in alphabetical order. Those before Iron have no discovery range.
    if os.environ.get("ROS_DISTRO", "jazzy") < "iron":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"


@contextmanager
def _recorded_signals() -> Iterator[list[int]]:
    """Yield a list to which the stop signals are added, in place of their usual handling.

    A `KeyboardInterrupt` that is raised in a fork hook or a finalizer is lost. So the caller
    watches the list, and raises one itself.
    """
    received: list[int] = []
    with ExitStack() as cleanup:
        for number in STOP_SIGNALS:
            previous_handler = signal.signal(number, lambda caught, _: received.append(caught))
            cleanup.callback(signal.signal, number, previous_handler)
        yield received


def _supervise(children: Mapping[str, subprocess.Popen[bytes]], console: Console) -> None:
    """Show what the nodes have logged, and raise `InputError` or `DannError` if one has ended."""
    for name, child in children.items():
        _relay_log(child, console)

        status = child.poll()
        if status is None:
            continue

        _relay_log(child, console)  # It may have logged more just before it ended.
        message = f"the {name} ended with status {status}."
        if status == InputError.exit_status:
            raise InputError(message)
        raise DannError(message)


def _relay_log(child: subprocess.Popen[bytes], console: Console) -> None:
    """Show a child's new output through the console, so that it does not break the live line."""
    assert child.stdout is not None
    output = child.stdout.read() or b""  # An empty non-blocking pipe gives None.
    for line in output.decode(errors="replace").splitlines():
        console.say(line)


@contextmanager
def _running(process: graph.Process) -> Iterator[subprocess.Popen[bytes]]:
    """Start a node, yield its process, and stop it afterwards. Its output does not block a read."""
    command = [sys.executable, "-m", f"dann_ros.nodes.{process.executable}", *process.argv]
    with subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        preexec_fn=_parent_death_hook(),
    ) as child:
        try:
            assert child.stdout is not None
            os.set_blocking(child.stdout.fileno(), False)
            yield child
        finally:
            child.terminate()
            try:
                child.wait(STOP_TIMEOUT)
            except subprocess.TimeoutExpired:
                child.kill()


def _parent_death_hook() -> Callable[[], object] | None:
    """Return a function that makes a child end even if the demo is killed, or None off Linux."""
    prctl = getattr(ctypes.CDLL(None), "prctl", None)
    if prctl is None:
        return None
    return partial(prctl, _PR_SET_PDEATHSIG, int(signal.SIGTERM))
