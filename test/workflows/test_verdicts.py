"""A status of 0 means a gain that holds on the robot that the file states."""

import json
import os
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from support import CARTPOLE, DANN, edited

import dann_ros
from benchmarks.mujoco_rig import Rig
from dann_ros import Gain, NoGainError
from dann_ros.systems.build import load


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["rate=200"], "write `period: 0.005`"),
        (["period=1e-6"], "period: 1e-06 s is far too short"),
        (["period=0.0002", "delay=100"], "`period: 0.005` with `delay: 4`"),
        (["start={hinge: 20}"], "write 20deg"),
        (["initial_gain=[[1, 2]]"], "initial_gain"),
        (["q={hinj/position: 1}"], "hinj"),
        (["radius=50"], "radius"),
        (["swing_up=true", "pose={hinge: pi}"], "hangs at its pose"),
    ],
    ids=str,
)
def test_inspect_refuses_what_an_anneal_refuses_at_once(dann, settings, message):
    options = [word for setting in settings for word in ("--set", setting)]

    status, _, errors = dann("anneal", CARTPOLE, *options)
    inspected, output, _ = dann("inspect", CARTPOLE, *options)

    assert status == inspected != 0
    assert message in errors[-1]
    assert message in " ".join(output.split())
    assert not any("stage" in line for line in errors[:-1])


def test_a_gain_that_fails_its_check_is_kept_beside_the_old_one_with_status_1(dann, tmp_path):
    path = tmp_path / "gain.yaml"
    dann("anneal", CARTPOLE, "--set", "radius=0.1", "-o", path)
    old = path.read_text()

    status, _, errors = dann("anneal", CARTPOLE, "--set", "start={hinge: 1.5}", "-o", path)

    assert status == 1
    assert "the gain fails its check: it does not recover from its start" in errors[-1]
    assert not Gain.load(path).result.passed_check
    assert dann("check", path)[0] == 1
    assert old in [each.read_text() for each in tmp_path.iterdir()]


def test_in_python_that_gain_comes_with_the_error():
    with pytest.raises(NoGainError, match="fails its check") as raised:
        dann_ros.anneal(CARTPOLE, start={"hinge": 1.5})

    assert dann_ros.simulate(raised.value.gain, {"hinge": 0.1}, seconds=3).fell_at is None


def test_a_swing_up_that_is_not_found_leaves_the_balancing_gain_with_status_1(dann, tmp_path):
    stops = ('<dynamics damping="0.001"/>', '<limit lower="-1" upper="1"/>')
    robot = edited(tmp_path, ('type="continuous"', 'type="revolute"'), stops)

    status, _, errors = dann("anneal", robot, "--set", "swing_up=true", "-o", tmp_path / "g.yaml")

    assert status == 1
    assert errors[-1] == "dann: no swing-up was found, so the gain only balances."
    assert Gain.load(tmp_path / "g.yaml").result.passed_check


def test_the_files_friction_is_in_the_check_and_the_static_gain_holds_in_mujoco(dann, tmp_path):
    robot = edited(tmp_path, ('damping="0.1"', 'damping="0.1" friction="1.5"'))
    gain = dann_ros.anneal(robot)
    gain.save(tmp_path / "gain.yaml")

    rig = Rig(replace(gain, task=gain.task | {"friction": {"slider": 1.5}}))
    run = rig.run(gain.start(), np.array([0, 0.1, 0, 0]), 15)
    status, output, _ = dann("check", tmp_path / "gain.yaml", "--json")

    assert gain.K.shape == (1, 4)
    assert not run.has_fallen
    assert 0.001 < np.linalg.norm(run.errors[-300:], axis=1).max() < gain.task["band"]
    assert (status, json.loads(output)["holds"]) == (0, True)


def test_a_speed_limit_that_ros2_control_enforces_is_in_the_model_and_shrinks_the_basin(tmp_path):
    gain = dann_ros.anneal(edited(tmp_path, ('velocity="10"', 'velocity="0.5"')))
    unlimited = load(CARTPOLE, {"substeps": 4})[1]

    def recovers(angle):
        """Simulate it as ros2_control would: past the limit, no effort adds to the speed."""
        error = np.array([[0, angle, 0, 0]])
        for _ in range(1000):
            effort = gain(error)
            effort *= abs(error[0, 2]) <= 0.5 or effort[0, 0] * error[0, 2] < 0
            error = unlimited.step(error, effort)
        return np.abs(error).max() < 0.01

    assert gain.warnings == []
    assert recovers(0.95 * gain.result.basin)
    assert not recovers(dann_ros.lqr(CARTPOLE).task["radius"])


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
@pytest.mark.parametrize("command", [["anneal", CARTPOLE], ["inspect", CARTPOLE], ["settings"]])
def test_a_full_disk_behind_the_output_is_one_line(command):
    with open("/dev/full", "w") as full:
        run = subprocess.run([*DANN, *command], stdout=full, stderr=subprocess.PIPE, text=True)

    assert run.returncode == 2
    assert run.stderr.splitlines()[-1].endswith("could not be written: No space left on device.")
    assert "Traceback" not in run.stderr


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
def test_a_full_disk_behind_the_messages_does_not_cost_the_gain(tmp_path):
    with open("/dev/full", "w") as full:
        run = subprocess.run([*DANN, "anneal", CARTPOLE, "-o", tmp_path / "g.yaml"], stderr=full)

    assert run.returncode == 0
    assert Gain.load(tmp_path / "g.yaml").result.passed_check
