"""The examples in docs/design.md do what that page says."""

import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from labs import MOTOR
from support import ROOT

from dann_ros.law import NUMPY, Ports, Signal


def example(containing):
    """Return the page's Python block that has this text."""
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/design.md").read_text(), re.DOTALL)
    (block,) = [block for block in blocks if containing in block]
    return block


def run_example(containing):
    """Run that block as a module of `dann_ros.law`."""
    names = {"__name__": "dann_ros.law.example", "__package__": "dann_ros.law"}
    exec(example(containing), names)
    return names


def test_the_system_is_annealed_to_a_gain_that_overcomes_gravity():
    gain = run_example("class Pendulum")["gain"]

    angle_gain, rate_gain = gain.K[0]
    assert angle_gain > 9.81
    assert rate_gain > 0


@pytest.mark.slow
def test_the_inductance_is_shown_with_its_range_and_checked_after_two_edits(tmp_path):
    package = shutil.copytree(ROOT / "dann_ros", tmp_path / "dann_ros")
    for file, after, indent, block in [
        ("settings/datasheets.py", "DRIVE_KEYS = {\n", 4, example('"inductance": Key')),
        (
            "robot/hardware/drives.py",
            "        damping = effort_per_amp * strength\n",
            8,
            example("lag = "),
        ),
    ]:
        added = after + " " * indent + block.strip() + "\n"
        (package / file).write_text((package / file).read_text().replace(after, added))
    task = {"urdf": str(ROOT / "urdf/lab_cartpole.urdf"), "period": 0.01}
    task["drives"] = {"slider": MOTOR | {"inductance": 0.02}}
    (tmp_path / "task.yaml").write_text(json.dumps(task))

    def dann(*arguments):
        command = [sys.executable, "-m", "dann_ros", *arguments]
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    assert re.search(r"slider/inductance +0.02 H +0.014 to 0.026", dann("inspect", "task.yaml"))
    dann("anneal", "task.yaml", "-o", "gain.json")
    result = json.loads((tmp_path / "gain.json").read_text())["result"]
    assert result["check"]["bears"]["inductance"] == 0.3


def test_the_law_ramps_its_command_from_u0_to_the_limit():
    ports = Ports(
        readings=[Signal("x")],
        commands=[Signal("u")],
        period=0.1,
        wraps=np.array([False]),
        u0=np.array([0.5]),
        lowest=np.array([-3.0]),
        highest=np.array([3.0]),
    )
    law = run_example("class SlewLimited")["build"](ports, slew=10)
    readings = np.array([-100.0])
    memory = law.start(readings, NUMPY)

    commands = []
    for _ in range(4):
        command, memory = law.step(np.eye(1), memory, readings, np.zeros(1), NUMPY)
        commands.append(command[0])

    assert commands == pytest.approx([1.5, 2.5, 3.0, 3.0])
