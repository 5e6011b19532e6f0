"""The processes of `graph` as a `LaunchDescription`.

Importing this module needs no ROS. Calling `launch_description` needs `launch` and `launch_ros`.
"""

from __future__ import annotations

import signal
import tempfile
import traceback
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import suggestion
from ...settings import documents
from . import graph

_CLEAN_RETURN_CODES = (0, -signal.SIGINT, -signal.SIGTERM)
"""The return codes of a process that ended normally, or because it was asked to."""


def launch_description(launch: str) -> Any:
    """Return the `LaunchDescription` of the launch file "anneal" or "deploy"."""
    from launch import LaunchDescription
    from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction

    declarations = [
        DeclareLaunchArgument(item.name, default_value=item.default, description=item.help)
        for item in graph.arguments(launch)
    ]
    start_nodes = OpaqueFunction(function=_start_nodes, args=[launch])

    # The scope keeps our defaults from leaking into a parent launch file and its other includes.
    return LaunchDescription([GroupAction([*declarations, start_nodes], scoped=True)])


def own_arguments(
    launch: str, configurations: Mapping[str, Any], passed: Collection[str]
) -> tuple[dict[str, str], list[str]]:
    """Pick out the arguments that are meant for this launch file.

    Only those passed to this file are taken, since a parent's `output` or `period` means something
    else. The exception is `use_sim_time`, which means the same in every launch file.

    Args:
        launch: "anneal" or "deploy".
        configurations: Every argument in scope, including those of a parent and its other includes.
        passed: The names of the arguments that were passed to this file.

    Returns:
        The arguments by name, and warnings about others that may have been meant for this file.
    """
    defaults = {argument.name: argument.default for argument in graph.arguments(launch)}

    given = {}
    for name in (*passed, "use_sim_time"):
        if name in configurations:
            given[name] = configurations[name]

    accepted = {}
    warnings = []
    for name, value in given.items():
        if name in defaults:
            accepted[name] = value
            continue
        # An unknown argument is no error, since a parent may pass all of its own along.
        warnings.append(f"The argument {name} is not used.{suggestion(name, defaults)}")

    not_passed = []
    for name, default in defaults.items():
        is_set = configurations.get(name, "") not in ("", default)
        if is_set and name not in given:
            not_passed.append(name)
    if not_passed:
        warnings.append(
            f"Not used, since they were not passed to the include of {launch}: "
            f"{', '.join(not_passed)}."
        )

    return accepted, warnings


def _passed_names(context: Any) -> list[str]:
    """Return the names of the arguments passed to this file, by its include or by `ros2 launch`.

    `launch` merges them with the parent's arguments, and keeps no record of which were which. But
    it visits actions recursively, so the include is still on the call stack. If there is no
    include, there is no parent either, and every argument in scope is ours.
    """
    from launch.actions import IncludeLaunchDescription

    for frame, _ in traceback.walk_stack(None):
        for value in frame.f_locals.values():
            if isinstance(value, IncludeLaunchDescription):
                return _argument_names(context, value)
    return list(context.launch_configurations)


def _argument_names(context: Any, include: Any) -> list[str]:
    """Return the names of the arguments of an `IncludeLaunchDescription`, as text."""
    from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions

    names = []
    for name, _ in include.launch_arguments:
        substitutions = normalize_to_list_of_substitutions(name)
        names.append(perform_substitutions(context, substitutions))
    return names


def _start_nodes(context: Any, launch: str) -> list[Any]:
    """Return the actions that start the nodes, and that say what is left unused."""
    from ament_index_python.packages import get_packages_with_prefixes
    from launch.actions import LogInfo
    from launch.logging import get_logger

    passed = _passed_names(context)
    given, warnings = own_arguments(launch, context.launch_configurations, passed)
    for warning in warnings:
        get_logger("dann_ros").warning(warning)

    processes = graph.processes(launch, given)
    actions = []

    unused = graph.unused_arguments(processes, given)
    if unused:
        note = "No plant is started, and the controller takes all settings from its gain."
        get_logger("dann_ros").warning(f"{note} Not used: {', '.join(unused)}.")

    for process in processes:
        if process.package in get_packages_with_prefixes():
            actions.append(_node_action(context, process))
        else:
            note = f"{process.package} is not installed, so it is not started."
            actions.append(LogInfo(msg=note))
    return actions


def _node_action(context: Any, process: graph.Process) -> Any:
    """Return the `launch_ros` action that starts a process."""
    from launch_ros.actions import Node

    # A robot's description can be too long for a command line.
    if graph.DESCRIPTION in process.parameters:
        process = _with_parameter_file(context, process)

    # Let launch_ros set the namespace, so that it nests inside any that a parent has pushed.
    return Node(
        package=process.package,
        executable=process.executable,
        namespace=process.namespace.rstrip("/") or None,
        arguments=replace(process, namespace="").argv,
        output="screen",
        on_exit=_on_essential_exit if process.essential else None,
    )


def _with_parameter_file(context: Any, process: graph.Process) -> graph.Process:
    """Return the process with its parameters moved to a file, which is deleted on shutdown."""
    from launch.event_handlers import OnShutdown

    folder = tempfile.TemporaryDirectory()
    context.register_event_handler(OnShutdown(on_shutdown=lambda *_: folder.cleanup()))

    content = {"/**": {"ros__parameters": dict(process.parameters)}}
    path = Path(folder.name, "parameters.yaml")
    path.write_text(documents.to_yaml(content), encoding="utf-8")
    return replace(process, parameters={}, parameter_file=str(path))


def _on_essential_exit(event: Any, context: Any) -> Any:
    """Return the action that ends the launch, or None if it is already ending.

    Raises:
        RuntimeError: The process failed. An exception ends `ros2 launch` with status 1. Otherwise
            it would run on without the node, and exit with 0.
    """
    from launch.actions import Shutdown

    if context.is_shutdown:
        return None
    if event.returncode not in _CLEAN_RETURN_CODES:
        raise RuntimeError(
            f"{event.process_name} failed with status {event.returncode}; its message is above."
        )
    return Shutdown(reason=f"{event.process_name} ended")
