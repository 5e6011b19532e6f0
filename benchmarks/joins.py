"""The longest gap between the controller's commands, while other processes join the graph."""

import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import rclpy
from std_msgs.msg import Float64MultiArray

import dann_ros
from dann_ros.nodes.common import joining
from dann_ros.runtime.bringup import graph

from .latency import start_graph
from .table import at_most, heading

JOINS = 200

NEWCOMER = """
import os, time, rclpy
from sensor_msgs.msg import JointState
os.nice(10)
rclpy.init()
node = rclpy.create_node("newcomer")
heard = []
node.create_subscription(JointState, "joint_states", heard.append, 10)
deadline = time.monotonic() + 5
while not heard and time.monotonic() < deadline:
    rclpy.spin_once(node, timeout_sec=0.1)
print("heard" if heard else "deaf", flush=True)
rclpy.shutdown()
"""
"""What `ros2 topic echo --once` does, with ROS's default transports."""


def join() -> bool:
    """Run one newcomer, and return whether it heard the plant."""
    with suppress(subprocess.TimeoutExpired):
        return (
            b"heard"
            in subprocess.run(
                [sys.executable, "-c", NEWCOMER], capture_output=True, timeout=20
            ).stdout
        )
    return False


def main() -> None:
    """Print the table."""
    arrivals: list[float] = []
    with joining():
        rclpy.init()
        node = rclpy.create_node("watch")
    node.create_subscription(
        Float64MultiArray, graph.COMMANDS, lambda _: arrivals.append(time.monotonic()), 100
    )

    with tempfile.TemporaryDirectory() as folder, ExitStack() as cleanup:
        path = Path(folder, "gain.yaml")
        dann_ros.anneal("cartpole").save(path)
        start_graph(cleanup, "deploy", gain=str(path), plant="true")
        while len(arrivals) < 200:
            rclpy.spin_once(node)
        del arrivals[:]

        heard: list[bool] = []
        newcomers = threading.Thread(target=lambda: heard.extend(join() for _ in range(JOINS)))
        newcomers.start()
        while newcomers.is_alive():
            rclpy.spin_once(node, timeout_sec=0.1)

    gaps = 1e3 * np.diff(arrivals)
    heading("work", "measured", "figure", "target")
    counted = (
        f"{sum(heard)} heard the plant; {(gaps > 50).sum()} of {len(gaps)} gaps are over 50 ms"
    )
    at_most(f"the longest gap in {JOINS} joins", counted, gaps.max(), 50, " ms")
