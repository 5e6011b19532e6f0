"""The process graph as a `LaunchDescription`. Importing this needs no ROS; calling it needs `launch_ros`."""

from __future__ import annotations

import tempfile
import traceback
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..settings import documents
from . import graph


def launch_description(launch: str) -> Any:
    """Return the description of "anneal" or "deploy"."""
    from launch import LaunchDescription
    from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction

    declared = [
        DeclareLaunchArgument(item.name, default_value=item.default, description=item.help)
        for item in graph.arguments(launch)
    ]
    # The group keeps our defaults from a launch file that includes this one, and from the others that it includes.
    return LaunchDescription(
        [GroupAction([*declared, OpaqueFunction(function=_start, args=[launch])], scoped=True)]
    )


def _passed_names(context: Any) -> list[str]:
    """Return the names of the arguments that were passed to this launch file, by its include or by `ros2 launch`.

    launch merges them with all of the parent's, and keeps no record of which were which. But it visits actions by
    recursion, so the include is still on the call stack. Where there is none, nothing can be a parent's.
    """
    from launch.actions import IncludeLaunchDescription
    from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions

    for frame, _ in traceback.walk_stack(None):
        for value in frame.f_locals.values():
            if isinstance(value, IncludeLaunchDescription):
                names = (
                    normalize_to_list_of_substitutions(name) for name, _ in value.launch_arguments
                )
                return [perform_substitutions(context, name) for name in names]
    return list(context.launch_configurations)


def _start(context: Any, launch: str) -> list[Any]:
    from ament_index_python.packages import get_packages_with_prefixes
    from launch.actions import LogInfo
    from launch.logging import get_logger
    from launch_ros.actions import Node

    given, warnings = graph.own_arguments(
        launch, context.launch_configurations, _passed_names(context)
    )
    for warning in warnings:
        get_logger("dann_ros").warning(warning)
    processes = graph.processes(launch, given)
    actions = []
    if unused := graph.unused_settings(processes, given):
        actions.append(
            LogInfo(
                msg=f"The controller takes all settings from its gain. Not used: {', '.join(unused)}."
            )
        )
    for process in processes:
        if process.package not in get_packages_with_prefixes():
            actions.append(
                LogInfo(msg=f"{process.package} is not installed, so it is not started.")
            )
            continue
        if graph.DESCRIPTION in process.parameters:
            process = _with_parameter_file(context, process)
        node = Node(
            package=process.package,
            executable=process.executable,
            # launch_ros sets the namespace, so that it lies inside any that a parent has pushed.
            namespace=process.namespace.rstrip("/") or None,
            arguments=replace(process, namespace="").argv,
            output="screen",
            on_exit=_on_exit if process.essential else None,
        )
        actions.append(node)
    return actions


def _with_parameter_file(context: Any, process: graph.Process) -> graph.Process:
    """A robot's description can be longer than a command line may be."""
    from launch.event_handlers import OnShutdown

    folder = tempfile.TemporaryDirectory()
    context.register_event_handler(OnShutdown(on_shutdown=lambda *_: folder.cleanup()))
    path = Path(folder.name, "parameters.yaml")
    path.write_text(
        documents.to_yaml({"/**": {"ros__parameters": dict(process.parameters)}}), encoding="utf-8"
    )
    return replace(process, parameters={}, parameter_file=str(path))


def _on_exit(event: Any, context: Any) -> Any:
    """`ros2 launch` would run on without a node that failed, and exit 0. An exception ends it with status 1."""
    from launch.actions import Shutdown

    if context.is_shutdown:
        return None
    if event.returncode not in (0, -2, -15):
        raise RuntimeError(
            f"{event.process_name} failed with status {event.returncode}; its message is above."
        )
    return Shutdown(reason=f"{event.process_name} ended")
