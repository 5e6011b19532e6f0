"""A thread that waits on one subscription and nothing else.

rclpy's executor rebuilds its wait set from every service and timer of a node for each message, and a lifecycle node
has a dozen. Waiting apart keeps that work, and a slow service call or a gain being parsed, out of the control loop.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState

from ..runtime.joint_states import Sample
from .common import sample_of

TICK_NS = 10_000_000


class _Unserved(CallbackGroup):  # type: ignore[misc]
    """Keeps the executor away from a subscription."""

    def can_execute(self, entity: Any) -> bool:
        return False


class StateLoop(threading.Thread):
    """Calls `on_sample` for each joint state, and `on_tick` after each and at least every 10 ms. `failure` is what
    ended it.
    """

    def __init__(self, node: Any, topic: str, on_sample: Callable[[Sample], None], on_tick: Callable[[], None]) -> None:
        super().__init__(name="joint states", daemon=True)
        self.subscription = node.create_subscription(
            JointState, topic, lambda _: None, qos_profile_sensor_data, callback_group=_Unserved()
        )
        self.context, self.on_sample, self.on_tick = node.context, on_sample, on_tick
        self.running = True
        self.failure: Exception | None = None

    def run(self) -> None:
        handle = self.subscription.handle
        try:
            with handle, self.context.handle:
                waiting = rclpy_implementation.WaitSet(1, 0, 0, 0, 0, 0, self.context.handle)
                while self.running:
                    waiting.clear_entities()
                    waiting.add_subscription(handle)
                    waiting.wait(TICK_NS)
                    if (taken := handle.take_message(JointState, False)) is not None:
                        self.on_sample(sample_of(taken[0], taken[1].get("publication_sequence_number")))
                    self.on_tick()
        except Exception as error:
            self.failure = error

    def stop(self) -> None:
        """End the thread, and wait for it."""
        self.running = False
        self.join()
