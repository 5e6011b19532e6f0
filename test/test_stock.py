"""The main job, as far as a stock ROS machine can run it: before `dann setup`, and after."""

import json
import subprocess
import sys

import numpy as np
import pytest
from support import DANN, ROOT, edited

from dann_ros import Gain


def test_an_anneal_gives_a_gain_or_the_command_that_installs_what_it_lacks(tmp_path):
    robot = edited(tmp_path)
    robot.write_bytes(
        robot.read_text()
        .replace("?>", ' encoding="Shift_JIS"?><!-- 台車 -->', 1)
        .encode("shift_jis")
    )
    done = subprocess.run(
        [*DANN, "anneal", robot, "--json"], capture_output=True, text=True, cwd=ROOT
    )
    if "the training packages are missing" in done.stderr:
        assert (done.returncode, done.stderr.strip().endswith("dann setup")) == (2, True)
        pytest.skip("the training packages are missing; `dann setup` installs them")
    assert done.returncode == 0, done.stderr
    assert (
        np.array(json.loads(done.stdout)["K"]) < 0
    ).all()  # It pushes the cart towards where the pole leans.


def test_the_controller_answers_over_topics(stack, tmp_path):
    Gain(states=["hinge/position"], inputs="slider/effort", K=[-30], period=0.01).save(
        tmp_path / "gain.yaml"
    )
    stack.start("controller", gain_file=tmp_path / "gain.yaml")
    stack.answer([3.0])


@pytest.mark.parametrize(
    "module", ["dann_ros.runtime.training", "dann_ros.errors", "numpy", "yaml", "dann_ros.settings"]
)
def test_ctrl_c_while_the_command_is_still_importing_prints_nothing(module):
    interrupt = f"lambda event, what: event == 'import' and what[0] == {module!r} and os.kill(os.getpid(), 2)"
    script = f"import os, sys; sys.addaudithook({interrupt}); import dann_ros.__main__"
    done = subprocess.run([sys.executable, "-c", script, "settings"], capture_output=True, cwd=ROOT)
    assert (done.returncode, done.stdout, done.stderr) == (130, b"", b"")
