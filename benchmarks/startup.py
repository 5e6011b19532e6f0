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
from dann_ros.runtime.bringup import graph
from dann_ros.workflows.judging.fitting import fit

from .measure import cold_and_warm, run_dann
from .table import at_most, heading, row

HEAVY_LIBRARIES = ("libtorch", "/numba/", "llvmlite", "casadi", "pybullet")
"""What the controller should never load, as it would appear in the process's memory map."""


def anneal_command(gain_file: Path) -> None:
    """Measure `dann anneal`, which leaves its gain in `gain_file`."""
    cold, warm, megabytes = cold_and_warm(
        "anneal", "config/cartpole.yaml", "-o", gain_file, warm_runs=5
    )
    at_most("`dann anneal config/cartpole.yaml`, warm", "median of 5", warm, target=3, unit=" s")
    at_most("the same, cold", "empty kernel cache", cold, target=20, unit=" s")
    at_most("its peak memory", "cold or warm", megabytes, target=400, unit=" MB")


def optimality() -> None:
    """Compare the cost with LQR's, at a radius so small that the cart-pole is linear."""
    gain = dann_ros.anneal("cartpole", radius=0.01)
    plan, K = fit(gain, None, {})

    linear_loop = LinearLoop(plan.loop)
    cost_ratio = linear_loop.cost(K) / linear_loop.cost(lqr(plan.loop))
    percent = 100 * np.round(cost_ratio - 1, 7)
    at_most("cost above the Riccati optimum, at radius 0.01", "", percent, target=1, unit="%")


def check_command(gain_file: Path) -> None:
    """Measure `dann check`."""
    usage = run_dann("check", gain_file, "--report", gain_file.with_name("report.html"))
    at_most(
        "`dann check` of that task's gain, with a report",
        "cold",
        usage.seconds,
        target=30,
        unit=" s",
    )


def start_node(process: graph.Process) -> "subprocess.Popen[str]":
    """Start a node whose log can be read from its `stderr`."""
    command = [sys.executable, "-m", f"dann_ros.nodes.{process.executable}", *process.argv]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True)


def wait_for_log(node: "subprocess.Popen[str]", text: str) -> None:
    """Return once the node has logged `text`. Raises `RuntimeError` if it ends first."""
    assert node.stderr is not None
    for line in node.stderr:
        if text in line:
            return
    raise RuntimeError(f'the node ended before it logged "{text}"')


def controller_memory(work: str, gain_file: Path) -> None:
    """Read the controller's peak memory and loaded libraries once it has balanced for 2 s."""
    if not has_ros():
        row(work, "ROS 2 is absent", "", "")
        return

    processes = graph.processes("deploy", {"gain": str(gain_file), "plant": "true"})
    controller, plant = map(start_node, processes)
    try:
        wait_for_log(controller, "balancing")
        time.sleep(2)
        status = Path(f"/proc/{controller.pid}/status").read_text()
        memory_map = Path(f"/proc/{controller.pid}/maps").read_text()
    finally:
        for node in (controller, plant):
            node.terminate()
            node.communicate()

    peak_kilobytes = int(status.partition("VmHWM:")[2].split()[0])
    heavy = ", ".join(name for name in HEAVY_LIBRARIES if name in memory_map)
    at_most(work, f"heavy imports: {heavy or 'none'}", peak_kilobytes / 1e3, target=100, unit=" MB")


def main() -> None:
    """Print the table."""
    heading("work", "measured", "figure", "target")
    with tempfile.TemporaryDirectory() as folder:
        gain_file = Path(folder, "gain.yaml")
        anneal_command(gain_file)
        optimality()
        check_command(gain_file)
        controller_memory("the controller's peak memory", gain_file)
        dann_ros.anneal("lab_cartpole").save(gain_file)
        controller_memory("the same with a compensator", gain_file)
