"""The annealer node: anneals a task, and publishes each gain that passes its check."""

from __future__ import annotations

import os
from contextlib import suppress
from functools import partial
from typing import Any

from rclpy.node import Node
from std_msgs.msg import String
from std_srvs.srv import Trigger

from ..errors import DannError, InputError, SetupError
from ..gain import Gain
from ..report.console import describe_stage
from ..runtime import training
from ..runtime.annealer.job import (
    Event,
    Failed,
    Job,
    NoteLogged,
    StageFinished,
    Succeeded,
    WarningIssued,
)
from ..runtime.annealer.saving import beside, save_keeping_old
from ..runtime.bringup import graph
from ..runtime.bringup.tasks import (
    fault_of,
    inputs_of,
    needs_description,
    require_description,
    resolved_autos,
)
from ..runtime.status import ERROR, OK, WARN, Status
from ..settings.task import Task
from .common import LATCHED, SPIN_TIMEOUT, Diagnostics, create_steady_timer, log, run
from .latch import Latch
from .parameters import AcceptsEmptyLists, Parameters
from .task_source import TaskSource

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
        robot_is_from_topic: Whether the last anneal that was started takes its robot from there.
        awaits_description: Whether that anneal is waiting for a usable description.
        exits_on_failure: Whether the anneal in progress is the one at startup.
        inputs: What the running anneal has read; see `inputs_of`.
    """

    def __init__(self) -> None:
        # Undeclared parameters are a map's entries, such as q.hinge. `Parameters` refuses others.
        super().__init__(
            "annealer",
            automatically_declare_parameters_from_overrides=True,
            allow_undeclared_parameters=True,
        )
        self.parameters = Parameters(self, "annealer")
        training.require()
        autostart = self.parameters["autostart"]

        self.job: Job | None = None
        self.source = TaskSource(self.parameters)
        self.robot_is_from_topic = False
        self.awaits_description = False
        self.exits_on_failure = autostart
        self.status = Status(OK, "idle", {"state": "idle"})
        self.inputs: list[object] = []

        self.latch = Latch(self, self.on_other_gain)
        self.diagnostics = Diagnostics(self)
        self.create_subscription(String, graph.DESCRIPTION, self.on_description, LATCHED)
        self.create_service(Trigger, "~/anneal", self.on_anneal)
        self.create_service(Trigger, "~/cancel", self.on_cancel)
        create_steady_timer(self, DIAGNOSTICS_PERIOD, lambda: self.diagnostics.publish(self.status))

        if autostart:
            self.start_anneal()

    def run_once(self, executor: Any) -> None:
        """Handle one ROS callback, and then the events that the running anneal has sent."""
        executor.spin_once(JOB_POLL_PERIOD if self.is_busy else SPIN_TIMEOUT)
        self.latch.poll()
        if self.source.may_have_changed:
            self.source.may_have_changed = False
            self.restart_if_outdated()

        job = self.job
        if job is not None:
            for event in job.events():
                self.on_job_event(event, job.task)

    @property
    def is_busy(self) -> bool:
        """Whether an anneal runs, or its gain waits for the controller's word."""
        return self.job is not None or self.latch.is_asking

    def close(self) -> None:
        """Stop any anneal before the node is destroyed."""
        self.stop_anneal()

    def start_anneal(self) -> None:
        """Anneal the task as its file and the parameters now stand, or wait for its robot.

        Raises:
            InputError: The task is invalid, or the gain could not be saved to `output`.
        """
        task, self.robot_is_from_topic = self.source.task()
        self.source.require_writable_output(task)
        self.inputs = inputs_of(task)

        self.awaits_description = needs_description(task)
        if self.awaits_description:
            topic = self.resolve_topic_name(graph.DESCRIPTION)
            self.set_status(WARN, "waiting", f"waiting for a robot on {topic}")
        else:
            self.job = Job(task)
            self.set_status(OK, "annealing", f"annealing {task.origin or 'the robot'}")

    def restart_if_outdated(self) -> bool:
        """Start the anneal again if its parameters, files or robot have changed. Return if so."""
        if not self.is_busy:
            return False
        with suppress(InputError):  # Starting again reports it.
            if inputs_of(self.source.task()[0]) == self.inputs:
                return False
        self.stop_anneal()
        self.set_status(WARN, "annealing", "the anneal's inputs have changed, so it starts again")
        self.start_waiting_anneal()
        return True

    def start_waiting_anneal(self) -> None:
        """Start an anneal that was put off, and report it if that fails."""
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
        self.latch.stop_asking()

    def on_description(self, message: String) -> None:
        """Keep a valid robot description, and start the anneal that was waiting for one."""
        try:
            require_description(message.data)
        except InputError as error:
            if self.awaits_description:
                self.set_status(WARN, "waiting", f"{error} Waiting for the next one.")
            elif self.source.description is not None and self.parameters["urdf_from_topic"]:
                log(self.get_logger(), WARN, f"{error} The one before stays.")
            return

        self.source.description = message.data
        if self.awaits_description:
            self.start_waiting_anneal()
        else:
            self.restart_if_outdated()

    def on_anneal(self, _: Any, response: Any) -> Any:
        """Serve `~/anneal`: start an anneal unless one is running, and return the response."""
        if self.is_busy:
            response.success = False
            response.message = "an anneal is running; cancel it first"
            return response

        self.exits_on_failure = False
        try:
            task, _ = self.source.task()
            fault = None if needs_description(task) else fault_of(task)
            if fault is not None:
                raise fault
            self.start_anneal()
        except DannError as error:
            response.success = False
            response.message = self.source.describe(error)
        else:
            response.success = True
            response.message = self.status.message
        return response

    def on_cancel(self, _: Any, response: Any) -> Any:
        """Serve `~/cancel`: end a running or waiting anneal, and return the response."""
        if not self.is_busy and not self.awaits_description:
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
                if not self.restart_if_outdated():
                    self.stop_anneal()
                    self.latch.ask(event.gain_text, partial(self.deliver, event.gain_text, task))
            case Failed():
                if not self.restart_if_outdated():
                    self.stop_anneal()
                    self.keep_aside(event.gain_text, task)
                    self.on_job_error(event.to_error())

    def keep_aside(self, gain_text: str, task: Task) -> None:
        """Save a gain that failed its check beside `output`, if there are both."""
        output = self.parameters["output"]
        if not (gain_text and output):
            return
        gain = Gain.loads(gain_text)
        aside = beside(output, gain.fingerprint)
        with suppress(DannError):  # The failure itself is what must be reported.
            self.source.require_writable_output(task)
            gain.save(aside)
            log(self.get_logger(), WARN, f"the gain is not published, but is saved as {aside}")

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

    def deliver(self, gain_text: str, task: Task, refusal: str) -> None:
        """Save a gain and latch it; or, given the controller's `refusal`, only save it aside.

        One that cannot be saved is printed, so that it is not lost.
        """
        gain = Gain.loads(gain_text)
        output = self.parameters["output"]
        has_no_swing = "failure" in gain.result.get("swing_up", {})
        level = WARN if refusal or has_no_swing else OK
        outcome = "but was not published" if refusal else "and was published"
        verdict = "balances but cannot swing up" if has_no_swing else "passed its check"
        message = f"the gain {verdict}, {outcome}"

        try:
            # The parameter may have changed since the anneal began.
            self.source.require_writable_output(task)
            if output and refusal:
                aside = beside(output, gain.fingerprint)
                gain.save(aside)
                message += f", and is saved as {aside}"
            elif output:
                kept_as = save_keeping_old(gain, output)
                message += f" and saved to {output}"
                message += f"; the file before is kept as {kept_as}" if kept_as else ""
        except DannError as error:
            level = WARN
            message += f" and printed, but not saved: {error}"
            print(gain_text, end="", flush=True)

        if refusal:
            message += f". The controller refuses it: {refusal}"
        else:
            self.latch.publish(gain_text, gain.fingerprint)

        self.exits_on_failure = False
        autos = resolved_autos(task, gain)
        listed = "; ".join(f"{name}: {value}" for name, value in autos.items())
        log(self.get_logger(), OK, f"auto resolved to {listed}")
        values = {"stages": len(gain.history), "gain": gain.fingerprint} | autos
        self.set_status(level, "refused" if refusal else "done", message, **values)

    def on_other_gain(self, fingerprint: str) -> None:
        """Say that the controller has settled on another gain, and warn if `output` is not that."""
        text = f"the controller runs the gain {fingerprint}, so that is latched now"
        log(self.get_logger(), OK, text)
        output = self.parameters["output"]
        with suppress(InputError):
            if output and (saved := Gain.load(output).fingerprint) != fingerprint:
                kept_as = beside(output, fingerprint)
                where = f" That is in {kept_as}." if os.path.isfile(kept_as) else ""
                text = f"{output} holds the gain {saved}, and not the one in use.{where}"
                log(self.get_logger(), WARN, text)

    def on_job_error(self, error: DannError) -> None:
        """Fail, unless the robot came from the topic and another description could help."""
        can_retry = self.robot_is_from_topic and isinstance(error, InputError | SetupError)
        if not can_retry:
            self.fail(error)
            return

        self.awaits_description = True
        self.set_status(WARN, "waiting", f"{error} Waiting for the next one.")

    def fail(self, error: DannError) -> None:
        """Report a failed anneal. If it is the one at startup, raise `error` to end the node."""
        message = self.source.describe(error)
        self.set_status(ERROR, "failed", message)
        if self.exits_on_failure:
            raise error if message == str(error) else InputError(message)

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
