"""Real node processes, and a node of the test's own that talks to them. Every wait is for a condition."""

import contextlib
import signal
import subprocess
import sys
import threading
import uuid
from pathlib import Path

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String
from std_srvs.srv import Trigger
from support import ROOT, until

from dann_ros.runtime.graph import Process

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
COMMANDS = "effort_controller/commands"


def children_of(pid):
    found = []
    for path in Path(f"/proc/{pid}/task").glob("*/children"):
        with contextlib.suppress(OSError):
            found += map(int, path.read_text().split())
    return found + [grandchild for child in found for grandchild in children_of(child)]


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


class Stack:
    """One namespace: the processes started in it, and all that is heard there."""

    def __init__(self, folder, namespace=None):
        self.folder, self.namespace = (
            folder,
            f"t{uuid.uuid4().hex[:8]}" if namespace is None else namespace,
        )
        self.processes, self.logs, self.started = {}, {}, []
        self.states, self.commands, self.gains, self.reports, self._publishers = [], [], [], [], {}
        self._clients = {}
        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context)
        self.node = rclpy.create_node("test", namespace=self.namespace, context=self.context)
        self.listen(JointState, "joint_states", self.states.append, qos_profile_sensor_data)
        self.command_listener = self.listen(
            Float64MultiArray, COMMANDS, lambda message: self.commands.append(list(message.data))
        )
        self.listen(String, "gain", lambda message: self.gains.append(message.data), LATCHED)
        self.listen(
            DiagnosticArray, "/diagnostics", lambda message: self.reports.extend(message.status)
        )
        self.executor, self.running = SingleThreadedExecutor(context=self.context), True
        self.executor.add_node(self.node)
        self.thread = threading.Thread(target=self._spin)
        self.thread.start()

    def _spin(self):
        while self.running:
            with contextlib.suppress(rclpy.exceptions.InvalidHandle):
                self.executor.spin_once(0.05)

    def listen(self, kind, topic, callback, qos=100):
        return self.node.create_subscription(kind, topic, callback, qos)

    def publisher(self, kind, topic, qos=10):
        if topic not in self._publishers:
            self._publishers[topic] = self.node.create_publisher(kind, topic, qos)
        return self._publishers[topic]

    def start(self, name, *extra, prefix=(), **parameters):
        texts = {
            key: value if isinstance(value, bool | int | float) else str(value)
            for key, value in parameters.items()
        }
        self.run(Process(name, texts, self.namespace), *extra, prefix=prefix)
        return self.processes[name]

    def run(self, process, *extra, prefix=()):
        name = process.executable
        self.logs[name] = self.folder / f"{self.namespace}-{name}.log"
        with open(self.logs[name], "w") as log:
            command = [
                *prefix,
                sys.executable,
                "-m",
                f"dann_ros.nodes.{name}",
                *process.argv,
                *extra,
            ]
            self.processes[name] = subprocess.Popen(command, stdout=log, stderr=log, cwd=ROOT)
        self.started.append(self.processes[name])

    def log(self, name):
        return self.logs[name].read_text()

    def stop(self, name, number=signal.SIGINT):
        self.processes[name].send_signal(number)
        return self.processes[name].wait(20)

    def heard_plant(self):
        until(lambda: self.states, "a joint state")

    def heard_gains(self, count=1):
        until(lambda: len(self.gains) >= count, "a gain")
        return self.gains

    def said(self, name):
        return [
            report
            for report in list(self.reports)
            if report.name == f"/{self.namespace}/{name}".replace("//", "/")
        ]

    def says(self, name, text, each=None):
        """Wait for a new report that holds `text`."""
        seen = len(self.said(name))
        return until(
            lambda: [report for report in self.said(name)[seen:] if text in report.message],
            f"{name}: {text}",
            each=each,
        )[0]

    def call(self, service, kind=Trigger, **request):
        if (
            service not in self._clients
        ):  # Every node keeps a record of each new client, which would look like a leak.
            self._clients[service] = self.node.create_client(kind, service)
        client = self._clients[service]
        assert client.wait_for_service(30), service
        future = client.call_async(kind.Request(**request))
        until(future.done, service)
        return future.result()

    def balanced(self, target=0.0, tolerance=0.01):
        """Wait for 20 new states in a row near the target."""

        def calm():
            recent = self.states[seen:][-20:]
            errors = [
                np.linalg.norm([*(np.array(state.position) - target), *state.velocity])
                for state in recent
            ]
            return len(recent) == 20 and max(errors) < tolerance

        seen = len(self.states)
        until(calm, "balance")

    def send_state(self, position=(0.0, 0.1), velocity=(0.0, 0.0), name=("slider", "hinge")):
        message = JointState(name=list(name), position=list(position), velocity=list(velocity))
        self.publisher(JointState, "joint_states", qos_profile_sensor_data).publish(message)

    def answer(self, expected, **state):
        """Send a state until the command for it comes."""
        seen = len(self.commands)
        matches = lambda: any(
            len(got) == len(expected) and np.allclose(got, expected) for got in self.commands[seen:]
        )
        until(matches, f"the command {expected}", each=lambda: self.send_state(**state))

    def close(self):
        family = [
            pid
            for process in self.started
            if process.poll() is None
            for pid in children_of(process.pid)
        ]
        for process in self.started:
            if process.poll() is None:
                process.terminate()
        try:
            for process in self.started:
                process.wait(20)
        finally:
            for process in self.started:
                process.kill()
            self.running = False
            self.thread.join()
            self.executor.shutdown()
            self.node.destroy_node()
            rclpy.shutdown(context=self.context)
        until(lambda: not any(map(is_alive, family)), "every child to end", 10)
        for name in self.logs:
            print(f"--- {name}\n{self.log(name)}")
            assert "Traceback" not in self.log(name)
