"""The controller node: a lifecycle node around `runtime.controller.Controller`."""

from __future__ import annotations

import sys
import threading
import time
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rclpy.duration import Duration
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String

from ..errors import InputError, prefix_errors, without_figures
from ..gain import Gain
from ..runtime import commands, graph
from ..runtime.clock import Moment, Timekeeper
from ..runtime.controller import SAFE_SENDS, SAFE_SPACING, Controller
from ..runtime.joint_states import Sample
from ..runtime.status import ERROR, OK, WARN, Concern
from .common import LATCHED, RELIABLE, SPIN_TIMEOUT, Diagnostics, create_steady_timer, log, run
from .parameters import AcceptsEmptyLists, Parameters
from .state_loop import PolledGroup, StateLoop, poll

MAX_BACKLOG_COMMANDS = 5
"""How many of the newest commands for a backlog are sent: as many as a sensor-data queue holds."""

GIL_SWITCH_INTERVAL = 2e-4
"""The most seconds for which the executor's thread can keep the GIL from the control loop."""

ACK_TIMEOUT = 0.3
"""The most seconds to wait, on exit, for subscribers to acknowledge the safe command."""

DISCOVERY_TIME = 2.0
"""Seconds that DDS discovery gets before a missing clock or subscriber is reported."""

REPORT_PERIOD = 0.1
"""Seconds between two checks for something to report."""

DIAGNOSTICS_INTERVAL = 0.45
"""Seconds after which diagnostics are due again. At `REPORT_PERIOD`, that is twice a second."""

MAX_LOGGED_EVENTS = 4
"""How many of the controller's newest events are logged in one report."""

BRIEF_WARNING_TIME = 3.0
"""Seconds that a warning about a single event stays on `/diagnostics`."""

MAX_BRIEF_WARNINGS = 3
"""How many such warnings are kept."""


