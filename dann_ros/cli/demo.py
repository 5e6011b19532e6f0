"""`dann demo`: the launch file's processes over DDS, or the same controller and plant in one process."""

from __future__ import annotations

import ctypes
import importlib.util
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from ..errors import DannError, InputError, blame
from ..gain import Gain
from ..report.console import Console
from ..runtime import graph
from ..runtime.controller import Controller
from ..runtime.joint_states import Sample
from ..runtime.plant import Plant
from ..runtime.referee import Referee
from ..runtime.tasks import node_task
from ..settings import documents

SILENCE = 30.0
"""Seconds without a joint state, once there is a gain, after which the demo gives up."""


def has_ros() -> bool:
    """Tell whether rclpy and the messages that the nodes use are installed."""
    return all(
        map(importlib.util.find_spec, ("rclpy", "sensor_msgs", "std_srvs", "diagnostic_msgs"))
    )


def demo(
    task: str,
    gain_file: str,
    changes: Mapping[str, Any],
    duration: float | None,
    gui: bool,
    console: Console,
) -> tuple[bool, str]:
    """Balance a robot, and return whether it was caught with a line that says so."""
    texts = {
        key: value if key == "urdf" else documents.to_yaml(value, flow=True)
        for key, value in changes.items()
    }
    resolved = node_task(task, texts, gain_file)
    gain = Gain.load(gain_file) if gain_file else None
    ros = has_ros()
    plant = Plant(resolved, window=gui and not ros)  # Bad input shows here, on one line.
    if gain:
        with blame(gain_file):
            plant.adopt(gain)
            Controller(plant.joints).load(gain)
    if ros:
        plant.world.close()
        given = {
            **texts,
            "task": task,
            "gain": gain_file,
            "gui": str(gui),
            "joints": documents.to_yaml(plant.joints, flow=True),
        }
        return _over_dds(
            graph.processes("deploy" if gain else "anneal", given), gain, duration, console
        ).verdict()

    console.say(
        "ROS 2 is not installed here, so the same controller and plant run in this one process."
    )
    if gain is None:
        from ..workflows.anneal import anneal

        gain = anneal(resolved, on_stage=console.stage)
        plant.adopt(gain)
    controller = Controller(plant.joints)
    controller.load(gain)
    referee, began = Referee(gain, duration, console), time.monotonic()
    while not referee.finished and plant.world.is_open:
        sample = Sample(*plant.joint_state()[:3], plant.time)
        referee.see(sample, plant.time)
        if (command := controller.on_state(sample, plant.time)) is not None:
            plant.command(command)
        plant.step()
        time.sleep(max(0.0, began + plant.time - time.monotonic()))
    return referee.verdict()


def _over_dds(
    processes: Sequence[graph.Process], gain: Gain | None, duration: float | None, console: Console
) -> Referee:
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.pop("ROS_STATIC_PEERS", None)
    if os.environ.get("ROS_DISTRO", "jazzy") < "iron":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"  # What Humble has in its place.
    os.environ.setdefault("RCUTILS_CONSOLE_OUTPUT_FORMAT", "{name}: {message}")
    from ..nodes.watcher import Watcher

    console.say(
        f"Starting {', '.join(process.executable for process in processes)} over DDS, on this machine only."
    )
    controller = next(process for process in processes if process.executable == "controller")
    with ExitStack() as stack:
        # A KeyboardInterrupt that is raised in a fork hook or a finalizer is lost, so signals are only noted.
        signals: list[int] = []
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(
                signal.signal,
                number,
                signal.signal(number, lambda caught, _: signals.append(caught)),
            )
        children = {
            process.executable: stack.enter_context(_started(process))
            for process in processes
            if process is not controller
        }
        watcher = Watcher(gain, duration, console)
        stack.callback(watcher.close)
        progress, progressed = -1.0, time.monotonic()
        while not (watcher.referee and watcher.referee.finished):
            watcher.turn()
            if signals:
                raise KeyboardInterrupt
            # Discovery can take a second, which is the whole catch. The plant holds until the controller is there.
            if watcher.hears_plant and "controller" not in children:
                children["controller"] = stack.enter_context(_started(controller))
            for name, child in children.items():
                _relay(child, console)
                if (status := child.poll()) is not None:
                    _relay(child, console)
                    raise (InputError if status == 2 else DannError)(
                        f"the {name} ended with status {status}."
                    )
            if watcher.referee is None or watcher.referee.time != progress:
                progress, progressed = (
                    watcher.referee.time if watcher.referee else -1.0,
                    time.monotonic(),
                )
            elif time.monotonic() - progressed > SILENCE:
                raise DannError(
                    f"no joint states came for {SILENCE:g} s. Does a firewall block DDS on localhost?"
                )
        return watcher.referee


def _relay(child: subprocess.Popen[bytes], console: Console) -> None:
    """Show a child's log through the console, so that it does not tear the live line."""
    for line in (
        ((child.stdout and child.stdout.read()) or b"").decode(errors="replace").splitlines()
    ):
        console.say(line)


@contextmanager
def _started(process: graph.Process) -> Iterator[subprocess.Popen[bytes]]:
    command = [sys.executable, "-m", f"dann_ros.nodes.{process.executable}", *process.argv]
    pipes: dict[str, Any] = {
        "stdin": subprocess.DEVNULL,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.STDOUT,
    }
    prctl = getattr(
        ctypes.CDLL(None), "prctl", None
    )  # PR_SET_PDEATHSIG ends it even if the demo is killed outright.
    with subprocess.Popen(
        command, preexec_fn=prctl and partial(prctl, 1, int(signal.SIGTERM)), **pipes
    ) as child:
        try:
            if child.stdout:
                os.set_blocking(child.stdout.fileno(), False)
            yield child
        finally:
            child.terminate()
            try:
                child.wait(10)
            except subprocess.TimeoutExpired:
                child.kill()
