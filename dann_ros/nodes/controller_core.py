"""What the parts of the controller node share: its logic, its clock and its command topics."""

from __future__ import annotations

import threading
import time
from typing import Any

from rclpy.lifecycle import LifecycleNode
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray

from ..errors import InputError
from ..gain import Gain
from ..runtime.bringup import graph
from ..runtime.control import commands
from ..runtime.control.clock import Moment, Timekeeper
from ..runtime.control.controller import Controller
from ..runtime.control.gain_history import GainHistory
from ..runtime.control.taken_back import TakenBack, record_path
from .common import RELIABLE
from .parameters import AcceptsEmptyLists, Parameters
from .state_loop import PolledGroup, poll


class ControllerCore(AcceptsEmptyLists, LifecycleNode):  # type: ignore[misc]
    """The node before its other topics and its lifecycle are added.

    Attributes:
        lock: Guards `controller` against the executor's thread and the control loop's.
    """

    def __init__(self) -> None:
        # With use_sim_time, the base class subscribes to /clock during its construction.
        self.clock_subscription: Any = None
        super().__init__("controller", automatically_declare_parameters_from_overrides=True)

        self.parameters = Parameters(self, "controller")
        if not self.parameters["gain_topic"] and not self.parameters["gain_file"]:
            raise InputError("gain_topic is false, so gain_file is needed.")

        self.lock = threading.Lock()
        self.taken_back = TakenBack(record_path(self.get_fully_qualified_name()))
        self.gain_history = self.create_gain_history()
        self.timekeeper = Timekeeper()
        self.clock_publisher_count = 0

        self.command_publishers: dict[str, Any] = {}
        self.add_command_publisher("effort")
        self.command_message = Float64MultiArray()

    @property
    def controller(self) -> Controller:
        """The logic that answers joint states."""
        return self.gain_history.controller

    def create_gain_history(self) -> GainHistory:
        """Return an empty history, around an inactive controller made from the parameters."""
        controller = Controller(
            self.parameters["joints"],
            self.parameters["safe_command"],
            self.parameters["setpoint_rate"],
            self.parameters["state_timeout"],
            self.parameters["guard"],
            self.parameters["cmd_vel_timeout"],
        )
        controller.active = False
        controller.is_heard = False
        topic = self.resolve_topic_name(graph.JOINT_STATES)
        controller.count_publishers = lambda: int(self.count_publishers(topic))
        controller.swing_up = self.parameters["swing_up"]
        controller.reason = "unconfigured"
        return GainHistory(controller, self.taken_back, self.lock, self.require_own_topics)

    def add_command_publisher(self, kind: str) -> None:
        """Publish one kind of command, such as "voltage", from now on."""
        if kind not in self.command_publishers:
            # Not a lifecycle publisher, which would drop the safe command on deactivation.
            publisher = self.create_publisher(Float64MultiArray, commands.topic(kind), RELIABLE)
            self.command_publishers[kind] = publisher

    def require_own_topics(self, gain: Gain) -> None:
        """Raise `InputError` if two kinds of the gain's commands would share a topic."""
        kinds = {
            signal.kind.value for signal in gain.input_signals if signal.kind in commands.KINDS
        }
        if len({self.resolve_topic_name(commands.topic(kind)) for kind in kinds}) < len(kinds):
            raise InputError(f"its {' and '.join(sorted(kinds))} commands would share one topic.")

    def unheard_topics(self) -> list[str]:
        """Return the topics of the gain's commands that have no subscriber."""
        publishers = [self.command_publishers[kind] for kind in self.controller.messages]
        return [each.topic_name for each in publishers if each.get_subscription_count() == 0]

    def create_subscription(self, msg_type: Any, *arguments: Any, **options: Any) -> Any:
        """Return a new subscription, and keep rclpy's own one to `/clock` from the executor.

        The executor would spend half a core on a 1 kHz clock. `now` polls it instead.
        """
        if msg_type is not Clock:
            return super().create_subscription(msg_type, *arguments, **options)

        options["callback_group"] = PolledGroup()
        self.clock_subscription = super().create_subscription(msg_type, *arguments, **options)
        return self.clock_subscription

    def now(self) -> Moment:
        """Return the present moment, on simulated time if that is in use and has one publisher.

        Otherwise the time is steady, so that setting the system's clock does not move it.
        """
        clock = self.get_clock()
        if self.clock_subscription is not None:
            poll(self.clock_subscription)

        wall = time.monotonic()
        sim_time = None
        if clock.ros_time_is_active and self.clock_publisher_count < 2:
            sim_time = 1e-9 * clock.now().nanoseconds
        return self.timekeeper.read(wall, sim_time)

    def publish_command(self, command: list[float]) -> None:
        """Publish one number for each joint, each on its kind's topic. The caller holds `lock`."""
        for kind, entries in self.controller.messages.items():
            self.add_command_publisher(kind)
            self.command_message.data = [command[index] for index in entries]
            self.command_publishers[kind].publish(self.command_message)