class ControllerNode(AcceptsEmptyLists, LifecycleNode):  # type: ignore[misc]
    """Answers joint states with commands.

    States are answered on the thread of `state_loop`, and all else runs on the executor's thread.

    Attributes:
        lock: Guards `controller` against the two threads.
        configure_error: Why configuring last failed, if it has.
        logged_concerns: The concerns of the last report, without their figures.
        brief_warnings: For each warning about a single event, the monotonic time when it expires.
    """

    def __init__(self) -> None:
        # With use_sim_time, the base class subscribes to /clock during its construction.
        self.clock_subscription: Any = None
        super().__init__("controller", automatically_declare_parameters_from_overrides=True)

        self.parameters = Parameters(self, "controller")
        if not self.parameters["gain_topic"] and not self.parameters["gain_file"]:
            raise InputError("gain_topic is false, so gain_file is needed.")

        self.lock = threading.Lock()
        self.controller = self.create_controller()
        self.gain_subscription: Any = None
        self.configure_error: InputError | None = None
        self.timekeeper = Timekeeper()
        self.clock_publisher_count = 0

        self.started_at = time.monotonic()
        self.reported_at = self.started_at
        self.logged_concerns: list[Concern] = []
        self.brief_warnings: dict[str, float] = {}

        self.command_publishers: dict[str, Any] = {}
        self.add_command_publisher("effort")
        self.command_message = Float64MultiArray()
        self.diagnostics = Diagnostics(self)
        self.create_subscription(JointState, graph.SETPOINT, self.on_setpoint, RELIABLE)
        create_steady_timer(self, REPORT_PERIOD, self.report)
        self.state_loop = StateLoop(self, graph.JOINT_STATES, self.lock, self.on_samples)
        _refuse_invalid_transitions(self)

        if self.parameters["autostart"]:
            self.trigger_configure()
            if self.configure_error is not None:
                raise self.configure_error
            self.trigger_activate()

        sys.setswitchinterval(GIL_SWITCH_INTERVAL)
        self.state_loop.start()

    def create_controller(self) -> Controller:
        """Return an inactive controller with no gain, set up from the parameters."""
        controller = Controller(
            self.parameters["joints"],
            self.parameters["safe_command"],
            self.parameters["setpoint_rate"],
            self.parameters["state_timeout"],
            self.parameters["guard"],
        )
        controller.active = False
        controller.is_heard = False
        controller.reason = "unconfigured"
        return controller

    def add_command_publisher(self, kind: str) -> None:
        """Publish one kind of command, such as "voltage", from now on."""
        if kind not in self.command_publishers:
            # Not a lifecycle publisher, which would drop the safe command on deactivation.
            publisher = self.create_publisher(Float64MultiArray, commands.topic(kind), RELIABLE)
            self.command_publishers[kind] = publisher

    def load(self, gain: Gain) -> None:
        """Swap a gain in. Raises `InputError`, and keeps the old one, if it cannot run."""
        kinds = {
            signal.kind.value for signal in gain.input_signals if signal.kind in commands.KINDS
        }
        if len({self.resolve_topic_name(commands.topic(kind)) for kind in kinds}) < len(kinds):
            raise InputError(f"its {' and '.join(sorted(kinds))} commands would share one topic.")
        with self.lock:
            self.controller.load(gain)
            for kind in self.controller.messages:
                self.add_command_publisher(kind)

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

    def run_once(self, executor: Any) -> None:
        """Handle one ROS callback, and raise any exception that has ended the control loop."""
        executor.spin_once(SPIN_TIMEOUT)
        if self.state_loop.failure is not None:
            raise self.state_loop.failure

    def close(self) -> None:
        """End the control loop and deliver the safe command, before the node is destroyed."""
        self.state_loop.stop()
        if self.stop_control("stopped"):
            for kind in self.controller.messages:
                self.command_publishers[kind].wait_for_all_acked(Duration(seconds=ACK_TIMEOUT))
            log(self.get_logger(), OK, "stopping: the safe command was sent")

    # Control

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

    def on_samples(self, samples: list[Sample]) -> None:
        """Answer the joint states that have arrived, if any. The caller holds `lock`."""
        now, wall = self.now()

        answers = []
        for sample in samples:
            command = self.controller.on_state(sample, now, wall)
            if command is not None:
                answers.append(command)
        for command in answers[-MAX_BACKLOG_COMMANDS:]:
            self.publish_command(command)

        safe_command = self.controller.on_tick(now, wall)
        if safe_command is not None:
            self.publish_command(safe_command)

    def publish_command(self, command: list[float]) -> None:
        """Publish one number for each joint, each on its kind's topic. The caller holds `lock`."""
        for kind, entries in self.controller.messages.items():
            self.command_message.data = [command[index] for index in entries]
            self.command_publishers[kind].publish(self.command_message)

    def stop_control(self, reason: str) -> bool:
        """Deactivate the controller, and return whether the safe command was sent.

        This blocks until all its repeats are out, so that none comes after another node takes over.
        """
        with self.lock:
            safe_command = self.controller.deactivate(reason)
            if safe_command is None:
                return False

            for _ in range(SAFE_SENDS):
                self.publish_command(safe_command)
                time.sleep(SAFE_SPACING)
        return True

    def on_gain(self, message: String) -> None:
        """Switch to a gain from the topic, or warn that it is refused."""
        try:
            self.load(Gain.loads(message.data))
            self.get_logger().info("a gain arrived, and is now in use")
        except InputError as error:
            if self.controller.gain is None:
                self.warn_briefly(f"a gain was refused: {error}")
            else:
                self.warn_briefly(f"a gain was refused, and the old one stays: {error}")

    def on_setpoint(self, message: JointState) -> None:
        """Move the target to the positions in a message, or warn that it is refused."""
        try:
            with self.lock:
                if self.controller.gain is None:
                    raise InputError("there is no gain yet.")
                self.controller.setpoint.request(message.name, message.position)
        except InputError as error:
            self.warn_briefly(f"a setpoint was refused: {error}")

    # Lifecycle transitions

    def on_configure(self, _: Any) -> Any:
        """Load the gain file and subscribe to gains. Return FAILURE if the file is unusable."""
        try:
            self.load_gain_file()
        except InputError as error:
            self.configure_error = error
            # During autostart, the constructor raises the error and `run` logs it.
            is_autostarting = self.parameters["autostart"] and not self.state_loop.is_alive()
            if not is_autostarting:
                log(self.get_logger(), ERROR, str(error))
            return TransitionCallbackReturn.FAILURE

        self.controller.reason = "inactive"
        if self.parameters["gain_topic"]:
            self.gain_subscription = self.create_subscription(
                String, graph.GAIN, self.on_gain, LATCHED
            )
        return TransitionCallbackReturn.SUCCESS

    def load_gain_file(self) -> None:
        """Load the gain in `gain_file`, if that is set. Raises `InputError` if it is unusable."""
        path = self.parameters["gain_file"]
        if path:
            gain = Gain.load(path)
            with prefix_errors(path):
                self.load(gain)

    def on_activate(self, _: Any) -> Any:
        """Start to answer joint states, and return SUCCESS."""
        with self.lock:
            self.controller.activate()
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, _: Any) -> Any:
        """Stop control with the safe command, and return SUCCESS."""
        self.stop_control("inactive")
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, _: Any) -> Any:
        """Stop control, discard the gain and its subscription, and return SUCCESS."""
        self.stop_control("inactive")
        with self.lock:
            self.controller = self.create_controller()

        if self.gain_subscription is not None:
            self.destroy_subscription(self.gain_subscription)
            self.gain_subscription = None
        return TransitionCallbackReturn.SUCCESS

    def on_error(self, state: Any) -> Any:
        """Clean up after a transition that raised, and return SUCCESS."""
        return self.on_cleanup(state)

    def on_shutdown(self, state: Any) -> Any:
        """Clean up for good, and return SUCCESS."""
        result = self.on_cleanup(state)
        self.controller.reason = "finalized"
        return result

    # Logging and diagnostics

    def report(self) -> None:
        """Log the controller's events, and publish diagnostics after any and twice a second."""
        self.clock_publisher_count = self.count_publishers(self.resolve_topic_name("/clock"))
        self.controller.is_heard = self.controller.gain is not None and not self.unheard_topics()

        with self.lock:
            events = list(self.controller.events)
            self.controller.events.clear()
        for level, text in events[-MAX_LOGGED_EVENTS:]:
            log(self.get_logger(), level, text)

        if events or time.monotonic() - self.reported_at >= DIAGNOSTICS_INTERVAL:
            self.publish_diagnostics()

    def publish_diagnostics(self) -> None:
        """Publish the status with all concerns. A changed `setpoint_rate` takes effect here too."""
        self.reported_at = time.monotonic()
        self.expire_brief_warnings()

        state_publisher_count = self.count_publishers(self.state_loop.subscription.topic_name)
        setpoint_rate = self.parameters["setpoint_rate"]
        concerns = self.graph_concerns()

        with self.lock:
            self.controller.setpoint_rate = setpoint_rate
            concerns += self.controller.concerns(state_publisher_count)
            self.warn_of_clock_step()
            warnings = [(WARN, text) for text in self.brief_warnings]
            now, wall = self.now()
            status = self.controller.status(now, wall, concerns + warnings)

        self.log_new_concerns(concerns)
        self.diagnostics.publish(status)

    def graph_concerns(self) -> list[Concern]:
        """Return warnings about an unusable `/clock` and about commands that nobody receives."""
        if self.reported_at - self.started_at < DISCOVERY_TIME:
            return []

        concerns = []
        if self.get_clock().ros_time_is_active and not self.timekeeper.is_simulated:
            if self.clock_publisher_count == 0:
                cause = "nothing publishes /clock"
            elif self.clock_publisher_count == 1:
                cause = "/clock stands still"
            else:
                cause = "/clock has two publishers"
            concerns.append((WARN, f"use_sim_time is set, but {cause}; wall time is used"))

        for topic in self.unheard_topics() if self.controller.active else []:
            concerns.append((WARN, f"nobody hears the commands: {topic} has no subscriber"))
        return concerns

    def log_new_concerns(self, concerns: list[Concern]) -> None:
        """Log each concern that the last report lacked. A change of figures alone is not new."""
        for level, text in concerns:
            if (level, without_figures(text)) not in self.logged_concerns:
                log(self.get_logger(), level, text)
        self.logged_concerns = [(level, without_figures(text)) for level, text in concerns]

    def warn_of_clock_step(self) -> None:
        """Warn if a step in a publisher's clock made states stale. The caller holds `lock`."""
        step = self.state_loop.transit.clock_step
        self.state_loop.transit.clock_step = 0.0
        if step > self.controller.stale:
            self.warn_briefly(
                f"joint states keep coming {step:.2g} s late; a clock is taken to have stepped"
            )

    def warn_briefly(self, text: str) -> None:
        """Keep a warning on `/diagnostics` for a few seconds, and log it unless it is there."""
        if text not in self.brief_warnings:
            log(self.get_logger(), WARN, text)

        expiry = time.monotonic() + BRIEF_WARNING_TIME
        others = [item for item in self.brief_warnings.items() if item[0] != text]
        self.brief_warnings = dict([*others, (text, expiry)][-MAX_BRIEF_WARNINGS:])

    def expire_brief_warnings(self) -> None:
        """Drop the brief warnings whose time is up."""
        for text, expiry in list(self.brief_warnings.items()):
            if expiry <= self.reported_at:
                del self.brief_warnings[text]


def _refuse_invalid_transitions(node: Any) -> None:
    """Make `~/change_state` refuse a transition that the node's present state does not have.

    On such a request, say to configure while active, rclpy raises and so ends the node.
    """
    (service,) = [service for service in node.services if service.srv_type is ChangeState]
    change_state = service.callback

    def change_state_or_refuse(request: Any, response: Any) -> Any:
        """Return rclpy's response, or a refusal if rclpy raises."""
        try:
            return change_state(request, response)
        except rclpy_implementation.RCLError:
            response.success = False
            return response

    service.callback = change_state_or_refuse


def main() -> None:
    """Run the controller node, and exit with its status."""
    run("controller", ControllerNode)


if __name__ == "__main__":
    main()
