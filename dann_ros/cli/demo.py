"""`dann demo`: balance a robot in PyBullet.

With ROS 2 it starts the same nodes as a launch file does (see `demo_ros`). Without it, the same
controller and plant run in this process (see `demo_local`).
"""

from __future__ import annotations

import argparse
import importlib.util
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..errors import prefix_errors
from ..gain import Gain
from ..report.console import Console
from ..runtime import training
from ..settings import documents, values
from ..settings.task import Task, parse_assignments
from . import options

if TYPE_CHECKING:
    from ..runtime.demo.monitor import Monitor
    from ..runtime.demo.tour import Tour

SUMMARY = "Anneal a robot, and balance it in PyBullet over ROS 2 topics."

_ROS_PACKAGES = ("rclpy", "sensor_msgs", "std_srvs", "diagnostic_msgs", "nav_msgs")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `dann demo`."""
    options.add_set(parser)
    parser.add_argument(
        "task",
        metavar="TASK",
        nargs="?",
        default="",
        help="a robot or its task; cartpole by default",
    )
    parser.add_argument(
        "--gain", metavar="FILE", default="", help="run this gain, with no annealing"
    )
    parser.add_argument(
        "--duration",
        metavar="SECONDS",
        help="balance for this long, and not just until it is caught",
    )
    parser.add_argument("--gui", action="store_true", help="show the plant in a PyBullet window")


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Balance the robot and print the outcome. Return 0 if it was caught, and 1 if not.

    Raises:
        InputError: if an argument, the task or the gain is wrong.
        DannError: if no gain is found, or a node fails.
    """
    duration = None
    if arguments.duration is not None:
        with prefix_errors("--duration"):
            duration = values.positive(arguments.duration, infinite=True)

    changes = parse_assignments(arguments.set)
    Task().updated(changes)  # Reject a bad setting before the slow imports.

    training.require()
    monitor = _balance(arguments, _as_launch_arguments(changes), duration, console)

    caught, verdict = monitor.verdict()
    console.clear()
    print(verdict)
    return 0 if caught else 1


def has_ros() -> bool:
    """Return whether rclpy and the messages that the nodes use are installed."""
    return all(importlib.util.find_spec(package) for package in _ROS_PACKAGES)


def _as_launch_arguments(changes: Mapping[str, Any]) -> dict[str, str]:
    """Return the changed settings as text: `urdf` as it is, and any other as one line of YAML."""
    texts = {}
    for key, value in changes.items():
        if key == "urdf":
            texts[key] = value
        else:
            texts[key] = documents.to_yaml(value, flow=True)
    return texts


def _balance(
    arguments: argparse.Namespace,
    setting_texts: Mapping[str, str],
    duration: float | None,
    console: Console,
) -> Monitor | Tour:
    """Run the robot, over ROS 2 if that is installed, and return the monitor that watched it."""
    from ..runtime.bringup import graph
    from ..runtime.bringup.tasks import node_task
    from ..runtime.control.controller import Controller
    from ..runtime.plants.plant import open_plant
    from . import demo_local, demo_ros

    task = node_task(arguments.task, setting_texts, arguments.gain)
    gain = Gain.load(arguments.gain) if arguments.gain else None
    use_ros = has_ros()

    # Build a plant and a controller here even when nodes will run them, so that bad input is
    # reported on one line and not in a node's log.
    plant = open_plant(task, window=arguments.gui and not use_ros)
    if gain is not None:
        with prefix_errors(arguments.gain):
            plant.adopt(gain)
            Controller(plant.joints).load(gain)

    if not use_ros:
        return demo_local.balance(task, plant, gain, duration, console)

    plant.world.close()
    launch_file = "anneal" if gain is None else "deploy"
    launch_arguments = {
        **setting_texts,
        "task": arguments.task,
        "gain": arguments.gain,
        "plant": "true",
        "gui": str(arguments.gui),
        "joints": documents.to_yaml(plant.joints, flow=True),
    }
    if task.swing_up:
        launch_arguments["swing_up"] = "true"
    processes = graph.processes(launch_file, launch_arguments)
    return demo_ros.balance(processes, gain, duration, console)
