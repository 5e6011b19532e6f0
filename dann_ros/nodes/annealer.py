"""The annealer node: anneals a task, and publishes each gain that passes its check."""

from __future__ import annotations

import os
from typing import Any

from rclpy.node import Node
from std_msgs.msg import String
from std_srvs.srv import Trigger

from ..errors import DannError, InputError, SetupError
from ..gain import Gain
from ..report.console import describe_stage
from ..runtime import graph, training
from ..runtime.job import Event, Failed, Job, NoteLogged, StageFinished, Succeeded, WarningIssued
from ..runtime.status import ERROR, OK, WARN, Status
from ..runtime.tasks import needs_description, node_task, require_description
from ..settings import files
from ..settings.task import Task
from .common import LATCHED, SPIN_TIMEOUT, Diagnostics, create_steady_timer, log, run
from .parameters import AcceptsEmptyLists, Parameters

DIAGNOSTICS_PERIOD = 1.0
"""Seconds between repeats of the status on `/diagnostics`."""

JOB_POLL_PERIOD = 0.02
"""The most seconds between two checks for the events of a running anneal."""


class Annealer(AcceptsEmptyLists, Node):  # type: ignore[misc]
    """Runs one anneal at a time: at startup, and on each call of `~/anneal`.

    If the anneal at startup fails, the node exits, since nothing else can work without a gain. If
    a requested anneal fails, the old gain stays in place.

    Attributes:
        job: The running anneal, if there is one.
        description: The last valid URDF from the `robot_description` topic.
        robot_is_from_topic: Whether the last anneal that was started takes its robot from there.
        awaits_description: Whether that anneal is waiting for a usable description.
        exits_on_failure: Whether the anneal in progress is the one at startup.
    """

    def __init__(self) -> None:
        super().__init__("annealer", automatically_declare_parameters_from_overrides=True)
        self.parameters = Parameters(self, "annealer")
        training.require()
        autostart = self.parameters["autostart"]

        self.job: Job | None = None
        self.description: str | None = None
        self.robot_is_from_topic = False
        self.awaits_description = False
        self.exits_on_failure = autostart
        self.status = Status(OK, "idle", {"state": "idle"})

        self.gain_publisher = self.create_publisher(String, graph.GAIN, LATCHED)
        self.diagnostics = Diagnostics(self)
        self.create_subscription(String, graph.DESCRIPTION, self.on_description, LATCHED)
        self.create_service(Trigger, "~/anneal", self.on_anneal)
        self.create_service(Trigger, "~/cancel", self.on_cancel)
        create_steady_timer(self, DIAGNOSTICS_PERIOD, lambda: self.diagnostics.publish(self.status))

        if autostart:
            self.start_anneal()

    def run_once(self, executor: Any) -> None:
        """Handle one ROS callback, and then the events that the running anneal has sent."""
        executor.spin_once(JOB_POLL_PERIOD if self.job else SPIN_TIMEOUT)

        job = self.job
        if job is not None:
            for event in job.events():
                self.on_job_event(event, job.task)

    def close(self) -> None:
        """Stop any anneal before the node is destroyed."""
        self.stop_anneal()

    def start_anneal(self) -> None:
        """Anneal the task as its file and the parameters now stand, or wait for its robot.

        Raises:
            InputError: The task is invalid, or the gain could not be saved to `output`.
        """
        task = node_task(
            self.parameters["task"],
            self.parameters.settings(),
            from_topic=self.parameters["urdf_from_topic"],
        )
        self.require_writable_output(task)

        self.robot_is_from_topic = needs_description(task)
        if self.robot_is_from_topic and self.description is not None:
            task = task.with_description(self.description)

        self.awaits_description = needs_description(task)
        if self.awaits_description:
            topic = self.resolve_topic_name(graph.DESCRIPTION)
            self.set_status(WARN, "waiting", f"waiting for a robot on {topic}")
        else:
            self.job = Job(task)
            self.set_status(OK, "annealing", f"annealing {task.origin or 'the robot'}")

    def start_waiting_anneal(self) -> None:
        """Start the anneal that was waiting for a description, and report it if that fails."""
        try:
            self.start_anneal()
        except DannError as error:
            self.fail(error)

    def stop_anneal(self) -> None:
        """End the running anneal, or stop waiting for a description."""
        if self.job is not None:
            self.job.stop()
        self.job = None
        self.awaits_description = False

    def require_writable_output(self, task: Task) -> None:
        """Check the `output` parameter, if it is set.

        Raises:
            InputError: The file cannot be written, or is an input of this task or of the next one.
        """
        output = self.parameters["output"]
        if output:
            next_task_file = os.path.expanduser(self.parameters["task"])
            inputs = [task.origin, task.urdf, task.system, next_task_file]
            files.require_writable(output, besides=inputs)

    def on_description(self, message: String) -> None:
        """Keep a valid robot description, and start the anneal that was waiting for one."""
        try:
            require_description(message.data)
        except InputError as error:
            if self.awaits_description:
                self.set_status(WARN, "waiting", f"{error} Waiting for the next one.")
            elif self.description is not None and self.parameters["urdf_from_topic"]:
                log(self.get_logger(), WARN, f"{error} The one before stays.")
            return

        self.description = message.data
        if self.awaits_description:
            self.start_waiting_anneal()

    def on_anneal(self, _: Any, response: Any) -> Any:
        """Serve `~/anneal`: start an anneal unless one is running, and return the response."""
        if self.job is not None:
            response.success = False
            response.message = "an anneal is running; cancel it first"
            return response

        self.exits_on_failure = False
        try:
            self.start_anneal()
        except DannError as error:
            response.success = False
            response.message = str(error)
        else:
            response.success = True
            response.message = self.status.message
        return response

    def on_cancel(self, _: Any, response: Any) -> Any:
        """Serve `~/cancel`: end a running or waiting anneal, and return the response."""
        if self.job is None and not self.awaits_description:
            response.success = False
            response.message = "no anneal is running"
            return response

        self.stop_anneal()
        self.set_status(OK, "cancelled", "the anneal was cancelled")
        response.success = True
        response.message = "cancelled"
        return response

    def on_job_event(self, event: Event, task: Task) -> None:
        """Act on one event from the anneal of `task`."""
        match event:
            case NoteLogged():
                log(self.get_logger(), OK, event.text)
            case WarningIssued():
                log(self.get_logger(), WARN, event.text)
            case StageFinished():
                self.report_stage(event.index, event.stage)
            case Succeeded():
                self.publish_gain(event.gain_text, task)
                self.stop_anneal()
            case Failed():
                self.stop_anneal()
                self.on_job_error(event.to_error(), task)

    def report_stage(self, index: int, stage: dict[str, Any]) -> None:
        """Report a finished stage, given as its entry in a gain file."""
        self.set_status(
            OK,
            "annealing",
            describe_stage(index, stage),
            stage=index,
            discount=stage["discount"],
            cost=stage["cost"],
        )

    def publish_gain(self, gain_text: str, task: Task) -> None:
        """Save a gain and publish it. One that cannot be saved is printed, so it is not lost."""
        gain = Gain.loads(gain_text)
        output = self.parameters["output"]
        level = OK
        message = "the gain passed its check, and was published"

        if output:
            try:
                # The parameter may have changed since the anneal began.
                self.require_writable_output(task)
                gain.save(output)
                message += f" and saved to {output}"
            except DannError as error:
                level = WARN
                message += f" and printed, but not saved: {error}"
                print(gain_text, end="", flush=True)

        self.gain_publisher.publish(String(data=gain_text))
        self.exits_on_failure = False
        self.set_status(level, "done", message, stages=len(gain.history))

    def on_job_error(self, error: DannError, task: Task) -> None:
        """Fail, unless the robot came from the topic and another description could help."""
        can_retry = self.robot_is_from_topic and isinstance(error, InputError | SetupError)
        if not can_retry:
            self.fail(error)
            return

        self.awaits_description = True
        self.set_status(WARN, "waiting", f"{error} Waiting for the next one.")
        # The next description may have arrived while the anneal ran.
        if self.description != task.urdf:
            self.start_waiting_anneal()

    def fail(self, error: DannError) -> None:
        """Report a failed anneal. If it is the one at startup, raise `error` to end the node."""
        self.set_status(ERROR, "failed", str(error))
        if self.exits_on_failure:
            raise error

    def set_status(self, level: int, state: str, message: str, **values: object) -> None:
        """Change the status, publish it at once, and log its message."""
        self.status = Status(level, message, {"state": state, **values})
        self.diagnostics.publish(self.status)

        # `run` logs the error that ends the node.
        ends_node = level == ERROR and self.exits_on_failure
        if not ends_node:
            log(self.get_logger(), level, message)


def main() -> None:
    """Run the annealer node, and exit with its status."""
    run("annealer", Annealer)


if __name__ == "__main__":
    main()
