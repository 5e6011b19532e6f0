"""The controller node's further topics for a robot on two wheels: imu, cmd_vel, odom and tf."""

from __future__ import annotations

import importlib.util
from typing import TYPE_CHECKING, Any

import numpy as np
from geometry_msgs.msg import Point, Quaternion, TransformStamped, TwistStamped, Vector3
from nav_msgs.msg import Odometry
from rclpy.time import Time
from sensor_msgs.msg import Imu

from ..errors import InputError
from ..runtime.bringup import graph
from ..runtime.control.frames import Placement
from .common import RELIABLE, create_steady_timer, to_imu_sample
from .speed_topic import SpeedTopic
from .state_loop import STATES_QOS, PolledGroup

if TYPE_CHECKING:
    from .controller_core import ControllerCore

ODOMETRY_PERIOD = 0.02
"""In s, as diff_drive_controller has it."""


class BaseTopics:
    """Made when the first gain for a balancer is loaded, so that no other robot pays for them."""

    def __init__(self, node: ControllerCore) -> None:
        self.node = node
        node.state_loop.imu = node.create_subscription(
            Imu, graph.IMU, self.on_imu, STATES_QOS, callback_group=PolledGroup()
        )
        self.speeds = SpeedTopic(node, self.on_speeds)

        parameters = node.parameters
        self.odometry = Odometry(child_frame_id=parameters["base_frame_id"])
        self.odometry.header.frame_id = parameters["odom_frame_id"]
        for part in ("pose", "twist"):
            covariance = np.diag(parameters[f"{part}_covariance_diagonal"])
            getattr(self.odometry, part).covariance = covariance.ravel().tolist()
        self.odometry_publisher = node.create_publisher(Odometry, graph.ODOM, RELIABLE)
        self.broadcaster = None
        if parameters["enable_odom_tf"] and importlib.util.find_spec("tf2_ros"):
            self.broadcaster = importlib.import_module("tf2_ros").TransformBroadcaster(node)
        create_steady_timer(node, ODOMETRY_PERIOD, self.speeds.poll)
        create_steady_timer(node, ODOMETRY_PERIOD, self.publish_odometry)

    def survey(self) -> None:
        """Take in any change of the ROS graph or of the live parameters."""
        self.speeds.survey()
        names = ("max_acceleration", "max_turn_acceleration")
        self.node.controller.steering.accelerations = [self.node.parameters[name] for name in names]

    def on_imu(self, message: Imu) -> None:
        """Take an IMU message in, and answer a state that waited for it. The lock is held."""
        command = self.node.controller.on_imu(to_imu_sample(message), *self.node.now())
        if command is not None:
            self.node.publish_command(command)
            self.node.progress_topics.publish()

    def on_speeds(self, message: Any) -> None:
        """Follow linear.x and angular.z, or warn that they are refused. No stamp counts as now."""
        node = self.node
        try:
            if isinstance(message, TwistStamped):
                stamp = Time.from_msg(message.header.stamp).nanoseconds
                age = 1e-9 * (node.get_clock().now().nanoseconds - stamp)
                if stamp and age > node.parameters["cmd_vel_timeout"]:
                    raise InputError("its stamp is too old")
                message = message.twist
            with node.lock:
                node.controller.steering.take_speeds(
                    message.linear.x, message.angular.z, node.now()
                )
        except InputError as error:
            node.reporter.warn_briefly(f"a cmd_vel was refused: {error}")

    def publish_odometry(self) -> None:
        """Publish where the robot is, once it has balanced."""
        node = self.node
        with node.lock:
            loaded = node.controller.loaded
            if not (loaded and loaded.frames and loaded.law.has_run and node.controller.active):
                return
            now = loaded.law.odometry

        message = self.odometry
        message.header.stamp = node.get_clock().now().to_msg()
        pose, tree = loaded.frames.placements(now, message.header.frame_id, message.child_frame_id)
        message.pose.pose.position = _filled(Point, pose.position)
        message.pose.pose.orientation = _filled(Quaternion, pose.orientation)
        message.twist.twist.linear.x = now.speed
        message.twist.twist.angular.z = now.turn_rate
        self.odometry_publisher.publish(message)
        if self.broadcaster is not None:
            self.broadcaster.sendTransform([self._transform(placement) for placement in tree])

    def _transform(self, placement: Placement) -> TransformStamped:
        """Return a transform with the odometry's stamp."""
        message = TransformStamped(child_frame_id=placement.child)
        message.header.stamp = self.odometry.header.stamp
        message.header.frame_id = placement.parent
        message.transform.translation = _filled(Vector3, placement.position)
        message.transform.rotation = _filled(Quaternion, placement.orientation)
        return message


def _filled(kind: Any, numbers: list[float]) -> Any:
    """Return a message whose x, y, z and any w are these."""
    return kind(**dict(zip("xyzw", numbers, strict=False)))
