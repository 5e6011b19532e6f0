"""Building a task from a node's parameters or a launch file's arguments."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from ...errors import DannError, DannWarning, InputError, prefix_errors
from ...gain import Gain
from ...settings import documents, files, share
from ...settings.task import Task, is_xml, parse_value


def node_task(
    path: str, settings: Mapping[str, Any], gain_file: str = "", from_topic: bool = False
) -> Task:
    """Return the task at `path`, or else the one recorded in the gain, or else the default.

    Args:
        path: A task file, a robot file or a shipped task's name. May be empty.
        settings: Overrides of the task's settings. Text is read as YAML, and empty text is skipped.
        gain_file: A gain file. May be empty.
        from_topic: Whether the robot is to come from the `robot_description` topic. The task that
            is returned then names neither a robot nor a system.

    Raises:
        InputError: A file or a setting is invalid, or `from_topic` is set for a task that names a
            system.
    """
    changes = _parse_settings(settings)

    if path:
        task = Task.load(path, changes)
    elif gain_file and Gain.load(gain_file).task:
        task = Task.load(gain_file, changes)
    elif from_topic or "urdf" in changes or "system" in changes:
        task = Task().updated(changes)
    else:
        default_path = share.folder() / "config" / f"{share.DEFAULT_TASK}.yaml"
        task = Task.load(default_path, changes)

    if not from_topic:
        return task
    if task.system is not None:
        raise InputError("urdf_from_topic is set, but the task names a system.")
    return replace(task, urdf=None, xacro_args=None)


def _parse_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that are not empty, with those given as text parsed as YAML."""
    parsed = {}
    for name, value in settings.items():
        if not isinstance(value, str):
            parsed[name] = value
        elif value:
            parsed[name] = parse_value(name, value)
    return parsed


def inputs_of(task: Task) -> list[object]:
    """Return all that an anneal of the task would read, so that two can be told apart."""
    paths = [each for each in (task.urdf, task.system) if isinstance(each, str)]
    return [repr(task.to_dict()), *(files.read_bytes(p) for p in paths if os.path.isfile(p))]


def fault_of(task: Task) -> InputError | None:
    """Return what is wrong with the task's robot, weights or limits, as far as is quick to see."""
    from ...systems.build import load
    from ...workflows.design.preflight import require_trainable

    try:
        with warnings.catch_warnings(), prefix_errors(task.origin):
            warnings.simplefilter("ignore", DannWarning)  # The anneal gives them.
            require_trainable(*load(task, {}))
    except InputError as error:
        return error
    return None


def blamed_on(error: DannError, origin: str, names: Iterable[str]) -> str:
    """Return the message of an error in one of these settings, without the task's file.

    Returns empty text for an error in anything else.
    """
    message = str(error).removeprefix(f"{origin}: ")
    return message if message.startswith(tuple(f"{name}: " for name in names)) else ""


def resolved_autos(task: Task, gain: Gain) -> dict[str, str]:
    """Return what the anneal derived for each setting that the task left on auto, as YAML.

    A map of weights counts as such, since the entries that it leaves out are derived.
    """
    stated = task.to_dict()
    for name in ("q", "r"):
        if isinstance(stated.get(name), Mapping):
            del stated[name]
    derived = {name: value for name, value in gain.task.items() if name not in stated}
    return {name: documents.to_yaml(value, flow=True).strip() for name, value in derived.items()}


def needs_description(task: Task) -> bool:
    """Return whether the task names no robot or system, and so needs one from the topic."""
    return task.urdf is None and task.system is None


def require_description(text: str) -> None:
    """Check a message from the `robot_description` topic.

    Raises:
        InputError: The text is not a complete URDF, or needs xacro.
    """
    from ...robot import urdf

    with prefix_errors("robot_description"):
        # `urdf.read` would take any other text for a path.
        if not is_xml(text):
            raise InputError("is not XML." if text.strip() else "is empty.")
        urdf.read(text, run_xacro=False)
