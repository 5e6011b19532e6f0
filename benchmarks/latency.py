"""State-to-command latency beside a bare rclpy node, and balancing while an anneal runs."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

import dann_ros
from dann_ros.runtime.bringup import graph
from dann_ros.runtime.control import commands

from .table import at_most, heading

ECHO_NODE = """
import rclpy
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

def answer(state):
    commands.publish(Float64MultiArray(data=[state.position[0]]))

rclpy.init()
node = rclpy.create_node("echo", namespace="echo")
commands = node.create_publisher(Float64MultiArray, "effort_controller/commands", 10)
node.create_subscription(JointState, "joint_states", answer, qos_profile_sensor_data)
rclpy.spin(node)
"""
"""The least that a Python node can do: it answers each state with the cart's position."""

POLE_ANGLE = 0.01
"""The angle in every state that is timed, in rad."""

ANSWER_TIMEOUT = 0.5
"""The round trip that an unanswered state counts as, in s."""

WARM_UP_TRIPS = 10
"""How many round trips are left out after each pause. A compensator's filters settle in those."""

LOAD_SECONDS = 15
PUSH_INTERVAL = 2.0


def start_python(cleanup: ExitStack, *arguments: str) -> None:
    """Start a Python process that ends with `cleanup`."""
    process = subprocess.Popen([sys.executable, *arguments], stderr=subprocess.DEVNULL)
    cleanup.enter_context(process)
    cleanup.callback(process.terminate)


def start_graph(cleanup: ExitStack, launch: str, **arguments: str) -> None:
    """Start the nodes of a launch file. They end with `cleanup`."""
    for process in graph.processes(launch, arguments):
        start_python(cleanup, "-m", f"dann_ros.nodes.{process.executable}", *process.argv)


class Driver:
    """Publishes states, and times the command that answers each.

    The cart is somewhere else in each state, so no other command can pass for the answer.
    """

    def __init__(
        self, namespace: str, command_at: Callable[[float], float], kind: str = "effort"
    ) -> None:
        """`command_at` returns the command that is expected for a position of the cart."""
        self.node = rclpy.create_node("driver", namespace=namespace, start_parameter_services=False)
        self.publisher = self.node.create_publisher(
            JointState, graph.JOINT_STATES, qos_profile_sensor_data
        )
        self.node.create_subscription(Float64MultiArray, commands.topic(kind), self._on_command, 10)
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.node)

        self.state = JointState(
            name=["slider", "hinge"],
            position=[0.1, POLE_ANGLE],
            velocity=[0.0, 0.0],
            effort=[0.0, 0.0],
        )
        positions = np.linspace(0.1, 0.2, 1000).tolist()
        self.cases = [(position, command_at(position)) for position in positions]
        self.expected_command = 0.0
        self.answered_at = 0.0

    def wait_for_answers(self) -> None:
        """Return once three states in a row have been answered."""
        while max(self.round_trips(rate=100, seconds=0.03)) >= ANSWER_TIMEOUT:
            pass

    def round_trips(self, rate: float, seconds: float) -> list[float]:
        """Publish states at `rate` Hz for `seconds`, and return each one's round trip, in s."""
        # Take in the safe commands that followed the last pause.
        for _ in range(10):
            self.executor.spin_once(0.002)

        trips = []
        due = time.perf_counter()
        for position, command in self.cases[: round(rate * seconds)]:
            self.state.position[0] = position
            self.expected_command = command
            due += 1 / rate
            time.sleep(max(0.0, due - time.perf_counter()))
            trips.append(self._round_trip())
        return trips

    def _round_trip(self) -> float:
        """Publish the state, and return the seconds until its answer."""
        sent_at = time.perf_counter()
        self.publisher.publish(self.state)
        while self.answered_at < sent_at and time.perf_counter() < sent_at + ANSWER_TIMEOUT:
            self.executor.spin_once(ANSWER_TIMEOUT)

        if self.answered_at > sent_at:
            return self.answered_at - sent_at
        return ANSWER_TIMEOUT

    def _on_command(self, message: Float64MultiArray) -> None:
        if abs(message.data[0] - self.expected_command) < 1e-9:
            self.answered_at = time.perf_counter()


