"""The node through which `dann demo` watches the annealer, the controller and the plant."""

from __future__ import annotations

import math
import os
import time
from contextlib import suppress
from typing import Any

from geometry_msgs.msg import Twist
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import String
from std_srvs.srv import Trigger

from ..errors import InputError
from ..gain import Gain
from ..report.console import Console
from ..runtime.bringup import graph
from ..runtime.control.joint_states import Sample
from ..runtime.demo.monitor import Monitor, monitor_for
from ..runtime.demo.tour import Tour
from .common import LATCHED, RELIABLE, leave_graph, quiet_node, to_imu_sample, to_sample

SPIN_TIMEOUT = 0.05
"""The most seconds that `Watcher.turn` waits for a message."""

STILL_TIMEOUT = 5.0
"""Seconds after which a robot that has a gain but has not moved is taken to have been released.

A robot that starts exactly at its pose never moves.
"""


class Watcher:
    """Passes the joint states and setpoints on the ROS graph to a `Monitor`.

    The monitor's time starts when the plant releases the robot, which shows as the first non-zero
    velocity, or where there are none as the first change in a position.

    Attributes:
        monitor: None until there is a gain, from the constructor or from the topic.
        has_joint_states: Whether a joint state has arrived.
    """

    def __init__(self, gain: Gain | None, duration: float | None, console: Console) -> None:
        self.duration = duration
        self.console = console
        self.monitor = monitor_for(gain, duration, console) if gain else None
        self.has_joint_states = False

        self.node = quiet_node(f"dann_demo_{os.getpid()}")
        self.executor = SingleThreadedExecutor()
        self.node.create_subscription(String, graph.GAIN, self.on_gain, LATCHED)
        self.node.create_subscription(
            JointState, graph.JOINT_STATES, self.on_state, qos_profile_sensor_data
        )
        self.node.create_subscription(JointState, graph.SETPOINT, self.on_setpoint, RELIABLE)
        self.node.create_subscription(Imu, graph.IMU, self.on_imu, qos_profile_sensor_data)
        self._speeds = self.node.create_publisher(Twist, graph.CMD_VEL, RELIABLE)
        self._push = self.node.create_client(Trigger, "plant/push")
        self.executor.add_node(self.node)

        self._released_at: float | None = None
        self._still_since = time.monotonic()
        # States that the monitor has not seen yet, each with its seconds since the release.
        self._pending: list[tuple[Sample, float]] = []

    def on_gain(self, message: String) -> None:
        """Create the monitor from the first valid gain."""
        if self.monitor is None:
            with suppress(InputError):
                self.monitor = monitor_for(Gain.loads(message.data), self.duration, self.console)

    def on_setpoint(self, message: Any) -> None:
        """Tell the monitor of a new target, unless it is invalid."""
        if isinstance(self.monitor, Monitor):
            with suppress(InputError):
                self.monitor.expect(message.name, message.position)

    def on_imu(self, message: Any) -> None:
        """Pass a balancer's IMU message to its tour, and do what that asks for now."""
        tour = self.monitor
        if not isinstance(tour, Tour):
            return
        tour.observe_imu(to_imu_sample(message))
        speeds = tour.speeds()
        if speeds is not None:
            twist = Twist()
            twist.linear.x, twist.angular.z = map(float, speeds)
            self._speeds.publish(twist)
        if tour.pushes():
            self._push.call_async(Trigger.Request())

    def on_state(self, message: Any) -> None:
        """Queue a joint state, and pass the queue on once there is a release and a monitor."""
        self.has_joint_states = True
        now = time.monotonic()
        sample = to_sample(message)

        if self._released_at is None:
            self._detect_release(sample, now)
            # Of the earlier states in which the robot was held, the last one is enough.
            del self._pending[:-1]

        if self._released_at is None:
            self._pending.append((sample, 0.0))
            return
        self._pending.append((sample, now - self._released_at))

        # The states are kept until then, since the controller may get the gain before we do.
        if self.monitor is not None:
            for pending_sample, elapsed in self._pending:
                self.monitor.observe(pending_sample, elapsed)
            self._pending.clear()

    def _detect_release(self, sample: Sample, now: float) -> None:
        """Record `now` as the time of release if the robot moves, or has been still too long."""
        is_first_state = not self._pending
        if self.monitor is None or is_first_state:
            self._still_since = now

        velocities = [velocity for velocity in sample.velocities if not math.isnan(velocity)]
        has_moved = any(velocities)
        if len(velocities) < len(sample.names) and self.monitor is not None and self._pending:
            has_moved = has_moved or list(sample.positions) != list(self._pending[-1][0].positions)
        if has_moved or now - self._still_since > STILL_TIMEOUT:
            self._released_at = now

    def turn(self) -> None:
        """Handle one message, or wait briefly if there is none."""
        self.executor.spin_once(SPIN_TIMEOUT)

    def close(self) -> None:
        """Leave the ROS graph."""
        leave_graph(self.node, self.executor)
