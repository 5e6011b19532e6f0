"""Where the annealer's task comes from: its parameters, their files and the robot's description."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ..errors import DannError, InputError, prefix_errors
from ..runtime.bringup.tasks import blamed_on, fault_of, needs_description, node_task
from ..settings import files
from ..settings.declarations import SETTINGS
from ..settings.task import Task
from .parameters import Parameters


class TaskSource:
    """Builds the task, and rejects a parameter that would spoil it.

    Attributes:
        description: The last valid URDF from the `robot_description` topic.
        may_have_changed: Whether a parameter has been set. Whoever acts on that clears it.
    """

    def __init__(self, parameters: Parameters) -> None:
        self.description: str | None = None
        self.may_have_changed = False
        self._parameters = parameters
        parameters.check_changes = self._check_changes

    def task(self, changes: Mapping[str, Any] | None = None) -> tuple[Task, bool]:
        """Return the task after any changes of parameters, and whether its robot is the topic's.

        Raises:
            InputError: It is invalid.
        """
        task = node_task(
            self._parameters.value("task", changes or {}),
            self._parameters.settings(changes),
            from_topic=self._parameters["urdf_from_topic"],
        )
        is_from_topic = needs_description(task)
        if is_from_topic and self.description is not None:
            task = task.with_description(self.description)
        return task, is_from_topic

    def require_writable_output(self, task: Task, output: str | None = None) -> None:
        """Check an `output`, which by default is the parameter, if it is set.

        Raises:
            InputError: The file cannot be written, or is an input of this task or of the next one.
        """
        output = self._parameters["output"] if output is None else output
        if output:
            next_task_file = os.path.expanduser(self._parameters["task"])
            inputs = [task.origin, task.urdf, task.system, next_task_file]
            files.require_writable(output, besides=inputs)

    def describe(self, error: DannError) -> str:
        """Return an error's message. One in a parameter names that, and not the task's file."""
        with suppress(InputError):
            given = [name for name, value in self._parameters.settings().items() if value != ""]
            origin = node_task(self._parameters["task"], {}).origin
            if message := blamed_on(error, origin, given):
                return f"the parameter {message}"
        return str(error)

    def _check_changes(self, changes: Mapping[str, Any]) -> None:
        """Raise `InputError` if a parameter that is being set is wrong for the task.

        A fault that lies with another setting is let pass, since that may be the next to be set.
        """
        names = {name.partition(".")[0] for name in changes}
        settings = names & SETTINGS.keys()
        for name in settings:
            self._parameters.value(name, changes)
        if "task" in names and changes.get("task"):
            Task.load(changes["task"])

        task = Task()
        with suppress(InputError):
            task, _ = self.task(changes)
        if "output" in names:
            with prefix_errors("output"):
                self.require_writable_output(task, self._parameters.value("output", changes))
        fault = fault_of(task) if settings and not needs_description(task) else None
        if fault is not None and (message := blamed_on(fault, task.origin, settings)):
            raise InputError(message)
        self.may_have_changed = True
