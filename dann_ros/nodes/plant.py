"""The plant node: a PyBullet robot behind joint states and effort commands."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, Any

from rclpy.node import Node
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String
from std_srvs.srv import Trigger

from ..errors import InputError, blame
from ..gain import Gain
from ..runtime import graph, training
from ..runtime.status import OK, WARN, Status
from ..runtime.tasks import node_task, require_description
from ..settings.task import Task
from . import Stop
from .common import LATCHED, RELIABLE, Diagnostics, log, run, steady_timer
from .parameters import Parameters, TakesEmptyLists

if TYPE_CHECKING:
    from ..runtime.plant import Plant

LOCK_STEP_PATIENCE = 0.5
"""Seconds that a lock step waits for its command. After a miss the plant runs in real time until one comes."""


class PlantNode(TakesEmptyLists, Node):  # type: ignore[misc]
    """Publishes state k, waits for its answer, and lets that drive the step to k + 1."""

    def __init__(self) -> None:
        super().__init__("plant", automatically_declare_parameters_from_overrides=True)
        self.given = given = Parameters(self, "plant")
        training.require()
        self.task = node_task(
            given["task"], given.settings(), given["gain_file"], given["urdf_from_topic"]
        )
        self.gain = Gain.load(given["gain_file"]) if given["gain_file"] else None
        self.lock_step = given["lock_step"]
        self.plant: Plant | None = None
        self.gain_refused = self.was_reset = False
        self.bad_description = ""
        self.answered, self.missed, self.due = False, 0, time.monotonic()
        if self.task.urdf is None and self.task.system is None:
            self.create_subscription(String, graph.DESCRIPTION, self.on_description, LATCHED)
        else:
            self.plant = self.build(self.task)
        self.states = self.create_publisher(JointState, graph.JOINT_STATES, RELIABLE)
        self.ticks = (
            self.create_publisher(Clock, "/clock", RELIABLE) if given["publish_clock"] else None
        )
        self.create_subscription(Float64MultiArray, graph.COMMANDS, self.on_command, 1)
        self.create_subscription(String, graph.GAIN, self.on_gain, LATCHED)
        self.create_service(Trigger, "~/reset", self.on_reset)
        self.create_service(Trigger, "~/push", self.on_push)
        self.diagnostics = Diagnostics(self)
        steady_timer(self, 0.5, lambda: self.diagnostics.publish(self.status()))

    def build(self, task: Task) -> Plant:
        from ..runtime.plant import Plant

        plant = Plant(task, self.given["joints"], self.given["gui"])
        if self.gain:
            with blame(self.given["gain_file"]):
                plant.adopt(self.gain)
        return plant

    def status(self) -> Status:
        if self.plant is None:
            waiting = f"waiting for a robot on {self.resolve_topic_name(graph.DESCRIPTION)}"
            return Status(WARN, self.bad_description or waiting, {"state": "waiting"})
        level, state, message = OK, "running", "running"
        if self.plant.holding:
            state, message = "holding", "holding the start until the first command"
        elif self.plant.stale:
            level, state, message = WARN, "stale", "the command is stale, so no effort is applied"
        return Status(
            level,
            message,
            {"state": state, "time_s": round(self.plant.time, 3), "missed_answers": self.missed},
        )

    def on_description(self, message: String) -> None:
        if self.plant is not None:
            return
        try:
            require_description(message.data)
            self.plant = self.build(self.task.with_heard_robot(message.data))
        except InputError as error:
            self.bad_description = f"{error} Waiting for the next one."
            log(self.get_logger(), WARN, self.bad_description)

    def on_gain(self, message: String) -> None:
        try:
            gain = Gain.loads(message.data)
            if self.plant:
                self.plant.adopt(gain)
            self.gain = gain
        except InputError as error:
            self.get_logger().warning(f"a gain is ignored: {error}")
            self.gain_refused = True

    def on_command(self, message: Float64MultiArray) -> None:
        if (plant := self.plant) is None:
            return
        # The controller may get the gain before we do, and the start comes with it.
        if (
            plant.holding
            and plant.needs_gain
            and not (self.gain or self.gain_refused)
            and self.count_publishers(self.resolve_topic_name(graph.GAIN))
        ):
            return
        try:
            plant.command(message.data)
            self.answered = True
        except InputError as error:
            self.get_logger().warning(f"dropped: {error}", throttle_duration_sec=2.0)

    def on_reset(self, _: Any, response: Any) -> Any:
        response.success, response.message = (
            self.plant is not None,
            "holding the start" if self.plant else "no robot yet",
        )
        if self.plant:
            self.plant.reset()
            self.was_reset = True
        return response

    def on_push(self, _: Any, response: Any) -> Any:
        try:
            if self.plant is None or self.plant.holding:
                raise InputError("the robot is not running yet.")
            self.plant.push(self.given["push"])
            response.success, response.message = True, "pushed"
        except InputError as error:
            response.success, response.message = False, str(error)
        return response

    def publish(self, plant: Plant) -> None:
        names, positions, velocities, efforts = plant.joint_state()
        message = JointState(name=names, position=positions, velocity=velocities, effort=efforts)
        message.header.stamp = (
            Time(seconds=plant.time) if self.ticks else self.get_clock().now()
        ).to_msg()
        if self.ticks:
            self.ticks.publish(Clock(clock=message.header.stamp))
        self.states.publish(message)

    def turn(self, executor: Any) -> None:
        if (plant := self.plant) is None:
            executor.spin_once(0.1)
            return
        period, now = plant.system.period, time.monotonic()
        patience = LOCK_STEP_PATIENCE if self.lock_step and self.answered else period
        self.answered = self.was_reset = False
        # After a pause the plant catches up a few periods at most, so that the pause does not become a burst.
        self.due = now if self.lock_step else max(self.due + period, now - 5 * period)
        self.publish(plant)
        while not Stop.requested:
            waits = not self.answered and (self.lock_step or not (plant.holding or plant.stale))
            if (left := max(self.due, now + patience if waits else 0) - time.monotonic()) <= 0:
                break
            executor.spin_once(min(left, 0.1))
        if not self.answered:
            executor.spin_once(0)  # If this process was the late one, the answer is already there.
        self.missed += not self.answered and not plant.holding
        if self.was_reset:  # Whatever came in this period answered the robot as it was before.
            plant.reset()
        if not plant.world.is_open:
            Stop.requested = True
            return
        plant.step()

    def finish(self) -> None:
        if self.plant:
            self.plant.world.close()


def main() -> None:
    run("plant", PlantNode)


if __name__ == "__main__":
    main()
