"""The process graph as a `LaunchDescription`. Importing this needs no ROS; calling it needs `launch_ros`."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from .. import documents
from ..errors import suggestion
from . import graph

_OF_LAUNCH_ROS = ("ros_namespace", "ros_remaps", "global_params")
"""What `PushRosNamespace`, `SetRemap` and `SetParameter` leave among the arguments."""


def launch_description(launch: str) -> Any:
    """Return the description of "anneal" or "deploy"."""
    from launch import LaunchDescription
    from launch.actions import DeclareLaunchArgument, OpaqueFunction

    declared = [
        DeclareLaunchArgument(item.name, default_value=item.default, description=item.help)
        for item in graph.arguments(launch)
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=_start, args=[launch])])


def _start(context: Any, launch: str) -> list[Any]:
    from ament_index_python.packages import get_packages_with_prefixes
    from launch.actions import LogInfo
    from launch_ros.actions import Node

    given, known = context.launch_configurations, [item.name for item in graph.arguments(launch)]
    # An unknown argument is no error, since a launch file that includes this one passes its own along.
    hints = {name: suggestion(name, known) for name in given if name not in (*known, *_OF_LAUNCH_ROS)}
    actions = [LogInfo(msg=f"The argument {name} is not used.{hint}") for name, hint in hints.items() if hint]
    processes = graph.processes(launch, given)
    if unused := graph.unused_settings(processes, given):
        actions.append(LogInfo(msg=f"The controller takes all settings from its gain. Not used: {', '.join(unused)}."))
    for process in processes:
        if process.package not in get_packages_with_prefixes():
            actions.append(LogInfo(msg=f"{process.package} is not installed, so it is not started."))
            continue
        ended = _on_exit if process.essential else None
        argv = _with_parameter_file(context, process).argv if graph.DESCRIPTION in process.parameters else process.argv
        actions.append(
            Node(package=process.package, executable=process.executable, arguments=argv, output="screen", on_exit=ended)
        )
    return actions


def _with_parameter_file(context: Any, process: graph.Process) -> graph.Process:
    """A robot's description can be longer than a command line may be."""
    from launch.event_handlers import OnShutdown

    folder = tempfile.TemporaryDirectory()
    context.register_event_handler(OnShutdown(on_shutdown=lambda *_: folder.cleanup()))
    path = Path(folder.name, "parameters.yaml")
    path.write_text(documents.to_yaml({"/**": {"ros__parameters": dict(process.parameters)}}), encoding="utf-8")
    return replace(process, parameters={}, parameter_file=str(path))


def _on_exit(event: Any, context: Any) -> Any:
    """`ros2 launch` would run on without a node that failed, and exit 0. An exception ends it with status 1."""
    from launch.actions import Shutdown

    if context.is_shutdown:
        return None
    if event.returncode not in (0, -2, -15):
        raise RuntimeError(f"{event.process_name} failed with status {event.returncode}; its message is above.")
    return Shutdown(reason=f"{event.process_name} ended")
