"""What a user waits for on the cart-pole, how good the gain is, and the controller's size."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import dann_ros
from dann_ros.analysis.baselines import lqr
from dann_ros.cli.demo import has_ros
from dann_ros.loop.linear import LinearLoop
from dann_ros.runtime import graph
from dann_ros.workflows.fitting import fit

from .common import against, cold_and_warm, heading, row, whole_process


def controller(gain: Path) -> None:
    """Read the process's peak size and loaded libraries once it has balanced for two seconds."""
    commands = [
        [sys.executable, "-m", f"dann_ros.nodes.{each.executable}", *each.argv]
        for each in graph.processes("deploy", {"gain": str(gain)})
    ]
    node, plant = (
        subprocess.Popen(command, stderr=subprocess.PIPE, text=True) for command in commands
    )
    try:
        next(line for line in node.stderr if "balancing" in line)
        time.sleep(2)
        status, libraries = (
            Path(f"/proc/{node.pid}/{name}").read_text() for name in ("status", "maps")
        )
    finally:
        for process in (node, plant):
            process.terminate()
            process.communicate()
    heavy = [
        name
        for name in ("libtorch", "/numba/", "llvmlite", "casadi", "pybullet")
        if name in libraries
    ]
    size = int(status.partition("VmHWM:")[2].split()[0]) / 1e3
    against(
        "the controller's peak memory",
        f"heavy imports: {', '.join(heavy) or 'none'}",
        size,
        100,
        False,
        " MB",
    )


def main() -> None:
    heading("work", "measured", "figure", "target")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "gain.yaml")
        cold, warm, size = cold_and_warm("anneal", "config/cartpole.yaml", "-o", path, rounds=5)
        against("`dann anneal config/cartpole.yaml`, warm", "median of 5", warm, 3, False, " s")
        against("the same, cold", "empty kernel cache", cold, 20, False, " s")
        against("its peak memory", "cold or warm", size, 400, False, " MB")
        plan, K = fit(dann_ros.anneal("cartpole", radius=0.01), None, {})
        linear = LinearLoop(plan.loop)
        excess = 100 * np.round(linear.cost(K) / linear.cost(lqr(plan.loop)) - 1, 7)
        against("cost above the Riccati optimum, at radius 0.01", "", excess, 1, False, "%")
        against(
            "`dann check` of that task's gain, with a report",
            "cold",
            whole_process("-m", "dann_ros", "check", path, "--report", Path(folder, "report.html"))[
                0
            ],
            30,
            False,
            " s",
        )
        controller(path) if has_ros() else row(
            "the controller's peak memory", "ROS 2 is absent", "", ""
        )
