"""Run by `make test-long`: a soak, and links between two hosts, which need root."""

import contextlib
import os
import re
import subprocess
import sys
import time
import uuid
from pathlib import Path
from typing import NamedTuple

import pytest
from support import ROOT, require_program, until

pytestmark = pytest.mark.long

# The soak's times are in simulated seconds.
SOAK_SECONDS = 3600
WARM_UP_SECONDS = 300
PUSH_INTERVAL = 10

ALLOWED_GROWTH = 0.5
"""How much a node's memory may grow after the warm-up, in MB."""

STATES_PER_MINUTE = 6000


def anonymous_megabytes(process):
    """Return the memory of a process that no file backs, in MB.

    The kernel drops the pages of libraries at will, so counting those would hide a leak.
    """
    status = Path(f"/proc/{process.pid}/status").read_text()
    kilobytes = int(re.search(r"RssAnon:\s+(\d+)", status)[1])
    return kilobytes / 1e3


def simulated_time(stack):
    """Return the time in the plant's latest report, in s."""
    report = stack.said("plant")[-1]
    values = {pair.key: pair.value for pair in report.values}
    return float(values["time_s"])


def wait_past(stack, seconds):
    """Return once the simulated time is past `seconds`."""
    until(lambda: simulated_time(stack) > seconds, f"the simulated time {seconds:g} s")


def test_a_simulated_hour_with_pushes_has_no_fall_and_flat_memory(stack, gain_file):
    controller = stack.start("controller", gain_file=gain_file, use_sim_time=True)
    plant = stack.start(
        "plant", lock_step=True, publish_clock=True, push="{hinge: 1.0, slider: -0.2}"
    )
    stack.balanced()
    # Listening to every message would take a third of two cores. The log will show any fall.
    for subscription in list(stack.node.subscriptions):
        if subscription.topic_name != "/diagnostics":
            stack.node.destroy_subscription(subscription)
    until(lambda: stack.said("plant"), "the plant's clock")

    began = time.monotonic()
    pushes = 0
    controller_sizes = []
    plant_sizes = []
    while simulated_time(stack) < SOAK_SECONDS:
        pushed_at = simulated_time(stack)
        if stack.call("plant/push").success:
            pushes += 1
        wait_past(stack, pushed_at + PUSH_INTERVAL)
        if pushed_at > WARM_UP_SECONDS:
            controller_sizes.append(anonymous_megabytes(controller))
            plant_sizes.append(anonymous_megabytes(plant))

    log = stack.log("controller")
    print(f"\n{pushes} pushes in {time.monotonic() - began:.0f} s")
    print(f"the controller went from {controller_sizes[0]} to {controller_sizes[-1]} MB")
    print(f"the plant went from {plant_sizes[0]} to {plant_sizes[-1]} MB")
    print(f"the controller stood down {log.count('waiting: ')} times")
    assert pushes > 100
    assert "from the pose" not in log
    assert "balancing" in stack.says("controller", "").message
    assert controller_sizes[-1] - controller_sizes[0] < ALLOWED_GROWTH
    assert plant_sizes[-1] - plant_sizes[0] < ALLOWED_GROWTH


WATCHER = """
import rclpy
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger

def show(state):
    print(state.position[1], state.effort[0], flush=True)

rclpy.init()
node = rclpy.create_node("watch")
node.create_subscription(JointState, "joint_states", show, qos_profile_sensor_data)
push = node.create_client(Trigger, "plant/push")
node.create_timer(2, lambda: push.call_async(Trigger.Request()))
rclpy.spin(node)
"""
"""A node that pushes the plant every 2 s, and prints a `Reading` for each of its states."""

CALLER = """
import sys, time, rclpy
from std_msgs.msg import String
from dann_ros.nodes.common import quiet_node

name, maker = sys.argv[1:]
node = quiet_node(name) if maker == "ours" else rclpy.init() or rclpy.create_node(name)
heard = set()
node.create_subscription(String, "call", lambda message: heard.add(message.data), 10)
publisher = node.create_publisher(String, "call", 10)
node.create_timer(0.1, lambda: publisher.publish(String(data=name)))
end = time.monotonic() + 6
while time.monotonic() < end:
    rclpy.spin_once(node)
print("heard", *sorted(heard), flush=True)
"""
"""A node of ours or a plain one, which calls its name for 6 s, and prints those that it heard."""

LOSS_RULES = """
flush ruleset
table inet loss {{
    chain in {{
        type filter hook input priority 0;
        iifname "wire" numgen random mod 100 <= {last_dropped} counter drop;
    }}
}}
"""
"""nftables rules that draw from 0 to 99 for each packet, and drop it up to `last_dropped`."""


class Reading(NamedTuple):
    """The pole's angle in rad, and the force on the cart in N."""

    angle: float
    force: float


def read_watcher(log):
    """Return the `Reading`s in the watcher's log. Its last line may be unfinished."""
    whole_lines = log.read_text().split("\n")[:-1]
    return [Reading(*map(float, line.split())) for line in whole_lines]


def ip(arguments):
    subprocess.run(["ip", *arguments.split()], check=True)


