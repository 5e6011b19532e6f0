"""The main job, as far as a stock ROS machine can run it: before `dann setup`, and after."""

import json
import subprocess
import sys

import numpy as np
import pytest
from support import CARTPOLE, DANN, ROOT

from dann_ros import Gain

INTERRUPTED_COMMAND = """
import os, signal, sys

def interrupt_at_import(event, arguments):
    if event == "import" and arguments[0] == {module!r}:
        os.kill(os.getpid(), signal.SIGINT)

sys.addaudithook(interrupt_at_import)
import dann_ros.__main__
"""
"""A script that runs `dann`, and presses Ctrl-C just as that imports `module`."""


def test_an_anneal_gives_a_gain_or_the_command_that_installs_what_it_lacks(tmp_path):
    text = CARTPOLE.read_text().replace("?>", ' encoding="Shift_JIS"?><!-- 台車 -->', 1)
    robot = tmp_path / "robot.urdf"
    robot.write_bytes(text.encode("shift_jis"))

    process = subprocess.run(
        [*DANN, "anneal", robot, "--json"], capture_output=True, text=True, cwd=ROOT
    )

    if "the training packages are missing" in process.stderr:
        assert process.returncode == 2
        assert process.stderr.strip().endswith("dann setup")
        pytest.skip("the training packages are missing; `dann setup` installs them")

    assert process.returncode == 0, process.stderr
    # With u = -K x, a negative K pushes the cart towards where the pole leans.
    K = np.array(json.loads(process.stdout)["K"])
    assert (K < 0).all()


def test_the_controller_answers_over_topics(stack, tmp_path):
    gain = Gain(states=["hinge/position"], inputs="slider/effort", K=[-30], period=0.01)
    gain.save(tmp_path / "gain.yaml")

    stack.start("controller", gain_file=tmp_path / "gain.yaml")

    stack.answer([3.0], position=(0.0, 0.1))


@pytest.mark.parametrize(
    "module", ["dann_ros.runtime.training", "dann_ros.errors", "numpy", "yaml", "dann_ros.settings"]
)
def test_ctrl_c_while_the_command_is_still_importing_prints_nothing(module):
    script = INTERRUPTED_COMMAND.format(module=module)

    process = subprocess.run(
        [sys.executable, "-c", script, "settings"], capture_output=True, cwd=ROOT
    )

    assert process.returncode == 130
    assert process.stdout == b""
    assert process.stderr == b""
