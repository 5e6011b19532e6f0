"""Real node processes, and a test node that talks to them. Every wait is for a condition."""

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
from rcl_interfaces.srv import DescribeParameters, SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String
from std_srvs.srv import Trigger
from support import ROOT, until

from dann_ros.runtime.annealer import job
from dann_ros.runtime.bringup.graph import Process

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
COMMANDS = "effort_controller/commands"

BALANCED_STATES = 20
"""How many states in a row must be near the target for a robot to count as balanced."""

EXIT_TIMEOUT = 20
"""Seconds that a node gets to exit after a signal."""


def children_of(pid):
    """Return the ids of all descendants of a process, with its direct children first."""
    children = []
    for path in Path(f"/proc/{pid}/task").glob("*/children"):
        with contextlib.suppress(OSError):
            children += map(int, path.read_text().split())

    descendants = list(children)
    for child in children:
        descendants += children_of(child)
    return descendants


def anneal_of(annealer):
    """Wait until an annealer's child runs an anneal, and return the child's id.

    To stop a child between its fork and its exec would block the annealer, which waits for that.
    """

    def find():
        for pid in children_of(annealer.pid):
            with contextlib.suppress(OSError):
                if job.__name__ in Path(f"/proc/{pid}/cmdline").read_text():
                    return pid
        return None

    return until(find, "the anneal")


def process_state(pid):
    """Return the kernel's letter for the state of a process: "T" is stopped, "Z" is a zombie."""
    stat = Path(f"/proc/{pid}/stat").read_text()
    fields_after_name = stat.rpartition(")")[2].split()
    return fields_after_name[0]


def is_alive(pid):
    """Return whether a process exists and has not exited."""
    try:
        return process_state(pid) != "Z"
    except OSError:
        return False


