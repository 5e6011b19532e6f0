"""The controller node's `~/target`, `~/error` and `~/reached`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sensor_msgs.msg import JointState
from std_msgs.msg import Bool

from .common import LATCHED, RELIABLE

if TYPE_CHECKING:
    from .controller_core import ControllerCore


class ProgressTopics:
    """The target and the error follow each command, but only while something subscribes."""

    def __init__(self, node: ControllerCore) -> None:
        self.node = node
        self._target = node.create_publisher(JointState, "~/target", RELIABLE)
        self._error = node.create_publisher(JointState, "~/error", RELIABLE)
        self._reached = node.create_publisher(Bool, "~/reached", LATCHED)
        self._is_watched = False
        self._has_reached = False
        self._reached.publish(Bool(data=False))

    def survey(self) -> None:
        """Look for subscribers, and at whether the robot has arrived."""
        publishers = (self._target, self._error)
        self._is_watched = any(each.get_subscription_count() for each in publishers)
        self.update_reached()

    def update_reached(self) -> None:
        """Publish whether the robot has arrived, if that has changed."""
        with self.node.lock:
            has_reached = self.node.controller.has_reached(self.node.now().time)
        if has_reached != self._has_reached:
            self._has_reached = has_reached
            self._reached.publish(Bool(data=has_reached))

    def publish(self) -> None:
        """Publish the target and the error of the last step. The caller holds the node's lock."""
        loaded = self.node.controller.loaded if self._is_watched else None
        progress = None if loaded is None else loaded.law.progress()
        if loaded is None or progress is None:
            return
        stamp = self.node.get_clock().now().to_msg()
        for publisher, state in ((self._target, progress.target), (self._error, progress.error)):
            names, positions, velocities = loaded.arrival.by_joint(state)
            message = JointState(name=names, position=positions, velocity=velocities)
            message.header.stamp = stamp
            publisher.publish(message)
