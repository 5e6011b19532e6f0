"""The parts that plan a swing-up, each against something that shares no code with it."""

import math
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from labs import DRIVES, WIRED_ODDLY
from scipy.integrate import solve_ivp
from support import CARTPOLE, needs_shared

import dann_ros
from benchmarks import swing_up
from benchmarks.subjects import ARMS
from dann_ros import DannWarning, InputError
from dann_ros.law import NUMPY
from dann_ros.loop.batch import Batch
from dann_ros.swing.guesses import Guesser
from dann_ros.swing.paths import PathFinder
from dann_ros.swing.problem import Problem
from dann_ros.swing.rollouts import SwingRollouts
from dann_ros.swing.settling import design_settling
from dann_ros.swing.tracking import refined, riccati_trackers
from dann_ros.systems.build import load

PENDULUM = """<robot name="pendulum"><link name="stand"/><link name="rod"><inertial>
<origin xyz="0 0 0.5"/><mass value="1"/><inertia ixx="0.01" iyy="0.01" izz="0.001"/>
</inertial></link>
<joint name="pivot" type="continuous"><parent link="stand"/><child link="rod"/><axis xyz="0 1 0"/>
<limit effort="2"/><dynamics damping="0.02"/></joint></robot>"""


def problem_for(source, **settings):
    task, system = load(source, settings)
    return Problem(system.for_validation().in_form(is_ideal=False), task.delay, {})


def path_of(problem, half_swings):
    rng = np.random.default_rng(0)
    settler, _ = design_settling(problem, SwingRollouts(problem), rng)
    return PathFinder(problem).find(Guesser(problem, settler).guess(half_swings, rng), haste=1.0)


@cache
def acrobot():
    problem = problem_for("acrobot")
    (tracker,) = riccati_trackers(problem, path_of(problem, 2), [0.1])
    return problem, tracker, SwingRollouts(problem)


@pytest.mark.parametrize(
    ("name", "hanging"),
    [("cartpole", [0, 1]), ("acrobot", [1, 0]), ("double_cartpole", [0, 1, 0]), ("furuta", [0, 1])],
)
def test_a_robot_hangs_half_a_turn_from_its_pose(name, hanging):
    problem = problem_for(name)
    assert np.abs(problem.rest[: problem.joints]) == pytest.approx(
        math.pi * np.array(hanging), abs=1e-4
    )


def test_a_weak_pendulums_path_obeys_its_equation_and_leaves_effort_for_feedback():
    path = path_of(problem_for(PENDULUM, actuated="pivot"), 6)
    assert np.abs(path.commands).max() < 0.66 * 2
    assert np.count_nonzero(np.diff(np.sign(path.velocities[1:-1, 0]))) >= 3

    def slope(time, state):
        torque = path.commands_at(np.array([time]))[0, 0] - 0.02 * state[1]
        return [state[1], (torque + 9.81 * 0.5 * math.sin(state[0])) / 0.26]

    for start in np.arange(0, path.duration - 0.5, 0.5):
        first, last = path.states_at(np.array([start, start + 0.5]))
        reached = solve_ivp(slope, (start, start + 0.5), first, max_step=0.005).y[:, -1]
        assert reached == pytest.approx(last, abs=0.06)


def test_the_gradient_of_a_swings_cost_is_its_finite_difference():
    problem, tracker, rollouts = acrobot()
    batch = problem.hanging(64, np.random.default_rng(0))
    rows, weights = tracker.rows(60), np.linspace(0.1, 1, 60)
    _, gradients = rollouts.gradients(batch, rows, weights)

    direction = np.random.default_rng(1).standard_normal(gradients.shape[:2])
    nudge = np.pad(1e-7 * direction, ((0, 0), (4, 0)))
    above, below = (rollouts.gradients(batch, rows + s * nudge, weights)[0] for s in (1, -1))
    expected = (above - below) / 2e-7
    assert np.einsum("kil,ki->l", gradients, direction) == pytest.approx(
        expected, rel=1e-4, abs=1e-4
    )


def test_policy_gradient_raises_robots_that_riccati_tracking_drops():
    problem, tracker, rollouts = acrobot()
    batch = problem.nearly_hanging(256, np.random.default_rng(5))
    better = refined(tracker, rollouts, 80, np.random.default_rng(0))
    before, after = (each.tried(rollouts, batch, np.full(4, 100.0)) for each in (tracker, better))
    assert (~after.succeeded).sum() < 0.8 * (~before.succeeded).sum()


