"""A task: settings from a file, the command line or keyword arguments, checked and merged."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..errors import InputError, blame, quote, suggestion, warn
from . import documents, files, share
from .declarations import SETTINGS, Settings

PAPER_CARTPOLE = "paper_cartpole"
_MATRIX_KEYS = ("A", "B", "C", "D", "continuous", "dt", "Ts", "states", "inputs")
_KNOWN_SUFFIXES = (".yaml", ".yml", ".json")
_BLANK = object()

SYSTEM_FORMATS = (
    "A and B are read from one .json, .yaml, .npz or .mat file that holds both by name."
)


@dataclass(frozen=True)
class Task(Settings):
    """Settings, and where they came from.

    Attributes:
        origin: the name of their file, for messages.
        runs_xacro: whether `urdf` may be expanded as xacro, which runs code. It may not if a gain or a topic gave it.
    """

    origin: str = ""
    runs_xacro: bool = True

    def updated(self, changes: Mapping[str, Any], folder: Path | None = None) -> Task:
        """Return the task with `changes` read and applied. Their paths are relative to `folder`."""
        clean: dict[str, Any] = {}
        with blame(self.origin):
            for key, value in changes.items():
                if key not in SETTINGS:
                    hint = suggestion(key, SETTINGS) or " `dann settings` lists them."
                    raise InputError(f"no setting {quote(key)}.{hint}")
                with blame(key):
                    clean[key] = SETTINGS[key].read(value)
            for key, other in (("urdf", "system"), ("system", "urdf")):
                if clean.get(key) is not None:
                    if clean.get(other) is not None:
                        raise InputError("give urdf or system, not both.")
                    clean[key], clean[other] = _located(clean[key], folder), None
                    clean["runs_xacro"] = True
            task = replace(self, **clean)
            if task.growth_min >= task.growth_max:
                raise InputError(
                    f"growth_min ({task.growth_min:g}) must be below growth_max ({task.growth_max:g})."
                )
        return task

    def with_heard_robot(self, description: str) -> Task:
        """Return the task with a robot that was heard on a topic."""
        return replace(self, urdf=description, xacro_args=None, runs_xacro=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the settings that have a value."""
        return {name: getattr(self, name) for name in SETTINGS if getattr(self, name) is not None}

    @classmethod
    def of_gain(
        cls, settings: Mapping[str, Any], origin: str = "", folder: Path | None = None
    ) -> Task:
        """Read the `task` of a gain. People pass gains around, so nothing in one may run code."""
        task = cls(origin=origin).updated(settings, folder)
        if task.scheduler:  # What a Dask scheduler sends back is unpickled.
            warn(
                f"{origin or 'the gain'}: its task names a scheduler, which is ignored. Set scheduler to use one."
            )
        return replace(task, runs_xacro=False, scheduler=None)

    @classmethod
    def load(cls, path: files.PathLike, changes: Mapping[str, Any] | None = None) -> Task:
        """Read a task file, a robot, a file with A and B, a gain's own task, or a shipped task by its name."""
        path = share.find_task(path)
        with blame(str(path)):
            content = _read(path)
            if not str(content.get("format")).startswith("dann-gain/"):
                task = cls(origin=str(path)).updated(_settings(content), path.parent)
            elif isinstance(content.get("task"), dict) and content["task"]:
                task = cls.of_gain(content["task"], str(path), path.parent)
            else:
                raise InputError("is a gain file with no task in it.")
            return task.updated(changes or {})


def is_xml(text: str) -> bool:
    """Tell a robot's XML from a path or from YAML."""
    return text.lstrip("\ufeff \t\r\n").startswith("<") and not text.lstrip().startswith("<<")


def _located(value: Any, folder: Path | None) -> Any:
    if (
        not isinstance(value, str)
        or value == PAPER_CARTPOLE
        or is_xml(value)
        or "://" in value
        or "$(" in value
    ):
        return value
    return os.path.join(folder or "", os.path.expanduser(value)).removeprefix("./")


