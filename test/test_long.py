"""Run by `make test-long`: a soak, and a lossy link between two network namespaces, which needs root."""

import contextlib
import os
import re
import subprocess
import sys
import time
import uuid
from pathlib import Path

import pytest
from support import ROOT, require_program

pytestmark = pytest.mark.long


def megabytes(process):
    """Anonymous memory only: the kernel drops pages of libraries at will, which would hide a leak."""
    return (
        int(re.search(r"RssAnon:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1])
        / 1e3
    )


def test_a_simulated_hour_with_pushes_has_no_fall_and_flat_memory(stack, gain_file):
    from ros_support import until

    nodes = [
        stack.start("controller", gain_file=gain_file, use_sim_time=True),
        stack.start("plant", lock_step=True, publish_clock=True, push="{hinge: 1.0, slider: -0.2}"),
    ]
    stack.balanced()
    # Listening to every message would take a third of the two cores. A fall shows in the controller's log.
    for subscription in list(stack.node.subscriptions):
        if subscription.topic_name != "/diagnostics":
            stack.node.destroy_subscription(subscription)

    def clock():
        return float(
            next(pair.value for pair in stack.said("plant")[-1].values if pair.key == "time_s")
        )

    until(lambda: stack.said("plant"), "the plant's clock")
    began, sizes, pushes = time.monotonic(), [], 0
    while (now := clock()) < 3600:
        pushes += stack.call("plant/push").success
        until(lambda: clock() > now + 10, "ten simulated seconds")
        sizes += [[megabytes(node) for node in nodes]] if now > 300 else []
    print(
        f"\n{pushes} pushes in {time.monotonic() - began:.0f} s; controller and plant went from {sizes[0]} to "
        f"{sizes[-1]} MB"
    )
    assert pushes > 100
    assert "from the pose" not in stack.log("controller")
    print(f"the controller stood down {stack.log('controller').count('waiting: ')} times")
    assert "balancing" in stack.says("controller", "").message
    assert all(last - first < 0.5 for first, last in zip(sizes[0], sizes[-1], strict=True))


WATCH = """
import rclpy
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger
rclpy.init()
node = rclpy.create_node("watch")
show = lambda state: print(state.position[1], state.effort[0], flush=True)
node.create_subscription(JointState, "joint_states", show, qos_profile_sensor_data)
push = node.create_client(Trigger, "plant/push")
node.create_timer(2, lambda: push.call_async(Trigger.Request()))
rclpy.spin(node)
"""


@contextlib.contextmanager
def two_hosts():
    """Yield the command prefixes of two hosts that reach only each other, and share no memory for DDS to use."""
    names = [f"dann{uuid.uuid4().hex[:6]}" for _ in range(2)]

    def ip(words):
        subprocess.run(["ip", *words.split()], check=True)

    with contextlib.ExitStack() as cleanup:
        for name in names:
            ip(f"netns add {name}")
            cleanup.callback(ip, f"netns delete {name}")
        ip(f"link add wire netns {names[0]} type veth peer name wire netns {names[1]}")
        for number, name in enumerate(names, start=1):
            for words in (
                "link set lo up",
                f"address add 10.77.0.{number}/24 dev wire",
                "link set wire up",
                "route add 224.0.0.0/4 dev wire",
            ):
                ip(f"-n {name} {words}")
        yield [["ip", "netns", "exec", name] for name in names]


def test_the_pole_stays_up_with_5_percent_loss_and_both_sides_go_safe_on_a_cut(gain_file, tmp_path):
    from ros_support import until

    if os.geteuid():
        pytest.skip("network namespaces need root")
    require_program("nft")
    # Inside the two namespaces the subnet is only the wire between them.
    environment = os.environ | {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
        "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",
    }
    with two_hosts() as hosts, contextlib.ExitStack() as cleanup:

        def start(host, name, *words):
            log = cleanup.enter_context(open(tmp_path / name, "w"))
            process = cleanup.enter_context(
                subprocess.Popen(
                    [*host, sys.executable, *words],
                    stdout=log,
                    stderr=log,
                    env=environment,
                    cwd=ROOT,
                )
            )
            cleanup.callback(process.kill)

        def lose(percent):
            rule = f'iifname "wire" numgen random mod 100 <= {percent - 1} counter drop'
            rules = f"flush ruleset\ntable inet loss {{ chain in {{ type filter hook input priority 0; {rule}; }}; }}"
            for host in hosts:
                subprocess.run([*host, "nft", "-f", "-"], input=rules, text=True, check=True)

        def states():
            return [
                tuple(map(float, line.split()))
                for line in (tmp_path / "watch").read_text().split("\n")[:-1]
            ]

        start(hosts[0], "plant", "-m", "dann_ros.nodes.plant")
        start(hosts[0], "watch", "-c", WATCH)
        start(
            hosts[1],
            "controller",
            "-m",
            "dann_ros.nodes.controller",
            "--ros-args",
            "-p",
            f"gain_file:={gain_file}",
        )
        until(lambda: states() and abs(states()[-1][0]) < 0.01, "the catch")
        lose(5)
        seen = len(states())
        until(lambda: len(states()) > seen + 6000, "a minute with loss", 120)
        worst = max(abs(angle) for angle, _ in states()[seen:])
        dropped = [
            int(
                re.search(
                    r"packets (\d+)",
                    subprocess.check_output([*host, "nft", "list", "ruleset"], text=True),
                )[1]
            )
            for host in hosts
        ]
        print(
            f"\n{dropped} packets dropped; the pole's largest angle was {worst:.3f} rad, with a push every 2 s"
        )
        assert min(dropped) > 100
        assert 0.005 < worst < 0.3
        logged = len((tmp_path / "controller").read_text())
        lose(100)
        until(
            lambda: "stale" in (tmp_path / "controller").read_text()[logged:],
            "the controller to go safe",
        )
        until(
            lambda: not any(effort for _, effort in states()[-50:]), "the plant to drop its command"
        )
