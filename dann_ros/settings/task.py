"""A task: settings from a file, the command line or keyword arguments, checked and merged."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..errors import InputError, prefix_errors, quote, suggestion, warn
from . import documents, files, share
from .blanks import BLANK, resolve_blanks
from .declarations import SETTINGS, Settings
from .parameter_files import unwrap_parameters

PAPER_CARTPOLE = "paper_cartpole"
SYSTEM_FORMATS = (
    "A and B are read from one .json, .yaml, .npz or .mat file that holds both by name."
)

_SYSTEM_KEYS = ("A", "B", "C", "D", "continuous", "dt", "Ts", "states", "inputs")
"""The keys of a linear system that may stand beside the settings in a task file."""

_DOCUMENT_SUFFIXES = (".yaml", ".yml", ".json")
_ARCHIVE_SUFFIXES = (".npz", ".mat")
_ROBOT_SUFFIXES = (".urdf", ".xacro", ".mjcf", ".sdf")


@dataclass(frozen=True)
class Task(Settings):
    """Settings, and where they came from.

    Attributes:
        origin: the name of their file, for messages.
        allows_xacro: whether `urdf` may be expanded as xacro, which runs code. It may not if it
            came from a gain or a topic.
    """

    origin: str = ""
    allows_xacro: bool = True

    def updated(self, changes: Mapping[str, Any], folder: Path | None = None) -> Task:
        """Return the task with `changes` read and applied. Their paths are relative to `folder`.

        Raises:
            InputError: for an unknown setting, a wrong value, or two settings that conflict.
        """
        with prefix_errors(self.origin):
            clean = _read_settings(changes)
            clean |= _source_fields(clean, folder)
            task = replace(self, **clean)

            if task.growth_min >= task.growth_max:
                raise InputError(
                    f"growth_min ({task.growth_min:g}) must be below "
                    f"growth_max ({task.growth_max:g})."
                )
        return task

    def with_description(self, description: str) -> Task:
        """Return the task with a robot description that was received on a topic."""
        return replace(self, urdf=description, xacro_args=None, allows_xacro=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the settings that have a value, by name."""
        settings = {name: getattr(self, name) for name in SETTINGS}
        return {name: value for name, value in settings.items() if value is not None}

    @classmethod
    def from_gain(
        cls, settings: Mapping[str, Any], origin: str = "", folder: Path | None = None
    ) -> Task:
        """Return the task that a gain records.

        People pass gains around, so nothing in one may run code. Its robot is not expanded as
        xacro, and its scheduler is dropped, since what a Dask scheduler sends back is unpickled.

        Raises:
            InputError: as for `updated`.
        """
        task = cls(origin=origin).updated(settings, folder)
        if task.scheduler:
            warn(
                f"{origin or 'the gain'}: its task names a scheduler, which is ignored. "
                "Set scheduler to use one."
            )
        if task.actuated and task.drives is None:  # Any other command is recorded in `drives`.
            efforts = [f"{name.removesuffix('/effort')}/effort" for name in task.actuated]
            task = replace(task, actuated=efforts)
        return replace(task, allows_xacro=False, scheduler=None)

    @classmethod
    def load(cls, path: files.PathLike, changes: Mapping[str, Any] | None = None) -> Task:
        """Return the task of a file, with `changes` applied.

        `path` is a task file, a robot, a file with A and B, a gain, or the name of a shipped task.

        Raises:
            InputError: if the file cannot be read, holds no task, or has a wrong setting.
        """
        path = share.find_task(path)
        with prefix_errors(str(path)):
            content = _read_file(path)
            is_gain = str(content.get("format")).startswith("dann-gain/")

            if is_gain:
                task = cls.from_gain(_settings_of_gain_file(content), str(path), path.parent)
            else:
                task = cls(origin=str(path)).updated(_settings_of_task_file(content), path.parent)
            return task.updated(changes or {})


