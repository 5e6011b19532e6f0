"""State-to-command latency beside a bare rclpy echo node, and balancing while an anneal shares the cores."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

import dann_ros
from dann_ros.runtime import graph

from .common import against, heading

ECHO = """
import rclpy
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
rclpy.init()
node = rclpy.create_node("echo", namespace="echo")
commands = node.create_publisher(Float64MultiArray, "effort_controller/commands", 10)
answer = lambda state: commands.publish(Float64MultiArray(data=[state.position[0]]))
node.create_subscription(JointState, "joint_states", answer, qos_profile_sensor_data)
rclpy.spin(node)
"""


def start(cleanup: ExitStack, *words: str) -> None:
    process = cleanup.enter_context(
        subprocess.Popen([sys.executable, *words], stderr=subprocess.DEVNULL)
    )
    cleanup.callback(process.terminate)


def start_graph(cleanup: ExitStack, launch: str, **given: str) -> None:
    for process in graph.processes(launch, given):
        start(cleanup, "-m", f"dann_ros.nodes.{process.executable}", *process.argv)


class Driver:
    """Publishes a state, and times the command that answers it. Each state is different, so no other command counts."""

    def __init__(self, namespace: str, law: Callable[[float], float]) -> None:
        self.node, self.executor = (
            rclpy.create_node("driver", namespace=namespace, start_parameter_services=False),
            SingleThreadedExecutor(),
        )
        self.states = self.node.create_publisher(
            JointState, graph.JOINT_STATES, qos_profile_sensor_data
        )
        self.node.create_subscription(Float64MultiArray, graph.COMMANDS, self.on_command, 10)
        self.executor.add_node(self.node)
        self.state = JointState(
            name=["slider", "hinge"], position=[0.1, 0.01], velocity=[0.0, 0.0], effort=[0.0, 0.0]
        )
        self.cases = [(place, law(place)) for place in np.linspace(0.1, 0.2, 1000).tolist()]
        self.answered = self.expected = 0.0

    def on_command(self, message: Any) -> None:
        if abs(message.data[0] - self.expected) < 1e-9:
            self.answered = time.perf_counter()

    def trips(self, rate: float, seconds: float) -> list[float]:
        for _ in range(10):
            self.executor.spin_once(0.002)  # The safe commands that followed the last pause.
        found, due = [], time.perf_counter()
        for case in self.cases[: round(rate * seconds)]:
            self.state.position[0], self.expected = case
            time.sleep(max(0.0, (due := due + 1 / rate) - time.perf_counter()))
            sent = time.perf_counter()
            self.states.publish(self.state)
            while self.answered < sent and time.perf_counter() < sent + 0.5:
                self.executor.spin_once(0.5)
            found.append(self.answered - sent if self.answered > sent else 0.5)
        return found


def latency(gain: Path) -> None:
    with ExitStack() as cleanup:
        start(cleanup, "-c", ECHO)
        start_graph(cleanup, "deploy", gain=str(gain), plant="false", namespace="ours")
        law = dann_ros.Gain.load(gain)
        drivers = [
            Driver("ours", lambda place: float(law([place, 0.01, 0, 0])[0])),
            Driver("echo", float),
        ]
        for driver in drivers:
            while max(driver.trips(100, 0.03)) >= 0.5:
                pass
        for rate, rounds in ((100, 20), (1000, 6)):
            trips = np.array(
                [[driver.trips(rate, 1.0)[2:] for driver in drivers] for _ in range(rounds)]
            )
            for percentile, target in ((50, 1.2), (99, 1.5)):
                ours, echo = 1e3 * np.percentile(trips, percentile, axis=(0, 2))
                against(
                    f"round trip at {rate} Hz, p{percentile}",
                    f"{ours:.2f} ms, {echo:.2f} ms",
                    ours / echo,
                    target,
                    False,
                )


def under_load() -> None:
    node, angles = rclpy.create_node("watch"), []
    node.create_subscription(
        JointState,
        graph.JOINT_STATES,
        lambda state: angles.append(state.position[1]),
        qos_profile_sensor_data,
    )
    anneal, push = (node.create_client(Trigger, name) for name in ("annealer/anneal", "plant/push"))
    with ExitStack() as cleanup:
        start_graph(cleanup, "anneal")
        while len(angles) < 100 or max(map(abs, angles[-100:])) > 0.01:
            rclpy.spin_once(node)
        angles.clear()
        node.create_timer(
            0.1, lambda: anneal.call_async(Trigger.Request())
        )  # Refused while one is running.
        node.create_timer(2.0, lambda: push.call_async(Trigger.Request()))
        began = time.monotonic()
        while time.monotonic() < began + 15:
            rclpy.spin_once(node)
    measured = f"15 s, a push every 2 s, {len(angles) / 15:.0f} states a second"
    against(
        "the pole's largest angle while anneals run back to back",
        measured,
        max(map(abs, angles)),
        0.2,
        False,
        " rad",
    )


def main() -> None:
    heading("work", "the controller, and a bare echo node", "figure", "target")
    rclpy.init()
    with tempfile.TemporaryDirectory() as folder:
        dann_ros.anneal("cartpole").save(gain := Path(folder, "gain.yaml"))
        latency(gain)
    under_load()
