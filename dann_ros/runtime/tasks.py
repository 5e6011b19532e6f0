"""The task that a node's parameters, or a launch file's arguments, amount to."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..errors import InputError, blame
from ..gain import Gain
from ..settings import share
from ..settings.task import Task, is_xml, parse_value


def node_task(
    path: str, settings: Mapping[str, Any], gain_file: str = "", from_topic: bool = False
) -> Task:
    """Return the task at `path`, or else the gain's own, or else the default, with `settings` applied.

    A setting given as text is YAML, and empty text is not given. A task that names no system is to get its robot from
    the `robot_description` topic.
    """
    changes = {
        key: parse_value(key, value) if isinstance(value, str) else value
        for key, value in settings.items()
        if value != ""
    }
    if path:
        task = Task.load(path, changes)
    elif gain_file and Gain.load(gain_file).task:
        task = Task.load(gain_file, changes)
    elif from_topic or changes.keys() & {"urdf", "system"}:
        task = Task().updated(changes)
    else:
        task = Task.load(share.folder() / "config" / f"{share.DEFAULT_TASK}.yaml", changes)
    if from_topic and task.system is not None:
        raise InputError("urdf_from_topic is set, but the task names a system.")
    return replace(task, urdf=None, xacro_args=None) if from_topic else task


def require_description(text: str) -> None:
    """Raise `InputError` unless text that was heard on `robot_description` is a whole, plain URDF."""
    from ..robot import urdf

    with blame("robot_description"):
        if not is_xml(text):  # It would be taken for a path.
            raise InputError("is not XML." if text.strip() else "is empty.")
        urdf.read(text, run_xacro=False)
