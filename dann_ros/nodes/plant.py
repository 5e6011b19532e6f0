"""The plant node: a PyBullet robot that publishes joint states and takes commands."""

from __future__ import annotations

import math
import time
from functools import partial
from typing import TYPE_CHECKING, Any

from rclpy.node import Node
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64MultiArray, String
from std_srvs.srv import Trigger

from ..errors import InputError, prefix_errors
from ..gain import Gain
from ..law.signals import ABSURD
from ..runtime import training
from ..runtime.bringup import graph
from ..runtime.bringup.tasks import needs_description, node_task, require_description
from ..runtime.control import commands
from ..runtime.status import ERROR, OK, WARN, Status
from ..settings.task import Task
from . import Stop
from .common import (
    LATCHED,
    RELIABLE,
    SPIN_TIMEOUT,
    Diagnostics,
    create_steady_timer,
    log,
    run,
    to_imu_message,
)
from .parameters import AcceptsEmptyLists, Parameters

if TYPE_CHECKING:
    from ..runtime.plants.held_plant import HeldPlant

LOCK_STEP_TIMEOUT = 0.5
"""Seconds that a lock step waits for its command.

After a missed command, the plant runs in real time until the next one comes.
"""

MAX_CATCH_UP_PERIODS = 5
"""The most periods that the plant makes up after a pause, so that it sends no long burst."""

DIAGNOSTICS_PERIOD = 0.5
"""Seconds between reports on `/diagnostics`."""

DROP_WARNING_PERIOD = 2.0
"""The fewest seconds between two warnings about invalid commands, and how long one stands."""