class Stack:
    """One ROS namespace: the processes started in it, and every message received there.

    Attributes:
        processes: The latest process of each node, by the node's name.
        started: Every process that `close` must end.
        states: The `JointState` messages.
        commands: The commands, each a list of efforts.
        gains: The texts of the gains.
        reports: The `DiagnosticStatus` messages, from every namespace.
    """

    def __init__(self, folder, namespace=None):
        if namespace is None:
            namespace = f"t{uuid.uuid4().hex[:8]}"
        self.folder = folder
        self.namespace = namespace

        self.processes = {}
        self.logs = {}
        self.started = []

        self.states = []
        self.commands = []
        self.gains = []
        self.reports = []
        self._publishers = {}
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

        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self.running = True
        self.thread = threading.Thread(target=self._spin)
        self.thread.start()

    def _spin(self):
        while self.running:
            # A test may destroy a subscription while the executor waits on it.
            with contextlib.suppress(rclpy.exceptions.InvalidHandle):
                self.executor.spin_once(0.05)

    def listen(self, kind, topic, callback, qos=100):
        """Subscribe to a topic, and return the subscription."""
        return self.node.create_subscription(kind, topic, callback, qos)

    def publisher(self, kind, topic, qos=10):
        """Return the test node's publisher on a topic, which is created on first use."""
        if topic not in self._publishers:
            self._publishers[topic] = self.node.create_publisher(kind, topic, qos)
        return self._publishers[topic]

    def start(self, name, *extra, prefix=(), **parameters):
        """Start a node with these parameters, and return its `Popen`. See `run` for the rest."""
        for key, value in parameters.items():
            if not isinstance(value, bool | int | float):
                parameters[key] = str(value)

        self.run(Process(name, parameters, self.namespace), *extra, prefix=prefix)
        return self.processes[name]

    def run(self, process, *extra, prefix=()):
        """Start a `graph.Process`, with `prefix` before its command line and `extra` after it."""
        name = process.executable
        command = [*prefix, sys.executable, "-m", f"dann_ros.nodes.{name}", *process.argv, *extra]

        self.logs[name] = self.folder / f"{self.namespace}-{name}.log"
        with open(self.logs[name], "w") as log:
            self.processes[name] = subprocess.Popen(command, stdout=log, stderr=log, cwd=ROOT)
        self.started.append(self.processes[name])

    def log(self, name):
        """Return all that a node's latest process has printed."""
        return self.logs[name].read_text()

    def stop(self, name, number=signal.SIGINT):
        """Send a signal to a node, and return its exit status."""
        self.processes[name].send_signal(number)
        return self.processes[name].wait(EXIT_TIMEOUT)

    def heard_plant(self):
        """Wait for the first joint state."""
        until(lambda: self.states, "a joint state")

    def heard_gains(self, count=1):
        """Wait until `count` gains have arrived, and return the texts of all that have."""
        until(lambda: len(self.gains) >= count, "a gain")
        return self.gains

    def said(self, name):
        """Return a node's diagnostic reports so far."""
        full_name = f"/{self.namespace}/{name}".replace("//", "/")
        return [report for report in list(self.reports) if report.name == full_name]

    def says(self, name, text, each=None):
        """Wait for a new report that holds `text`, and return it. `each` is called meanwhile."""
        seen = len(self.said(name))

        def matching_reports():
            return [report for report in self.said(name)[seen:] if text in report.message]

        return until(matching_reports, f"{name}: {text}", each=each)[0]

    def call(self, service, kind=Trigger, **request):
        """Call a service, and return its response."""
        # Clients are reused, since every node keeps a record of each. That would look like a leak.
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
        client = self._clients[service]

        assert client.wait_for_service(30), service
        future = client.call_async(kind.Request(**request))
        until(future.done, service)
        return future.result()

    def set_parameters(self, name, **values):
        """Set parameters of a node, and return whether each was accepted. None deletes one."""
        changes = [Parameter(key, value=value).to_parameter_msg() for key, value in values.items()]
        response = self.call(f"{name}/set_parameters", SetParameters, parameters=changes)
        return [result.successful for result in response.results]

    def describe_parameter(self, name, parameter):
        """Return the descriptor of a node's parameter."""
        response = self.call(f"{name}/describe_parameters", DescribeParameters, names=[parameter])
        (descriptor,) = response.descriptors
        return descriptor

    def balanced(self, target=0.0, tolerance=0.01):
        """Wait for `BALANCED_STATES` new states in a row that are near rest at `target`."""
        seen = len(self.states)

        def error(state):
            position_error = np.array(state.position) - target
            return np.linalg.norm([*position_error, *state.velocity])

        def is_balanced():
            recent = self.states[seen:][-BALANCED_STATES:]
            return len(recent) == BALANCED_STATES and max(map(error, recent)) < tolerance

        until(is_balanced, "balance")

    def send_state(self, position=(0.0, 0.1), velocity=(0.0, 0.0), name=("slider", "hinge")):
        """Publish one joint state, by default of a cartpole that is tilted by 0.1 rad."""
        message = JointState(name=list(name), position=list(position), velocity=list(velocity))
        self.publisher(JointState, "joint_states", qos_profile_sensor_data).publish(message)

    def answer(self, expected, **state):
        """Send a state repeatedly until the `expected` command comes."""
        seen = len(self.commands)

        def is_expected(command):
            return len(command) == len(expected) and np.allclose(command, expected)

        until(
            lambda: any(map(is_expected, self.commands[seen:])),
            f"the command {expected}",
            each=lambda: self.send_state(**state),
        )

    def close(self):
        """End every process, and check that none left a child behind or printed a traceback."""
        running = [process for process in self.started if process.poll() is None]
        descendants = []
        for process in running:
            descendants += children_of(process.pid)

        for process in running:
            process.terminate()
        try:
            for process in self.started:
                process.wait(EXIT_TIMEOUT)
        finally:
            for process in self.started:
                process.kill()
            self._leave_graph()

        until(lambda: not any(map(is_alive, descendants)), "every child to end", 10)
        for name in self.logs:
            print(f"--- {name}\n{self.log(name)}")
            assert "Traceback" not in self.log(name)

    def _leave_graph(self):
        self.running = False
        self.thread.join()
        self.executor.shutdown()
        self.node.destroy_node()
        rclpy.shutdown(context=self.context)