def _read(path: Path) -> dict[str, Any]:
    """Return the map that a file holds. A robot, or a file of arrays, gives the one setting that names it."""
    suffix, itself = path.suffix.lower(), f"./{path.name}"
    if suffix in (".npz", ".mat"):
        return {"system": itself}
    data = files.read_bytes(path)
    if suffix in (".urdf", ".xacro") or data.lstrip().startswith(
        b"<?xml"
    ):  # The XML reader decodes it.
        return {"urdf": itself}
    try:
        text = files.decode(data)
        if is_xml(text):
            return {"urdf": itself}
        content = documents.parse(text, _BLANK)
        if not isinstance(content, dict):
            raise InputError(
                "is empty." if content is None else "is not a task: expected lines of `key: value`."
            )
    except InputError as error:
        if suffix in _KNOWN_SUFFIXES:
            raise
        raise InputError(
            f"{error} A task is YAML or JSON, and a robot is URDF or xacro. {SYSTEM_FORMATS}"
        ) from None
    return dict(_without_blanks(content))


def _without_blanks(value: Any, in_limit: bool = False) -> Any:
    """Make each value that was left blank null, which gives its default. A blank effort limit is left out instead,
    since a null one means no limit.
    """
    if isinstance(value, list):
        if in_limit and _BLANK in value:
            raise InputError(
                "effort_limit: an entry is left blank. Write a number, or null for no limit."
            )
        return [_without_blanks(item) for item in value]
    if not isinstance(value, dict):
        return None if value is _BLANK else value
    kept = {}
    for key, item in value.items():
        is_limit = key == "effort_limit" or (
            in_limit and not key[:1].isdigit()
        )  # {slider: 2,5} has a key "5".
        if item is _BLANK and is_limit:
            name = f"effort_limit of {quote(key)}" if in_limit else key
            warn(
                f"the {name} is left blank, so the robot's own limit stays. Write null for no limit."
            )
        else:
            kept[key] = _without_blanks(item, key == "effort_limit")
    return kept


def _settings(content: dict[str, Any]) -> dict[str, Any]:
    """Return the settings of a task file, in which A and B may stand beside them."""
    content = _unwrapped(content)
    if "A" in content or "B" in content:
        system = {key: content.pop(key) for key in _MATRIX_KEYS if key in content}
        content["system"] = system | ({"period": content["period"]} if "period" in content else {})
    return content


def _unwrapped(content: dict[str, Any]) -> dict[str, Any]:
    """Return what a `ros__parameters` wrapper holds, under whatever node names."""

    def wrappers(node: Any, name: str) -> list[tuple[str, Any]]:
        if not isinstance(node, dict):
            return []
        if "ros__parameters" in node:
            return [(name, node["ros__parameters"])]
        return [found for key, child in node.items() for found in wrappers(child, key)]

    found = wrappers(content, "")
    if not found:
        return content
    if stray := [key for key in content if key in SETTINGS]:
        raise InputError(f"{quote(stray[0])} stands outside ros__parameters; move it inside.")
    if len(found) > 1:
        found = sorted(
            (item for item in found if item[0].split("/")[-1] in ("**", "annealer")),
            key=lambda item: item[0].endswith("annealer"),
        )
    if not found or not all(isinstance(block, dict) for _, block in found):
        raise InputError("expected the settings in one ros__parameters map, under /** or annealer.")
    return {key: value for _, block in found for key, value in block.items()}


def parse_value(key: str, text: str) -> Any:
    """Read the text of one setting, as typed after `--set KEY=` or in a launch argument."""
    if key in ("urdf", "scheduler"):
        return text
    with blame(key):
        if not text.strip():
            raise InputError("has no value. Write auto for its default.")
        value = documents.parse(text, _BLANK)
    return _without_blanks({key: value}).get(key)


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Read `KEY=VALUE` texts, where VALUE is YAML. A later one wins."""
    changes = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {quote(assignment)}: expected KEY=VALUE.")
        key = key.strip().removesuffix(":")
        changes[key] = parse_value(key, text)
    return changes
