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

from ..errors import InputError, blame, gist
from ..gain import Gain
from ..runtime import graph
from ..runtime.clock import Moment, Timekeeper
from ..runtime.controller import SAFE_SENDS, SAFE_SPACING, Controller
from ..runtime.joint_states import Sample
from ..runtime.status import ERROR, OK, WARN, Concern
from .common import LATCHED, RELIABLE, Diagnostics, log, run, steady_timer
from .parameters import Parameters, TakesEmptyLists
from .state_loop import StateLoop, Unserved, poll

ANSWERED = 5
"""How many states of a backlog get their answers sent: the newest, and as many as a sensor-data queue holds."""

GRACE = 2.0
"""Seconds that discovery gets before a missing clock or listener is reported."""


class ControllerNode(TakesEmptyLists, LifecycleNode):  # type: ignore[misc]
    """Commands are sent from `StateLoop`'s thread, and all else runs on the executor. `lock` guards the controller."""

    def __init__(self) -> None:
        self.ticks: Any = None
        super().__init__("controller", automatically_declare_parameters_from_overrides=True)
        self.given = Parameters(self, "controller")
        if not self.given["gain_topic"] and not self.given["gain_file"]:
            raise InputError("gain_topic is false, so gain_file is needed.")
        self.lock, self.controller = threading.Lock(), self.fresh()
        self.gains: Any = None
        self.failure: InputError | None = None
        self.born = self.reported = time.monotonic()
        self.concerns: list[Concern] = []
        self.passing: dict[str, float] = {}
        self.timekeeper, self.clocks = Timekeeper(), 0
        # Not a lifecycle publisher, which would swallow the safe command on deactivation.
        self.commands, self.message = (
            self.create_publisher(Float64MultiArray, graph.COMMANDS, RELIABLE),
            Float64MultiArray(),
        )
        self.diagnostics = Diagnostics(self)
        self.create_subscription(JointState, graph.SETPOINT, self.on_setpoint, RELIABLE)
        steady_timer(self, 0.1, self.report)
        self.loop = StateLoop(self, graph.JOINT_STATES, self.lock, self.on_samples)
        self.guard_transitions()
        if self.given["autostart"]:
            self.trigger_configure()
            if self.failure:
                raise self.failure
            self.trigger_activate()
        sys.setswitchinterval(
            2e-4
        )  # How long the executor's thread can keep the GIL from a joint state.
        self.loop.start()

    def fresh(self) -> Controller:
        given = self.given
        controller = Controller(
            given["joints"], given["safe_command"], given["setpoint_rate"], given["state_timeout"]
        )
        controller.active, controller.reason = False, "unconfigured"
        return controller

    def create_subscription(self, msg_type: Any, *arguments: Any, **options: Any) -> Any:
        """Keep rclpy's own `/clock` from the executor, which spends half a core on it at 1 kHz. `now` polls it."""
        if msg_type is not Clock:
            return super().create_subscription(msg_type, *arguments, **options)
        self.ticks = super().create_subscription(
            msg_type, *arguments, **options | {"callback_group": Unserved()}
        )
        return self.ticks

    def guard_transitions(self) -> None:
        """rclpy raises, and so ends the node, on a transition that its state lacks: configure while active, say."""
        (service,) = (service for service in self.services if service.srv_type is ChangeState)
        change = service.callback

        def guarded(request: Any, response: Any) -> Any:
            try:
                return change(request, response)
            except rclpy_implementation.RCLError:
                response.success = False
                return response

        service.callback = guarded

    def now(self) -> Moment:
        """Return simulated time where there is one clock, and else a steady time that the system's cannot move."""
        clock = self.get_clock()
        if self.ticks is not None:
            poll(self.ticks)
        trusted = clock.ros_time_is_active and self.clocks < 2
        return self.timekeeper.read(
            time.monotonic(), 1e-9 * clock.now().nanoseconds if trusted else None
        )

    def send(self, command: list[float] | None) -> None:
        if command is not None:
            self.message.data = command
            self.commands.publish(self.message)

    def on_samples(self, samples: list[Sample]) -> None:
        """Answer states. The caller holds `lock`."""
        now = self.now()
        answers = [self.controller.on_state(sample, *now) for sample in samples]
        for command in [answer for answer in answers if answer is not None][-ANSWERED:]:
            self.send(command)
        self.send(self.controller.on_tick(*now))

    def stand_down(self, reason: str) -> bool:
        """Stop, and tell whether the safe command was sent. All its repeats are out before another node takes over."""
        with self.lock:
            command = self.controller.deactivate(reason)
            for _ in range(0 if command is None else SAFE_SENDS):
                self.send(command)
                time.sleep(SAFE_SPACING)
        return command is not None

    def on_gain(self, message: String) -> None:
        try:
            gain = Gain.loads(message.data)
            with self.lock:
                self.controller.load(gain)
            self.get_logger().info("a gain arrived, and is now in use")
        except InputError as error:
            self.warn_briefly(
                f"a gain was refused{', and the old one stays' if self.controller.gain else ''}: {error}"
            )

    def on_setpoint(self, message: JointState) -> None:
        try:
            with self.lock:
                if self.controller.gain is None:
                    raise InputError("there is no gain yet.")
                self.controller.setpoint.request(message.name, message.position)
        except InputError as error:
            self.warn_briefly(f"a setpoint was refused: {error}")

    def warn_briefly(self, text: str) -> None:
        """Log a warning, and keep it on `/diagnostics` for a few seconds."""
        if text not in self.passing:
            log(self.get_logger(), WARN, text)
        self.passing = dict([*self.passing.items(), (text, time.monotonic() + 3)][-3:])

    def on_configure(self, _: Any) -> Any:
        try:
            if path := self.given["gain_file"]:
                gain = Gain.load(path)
                with self.lock, blame(path):
                    self.controller.load(gain)
        except InputError as error:
            self.failure = error
            if not self.given["autostart"] or self.loop.is_alive():
                log(self.get_logger(), ERROR, str(error))
            return TransitionCallbackReturn.FAILURE
        self.controller.reason = "inactive"
        if self.given["gain_topic"]:
            self.gains = self.create_subscription(String, graph.GAIN, self.on_gain, LATCHED)
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, _: Any) -> Any:
        with self.lock:
            self.controller.activate()
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, _: Any) -> Any:
        self.stand_down("inactive")
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, _: Any) -> Any:
        self.stand_down("inactive")
        with self.lock:
            self.controller = self.fresh()
        if self.gains is not None:
            self.destroy_subscription(self.gains)
            self.gains = None
        return TransitionCallbackReturn.SUCCESS

    on_error = on_cleanup

    def on_shutdown(self, state: Any) -> Any:
        result = self.on_cleanup(state)
        self.controller.reason = "finalized"
        return result

    def report(self) -> None:
        """Log what happened, and publish diagnostics on a change and twice a second."""
        self.clocks = self.count_publishers(self.resolve_topic_name("/clock"))
        with self.lock:
            events = list(self.controller.events)
            self.controller.events.clear()
        for level, text in events[-4:]:
            log(self.get_logger(), level, text)
        if not events and time.monotonic() - self.reported < 0.45:
            return
        self.reported = time.monotonic()
        self.passing = {
            text: until for text, until in self.passing.items() if until > self.reported
        }
        publishers, rate = (
            self.count_publishers(self.loop.subscription.topic_name),
            self.given["setpoint_rate"],
        )
        concerns = self.graph_concerns()
        with self.lock:
            self.controller.setpoint_rate = rate
            concerns += self.controller.concerns(publishers)
            step, self.loop.transit.resynced = self.loop.transit.resynced, 0.0
            if step > self.controller.stale:
                self.warn_briefly(
                    f"joint states keep coming {step:.2g} s late; a clock is taken to have stepped"
                )
            status = self.controller.status(
                *self.now(), [*concerns, *((WARN, text) for text in self.passing)]
            )
        for level, text in concerns:
            if (level, gist(text)) not in self.concerns:
                log(self.get_logger(), level, text)
        self.concerns = [(level, gist(text)) for level, text in concerns]
        self.diagnostics.publish(status)

    def graph_concerns(self) -> list[Concern]:
        if self.reported - self.born < GRACE:
            return []
        found = []
        if self.get_clock().ros_time_is_active and not self.timekeeper.simulated:
            why = ("nothing publishes /clock", "/clock stands still", "/clock has two publishers")[
                min(self.clocks, 2)
            ]
            found.append((WARN, f"use_sim_time is set, but {why}; wall time is used"))
        if (
            self.controller.gain
            and self.controller.active
            and not self.commands.get_subscription_count()
        ):
            found.append(
                (WARN, f"nobody hears the commands: {self.commands.topic_name} has no subscriber")
            )
        return found

    def turn(self, executor: Any) -> None:
        executor.spin_once(0.1)
        if self.loop.failure:
            raise self.loop.failure

    def finish(self) -> None:
        self.loop.stop()
        if self.stand_down("stopped"):
            self.commands.wait_for_all_acked(Duration(seconds=0.3))
            log(self.get_logger(), OK, "stopping: the safe command was sent")


def main() -> None:
    run("controller", ControllerNode)


if __name__ == "__main__":
    main()
