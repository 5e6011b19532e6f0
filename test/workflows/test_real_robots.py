"""Annealing and checking robots as they are. MuJoCo judges what comes out."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from labs import DRIVES, WIRED_ODDLY, tilted
from support import ROOT, SHARED, needs_shared

import dann_ros
from benchmarks.mujoco_rig import Rig
from benchmarks.subjects import ARMS
from dann_ros import DannWarning, InputError, NoGainError
from dann_ros.analysis.robustness import requirements
from dann_ros.loop.linear import LinearLoop
from dann_ros.report import summary
from dann_ros.report.page import page
from dann_ros.systems.build import load
from dann_ros.workflows.design import planning
from dann_ros.workflows.judging.check import judge
from dann_ros.workflows.judging.entries import entries_for
from dann_ros.workflows.judging.fitting import fit

ALL_REQUIREMENTS = {"strength": 0.25, "mass": 0.1, "friction": 0.5, "late": 1.0}

DOUBLE_INTEGRATOR = {"A": [[1, 0.1], [0, 1]], "B": [0.005, 0.1], "continuous": False}


def at_rest(gain, seconds=16, **variant):
    """Return the cart's mean and hunting in mm, and the command's chatter, late in a run."""
    run = Rig(gain, **variant).run(gain.start(), tilted(0.05), seconds)
    assert not run.has_fallen
    late = len(run.errors) // 2
    cart = 1000 * run.errors[late:, 0]
    return abs(cart.mean()), np.ptp(cart), np.diff(run.commands[late:, 0]).std()


def test_the_lab_cartpole_is_annealed_from_zero_and_stands_still_in_mujoco(lab_gain):
    assert lab_gain.inputs == ["slider/voltage"]
    assert lab_gain.history[0]["discount"] < 0.9
    assert lab_gain.result["check"]["bears"] == ALL_REQUIREMENTS
    assert not lab_gain.warnings

    # One run of a chaotic motion, so these are looser than the benchmark's figures.
    mean, hunting, chatter = at_rest(lab_gain)
    assert mean < 1
    assert hunting < 9
    assert chatter < 0.45


@pytest.mark.parametrize(
    "variant",
    [{"strength": 0.8, "mass": 1.1, "friction": 1.5}, {"strength": 1.25, "extra_delay": 1}],
    ids=str,
)
def test_it_tolerates_the_requirements_in_mujoco_and_learns_the_friction(lab_gain, variant):
    mean, hunting, _ = at_rest(lab_gain, **variant)
    assert mean < 1
    assert hunting < 15


def test_held_still_inside_its_basin_it_engages_and_recovers_in_mujoco(lab_gain):
    directions = np.random.default_rng(0).normal(size=(12, 4))
    for direction in directions / np.linalg.norm(directions, axis=1, keepdims=True):
        start = 0.93 * lab_gain.result.basin * direction
        assert not Rig(lab_gain).run(lab_gain.start(), start, 2).has_fallen


def test_a_gain_with_too_little_margin_is_told_what_it_does_bear(lab_gain):
    plan, K = fit(lab_gain, None, {"delay": 3})
    tolerates = requirements.tolerated(plan.loop.for_validation(), K, plan.starts, plan.criterion)
    assert tolerates["late"] < 1

    (warning,) = requirements.shortfall(ALL_REQUIREMENTS | {"strength": 0.15})
    assert "factor of 1.25 (it tolerates drive strength off by a factor of 1.15)" in warning


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"drives": {"slider": "velocity"}}, "its inputs are slider/voltage"),
        ({"sensors": {"hinge": {"counts": 2400}}}, "the sensors give"),
        ({"sensors": WIRED_ODDLY}, "its reading signs differ"),
    ],
)
def test_a_gain_is_not_checked_on_a_robot_that_is_wired_otherwise(lab_gain, settings, message):
    with pytest.raises(InputError, match=message):
        fit(lab_gain, None, settings)


@pytest.mark.parametrize(
    ("task", "state"), [("lab_cartpole", "slider/position"), ("balancer", "base/heading")]
)
def test_a_state_with_an_integrator_cannot_be_left_to_drift(task, state):
    with pytest.raises(InputError, match=f"{state} has an integrator"):
        dann_ros.anneal(task, q={state: 0})


def test_a_robot_that_cannot_move_for_its_friction_gets_no_gain():
    with pytest.raises(InputError, match="cannot overcome"):
        dann_ros.anneal("lab_cartpole", friction={"slider": 13})
    with pytest.warns(DannWarning, match="cannot overcome"), pytest.raises(NoGainError):
        dann_ros.anneal("lab_cartpole", friction={"slider": 13}, as_stated=True)


def test_outputs_give_a_law_that_stabilizes_from_them_alone(tmp_path):
    gain = dann_ros.anneal(DOUBLE_INTEGRATOR | {"C": [[1, 0]]}, outputs="C")
    gain.save(tmp_path / "gain.json")
    gain = dann_ros.Gain.load(tmp_path / "gain.json")

    A, B = np.array(DOUBLE_INTEGRATOR["A"]), np.array(DOUBLE_INTEGRATOR["B"])
    cost = 0.0
    for x in np.eye(2):
        law = gain.start()
        for _ in range(400):
            (u,) = law.step({"y0": x[0]})
            cost += x @ x + u * u
            x = A @ x + B * u
    assert cost == pytest.approx(gain.result["cost"], rel=1e-6)

    figures = dann_ros.check(gain)
    assert figures["holds"]
    assert figures["gain"]["small_signal_cost"] <= figures["lqg"]["small_signal_cost"] * (1 + 1e-6)


@pytest.mark.parametrize(
    ("outputs", "error", "message"),
    [
        ([[0, 1]], NoGainError, "x0, with a pole of size 1, shows in no output"),
        ([[1, 0, 0]], InputError, "outputs: needs 2 columns"),
        ("C", InputError, "states no C"),
    ],
)
def test_outputs_that_cannot_work_are_refused(outputs, error, message):
    with pytest.raises(error, match=message):
        dann_ros.anneal(DOUBLE_INTEGRATOR, outputs=outputs)


@pytest.mark.slow
def test_a_step_function_with_dry_friction_gets_a_gain_and_a_band():
    def step(x, u):
        angle, rate = x.T
        rate = rate + 0.02 * (9.81 * np.sin(angle) + u[:, 0] - 0.5 * np.sign(rate))
        return np.column_stack([angle + 0.02 * rate, rate])

    gain = dann_ros.anneal(dann_ros.NumpySystem(step, 2, 1, period=0.02, batched=True))

    x = np.array([[0.1, 0.0]])
    for _ in range(2000):
        x = step(x, gain(x))
    assert np.linalg.norm(x) < gain.task["band"] < 0.2


@pytest.mark.slow
def test_the_check_shows_the_gain_at_rest_beside_lqg(lab_gain):
    judgement = judge(lab_gain, None, {})
    figures = json.loads(json.dumps(judgement.to_dict()))
    _, hunting, chatter = at_rest(lab_gain, seconds=24)

    assert figures["holds"]
    assert figures["gain"]["cost"] < 1.1 * figures["lqg"]["cost"]
    assert 1000 * figures["gain"]["hunting"]["slider/position"] == pytest.approx(hunting, rel=0.35)
    assert figures["gain"]["chatter"]["slider/voltage"] == pytest.approx(chatter, rel=0.35)
    names = [row[0] for row in summary.rows(judgement)]
    for figure in ("steady offset", "hunting", "chatter", "friction", "sensor offset"):
        assert any(figure in name for name in names)
    assert "slider/voltage at rest" in page(judgement)


@pytest.mark.slow
def test_the_check_shows_where_a_static_gain_loses_under_friction(cartpole_gain):
    figures = dann_ros.check(cartpole_gain, friction={"slider": 1.0})
    hunting = {name: figures[name]["hunting"]["slider/position"] for name in ("gain", "lqg")}
    assert hunting["gain"] > 3 * hunting["lqg"]


@pytest.mark.slow
def test_the_check_fails_a_compensator_whose_gain_is_wrong(lab_gain):
    assert not dann_ros.check(replace(lab_gain, K=-lab_gain.K))["holds"]


@pytest.mark.slow
@pytest.mark.parametrize("command", ["effort", "velocity", "acceleration", "position"])
def test_every_other_drive_is_annealed_and_balances_in_mujoco(command):
    gain = dann_ros.anneal("lab_cartpole", drives={"slider": DRIVES[command]}, sensors=WIRED_ODDLY)
    mean, hunting, _ = at_rest(gain)
    assert mean < 1
    assert hunting < 20


@pytest.mark.slow
def test_the_lab_furuta_balances_in_mujoco_and_does_not_engage_at_46_degrees():
    gain = dann_ros.anneal("lab_furuta")
    assert gain.result["check"]["bears"] == ALL_REQUIREMENTS
    assert not Rig(gain).run(gain.start(), tilted(0.25), 5).has_fallen

    law = gain.start()
    for _ in range(200):
        assert law.step({"motor/position": 0, "hinge/position": math.radians(46)})[0] == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dann_ros.DannWarning")
def test_a_panda_with_a_load_that_it_was_not_told_of_ends_on_its_pose():
    source, settings = ARMS["Franka Panda"]
    gain = dann_ros.anneal(source, **settings, integral=settings["actuated"])
    rig = Rig(gain, payload=("panda_link7", 3.0))
    rig.place(np.zeros(14))
    tool = rig.link_position("panda_link7")

    assert not rig.run(gain.start(), np.zeros(14), 10).has_fallen
    assert np.linalg.norm(rig.link_position("panda_link7") - tool) < 1e-3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dann_ros.DannWarning")
def test_a_state_of_no_weight_drifts_under_an_observer_too():
    sensors = {"motor": {"counts": 4096}, "hinge": {"counts": 4096}}
    gain = dann_ros.anneal(ROOT / "urdf/furuta.urdf", sensors=sensors, q={"motor/position": 0})

    assert gain.K[0, 0] == 0
    assert not Rig(gain).run(gain.start(), np.array([2.5, 0.1, 0, 0]), 5).has_fallen


def test_without_its_model_a_robots_observer_is_designed_from_pybullet():
    designs = [
        planning.resolve(*load("lab_cartpole", {"engine": engine}), rehearse=False).loop.design
        for engine in ("fused", "pybullet")
    ]
    assert designs[1].A == pytest.approx(designs[0].A, abs=1e-6)
    assert designs[1].observer_gain == pytest.approx(designs[0].observer_gain, rel=1e-3)


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(("name", "count"), [("compleib_he4", 2), ("compleib_ac14", 10)])
def test_a_public_system_is_stabilized_from_its_first_few_states(name, count):
    path = SHARED / "linear" / f"{name}.json"
    states = len(json.loads(path.read_text())["A"])
    gain = dann_ros.anneal(path, outputs=np.eye(states)[:count])
    assert gain.result["cost"] < 3 * dann_ros.anneal(path).result["cost"]


@needs_shared
def test_a_local_minimum_of_an_output_gain_is_left_for_one_as_cheap_as_lqg():
    path = SHARED / "linear" / "ctdsx_distillation.json"
    gain = dann_ros.anneal(path, outputs=np.eye(11)[:2])
    plan, K = entries_for(gain, None, {})["lqg"]
    assert gain.result["cost"] <= LinearLoop(plan.loop).cost(K) * (1 + 1e-4)