class Host:
    """A network namespace that stands in for a computer. All of it ends with `cleanup`."""

    def __init__(self, cleanup):
        self.name = f"dann{uuid.uuid4().hex[:6]}"
        self._prefix = ["ip", "netns", "exec", self.name]
        self._cleanup = cleanup

        ip(f"netns add {self.name}")
        cleanup.callback(ip, f"netns delete {self.name}")

    def bring_up(self, address):
        """Give the host's end of the wire an address, and send multicast over it for discovery."""
        ip(f"-n {self.name} link set lo up")
        ip(f"-n {self.name} address add {address} dev wire")
        ip(f"-n {self.name} link set wire up")
        ip(f"-n {self.name} route add 224.0.0.0/4 dev wire")

    def start_python(self, log, *arguments, **variables):
        """Start a Python process on the host, with all its output in the file `log`."""
        # Here the subnet is only the wire. DDS must use that, and not shared memory.
        environment = os.environ | {
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
            "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",
            **variables,
        }
        command = [*self._prefix, sys.executable, *arguments]
        with open(log, "w") as file:
            process = subprocess.Popen(command, stdout=file, stderr=file, env=environment, cwd=ROOT)
        self._cleanup.enter_context(process)
        self._cleanup.callback(process.kill)

    def lose(self, percent):
        """From now on, drop this share of the packets that arrive over the wire."""
        rules = LOSS_RULES.format(last_dropped=percent - 1)
        subprocess.run([*self._prefix, "nft", "-f", "-"], input=rules, text=True, check=True)

    def packets_lost(self):
        """Return how many packets have been dropped since the last call to `lose`."""
        rules = subprocess.check_output([*self._prefix, "nft", "list", "ruleset"], text=True)
        return int(re.search(r"packets (\d+)", rules)[1])


@pytest.fixture
def hosts():
    """Two `Host`s that are joined by a wire, and reach nothing else."""
    if os.geteuid() != 0:
        pytest.skip("network namespaces need root")
    require_program("nft")

    with contextlib.ExitStack() as cleanup:
        first = Host(cleanup)
        second = Host(cleanup)
        ip(f"link add wire netns {first.name} type veth peer name wire netns {second.name}")
        first.bring_up("10.77.0.1/24")
        second.bring_up("10.77.0.2/24")
        yield first, second


def test_the_pole_stays_up_with_5_percent_loss_and_both_sides_go_safe_on_a_cut(
    hosts, gain_file, tmp_path
):
    robot, computer = hosts
    watcher_log = tmp_path / "watch"
    controller_log = tmp_path / "controller"

    def readings():
        return read_watcher(watcher_log)

    def is_upright():
        so_far = readings()
        return so_far and abs(so_far[-1].angle) < 0.01

    def is_unpowered():
        return all(reading.force == 0 for reading in readings()[-50:])

    robot.start_python(tmp_path / "plant", "-m", "dann_ros.nodes.plant")
    robot.start_python(watcher_log, "-c", WATCHER)
    parameters = ["--ros-args", "-p", f"gain_file:={gain_file}"]
    computer.start_python(controller_log, "-m", "dann_ros.nodes.controller", *parameters)
    until(is_upright, "the catch")

    for host in hosts:
        host.lose(percent=5)
    seen = len(readings())
    until(lambda: len(readings()) > seen + STATES_PER_MINUTE, "a minute with loss", seconds=120)

    largest_angle = max(abs(reading.angle) for reading in readings()[seen:])
    lost = [host.packets_lost() for host in hosts]
    print(f"\n{lost} packets dropped")
    print(f"the pole's largest angle was {largest_angle:.3f} rad, with a push every 2 s")
    assert min(lost) > 100
    assert 0.005 < largest_angle < 0.3

    logged = len(controller_log.read_text())
    for host in hosts:
        host.lose(percent=100)

    until(lambda: "stale" in controller_log.read_text()[logged:], "the controller to go safe")
    until(is_unpowered, "the plant to drop its command")


@pytest.mark.parametrize("maker", ["ours", "plain"])
@pytest.mark.parametrize(
    ("near", "far", "are_linked"),
    [
        ({}, {}, False),
        ({"ROS_STATIC_PEERS": "10.77.0.2"}, {}, True),
        ({}, {"ROS_STATIC_PEERS": "10.77.0.1"}, True),
    ],
    ids=["no peers", "we name them", "they name us"],
)
def test_under_localhost_a_node_of_ours_reaches_as_far_as_a_plain_one(
    hosts, tmp_path, maker, near, far, are_linked
):
    logs = [tmp_path / "near", tmp_path / "far"]
    near = near | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    hosts[0].start_python(logs[0], "-c", CALLER, "near", maker, **near)
    hosts[1].start_python(logs[1], "-c", CALLER, "far", "plain", **far)
    until(lambda: all("heard" in log.read_text() for log in logs), "both lists")

    heard = [re.search("heard (.*)", log.read_text())[1] for log in logs]
    assert heard == (["far near"] * 2 if are_linked else ["near", "far"])
