"""The annealer node: anneals a task, and publishes each gain that passes its check."""

from __future__ import annotations

import os
from typing import Any

from rclpy.node import Node
from std_msgs.msg import String
from std_srvs.srv import Trigger

from ..errors import DannError, InputError
from ..gain import Gain
from ..report.console import describe_stage
from ..runtime import graph, training
from ..runtime.job import Job
from ..runtime.status import ERROR, OK, WARN, Status
from ..runtime.tasks import node_task, require_description
from ..settings import files
from ..settings.task import Task
from .common import LATCHED, Diagnostics, log, run, steady_timer
from .parameters import Parameters, TakesEmptyLists


class Annealer(TakesEmptyLists, Node):  # type: ignore[misc]
    """A failed first anneal ends the node, since nothing else can work. A later one leaves the old gain in place."""

    def __init__(self) -> None:
        super().__init__("annealer", automatically_declare_parameters_from_overrides=True)
        self.given = Parameters(self, "annealer")
        training.require()
        self.job: Job | None = None
        self.description: str | None = None
        self.robot_is_heard = False
        self.status = Status(OK, "idle", {"state": "idle"})
        self.awaits_robot, self.is_first = False, self.given["autostart"]
        self.gains = self.create_publisher(String, graph.GAIN, LATCHED)
        self.diagnostics = Diagnostics(self)
        self.create_subscription(String, graph.DESCRIPTION, self.on_description, LATCHED)
        self.create_service(Trigger, "~/anneal", self.on_anneal)
        self.create_service(Trigger, "~/cancel", self.on_cancel)
        steady_timer(self, 1.0, lambda: self.diagnostics.publish(self.status))
        if self.is_first:
            self.start()

    def report(self, level: int, state: str, message: str, **values: object) -> None:
        """Log a change, and publish it at once."""
        self.status = Status(level, message, {"state": state, **values})
        self.diagnostics.publish(self.status)
        if not (level == ERROR and self.is_first):  # `run` logs the error that ends the node.
            log(self.get_logger(), level, message)

    def start(self) -> None:
        """Anneal the task as its file and the parameters now stand."""
        task = node_task(
            self.given["task"], self.given.settings(), from_topic=self.given["urdf_from_topic"]
        )
        self.require_output(task)
        self.robot_is_heard = task.urdf is None and task.system is None
        if self.robot_is_heard and self.description is not None:
            task = task.with_heard_robot(self.description)
        self.awaits_robot = task.urdf is None and task.system is None
        if self.awaits_robot:
            self.report(
                WARN,
                "waiting",
                f"waiting for a robot on {self.resolve_topic_name(graph.DESCRIPTION)}",
            )
        else:
            self.job = Job(task)
            self.report(OK, "annealing", f"annealing {task.origin or 'the robot'}")

    def require_output(self, task: Task) -> None:
        """Raise `InputError` if the gain could not be saved, or would replace a file of this task or of the next."""
        if self.given["output"]:
            inputs = [task.origin, task.urdf, task.system, os.path.expanduser(self.given["task"])]
            files.require_writable(self.given["output"], besides=inputs)

    def on_description(self, message: String) -> None:
        try:
            require_description(message.data)
        except InputError as error:
            if self.awaits_robot:
                self.report(WARN, "waiting", f"{error} Waiting for the next one.")
            elif self.description is not None and self.given["urdf_from_topic"]:
                log(self.get_logger(), WARN, f"{error} The one before stays.")
            return
        self.description = message.data
        if self.awaits_robot:
            self.start_awaited()

    def reject_robot(self, task: Task, reason: str) -> None:
        """Wait for another description, unless one has come since this task's anneal began."""
        self.awaits_robot = True
        self.report(WARN, "waiting", f"{reason} Waiting for the next one.")
        if self.description != task.urdf:
            self.start_awaited()

    def start_awaited(self) -> None:
        try:
            self.start()
        except DannError as error:
            self.fail(error)

    def on_anneal(self, _: Any, response: Any) -> Any:
        response.success, response.message = (
            self.job is None,
            "an anneal is running; cancel it first",
        )
        if self.job is None:
            self.is_first = False
            try:
                self.start()
                response.message = self.status.message
            except DannError as error:
                response.success, response.message = False, str(error)
        return response

    def on_cancel(self, _: Any, response: Any) -> Any:
        response.success = self.job is not None or self.awaits_robot
        response.message = "cancelled" if response.success else "no anneal is running"
        if response.success:
            self.finish()
            self.report(OK, "cancelled", "the anneal was cancelled")
        return response

    def fail(self, error: DannError) -> None:
        self.report(ERROR, "failed", str(error))
        if self.is_first:
            raise error

    def turn(self, executor: Any) -> None:
        executor.spin_once(0.02 if self.job else 0.1)
        if (job := self.job) is None:
            return
        for event in job.events():
            if event["kind"] == "stage":
                stage, index = event["stage"], event["index"]
                self.report(
                    OK,
                    "annealing",
                    describe_stage(index, stage),
                    stage=index,
                    discount=stage["discount"],
                    cost=stage["cost"],
                )
            elif event["kind"] in ("note", "warning"):
                log(self.get_logger(), OK if event["kind"] == "note" else WARN, event["text"])
            elif event["kind"] == "gain":
                self.deliver(event["text"], job.task)
                self.finish()
            else:
                self.finish()
                if event["status"] == InputError.exit_status and self.robot_is_heard:
                    self.reject_robot(job.task, event["text"])
                    return
                error = DannError(event["text"])
                error.exit_status = event["status"]
                self.fail(error)

    def deliver(self, text: str, task: Task) -> None:
        """Save a gain and publish it. If it cannot be saved it is printed too, so that it is not lost."""
        gain, output = Gain.loads(text), self.given["output"]
        level, saved = OK, f" and saved to {output}" if output else ""
        try:
            if output:
                self.require_output(task)  # The parameter may have changed since the anneal began.
                gain.save(output)
        except DannError as error:
            level, saved = WARN, f" and printed, but not saved: {error}"
            print(text, end="", flush=True)
        self.gains.publish(String(data=text))
        self.is_first = False
        self.report(
            level,
            "done",
            f"the gain passed its check, and was published{saved}",
            stages=len(gain.history),
        )

    def finish(self) -> None:
        if self.job:
            self.job.stop()
        self.job, self.awaits_robot = None, False


def main() -> None:
    run("annealer", Annealer)


if __name__ == "__main__":
    main()
