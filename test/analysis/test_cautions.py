"""What a gain that holds may still do to the real robot, and that `dann check` says so."""

import json
import re

import numpy as np
import pinocchio
import pytest
from references import balance_cartpole
from scipy.optimize import fsolve
from support import edited

import dann_ros
from benchmarks.subjects import chain
from dann_ros import DannWarning

POSE = {"j0": 0.7, "j1": 0.4}
"""A pose in which gravity loads both joints of the arm, in rad."""

TOOL = (
    '<link name="tool"/>'
    '<joint name="flange" type="fixed">'
    '<parent link="l2"/><child link="tool"/><origin xyz="0 0 0.4"/>'
    "</joint>"
)


def two_link_arm():
    """Return the URDF of an arm with a tool at its tip, and speed limits that it never reaches."""
    text = chain(2).replace("</robot>", f"{TOOL}</robot>")
    return text.replace('velocity="10"', 'velocity="1000"')


ARM = two_link_arm()


def pinocchio_sag(gain, mass_error):
    """Return how far the tool rests from its place, in m, if each mass is off by this share.

    The arm rests where the law's efforts equal the torques of its real weight.
    """
    model = pinocchio.buildModelFromXML(re.sub("<transmission>.*?</transmission>", "", ARM))
    for joint in (1, 2):  # Pinocchio's joint 0 is the world.
        model.inertias[joint].mass *= 1 + mass_error
    data = model.createData()

    def configuration(angles):
        return pinocchio.integrate(model, pinocchio.neutral(model), angles)

    def tool_position(angles):
        pinocchio.framesForwardKinematics(model, data, configuration(angles))
        return data.oMf[model.getFrameId("tool")].translation.copy()

    def net_torques(angles):
        gravity = pinocchio.computeGeneralizedGravity(model, data, configuration(angles))
        return gain([*angles, 0, 0]) - gravity

    pose = gain.x0[:2]
    rest = fsolve(net_torques, pose)
    return np.linalg.norm(tool_position(rest) - tool_position(pose))


def worst_pinocchio_sag(gain, mass_error):
    """Return the larger sag of a heavier arm and a lighter one, in m."""
    return max(pinocchio_sag(gain, mass_error), pinocchio_sag(gain, -mass_error))


def test_the_check_reports_the_sag_that_pinocchio_finds_and_does_not_call_it_surviving():
    gain = dann_ros.anneal(ARM, actuated=list(POSE), pose=POSE)

    figures = dann_ros.check(gain)["gain"]

    sag = figures["mass_offset"]
    assert sag["link"] == "tool"
    assert sag["distance"] == pytest.approx(worst_pinocchio_sag(gain, 0.1), rel=1e-3)
    assert sag["distance"] > 0.01
    assert figures["holds"] is True
    assert figures["survives"]["mass"]["largest"] < 0.01


def test_a_spread_of_masses_on_a_loaded_pose_warns_of_the_sag():
    expected = 'every mass off by 20%, a real robot rests with "tool"'
    with pytest.warns(DannWarning, match=expected) as warned:
        gain = dann_ros.anneal(
            ARM, actuated=list(POSE), pose=POSE, spread={"mass": 0.2}, rollouts=256
        )

    millimetres = float(re.search(r"([\d.]+) mm", str(warned[-1].message))[1])
    assert millimetres == pytest.approx(1000 * worst_pinocchio_sag(gain, 0.2), rel=0.01)


def test_the_shipped_cartpole_gets_no_warning(cartpole_gain):
    assert cartpole_gain.warnings == []


def test_a_speed_limit_that_nothing_enforces_gets_a_warning_which_the_check_repeats(dann, tmp_path):
    interface = '<command_interface name="effort"/>'
    not_enforced = (interface, interface + '<limits enable="false"/>')
    robot = edited(tmp_path, ('velocity="10"', 'velocity="1"'), not_enforced)

    with pytest.warns(DannWarning):
        gain = dann_ros.anneal("cartpole", urdf=robot)

    (speed_warning,) = gain.warnings
    stated = re.search(
        r'"slider" reaches ([\d.]+) m/s, past its velocity limit of 1 m/s\.', speed_warning
    )
    stated_speed = float(stated[1])
    states = balance_cartpole(gain, start=[0, 0.95 * gain.result["basin"], 0, 0], seconds=3)
    pybullet_speed = np.abs(states[:, 2]).max()
    assert 1 < pybullet_speed <= stated_speed < 10

    gain_file = tmp_path / "gain.yaml"
    report = tmp_path / "report.html"
    gain.save(gain_file)
    _, output, _ = dann("check", gain_file, "--json", "--report", report)

    assert json.loads(output)["warnings"] == [speed_warning]
    assert "past its velocity limit" in report.read_text()
