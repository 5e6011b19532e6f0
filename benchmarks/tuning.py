"""Tuning at the robot, over real topics: how long a new gain takes, and whether any is lost."""

import os
import random
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64MultiArray, String
from std_srvs.srv import Trigger

import dann_ros
from dann_ros import Gain
from dann_ros.nodes import gain_client
from dann_ros.nodes.common import LATCHED
from dann_ros.runtime.bringup import graph
from dann_ros.runtime.control import commands

from .measure import run_dann, run_python
from .table import at_most, heading, row

BARE_PUBLISHER = """
import rclpy
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String

rclpy.init()
node = rclpy.create_node("bare", namespace="send")
latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
publisher = node.create_publisher(String, "gain", latched)
while not publisher.get_subscription_count():
    rclpy.spin_once(node, timeout_sec=0.01)
publisher.publish(String(data="text"))
publisher.wait_for_all_acked()
"""
"""The least that a program must do to hand over a text: find a subscriber, and be acknowledged."""

SENDS = 30

OPERATIONS = 200

FACTORS = (0.5, 2.0, 4.0)
"""The weight r is set to these multiples of its default, in turn."""


class Bench:
    """A namespace, the nodes that were started in it, and what the controller last reported."""

    def __init__(self, cleanup: ExitStack, namespace: str) -> None:
        self.cleanup = cleanup
        self.namespace = namespace
        self.node = rclpy.create_node("bench", namespace=namespace)
        cleanup.callback(self.node.destroy_node)
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_reports, 100)
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self.report: dict[str, str] = {}
        self._clients: dict[str, Any] = {}

    def start(self, process: graph.Process) -> None:
        """Start a node, which ends with the cleanup."""
        command = [sys.executable, "-m", f"dann_ros.nodes.{process.executable}", *process.argv]
        started = self.cleanup.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
        self.cleanup.callback(started.terminate)
        self.processes[process.executable] = started

    def until(self, condition: Callable[[], object], seconds: float = 90.0) -> bool:
        """Handle messages until the condition holds. Return whether it did in time."""
        deadline = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > deadline:
                return False
            self.executor.spin_once(0.02)
        return True

    def names(self, gain: Gain) -> bool:
        """Return whether diagnostics come to name this gain."""
        fingerprint = gain.fingerprint
        return self.until(lambda: self.report.get("gain") == fingerprint, 20)

    def await_other_gain(self, fingerprint: str) -> None:
        """Return once diagnostics name another gain than this."""
        if not self.until(lambda: self.report["gain"] != fingerprint):
            raise RuntimeError("no new gain came")

    def answer(self, future: Any) -> Any:
        """Return a service's response."""
        if not self.until(future.done, 20):
            raise RuntimeError("a service did not answer")
        return future.result()

    def call(self, service: str, kind: Any = Trigger, **request: Any) -> Any:
        """Call a service, and return its response."""
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
        self.until(self._clients[service].service_is_ready)
        return self.answer(self._clients[service].call_async(kind.Request(**request)))

    def forget_services(self) -> None:
        """Drop the clients, whose server has gone."""
        for client in self._clients.values():
            self.node.destroy_client(client)
        self._clients.clear()

    def _on_reports(self, message: DiagnosticArray) -> None:
        for status in message.status:
            if status.name == f"/{self.namespace}/controller":
                self.report = {pair.key: pair.value for pair in status.values}


def time_new_weights(folder: Path) -> None:
    """Time `lab_cartpole` from a new weight to its gain running, and watch the pole meanwhile."""
    cache = os.environ["DANN_CACHE_DIR"]
    (default,) = dann_ros.anneal("lab_cartpole").task["r"].values()
    weights = [factor * default for factor in FACTORS]
    alone = []
    for weight in weights:
        arguments = ("anneal", "lab_cartpole", "--set", f"r={weight}")
        run_dann(*arguments, cache=cache)
        alone.append(run_dann(*arguments, cache=cache).seconds)

    with ExitStack() as cleanup:
        bench = Bench(cleanup, "weights")
        output = folder / "lab.yaml"
        given = {"namespace": bench.namespace, "task": "lab_cartpole", "output": str(output)}
        for process in graph.processes("anneal", given):
            bench.start(process)
        bench.until(lambda: bench.report.get("state") == "balancing")
        bench.until(lambda: False, 6)

        angles: list[float] = []
        bench.node.create_subscription(
            JointState,
            graph.JOINT_STATES,
            lambda state: angles.append(abs(state.position[1])),
            qos_profile_sensor_data,
        )
        bands = [Gain.load(output).task["band"]]
        seconds = []
        for weight in weights:
            running = bench.report["gain"]
            began = time.perf_counter()
            change = Parameter("r", value=weight).to_parameter_msg()
            bench.call("annealer/set_parameters", SetParameters, parameters=[change])
            bench.call("annealer/anneal")
            bench.await_other_gain(running)
            seconds.append(time.perf_counter() - began)
            bands.append(Gain.load(output).task["band"])
            bench.until(lambda: False, 3)

    ours, anneal = statistics.median(seconds), statistics.median(alone)
    work = "`lab_cartpole`: from a new weight to its gain running, against `dann anneal`"
    at_most(work, f"{ours:.1f} s, {anneal:.1f} s", ours / anneal, target=1.5)
    at_most(
        "the pole's largest reading meanwhile, against the narrowest band",
        f"{max(angles):.3f} rad, {min(bands):g}",
        max(angles) / min(bands),
        target=1,
    )


