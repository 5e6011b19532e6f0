"""`dann inspect`: show what a robot file holds, and write its task file or linearization."""

from __future__ import annotations

import argparse
import os
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from ..gain import Gain
from ..report.console import Console
from ..runtime import training
from ..settings import documents, files
from ..settings.task import Task, parse_assignments
from . import options

if TYPE_CHECKING:
    from ..workflows.findings import Inspection

SUMMARY = "Show what a robot file holds, and a gain's fingerprint."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `dann inspect`."""
    options.add_set(parser)
    options.add_json(parser)
    parser.add_argument(
        "robot", metavar="ROBOT", help="a URDF, xacro or MJCF file, its task, or a gain"
    )
    parser.add_argument(
        "--write-task", metavar="FILE.yaml", help="write a commented task file to edit"
    )
    parser.add_argument(
        "--write-linearization", metavar="FILE", help="write A, B and their names, as JSON or YAML"
    )


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Inspect the robot, write the files that were asked for, and print the findings.

    Returns:
        The status with which an anneal would refuse the task, or 0. It is 0 too for a robot whose
        file only leaves out what a task is there to say: the driven joints and the pose.

    Raises:
        InputError: if the robot is wrong, or an output cannot be written.
    """
    task_path = arguments.write_task
    linearization_path = arguments.write_linearization
    gain = _gain_in(arguments.robot)
    about_gain = f"The gain's fingerprint is {gain.fingerprint}." if gain else ""
    of_gain = {"gain": gain.fingerprint} if gain else {}
    if gain and "urdf" not in gain.task and not (task_path or linearization_path or arguments.set):
        print(documents.to_json(of_gain) if arguments.json else f"{about_gain} It holds no robot.")
        return 0

    task = Task.load(arguments.robot, parse_assignments(arguments.set))

    if task_path and os.path.isfile(task_path):
        raise InputError(
            f"{task_path}: exists, and may hold your edits. Remove it, or choose another name."
        )
    for path in (task_path, linearization_path):
        if path:
            files.require_writable(path, besides=[task.origin, task.urdf])

    training.require()
    from ..report.inspection import describe, task_text
    from ..workflows.inspection import inspect

    inspection = inspect(task)

    if linearization_path:
        _write_linearization(task, inspection, linearization_path)
    if task_path:
        files.write_atomically(task_path, task_text(task, inspection, Path(task_path)))

    if arguments.json:
        print(documents.to_json(inspection.to_dict() | of_gain))
    else:
        print(f"{describe(inspection)}\n\n{about_gain}".rstrip())

    if inspection.refusal is None:
        return 0
    is_bare = task.to_dict().keys() == Task(urdf="").to_dict().keys()
    is_unasked = is_bare and inspection.to_do[0].partition(":")[0] in ("actuated", "pose")
    return 0 if is_unasked else inspection.refusal.exit_status


def _gain_in(path: str) -> Gain | None:
    """Return the gain in a file; None if it holds something else, such as a robot or a task."""
    try:
        return Gain.load(path)
    except InputError:
        return None


def _write_linearization(task: Task, inspection: Inspection, path: str) -> None:
    """Write the linearization as JSON if `path` ends in .json, and otherwise as YAML.

    Raises:
        InputError: if there is none, because the task cannot hold the robot at its pose.
    """
    if inspection.linearization is None:
        raise InputError(f"{task.origin}: {inspection.to_do[0]}")

    content = inspection.linearization.to_dict()
    if path.lower().endswith(".json"):
        text = documents.to_json(content)
    else:
        text = documents.to_yaml(content)
    files.write_atomically(path, text)
