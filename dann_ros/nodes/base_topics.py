"""The controller node's further topics for a robot on two wheels: imu, cmd_vel, odom and tf."""

from __future__ import annotations

import importlib.util
import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from geometry_msgs.msg import Quaternion, TransformStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.time import Time
from sensor_msgs.msg import Imu

from ..errors import InputError
from ..law.driving import DrivingLaw
from ..runtime import graph
from .common import RELIABLE, create_steady_timer, to_imu_sample
from .state_loop import STATES_QOS, PolledGroup

if TYPE_CHECKING:
    from .controller import ControllerNode

ODOMETRY_PERIOD = 0.02
"""In s, as diff_drive_controller has it."""

COVARIANCE = (1e-3 * np.eye(6)).ravel().tolist()
"""A nominal one, since a filter that fuses odometry cannot use zeros."""

NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
"""The QoS of cmd_vel. It hears reliable and best-effort publishers alike."""


class BaseTopics:
    """Made when the first gain for a balancer is loaded, so that no other robot pays for them."""

    def __init__(self, node: ControllerNode) -> None:
        self.node = node
        node.state_loop.imu = node.create_subscription(
            Imu, graph.IMU, self.on_imu, STATES_QOS, callback_group=PolledGroup()
        )
        if node.parameters["stamped_cmd_vel"]:
            node.create_subscription(TwistStamped, graph.CMD_VEL, self.on_stamped_twist, NEWEST)
        else:
            node.create_subscription(Twist, graph.CMD_VEL, self.on_twist, NEWEST)

        self.odometry = Odometry(child_frame_id=node.parameters["base_frame_id"])
        self.odometry.header.frame_id = node.parameters["odom_frame_id"]
        self.odometry.pose.covariance = self.odometry.twist.covariance = COVARIANCE
        self.odometry_publisher = node.create_publisher(Odometry, graph.ODOM, RELIABLE)
        self.broadcaster = None
        if node.parameters["enable_odom_tf"] and importlib.util.find_spec("tf2_ros"):
            self.broadcaster = importlib.import_module("tf2_ros").TransformBroadcaster(node)
        create_steady_timer(node, ODOMETRY_PERIOD, self.publish_odometry)

    def on_imu(self, message: Imu) -> None:
        """Take an IMU message in, and answer a state that waited for it. The lock is held."""
        command = self.node.controller.on_imu(to_imu_sample(message), *self.node.now())
        if command is not None:
            self.node.publish_command(command)
            self.node.progress_topics.publish()

    def on_twist(self, message: Twist) -> None:
        """Follow linear.x and angular.z, or warn that they are refused."""
        node = self.node
        try:
            with node.lock:
                node.controller.steering.take_speeds(
                    message.linear.x, message.angular.z, node.now()
                )
        except InputError as error:
            node.reporter.warn_briefly(f"a cmd_vel was refused: {error}")

    def on_stamped_twist(self, message: TwistStamped) -> None:
        """Follow a twist, unless its stamp is older than the timeout. No stamp counts as now."""
        stamp = Time.from_msg(message.header.stamp).nanoseconds
        age = 1e-9 * (self.node.get_clock().now().nanoseconds - stamp)
        if stamp and age > self.node.parameters["cmd_vel_timeout"]:
            self.node.reporter.warn_briefly("a cmd_vel was refused: its stamp is too old")
        else:
            self.on_twist(message.twist)

    def publish_odometry(self) -> None:
        """Publish where the robot is, once it has balanced."""
        node = self.node
        with node.lock:
            law = node.controller.law
            if not isinstance(law, DrivingLaw) or not law.has_run or not node.controller.active:
                return
            now = replace(law.odometry)

        message = self.odometry
        message.header.stamp = node.get_clock().now().to_msg()
        message.pose.pose.position.x = now.x
        message.pose.pose.position.y = now.y
        turned = (0.0, 0.0, math.sin(now.heading / 2), math.cos(now.heading / 2))
        message.pose.pose.orientation = Quaternion(z=turned[2], w=turned[3])
        message.twist.twist.linear.x = now.speed
        message.twist.twist.angular.z = now.turn_rate
        self.odometry_publisher.publish(message)

        if self.broadcaster is not None:
            footprint = message.child_frame_id
            place = (now.x, now.y, 0.0)
            transforms = [self._transform(message.header.frame_id, footprint, place, turned)]
            settings = law.pilot.settings
            if settings.root_link != footprint:
                transforms.append(
                    self._transform(footprint, settings.root_link, *settings.root_pose(now.pitch))
                )
            self.broadcaster.sendTransform(transforms)

    def _transform(
        self, parent: str, child: str, position: Any, orientation: Any
    ) -> TransformStamped:
        """Return a transform with the odometry's stamp."""
        message = TransformStamped(child_frame_id=child)
        message.header.stamp = self.odometry.header.stamp
        message.header.frame_id = parent
        translation = message.transform.translation
        translation.x, translation.y, translation.z = position
        message.transform.rotation = Quaternion(**dict(zip("xyzw", orientation, strict=True)))
        return message