@pytest.mark.parametrize("command", DRIVES)
def test_the_compiled_rollouts_settle_when_pybullet_does(command):
    sensors = {"slider": {"resolution": 3e-5}, "hinge": {"counts": 2400, "offset": 0.01}}
    problem = problem_for("lab_cartpole", drives={"slider": DRIVES[command]}, sensors=sensors)
    rollouts, feedback = SwingRollouts(problem), problem.feedback
    law, _ = design_settling(problem, rollouts, np.random.default_rng(0))
    build = problem.system.parameters.scaled(mass=1.1, late=1.0, offset=1.0)[None]
    start = np.array([[0.1, 1.5, 0, 0]])
    compiled = rollouts.settle(Batch(start.repeat(64, 0), build.repeat(64, 0)), law, 1000)

    simulator = problem.system.simulator()
    errors, (readings,) = simulator.reset(start, build)
    in_flight = problem.in_flight(Batch(start, build))
    memory, sent = feedback.first_memory(readings, NUMPY), np.zeros(2)
    seconds = 0.0
    while seconds < 10:
        state, memory = feedback.observe(memory, readings, NUMPY)
        error = NUMPY.wrap(state - problem.rest, feedback.wraps)
        if error**2 @ problem.rest_weights < 1:
            break
        command = feedback.limited(feedback.settle(law, error, sent, NUMPY), state, NUMPY)
        errors, (readings,) = simulator.step(in_flight.exchange(command[None], errors))
        sent = np.array([sent[1], *command])
        seconds += 0.01
    assert compiled.succeeded.all()
    assert compiled.seconds[0] == pytest.approx(seconds, abs=0.06)


def test_it_applies_only_to_a_fixed_base_and_false_is_as_if_left_out():
    for source in ("balancer", "paper_cartpole"):
        with pytest.raises(InputError, match="swing_up: applies only to a robot"):
            dann_ros.anneal(source, swing_up=True)
    assert load("cartpole_swing_up", {"swing_up": False})[0].swing_up is None


def test_a_pole_that_falls_onto_a_stop_keeps_its_balancing_gain():
    limited = CARTPOLE.read_text().replace(
        '"hinge" type="continuous">',
        '"hinge" type="revolute"><limit lower="-1" upper="1" effort="0"/>',
    )
    with pytest.warns(DannWarning, match="hinge is too short: it falls onto its stop"):
        gain = dann_ros.anneal(limited, swing_up=True)
    assert gain.to_dict()["format"] == "dann-gain/1"
    assert gain([0, 0.1, 0, 0])[0] > 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dann_ros.DannWarning")
@pytest.mark.parametrize(
    ("words", "size", "robot"),
    [
        (
            "drive of pivot is too weak",
            0.05,
            lambda size: (PENDULUM, {"actuated": "pivot", "effort_limit": size}),
        ),
        (
            "travel of slider is too short",
            0.02,
            lambda size: (CARTPOLE.read_text().replace("2.4", str(size)), {}),
        ),
    ],
    ids=["drive", "rail"],
)
def test_what_is_lacking_is_named_and_the_amount_that_is_advised_does(words, size, robot):
    source, settings = robot(size)
    gain = dann_ros.anneal(source, swing_up=True, **settings)
    (warning,) = [each for each in gain.warnings if words in each]
    assert gain.swing_settings is None
    assert gain.result.passed_check

    source, settings = robot(float(re.search(r"about ([\d.]+)", warning)[1]))
    record = dann_ros.anneal(source, swing_up=True, **settings).result["swing_up"]
    assert record["first_try"] > 0.9 * record["robots"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dann_ros.DannWarning")
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("lab_furuta", {}),
        ("lab_cartpole", {"drives": {"slider": DRIVES["effort"]}, "sensors": WIRED_ODDLY}),
        ("lab_cartpole", {"drives": {"slider": DRIVES["position"]}}),
        pytest.param("dfki_acrobot, 6 N m", {}, marks=needs_shared),
    ],
)
def test_it_rises_at_the_first_try_in_mujoco_with_wrong_masses_and_more_delay(name, settings):
    source, own = (swing_up.SUBJECTS | swing_up.DFKI)[name]
    gain = dann_ros.anneal(source, swing_up=True, **own | settings)
    assert swing_up.rises_in_mujoco(gain, mass=1.1, extra_delay=1)
    assert swing_up.rises_in_mujoco(gain, mass=0.9, extra_delay=0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dann_ros.DannWarning")
def test_a_robot_that_stands_off_centre_is_upset_by_neither_a_swap_nor_a_gap():
    swinging = dann_ros.anneal("lab_cartpole", swing_up=True)
    plain = replace(swinging, law={k: v for k, v in swinging.law.items() if k != "swing"})
    readings = {"slider/position": 0.15, "hinge/position": 0.0}
    before, same, after = plain.start(), plain.start(), swinging.start()
    for _ in range(10):
        before.step(readings)
    for law in (same, after):
        law.take_over_from(before)
    assert after.mode == "balancing"
    for _ in range(3):
        assert after.step(readings) == pytest.approx(same.step(readings))

    while after.mode == "balancing":  # The gap outlasts its ride.
        after.step(readings | {"hinge/position": math.nan})
    modes = set()
    for _ in range(10):
        after.step(readings)
        modes.add(after.mode)
    assert modes == {"waiting", "balancing"}


def test_an_arm_rests_clear_of_its_stops_and_is_held_there():
    problem = problem_for(ARMS["KUKA iiwa"].source, **ARMS["KUKA iiwa"].settings)
    lowest, highest = problem.robot.stops
    assert (lowest + 0.3 < problem.rest).all()
    assert (problem.rest < highest - 0.3).all()
    after = problem.system.step(problem.rest[None], problem.rest_commands[None])
    assert after[0] == pytest.approx(problem.rest, abs=2e-3)
