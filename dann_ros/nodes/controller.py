"""The controller node: a lifecycle node around `runtime.control.controller.Controller`."""

from __future__ import annotations

import sys
import time
from typing import TYPE_CHECKING, Any

from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import SetParametersResult
from rclpy.duration import Duration
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.lifecycle import TransitionCallbackReturn
from sensor_msgs.msg import JointState

from ..errors import InputError, prefix_errors
from ..gain import Gain
from ..runtime.bringup import graph
from ..runtime.control.control_loop import SAFE_SENDS, SAFE_SPACING
from ..runtime.control.joint_states import Sample
from ..runtime.status import ERROR, OK
from .common import RELIABLE, SPIN_TIMEOUT, create_steady_timer, log, run
from .controller_core import ControllerCore
from .gain_topics import GainTopics
from .progress_topics import ProgressTopics
from .reporter import Reporter
from .state_loop import StateLoop

if TYPE_CHECKING:
    from .base_topics import BaseTopics

MAX_BACKLOG_COMMANDS = 5
"""How many of the newest commands for a backlog are sent: as many as a sensor-data queue holds."""

GIL_SWITCH_INTERVAL = 2e-4
"""The most seconds for which the executor's thread can keep the GIL from the control loop."""

ACK_TIMEOUT = 0.3
"""The most seconds to wait, on exit, for subscribers to acknowledge the safe command."""

SURVEY_PERIOD = 0.1
"""Seconds between two looks at the ROS graph and the parameters."""


class ControllerNode(ControllerCore):
    """Answers joint states with commands.

    States are answered on the thread of `state_loop`, and all else runs on the executor's thread.

    Attributes:
        configure_error: Why configuring last failed, if it has.
    """

    def __init__(self) -> None:
        super().__init__()
        self.base_topics: BaseTopics | None = None
        self.configure_error: InputError | None = None
        self.reporter = Reporter(self)
        self.gain_topics = GainTopics(self)
        self.progress_topics = ProgressTopics(self)
        self.create_subscription(JointState, graph.SETPOINT, self.on_setpoint, RELIABLE)
        self.add_on_set_parameters_callback(self.on_set_parameters)
        create_steady_timer(self, SURVEY_PERIOD, self.survey)
        self.state_loop = StateLoop(self, graph.JOINT_STATES, self.lock, self.on_samples)
        _refuse_invalid_transitions(self)

        if self.parameters["autostart"]:
            self.trigger_configure()
            if self.configure_error is not None:
                raise self.configure_error
            self.trigger_activate()

        sys.setswitchinterval(GIL_SWITCH_INTERVAL)
        self.state_loop.start()

    def follow_gain(self) -> None:
        """Add the topics that the gain in use needs, and keep them up to date."""
        with self.lock:
            gain = self.controller.gain
            for kind in self.controller.messages:
                self.add_command_publisher(kind)
        if gain is not None:
            self.state_loop.follow_period(gain.period)
        if gain is not None and gain.wheel_settings is not None and self.base_topics is None:
            from . import base_topics

            self.base_topics = base_topics.BaseTopics(self)
        if self.base_topics is not None:
            self.base_topics.survey()

    def run_once(self, executor: Any) -> None:
        """Handle one ROS callback, and raise any exception that has ended the control loop."""
        executor.spin_once(SPIN_TIMEOUT)
        if self.state_loop.failure is not None:
            raise self.state_loop.failure

    def survey(self) -> None:
        """Take in any change of the ROS graph or of the live parameters, and then report."""
        self.clock_publisher_count = self.count_publishers(self.resolve_topic_name("/clock"))
        self.gain_topics.survey()
        self.follow_gain()
        self.controller.is_heard = self.controller.gain is not None and not self.unheard_topics()
        self.controller.setpoint_rate = self.parameters["setpoint_rate"]
        self.controller.reached_band = self.parameters["reached_band"]
        swing_up = self.parameters["swing_up"]
        with self.lock:
            self.controller.swing_up = swing_up
        self.progress_topics.survey()
        self.reporter.report()

    def on_set_parameters(self, changes: list[Any]) -> SetParametersResult:
        """Withdraw `swing_up` without waiting for the next survey. Refuse nothing."""
        if any(change.name == "swing_up" and change.value is False for change in changes):
            with self.lock:
                self.controller.swing_up = False
        return SetParametersResult(successful=True)

    def close(self) -> None:
        """End the control loop and deliver the safe command, before the node is destroyed."""
        self.state_loop.stop()
        if self.stop_control("stopped"):
            for kind in self.controller.messages:
                self.command_publishers[kind].wait_for_all_acked(Duration(seconds=ACK_TIMEOUT))
            log(self.get_logger(), OK, "stopping: the safe command was sent")

    # Control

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
        if answers:
            self.progress_topics.publish()

    def stop_control(self, reason: str) -> bool:
        """Deactivate the controller, and return whether the safe command was sent.

        This blocks until any braking is over and all repeats are out, so that none comes after
        another node takes over.
        """
        with self.lock:
            safe_command = self.controller.deactivate(reason)
            if safe_command is None:
                return False

            self.publish_command(safe_command)
            while (gain := self.controller.gain) and (braking := self.controller.brake_on()):
                time.sleep(gain.period)
                self.publish_command(safe_command := braking)
            for _ in range(SAFE_SENDS - 1):
                time.sleep(SAFE_SPACING)
                self.publish_command(safe_command)
        return True

    def on_setpoint(self, message: JointState) -> None:
        """Move the target to the positions in a message, or warn that it is refused."""
        try:
            with self.lock:
                if self.controller.law is None:
                    raise InputError("there is no gain yet.")
                self.controller.law.request(message.name, message.position, message.velocity)
        except InputError as error:
            self.reporter.warn_briefly(f"a setpoint was refused: {error}")
        self.progress_topics.update_reached()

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
        self.gain_topics.open()
        return TransitionCallbackReturn.SUCCESS

    def load_gain_file(self) -> None:
        """Load the gain in `gain_file`, if that is set. Raises `InputError` if it is unusable."""
        path = self.parameters["gain_file"]
        if path:
            gain = Gain.load(path)
            with prefix_errors(path):
                self.gain_history.offer(gain)
            self.follow_gain()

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
            self.gain_history = self.create_gain_history()
        self.gain_topics.close()
        return TransitionCallbackReturn.SUCCESS

    def on_error(self, state: Any) -> Any:
        """Clean up after a transition that raised, and return SUCCESS."""
        return self.on_cleanup(state)

    def on_shutdown(self, state: Any) -> Any:
        """Clean up for good, and return SUCCESS."""
        result = self.on_cleanup(state)
        self.controller.reason = "finalized"
        return result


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
