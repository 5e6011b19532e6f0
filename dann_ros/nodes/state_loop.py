"""A thread that waits on one subscription and nothing else.

rclpy's executor rebuilds its wait set from every service and timer of a node for each message, and a lifecycle node
has a dozen. Waiting apart keeps that work, and a slow service call or a gain being parsed, out of the control loop.
"""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.exceptions import InvalidHandle
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState

from ..runtime.joint_states import Sample
from .common import sample_of

TICK_NS = 10_000_000

STATES = copy.copy(qos_profile_sensor_data)
STATES.depth = 100
"""Sensor data with a longer queue. Five places lose the same joints each time, if a driver sends one to a message."""


class Unserved(CallbackGroup):  # type: ignore[misc]
    """Keeps the executor away from a subscription."""

    def can_execute(self, entity: Any) -> bool:
        return False


def poll(subscription: Any) -> None:
    """Serve one message of an `Unserved` subscription, unless it has none or has been destroyed."""
    with suppress(InvalidHandle), subscription.handle:
        if (taken := subscription.handle.take_message(subscription.msg_type, False)) is not None:
            subscription.callback(taken[0])


def _drained(handle: Any) -> list[Sample]:
    taken: list[tuple[Any, dict[str, Any]]] = []
    while len(taken) < STATES.depth and (item := handle.take_message(JointState, False)) is not None:
        taken.append(item)
    return [
        sample_of(
            message,
            info.get("publication_sequence_number"),
            1e-9 * (taken[-1][1]["received_timestamp"] - info["received_timestamp"]),
        )
        for message, info in taken
    ]


class StateLoop(threading.Thread):
    """Calls `on_samples` with the joint states that have come, at least every 10 ms. `failure` is what ended it."""

    def __init__(self, node: Any, topic: str, on_samples: Callable[[list[Sample]], None]) -> None:
        super().__init__(name="joint states", daemon=True)
        self.subscription = node.create_subscription(
            JointState, topic, lambda _: None, STATES, callback_group=Unserved()
        )
        self.context, self.on_samples = node.context, on_samples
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
                    self.on_samples(_drained(handle))
        except Exception as error:
            self.failure = error

    def stop(self) -> None:
        """End the thread, and wait for it."""
        self.running = False
        self.join()
