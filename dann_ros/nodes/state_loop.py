"""A thread that waits on one subscription and nothing else.

rclpy's executor rebuilds its wait set from every service and timer of a node for each message, and a lifecycle node
has a dozen. Waiting apart keeps that work, and a slow service call or a gain being parsed, out of the control loop.
"""

from __future__ import annotations

import copy
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.exceptions import InvalidHandle
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState

from ..runtime.joint_states import Sample
from ..runtime.transit import Transit
from .common import sample_of

TICK_NS = 10_000_000

PAUSE = 0.1
"""Seconds between two turns of the loop that mean it was paused, and that its backlog then takes to be delivered."""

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


class StateLoop(threading.Thread):
    """Calls `on_samples` with the joint states that have come, at least every 10 ms. `failure` is what ended it.

    `lock` is held from reading the states until they are answered, so that they cannot age while it is waited for.
    """

    def __init__(
        self,
        node: Any,
        topic: str,
        lock: threading.Lock,
        on_samples: Callable[[list[Sample]], None],
    ) -> None:
        super().__init__(name="joint states", daemon=True)
        self.subscription = node.create_subscription(
            JointState, topic, lambda _: None, STATES, callback_group=Unserved()
        )
        self.context, self.on_samples = node.context, on_samples
        self.lock, self.transit = lock, Transit()
        self._last_turn = time.monotonic()
        self._pause = (0.0, 0.0)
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
                    with self.lock:
                        self.on_samples(self._drained(handle))
        except Exception as error:
            self.failure = error

    def _drained(self, handle: Any) -> list[Sample]:
        """Take the queued states, each with how long it has waited."""
        taken: list[tuple[Any, dict[str, Any]]] = []
        while (
            len(taken) < STATES.depth
            and (item := handle.take_message(JointState, False)) is not None
        ):
            taken.append(item)
        now, unheard = time.time(), self._unheard()
        samples = []
        # The newest goes first, since its trip is the quickest, by which the others are measured.
        for message, info in reversed(taken):
            # A middleware gives 0 for a time that it does not know.
            sent, received = 1e-9 * info["source_timestamp"], 1e-9 * info["received_timestamp"]
            waited = now - received if received else 0.0
            if sent:
                waited = self.transit.waited(tuple(message.name), sent, now, max(waited, unheard))
            samples.append(sample_of(message, info.get("publication_sequence_number"), waited))
        return samples[::-1]

    def _unheard(self) -> float:
        """Return the seconds since this thread stopped running, if that has just happened, and else 0."""
        now = time.monotonic()
        if now - self._last_turn > PAUSE:
            self._pause = (self._last_turn, now)
        self._last_turn = now
        began, ended = self._pause
        return now - began if now - ended < PAUSE else 0.0

    def stop(self) -> None:
        """End the thread, and wait for it."""
        self.running = False
        self.join()