def time_send(folder: Path) -> None:
    """Time `dann send` and a bare publisher, against the same controller.

    A new node may wait up to 3 s for DDS discovery, and that is likelier after a quick run than
    after a slow one. So the order is random, and the fastest runs are shown beside the means.
    """
    path, sent = folder / "lab.yaml", folder / "sent.yaml"
    gain = Gain.load(path)
    order = ["send", "bare"] * SENDS
    random.Random(0).shuffle(order)

    sends, bare = [], []
    with ExitStack() as cleanup:
        bench = Bench(cleanup, "send")
        bench.start(graph.Process("controller", {"gain_file": str(path)}, bench.namespace))
        bench.names(gain)
        for turn, kind in enumerate(order, 1):
            if kind == "send":
                replace(gain, K=(1 + turn / 1000) * gain.K).save(sent)
                sends.append(run_dann("send", sent, "--namespace", bench.namespace).seconds)
            else:
                bare.append(run_python("-c", BARE_PUBLISHER).seconds)

    summaries: dict[str, Callable[[list[float]], float]] = {"mean": statistics.mean, "fastest": min}
    for name, summary in summaries.items():
        ours, least = summary(sends), summary(bare)
        work = f"`dann send`, less a bare publisher: the {name} of {SENDS}"
        at_most(work, f"{ours:.2f} s, {least:.2f} s", ours - least, target=1, unit=" s")
    row("the slowest of each", f"{max(sends):.2f} s, {max(bare):.2f} s", "", "")


class Probe:
    """Tells which gain runs from the commands alone, for a robot that is held off its pose.

    The gains differ in their effort limits, at which the commands of a held robot end up.
    """

    def __init__(self, bench: Bench, gain: Gain) -> None:
        self.bench = bench
        self.command = 0.0
        node = bench.node
        self._states = node.create_publisher(JointState, graph.JOINT_STATES, 10)
        self._imu = node.create_publisher(Imu, graph.IMU, 10)
        topic = commands.topic(gain.input_signals[0].kind.value)
        node.create_subscription(Float64MultiArray, topic, self._on_command, 10)

        joints = gain.wheel_settings.joints if gain.wheel_settings else ["slider", "hinge"]
        positions = [0.0, 0.0] if gain.wheel_settings else [0.0, 0.1]
        self._state = JointState(name=joints, position=positions, velocity=[0.0, 0.0])
        self._leaning = Imu()
        self._leaning.orientation.y, self._leaning.orientation.w = 0.05, 0.99875
        node.create_timer(gain.period, self._publish)

    def sees(self, gain: Gain) -> bool:
        """Return whether the commands come to be at this gain's limit."""
        self.command = 0.0
        return self.bench.until(lambda: abs(self.command - gain.effort_limit[0]) < 1e-12, 10)

    def _publish(self) -> None:
        self._imu.publish(self._leaning)
        self._states.publish(self._state)

    def _on_command(self, message: Float64MultiArray) -> None:
        self.command = abs(message.data[0])


def shuffle(task: str, folder: Path, operations: int = OPERATIONS) -> int:
    """Swap, refuse, revert and restart at random, against a plain list. Return the mismatches."""
    base = dann_ros.anneal(task)
    rng = random.Random(0)

    def variant(index: int) -> Gain:
        return replace(base, effort_limit=base.effort_limit * (0.02 + index / 1e5))

    first = variant(0)
    first.save(folder / f"{task}.yaml")
    # A held robot stalls its drive, which would count as a fall.
    parameters = {"gain_file": str(folder / f"{task}.yaml"), "auto_revert": False}
    controller = graph.Process("controller", parameters, task)

    with ExitStack() as cleanup:
        bench = Bench(cleanup, task)
        probe = Probe(bench, base)
        latch = bench.node.create_publisher(String, graph.GAIN, LATCHED)
        client = gain_client.create_client(bench.node)
        bench.start(controller)

        history, latched, mismatches = [first], None, 0
        for index in range(1, operations + 1):
            mismatches += not (bench.names(history[-1]) and probe.sees(history[-1]))

            new = variant(index)
            kinds = ("send", "publish", "refuse", "revert", "restart")
            (kind,) = rng.choices(kinds, weights=(25, 20, 20, 27, 8))
            if kind == "send":
                bench.until(client.service_is_ready)
                mismatches += not bench.answer(
                    gain_client.ask(client, new.dumps())
                ).result.successful
                history.append(new)
            elif kind == "publish":
                latch.publish(String(data=new.dumps()))
                history.append(new)
                latched = new
            elif kind == "refuse":
                wrong = replace(new, K=-new.K).dumps()
                text = rng.choice([wrong, wrong.replace("/position", "x/position"), "{"])
                bench.until(client.service_is_ready)
                mismatches += bench.answer(gain_client.ask(client, text)).result.successful
            elif kind == "revert":
                mismatches += bench.call("controller/revert").success != (len(history) > 1)
                if len(history) > 1 and history.pop() is latched:
                    latched = None
            else:
                bench.processes["controller"].send_signal(signal.SIGINT)
                bench.processes["controller"].wait()
                bench.forget_services()
                bench.until(lambda: not client.service_is_ready(), 30)
                bench.report = {}
                bench.start(controller)
                history = [first] if latched is None else [first, latched]
        return mismatches + (not (bench.names(history[-1]) and probe.sees(history[-1])))


def main() -> None:
    """Print the table."""
    heading("work", "measured", "figure", "target")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ |= {"DANN_CACHE_DIR": str(folder / "cache"), "ROS_HOME": str(folder / "ros")}
        rclpy.init()
        time_new_weights(folder)
        time_send(folder)
        for task in ("cartpole", "lab_cartpole", "balancer"):
            mismatches = shuffle(task, folder)
            work = f"`{task}`: {OPERATIONS} random swaps, refusals, reverts and restarts"
            row(work, "", f"{mismatches} mismatches", "0 MISSED" if mismatches else "0")
        rclpy.shutdown()
