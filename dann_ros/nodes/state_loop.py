"""The control loop's thread, which waits on the joint states, any IMU, and nothing else.

For each message, rclpy's executor rebuilds its wait set from every service and timer of the node,
and a lifecycle node has a dozen. A separate thread keeps that work out of the control loop, along
with slow service calls and the parsing of gains.
"""

from __future__ import annotations

import copy
import math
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

from ..runtime.control.joint_states import Sample
from ..runtime.control.message_age import MessageAge
from .common import to_sample

WAIT_TIMEOUTS = (0.002, 0.01)
"""The loop waits 1.5 periods for a joint state, within these seconds, before it calls back."""

PAUSE = 0.1
"""A gap between iterations, in s, beyond which the thread is taken to have been paused.

It is also the time that the middleware is then given to deliver the backlog.
"""

QUEUE_DEPTH = 100
"""The depth of the subscription, which otherwise uses sensor-data QoS.

Some drivers publish each joint in its own message. At the default depth of 5, each burst would
overflow the queue and drop the same joints.
"""

STATES_QOS = copy.copy(qos_profile_sensor_data)
STATES_QOS.depth = QUEUE_DEPTH

_RAW = False
"""For `take_message`: deserialize the message, and do not return its bytes."""


class PolledGroup(CallbackGroup):  # type: ignore[misc]
    """A callback group that the executor never serves, for subscriptions that are read directly."""

    def can_execute(self, entity: Any) -> bool:
        """Return False, which keeps the entity out of the executor's wait set."""
        return False


def poll(subscription: Any) -> None:
    """Pass one queued message of a `PolledGroup` subscription to its callback.

    Does nothing if the queue is empty or the subscription has been destroyed.
    """
    with suppress(InvalidHandle), subscription.handle:
        taken = subscription.handle.take_message(subscription.msg_type, _RAW)
        if taken is not None:
            message, _ = taken
            subscription.callback(message)


def take_all(subscription: Any) -> list[tuple[Any, float]]:
    """Empty a `PolledGroup` subscription. Return each message with when it was sent, or with 0."""
    messages = []
    with subscription.handle:
        while taken := subscription.handle.take_message(subscription.msg_type, _RAW):
            message, info = taken
            messages.append((message, 1e-9 * info["source_timestamp"]))
    return messages


class StateLoop(threading.Thread):
    """Calls `on_samples` with the joint states as they arrive, and at least every 10 ms.

    `lock` is held from reading the states until `on_samples` returns. If it were taken after the
    read, the states could age unnoticed during the wait for it.

    Attributes:
        imu: A balancer's subscription, whose callback gets its messages before the states do.
        failure: The exception that ended the thread, if one did.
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
            JointState, topic, lambda _: None, STATES_QOS, callback_group=PolledGroup()
        )
        self.imu: Any = None
        self.context = node.context
        self.on_samples = on_samples
        self.lock = lock
        self.message_age = MessageAge()
        self.running = True
        self.failure: Exception | None = None

        self.follow_period(math.inf)
        self._last_iteration = time.monotonic()
        self._pause_began = 0.0
        self._pause_ended = 0.0

    def run(self) -> None:
        """Wait for joint states and pass them on, until `stop` is called or an exception comes."""
        handle = self.subscription.handle
        try:
            with handle, self.context.handle:
                # Two subscriptions, and no guard condition, timer, client, service or event.
                wait_set = rclpy_implementation.WaitSet(2, 0, 0, 0, 0, 0, self.context.handle)
                while self.running:
                    wait_set.clear_entities()
                    wait_set.add_subscription(handle)
                    if self.imu is not None:
                        wait_set.add_subscription(self.imu.handle)
                    wait_set.wait(self._timeout_ns)
                    with self.lock:
                        self._pass_on_imu()
                        self.on_samples(self._take_samples(handle))
        except Exception as error:
            self.failure = error

    def follow_period(self, period: float) -> None:
        """Call back often enough for a law of this period, in s, to be stepped through a gap."""
        shortest, longest = WAIT_TIMEOUTS
        self._timeout_ns = round(1e9 * min(max(1.5 * period, shortest), longest))

    def stop(self) -> None:
        """End the thread, and wait for it."""
        self.running = False
        self.join()

    def _pass_on_imu(self) -> None:
        """Give the IMU's callback the queued messages, but for those that have waited long."""
        for _ in range(0 if self.imu is None else QUEUE_DEPTH):
            taken = self.imu.handle.take_message(self.imu.msg_type, _RAW)
            if taken is None:
                return
            message, info = taken
            received = 1e-9 * info["received_timestamp"]
            if not received or time.time() - received < PAUSE:
                self.imu.callback(message)

    def _take_samples(self, handle: Any) -> list[Sample]:
        """Empty the queue, and return its states, oldest first, each with how long it waited."""
        queued: list[tuple[Any, dict[str, Any]]] = []
        while len(queued) < QUEUE_DEPTH:
            taken = handle.take_message(JointState, _RAW)
            if taken is None:
                break
            queued.append(taken)

        now = time.time()
        paused = self._recent_pause()

        # The newest goes first, since it has the lowest latency, by which the others are measured.
        samples = []
        for message, info in reversed(queued):
            # The middleware gives 0 for a time that it does not know.
            sent = 1e-9 * info["source_timestamp"]
            received = 1e-9 * info["received_timestamp"]

            waited = now - received if received else 0.0
            if sent:
                # Publishers are told apart by the joints that they send.
                publisher = tuple(message.name)
                waited = self.message_age.waited(publisher, sent, now, max(waited, paused))

            serial = info.get("publication_sequence_number")
            samples.append(to_sample(message, serial, waited))

        samples.reverse()
        return samples

    def _recent_pause(self) -> float:
        """Return the seconds since this thread was paused if it has just resumed, and else 0.

        Call this once in each iteration, since a pause is detected from the gap between calls.
        """
        now = time.monotonic()
        if now - self._last_iteration > PAUSE:
            self._pause_began = self._last_iteration
            self._pause_ended = now
        self._last_iteration = now

        if now - self._pause_ended < PAUSE:
            return now - self._pause_began
        return 0.0