class RestingDriver(Driver):
    """Drives a compensator, whose command depends on all that it has read.

    The robot stays at its pose, so the law stays engaged. Each state gets one command, of 0.
    """

    def __init__(self, namespace: str, kind: str) -> None:
        super().__init__(namespace, lambda position: 0.0, kind)
        self.state.position[1] = 0.0
        self.cases = [(0.0, 0.0)] * len(self.cases)


def compare_at(work: str, rate: int, rounds: int, controller: Driver, echo: Driver) -> None:
    """Drive the two nodes in turn at `rate` Hz, for a second each, and print their round trips."""
    controller_trips = []
    echo_trips = []
    for _ in range(rounds):
        controller_trips += controller.round_trips(rate, seconds=1.0)[WARM_UP_TRIPS:]
        echo_trips += echo.round_trips(rate, seconds=1.0)[WARM_UP_TRIPS:]

    for percentile, target in ((50, 1.2), (99, 1.5)):
        controller_ms = 1e3 * float(np.percentile(controller_trips, percentile))
        echo_ms = 1e3 * float(np.percentile(echo_trips, percentile))
        at_most(
            f"{work} at {rate} Hz, p{percentile}",
            f"{controller_ms:.2f} ms, {echo_ms:.2f} ms",
            controller_ms / echo_ms,
            target,
        )


def latency(gain_file: Path, lab_file: Path) -> None:
    """Compare the round trips under a static gain and under a compensator with the echo node's."""
    with ExitStack() as cleanup:
        start_python(cleanup, "-c", ECHO_NODE)
        start_graph(cleanup, "deploy", gain=str(gain_file), namespace="ours")

        gain = dann_ros.Gain.load(gain_file)
        controller = Driver("ours", lambda position: float(gain([position, POLE_ANGLE, 0, 0])[0]))
        echo = Driver("echo", lambda position: position)
        controller.wait_for_answers()
        echo.wait_for_answers()

        compare_at("round trip", rate=100, rounds=20, controller=controller, echo=echo)
        compare_at("round trip", rate=1000, rounds=6, controller=controller, echo=echo)

        start_graph(cleanup, "deploy", gain=str(lab_file), namespace="lab")
        lab = RestingDriver("lab", "voltage")
        lab.wait_for_answers()
        compare_at("with a compensator", rate=100, rounds=20, controller=lab, echo=echo)


def under_load() -> None:
    """Watch the pole, which is pushed regularly, while the annealer is kept busy."""
    angles: list[float] = []

    def on_state(state: JointState) -> None:
        angles.append(state.position[1])

    def is_balanced() -> bool:
        return len(angles) >= 100 and max(map(abs, angles[-100:])) <= 0.01

    node = rclpy.create_node("watch")
    node.create_subscription(JointState, graph.JOINT_STATES, on_state, qos_profile_sensor_data)
    anneal = node.create_client(Trigger, "annealer/anneal")
    push = node.create_client(Trigger, "plant/push")

    with ExitStack() as cleanup:
        start_graph(cleanup, "anneal")
        while not is_balanced():
            rclpy.spin_once(node)
        angles.clear()

        # A request is refused while an anneal is running, so asking often keeps one going.
        node.create_timer(0.1, lambda: anneal.call_async(Trigger.Request()))
        node.create_timer(PUSH_INTERVAL, lambda: push.call_async(Trigger.Request()))
        deadline = time.monotonic() + LOAD_SECONDS
        while time.monotonic() < deadline:
            rclpy.spin_once(node)

    state_rate = len(angles) / LOAD_SECONDS
    at_most(
        "the pole's largest angle while anneals run back to back",
        f"{LOAD_SECONDS} s, a push every {PUSH_INTERVAL:g} s, {state_rate:.0f} states a second",
        max(map(abs, angles)),
        target=0.2,
        unit=" rad",
    )


def main() -> None:
    """Print the table."""
    heading("work", "the controller, and a bare echo node", "figure", "target")
    rclpy.init()
    with tempfile.TemporaryDirectory() as folder:
        gain_file = Path(folder, "gain.yaml")
        dann_ros.anneal("cartpole").save(gain_file)
        lab_file = Path(folder, "lab.yaml")
        dann_ros.anneal("lab_cartpole").save(lab_file)
        latency(gain_file, lab_file)
    under_load()