def _read_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the clean value of each given setting, by name."""
    clean = {}
    for key, value in given.items():
        if key not in SETTINGS:
            hint = suggestion(key, SETTINGS) or " `dann settings` lists them."
            raise InputError(f"no setting {quote(key)}.{hint}")
        with prefix_errors(key):
            clean[key] = SETTINGS[key].read(value)
    return clean


def _source_fields(changes: Mapping[str, Any], folder: Path | None) -> dict[str, Any]:
    """Return the fields to set if `changes` give a new urdf or system, which replaces both."""
    urdf = changes.get("urdf")
    system = changes.get("system")
    if urdf is None and system is None:
        return {}
    if urdf is not None and system is not None:
        raise InputError("give urdf or system, not both.")

    return {
        "urdf": _resolve_path(urdf, folder),
        "system": _resolve_path(system, folder),
        "allows_xacro": True,
    }


def _resolve_path(value: Any, folder: Path | None) -> Any:
    """Return a path joined to `folder`, with `~` expanded. Any other value is returned as it is."""
    if not isinstance(value, str):
        return value

    is_address = "://" in value
    has_substitution = "$(" in value
    if value == PAPER_CARTPOLE or is_xml(value) or is_address or has_substitution:
        return value

    path = os.path.join(folder or "", os.path.expanduser(value))
    return path.removeprefix("./")


def is_xml(text: str) -> bool:
    """Return whether the text is a robot's XML, as opposed to a path or YAML."""
    starts_with_bracket = text.lstrip("\ufeff \t\r\n").startswith("<")
    starts_with_yaml_merge = text.lstrip().startswith("<<")
    return starts_with_bracket and not starts_with_yaml_merge


def _read_file(path: Path) -> dict[str, Any]:
    """Return the map that a file holds.

    For a robot or an archive of arrays, return the one setting that names the file.
    """
    suffix = path.suffix.lower()
    relative_path = f"./{path.name}"
    if suffix in _ARCHIVE_SUFFIXES:
        return {"system": relative_path}

    # A robot is not decoded here, since the XML reader does that.
    data = files.read_bytes(path)
    if suffix in _ROBOT_SUFFIXES or data.lstrip().startswith(b"<?xml"):
        return {"urdf": relative_path}

    try:
        text = files.decode(data)
        if is_xml(text):
            return {"urdf": relative_path}
        content = _parse_map(text)
    except InputError as error:
        if suffix in _DOCUMENT_SUFFIXES:
            raise
        raise InputError(
            f"{error} A task is YAML or JSON, and a robot is URDF, xacro or MJCF. {SYSTEM_FORMATS}"
        ) from None
    return dict(resolve_blanks(content))


def _parse_map(text: str) -> dict[str, Any]:
    """Return the map that YAML or JSON text holds, with `BLANK` for each value left out."""
    content = documents.parse(text, BLANK)
    if content is None:
        raise InputError("is empty.")
    if not isinstance(content, dict):
        raise InputError("is not a task: expected lines of `key: value`.")
    return content


def _settings_of_gain_file(content: dict[str, Any]) -> dict[str, Any]:
    """Return the settings that a gain file records under `task`."""
    settings = content.get("task")
    if not isinstance(settings, dict) or not settings:
        raise InputError("is a gain file with no task in it.")
    return settings


def _settings_of_task_file(content: dict[str, Any]) -> dict[str, Any]:
    """Return the settings of a task file. A and B that stand beside them become `system`."""
    settings = unwrap_parameters(content)
    if "A" not in settings and "B" not in settings:
        return settings

    system = {}
    for key in _SYSTEM_KEYS:
        if key in settings:
            system[key] = settings.pop(key)
    if "period" in settings:  # It belongs to the system, and is a setting too.
        system["period"] = settings["period"]

    settings["system"] = system
    return settings


def parse_value(key: str, text: str) -> Any:
    """Return the value of one setting's text, as typed after `--set KEY=` or in a launch argument.

    The text is YAML, except for `urdf` and `scheduler`, which are taken as typed.

    Raises:
        InputError: if the text is empty, or is not valid YAML.
    """
    if key in ("urdf", "scheduler"):
        return text

    with prefix_errors(key):
        if not text.strip():
            raise InputError("has no value. Write auto for its default.")
        value = documents.parse(text, BLANK)
    return resolve_blanks({key: value}).get(key)


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Return the settings that `KEY=VALUE` texts give, where VALUE is YAML. A later one wins.

    Raises:
        InputError: if a text has no `=`, or its value cannot be parsed.
    """
    changes = {}
    for assignment in assignments:
        key, equals_sign, text = assignment.partition("=")
        if not equals_sign:
            raise InputError(f"--set {quote(assignment)}: expected KEY=VALUE.")

        key = key.strip().removesuffix(":")  # ROS users type KEY:=VALUE.
        changes[key] = parse_value(key, text)
    return changes
