"""The node through which `dann demo` watches the three others."""

from __future__ import annotations

import os
import time
from contextlib import suppress
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState
from std_msgs.msg import String

from ..errors import InputError
from ..gain import Gain
from ..report.console import Console
from ..runtime import graph
from ..runtime.joint_states import Sample
from ..runtime.referee import Referee
from .common import LATCHED, RELIABLE, sample_of


class Watcher:
    """Starts the referee's clock when the plant lets go, which shows as its first velocity."""

    def __init__(self, gain: Gain | None, duration: float | None, console: Console) -> None:
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        self.duration, self.console = duration, console
        self.referee = Referee(gain, duration, console) if gain else None
        self.hears_plant = False
        self.released: float | None = None
        self.node, self.executor = (
            rclpy.create_node(f"dann_demo_{os.getpid()}"),
            SingleThreadedExecutor(),
        )
        self.node.create_subscription(String, graph.GAIN, self.on_gain, LATCHED)
        self.node.create_subscription(
            JointState, graph.JOINT_STATES, self.on_state, qos_profile_sensor_data
        )
        self.node.create_subscription(JointState, graph.SETPOINT, self.on_setpoint, RELIABLE)
        self.executor.add_node(self.node)
        self._still_since = time.monotonic()
        self._unseen: list[tuple[Sample, float]] = []

    def on_gain(self, message: String) -> None:
        with suppress(InputError):
            self.referee = self.referee or Referee(
                Gain.loads(message.data), self.duration, self.console
            )

    def on_setpoint(self, message: Any) -> None:
        with suppress(InputError):
            if self.referee:
                self.referee.setpoint.request(message.name, message.position)

    def on_state(self, message: Any) -> None:
        self.hears_plant = True
        now, sample = time.monotonic(), sample_of(message)
        if self.released is None:
            self._still_since = self._still_since if self.referee and self._unseen else now
            del self._unseen[:-1]
            # A robot that starts exactly at its pose never moves, so stillness is waited out.
            self.released = now if any(sample.velocities) or now - self._still_since > 5 else None
        self._unseen.append((sample, 0.0 if self.released is None else now - self.released))
        if (
            self.referee and self.released is not None
        ):  # The controller may have had the gain before we did.
            for earlier in self._unseen:
                self.referee.see(*earlier)
            self._unseen.clear()

    def turn(self) -> None:
        """Handle one message, or wait a little."""
        self.executor.spin_once(0.05)

    def close(self) -> None:
        """Leave the ROS graph."""
        self.node.destroy_node()
        self.executor.shutdown()
        rclpy.try_shutdown()