class PlantNode(AcceptsEmptyLists, Node):  # type: ignore[misc]
    """Publishes state k, waits for the command that answers it, and steps to k + 1 under that.

    Attributes:
        plant: The simulation, or None while the node waits for a robot description.
        description_error: Why the last description was rejected, or empty text.
        gain_was_refused: Whether any gain from the topic has been invalid.
        got_command: Whether a command has answered the last state.
        was_reset: Whether `~/reset` has been called since the last state.
        missed_commands: How many states got no command while the robot was running.
        dropped_commands: How many were invalid. `dropped_at` and `drop_reason` are of the last.
        step_due: The earliest time for the next step, on the monotonic clock.
    """

    def __init__(self) -> None:
        super().__init__("plant", automatically_declare_parameters_from_overrides=True)
        self.parameters = Parameters(self, "plant")
        training.require()

        self.task = node_task(
            self.parameters["task"],
            self.parameters.settings(),
            self.parameters["gain_file"],
            self.parameters["urdf_from_topic"],
        )
        gain_file = self.parameters["gain_file"]
        self.gain = Gain.load(gain_file) if gain_file else None
        self.lock_step = self.parameters["lock_step"]

        self.plant: HeldPlant | None = None
        self.description_error = ""
        self.gain_was_refused = False
        self.got_command = False
        self.was_reset = False
        self.missed_commands = 0
        self.dropped_commands = 0
        self.dropped_at = -math.inf
        self.drop_reason = ""
        self.step_due = time.monotonic()

        self.command_kinds: set[str] = set()
        self.imu_publisher: Any = None

        if needs_description(self.task):
            self.listen_for("effort")
            self.create_subscription(String, graph.DESCRIPTION, self.on_description, LATCHED)
        else:
            self.plant = self.create_plant(self.task)

        self.state_publisher = self.create_publisher(JointState, graph.JOINT_STATES, RELIABLE)
        self.clock_publisher = None
        if self.parameters["publish_clock"]:
            self.clock_publisher = self.create_publisher(Clock, "/clock", RELIABLE)
        self.create_subscription(String, graph.GAIN, self.on_gain, LATCHED)
        self.create_service(Trigger, "~/reset", self.on_reset)
        self.create_service(Trigger, "~/push", self.on_push)
        self.diagnostics = Diagnostics(self)
        create_steady_timer(self, DIAGNOSTICS_PERIOD, self.publish_status)

    def create_plant(self, task: Task) -> HeldPlant:
        """Return the simulation of a task, set up for the gain if there is one.

        Raises:
            InputError: The task cannot be simulated, or the gain does not fit it.
        """
        from ..runtime.plants.plant import open_plant

        plant = open_plant(
            task, self.parameters["joints"], self.parameters["gui"], self.parameters["guard"]
        )
        if self.gain is not None:
            with prefix_errors(self.parameters["gain_file"]):
                plant.adopt(self.gain)
        for kind in plant.messages:
            self.listen_for(kind)
        if plant.imu_link:
            self.imu_publisher = self.create_publisher(Imu, graph.IMU, RELIABLE)
        return plant

    def listen_for(self, kind: str) -> None:
        """Subscribe to one kind of command, such as "voltage", unless that is done already."""
        if kind not in self.command_kinds:
            self.command_kinds.add(kind)
            callback = partial(self.on_command, kind)
            self.create_subscription(Float64MultiArray, commands.topic(kind), callback, 1)

    def run_once(self, executor: Any) -> None:
        """Run one control period: publish the state, wait for its command, and step."""
        plant = self.plant
        if plant is None:
            executor.spin_once(SPIN_TIMEOUT)
            return

        self.take_late_commands(executor)
        command_deadline = self.begin_period(plant.system.period)
        self.publish_state(plant)
        self.spin_until_step(executor, plant, command_deadline)
        if not self.got_command and not plant.holding:
            self.missed_commands += 1

        # Reset again, since any command in this period answered the state from before the reset.
        if self.was_reset:
            plant.reset()

        if plant.world.is_open:
            plant.step()
        else:
            Stop.request()

    def take_late_commands(self, executor: Any) -> None:
        """Take what a controller sent while this process was paused. That answers no new state."""
        if self.plant is not None and time.monotonic() - self.step_due > self.plant.system.period:
            executor.spin_once(0)

    def begin_period(self, period: float) -> float:
        """Schedule the next step, and return the monotonic time until which to await a command."""
        now = time.monotonic()
        if self.lock_step:
            self.step_due = now
        else:
            self.step_due = max(self.step_due + period, now - MAX_CATCH_UP_PERIODS * period)

        timeout = LOCK_STEP_TIMEOUT if self.lock_step and self.got_command else period
        self.got_command = False
        self.was_reset = False
        return now + timeout

    def spin_until_step(self, executor: Any, plant: HeldPlant, command_deadline: float) -> None:
        """Handle callbacks until the step is due, and any expected command has come or is late."""
        while not Stop.requested:
            deadline = self.step_due
            if self.awaits_command(plant):
                deadline = max(deadline, command_deadline)

            remaining = deadline - time.monotonic()
            if remaining <= 0:
                break
            executor.spin_once(min(remaining, SPIN_TIMEOUT))

        # If this process was the late one, the command is already in the queue.
        if not self.got_command:
            executor.spin_once(0)

    def awaits_command(self, plant: HeldPlant) -> bool:
        """Return whether the next step should be delayed for a command."""
        if self.got_command:
            return False
        if self.lock_step:
            return True
        return not plant.holding and not plant.stale

    def close(self) -> None:
        """Close the simulation before the node is destroyed."""
        if self.plant is not None:
            self.plant.world.close()

    def publish_state(self, plant: HeldPlant) -> None:
        """Publish the joint state, after any IMU message and, if this is the clock, the time."""
        names, positions, velocities, efforts = plant.joint_state()
        message = JointState(name=names, position=positions, velocity=velocities, effort=efforts)

        if self.clock_publisher is None:
            message.header.stamp = self.get_clock().now().to_msg()
        else:
            message.header.stamp = Time(seconds=plant.time).to_msg()
            self.clock_publisher.publish(Clock(clock=message.header.stamp))

        imu = plant.imu()
        if imu is not None:
            self.imu_publisher.publish(to_imu_message(imu, message.header.stamp, plant.imu_link))
        self.state_publisher.publish(message)

    def publish_status(self) -> None:
        """Publish the status on `/diagnostics`."""
        self.diagnostics.publish(self.status())

    def status(self) -> Status:
        """Return the status. Its state is waiting, holding, stale, running or diverged."""
        if self.plant is None:
            topic = self.resolve_topic_name(graph.DESCRIPTION)
            message = self.description_error or f"waiting for a robot on {topic}"
            return Status(WARN, message, {"state": "waiting"})

        if self.plant.holding:
            level = OK
            state = "holding"
            message = "holding the start until a law takes over"
        elif self.plant.stale:
            level = WARN
            state = "stale"
            message = "the command is stale, so no effort is applied"
        else:
            level = OK
            state = "running"
            message = "running"

        if time.monotonic() - self.dropped_at < DROP_WARNING_PERIOD:
            level = WARN
            message += f"; commands are dropped: {self.drop_reason}"
        if not all(abs(value) < ABSURD for value in self.plant.state):
            level = ERROR
            state = "diverged"
            message = "the simulated state is not finite, or absurd; call plant/reset"

        values = {
            "state": state,
            "time_s": round(self.plant.time, 3),
            "missed_answers": self.missed_commands,
            "dropped_commands": self.dropped_commands,
        }
        return Status(level, message, values)

    def on_description(self, message: String) -> None:
        """Create the simulation from the first usable robot description."""
        if self.plant is not None:
            return

        try:
            require_description(message.data)
            self.plant = self.create_plant(self.task.with_description(message.data))
        except InputError as error:
            self.description_error = f"{error} Waiting for the next one."
            log(self.get_logger(), WARN, self.description_error)

    def on_gain(self, message: String) -> None:
        """Set the simulation up for a gain from the topic, or warn that it does not fit."""
        try:
            gain = Gain.loads(message.data)
            if self.plant is not None:
                self.plant.adopt(gain)
            self.gain = gain
        except InputError as error:
            self.get_logger().warning(f"a gain is ignored: {error}")
            self.gain_was_refused = True

    def on_command(self, kind: str, message: Float64MultiArray) -> None:
        """Apply a command of one kind, or warn that it is invalid."""
        plant = self.plant
        if plant is None or kind not in plant.messages or self.awaits_gain(plant):
            return

        try:
            self.got_command |= plant.command(message.data, kind)
        except InputError as error:
            self.dropped_commands += 1
            self.dropped_at = time.monotonic()
            self.drop_reason = str(error)
            self.get_logger().warning(
                f"dropped: {error}", throttle_duration_sec=DROP_WARNING_PERIOD
            )

    def awaits_gain(self, plant: HeldPlant) -> bool:
        """Return whether the robot must stay held, because a gain with its start is on the way.

        The controller may receive that gain, and begin to send commands, before this node does.
        """
        if not plant.holding or not plant.needs_gain:
            return False
        if self.gain is not None or self.gain_was_refused:
            return False

        publishers: int = self.count_publishers(self.resolve_topic_name(graph.GAIN))
        return publishers > 0

    def on_reset(self, _: Any, response: Any) -> Any:
        """Serve `~/reset`: hold the robot at its start again, and return the response."""
        if self.plant is None:
            response.success = False
            response.message = "no robot yet"
            return response

        self.plant.reset()
        self.was_reset = True
        response.success = True
        response.message = "holding the start"
        return response

    def on_push(self, _: Any, response: Any) -> Any:
        """Serve `~/push`: add the velocities in the `push` parameter, and return the response."""
        if self.plant is None or self.plant.holding:
            response.success = False
            response.message = "the robot is not running yet."
            return response

        try:
            self.plant.push(self.parameters["push"])
        except InputError as error:
            response.success = False
            response.message = str(error)
        else:
            response.success = True
            response.message = "pushed"
        return response


def main() -> None:
    """Run the plant node, and exit with its status."""
    run("plant", PlantNode)


if __name__ == "__main__":
    main()
