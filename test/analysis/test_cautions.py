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
ARM = (
    chain(2)
    .replace(
        "</robot>",
        '<link name="tool"/><joint name="flange" type="fixed"><parent link="l2"/><child link="tool"/>'
        '<origin xyz="0 0 0.4"/></joint></robot>',
    )
    .replace('velocity="10"', 'velocity="1000"')
)


def pinocchio_sag(gain, mass_error):
    """How far the tool rests from where it should, in m: where the law's effort equals the real arm's weight."""
    model = pinocchio.buildModelFromXML(re.sub("<transmission>.*?</transmission>", "", ARM))
    for joint in (1, 2):
        model.inertias[joint].mass *= 1 + mass_error
    data = model.createData()

    def configuration(angles):
        return pinocchio.integrate(model, pinocchio.neutral(model), angles)

    def tool(angles):
        pinocchio.framesForwardKinematics(model, data, configuration(angles))
        return data.oMf[model.getFrameId("tool")].translation.copy()

    def imbalance(angles):
        return gain([*angles, 0, 0]) - pinocchio.computeGeneralizedGravity(
            model, data, configuration(angles)
        )

    return np.linalg.norm(tool(fsolve(imbalance, gain.x0[:2])) - tool(gain.x0[:2]))


def test_the_check_reports_the_sag_that_pinocchio_finds_and_does_not_call_it_surviving():
    gain = dann_ros.anneal(ARM, actuated=list(POSE), pose=POSE)
    figures = dann_ros.check(gain)["gain"]
    offset = figures["mass_offset"]
    assert offset["distance"] == pytest.approx(
        max(pinocchio_sag(gain, error) for error in (0.1, -0.1)), rel=1e-3
    )
    assert (offset["link"], offset["distance"] > 0.01) == ("tool", True)
    assert (figures["holds"], figures["survives"]["mass"]["largest"] < 0.01) == (True, True)


def test_a_spread_of_masses_on_a_loaded_pose_warns_of_the_sag():
    with pytest.warns(
        DannWarning, match='every mass off by 20%, a real robot rests with "tool"'
    ) as heard:
        gain = dann_ros.anneal(
            ARM, actuated=list(POSE), pose=POSE, spread={"mass": 0.2}, rollouts=256
        )
    millimetres = float(re.search(r"([\d.]+) mm", str(heard[-1].message))[1])
    assert millimetres == pytest.approx(
        1000 * max(pinocchio_sag(gain, error) for error in (0.2, -0.2)), rel=0.01
    )


def test_a_speed_limit_that_a_recovery_passes_gets_a_warning_and_the_check_repeats_the_anneals_warnings(
    dann, tmp_path, cartpole_gain
):
    assert cartpole_gain.warnings == []
    robot = edited(
        tmp_path,
        ('velocity="10"', 'velocity="1"'),
        ('damping="0.001"', 'damping="0.001" friction="0.02"'),
    )
    with pytest.warns(DannWarning):
        gain = dann_ros.anneal("cartpole", urdf=robot)
    friction, speed = gain.warnings
    assert "has a friction of 0.02" in friction
    peak = float(
        re.search(r'"slider" reaches ([\d.]+) m/s, past its velocity limit of 1\.', speed)[1]
    )
    tilted = balance_cartpole(gain, [0, 0.95 * gain.result["basin"], 0, 0], 3)
    assert 1 < np.abs(tilted[:, 2]).max() <= peak < 10

    gain.save(tmp_path / "gain.yaml")
    _, out, _ = dann(
        "check", tmp_path / "gain.yaml", "--json", "--report", tmp_path / "report.html"
    )
    assert json.loads(out)["warnings"] == [friction, speed]
    assert "has a friction of 0.02" in (tmp_path / "report.html").read_text()
