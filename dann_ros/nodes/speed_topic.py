"""`cmd_vel`, in whichever of its two types it is published."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import rclpy
from geometry_msgs.msg import Twist, TwistStamped
from rclpy.qos import QoSProfile, ReliabilityPolicy

from ..runtime.bringup import graph
from .common import quiet_node
from .state_loop import PolledGroup, poll

NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
"""It hears reliable and best-effort publishers alike."""

TYPES = {"geometry_msgs/msg/Twist": Twist, "geometry_msgs/msg/TwistStamped": TwistStamped}


class SpeedTopic:
    """Subscribes with the type that the publishers have.

    A DDS participant can give a topic only one type. So where a teleop and a planner differ, the
    second type is read by a node of its own, in a context of its own.
    """

    def __init__(self, node: Any, callback: Callable[[Any], None]) -> None:
        self._node = node
        self._callback = callback
        self._own = node.create_subscription(Twist, graph.CMD_VEL, callback, NEWEST)
        self._helper: Any = None
        self._other: Any = None

    def survey(self) -> None:
        """Follow the publishers' types."""
        publishers = self._node.get_publishers_info_by_topic(self._own.topic_name)
        wanted = {TYPES[each.topic_type] for each in publishers if each.topic_type in TYPES}
        lacking = wanted - {self._own.msg_type}
        if not lacking or self._other is not None:
            return
        if len(wanted) == 1:
            self._node.destroy_subscription(self._own)
            self._own = self._node.create_subscription(
                *lacking, graph.CMD_VEL, self._callback, NEWEST
            )
            return

        name = f"_{self._node.get_name()}_cmd_vel"  # The underscore hides it from `ros2 node list`.
        self._helper = quiet_node(name, self._node.get_namespace(), rclpy.Context())
        self._other = self._helper.create_subscription(
            *lacking, self._own.topic_name, self._callback, NEWEST, callback_group=PolledGroup()
        )

    def poll(self) -> None:
        """Pass on any message of the second type. Call it often."""
        if self._other is not None:
            poll(self._other)
