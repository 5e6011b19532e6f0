"""Widening, training on delay and spread, and the figures of `dann check`."""

import json
from dataclasses import replace

import control
import numpy as np
import pytest
from references import PlainBullet, appendix_step, balance_cartpole, linear_cost, riccati
from support import CARTPOLE, edited

import dann_ros
from dann_ros import Gain
from dann_ros.numerics.sampling import normalized
from dann_ros.systems.paper import PaperCartpole

DELAY = 7
"""Periods of delay at which LQR drops the cart-pole."""

TILTED = [0, 0.2, 0, 0]
"""The cart-pole at rest, with its pole 0.2 rad from upright."""

FALLEN = 1.5
"""The pole's angle past which it has fallen, in rad."""


def has_fallen(states):
    return np.abs(states[:, 1]).max() > FALLEN


def is_caught(states):
    return not has_fallen(states) and np.linalg.norm(states[-1]) < 0.01


# Widening, and training on what the robot has


@pytest.mark.parametrize(("factor", "radius"), [(3, 1.2), (np.inf, 1.35)])
@pytest.mark.slow
def test_widening_the_papers_cartpole_keeps_its_cost_and_recovers_from_fresh_directions(
    factor, radius
):
    A, B = PaperCartpole().linearization
    Q = 0.05 * np.eye(4)
    R = 0.05 * np.eye(1)
    _, optimal_cost = riccati(A, B, Q, R)

    gain = dann_ros.anneal("paper", widen=factor)

    assert linear_cost(A, B, Q, R, gain.K) <= factor * optimal_cost * (1 + 1e-6)
    assert gain.result["basin"] >= radius
    states = radius * normalized(np.random.default_rng(5).normal(size=(2000, 4)))
    for _ in range(1500):
        states = appendix_step(states, gain(states))
    assert np.linalg.norm(states, axis=1).max() < 0.02


def run_with_delay_over_topics(stack, gain, path):
    """Start a plant that has the delay, and a controller with this gain."""
    replace(gain, envelope={"hinge/position": FALLEN}).save(path)
    stack.start("plant", task="cartpole", delay=DELAY, lock_step=True, publish_clock=True)
    stack.start("controller", gain_file=path, use_sim_time=True)


def test_a_gain_trained_with_a_delay_holds_in_pybullet_and_over_topics(stack, tmp_path):
    gain = dann_ros.anneal("cartpole", delay=DELAY)
    assert is_caught(balance_cartpole(gain, TILTED, 15, DELAY))

    run_with_delay_over_topics(stack, gain, tmp_path / "gain.yaml")
    stack.balanced()
    assert stack.stop("plant") == 0


def test_at_that_delay_lqr_falls_in_pybullet_and_over_topics(stack, tmp_path):
    lqr = dann_ros.lqr("cartpole")
    assert has_fallen(balance_cartpole(lqr, TILTED, 15, DELAY))

    run_with_delay_over_topics(stack, lqr, tmp_path / "gain.yaml")
    stack.says("controller", "from the pose")
    assert stack.stop("plant") == 0


def test_with_masses_at_which_lqr_falls_a_gain_trained_on_their_spread_holds(tmp_path):
    settings = {"period": 0.05, "r": 0.007, "effort_limit": 100}
    a_quarter_as_heavy = edited(
        tmp_path,
        ('mass value="0.2"', 'mass value="0.05"'),
        ('mass value="1"', 'mass value="0.25"'),
        ("0.010678", "0.00267"),
    )

    # This spread is near the most that one gain can hold: about six seeds in ten find one.
    trained = dann_ros.anneal("cartpole", spread={"mass": 0.75}, seed=3, **settings)
    lqr = dann_ros.lqr("cartpole", **settings)

    assert not has_fallen(balance_cartpole(trained, TILTED, 20, path=a_quarter_as_heavy))
    assert has_fallen(balance_cartpole(lqr, TILTED, 20, path=a_quarter_as_heavy))


# The figures, against python-control and plain PyBullet


@pytest.fixture(scope="module")
def gain():
    return dann_ros.anneal(CARTPOLE, radius=0.3)


@pytest.fixture(scope="module")
def figures(gain):
    return dann_ros.check(gain)


@pytest.fixture(scope="module")
def start(figures):
    return list(figures["conditions"]["start"].values())


@pytest.fixture(scope="module")
def linearization():
    """A and B over a period of 0.01 s, by differences of PyBullet's step of a quarter of that."""
    nudge = 1e-6
    with PlainBullet(CARTPOLE, ["slider", "hinge"], 0.0025) as plain:
        responses = [plain.step(row[:4], [row[4], 0]) for row in nudge * np.eye(5)]

    # The force is a fifth state, which stays as it is.
    one_step = np.vstack([np.transpose(responses) / nudge, [0, 0, 0, 0, 1]])
    one_period = np.linalg.matrix_power(one_step, 4)
    return one_period[:4, :4], one_period[:4, 4:]


def test_an_annealed_gain_holds_and_lqr_gets_the_same_figures(figures):
    assert figures["holds"]
    assert figures["lqr"].keys() == figures["gain"].keys()


def test_the_poles_are_those_of_pybullets_linearization(gain, figures, linearization):
    A, B = linearization
    expected = sorted(np.abs(np.linalg.eigvals(A - B @ gain.K)), reverse=True)

    magnitudes = [np.hypot(real, imaginary) for real, imaginary in figures["gain"]["poles"]]

    assert magnitudes == pytest.approx(expected)


def test_the_margins_are_python_controls(gain, figures, linearization):
    A, B = linearization
    open_loop = control.ss(A, B, gain.K, 0, 0.01)
    response = control.frd(open_loop, np.geomspace(0.1, 314, 4000))
    factors, phases, *_ = control.stability_margins(response, returnall=True)

    lowest_factor, _ = figures["gain"]["gain_margin"]
    assert lowest_factor == pytest.approx(factors[factors < 1].max(), rel=1e-2)
    assert figures["gain"]["phase_margin"] == pytest.approx(np.abs(phases).min(), abs=0.1)


def test_the_settling_time_and_the_peak_effort_are_pybullets(gain, figures, start):
    states = balance_cartpole(gain, start, 6)
    sizes = np.linalg.norm(states, axis=1)
    last_unsettled = np.flatnonzero(sizes > 0.02 * sizes[0])[-1]
    peak_effort = np.abs(gain(states)).max()

    assert figures["gain"]["settling_time"] == pytest.approx(0.01 * (last_unsettled + 1))
    assert figures["gain"]["peak_effort"]["slider/effort"] == pytest.approx(peak_effort)


def test_the_settling_time_does_not_depend_on_a_tolerance_looser_than_two_percent():
    gain = Gain(states=["x0"], inputs=["u0"], K=[0.2], period=1)

    figures = dann_ros.check(gain, ([[1.1]], [[1.0]]), radius=1, tolerance=0.5)

    # The error shrinks by 0.9 in each period of 1 s.
    assert figures["gain"]["settling_time"] == np.ceil(np.log(0.02) / np.log(0.9))


def test_the_pole_falls_just_past_the_basin_in_the_worst_direction(gain, figures):
    direction = np.array(list(figures["gain"]["worst_direction"].values()))
    edge = figures["gain"]["basin"] * direction

    assert is_caught(balance_cartpole(gain, 0.99 * edge, 6))
    assert not is_caught(balance_cartpole(gain, 1.02 * edge, 6))


def test_the_start_does_not_recover_just_past_the_largest_delay(gain, figures, start):
    def recovers(delay):
        final_state = balance_cartpole(gain, start, 6, delay)[-1]
        return np.linalg.norm(final_state) < 5e-4

    largest = int(figures["gain"]["survives"]["delay"]["largest"])

    assert recovers(largest)
    assert not recovers(largest + 1)


def test_the_pole_falls_just_past_the_largest_push(gain, figures):
    def survives(speed):
        pushes = [[0, 0, speed, 0], [0, 0, 0, speed]]
        return all(is_caught(balance_cartpole(gain, push, 6)) for push in pushes)

    largest = figures["gain"]["survives"]["push"]["largest"]

    assert survives(largest)
    assert not survives(1.05 * largest)


# Gains from elsewhere


@pytest.mark.parametrize(("factor", "holds"), [(1, True), (0.05, False)])
def test_a_gain_in_another_order_is_checked_on_a_bare_urdf_and_a_bad_one_exits_1(
    dann, tmp_path, factor, holds
):
    path = tmp_path / "gain.yaml"
    Gain(
        states=["hinge/velocity", "hinge/position", "slider/velocity", "slider/position"],
        inputs="slider/effort",
        K=factor * np.array([-18, -82, -17, -20]),
        period=0.02,
    ).save(path)

    status, out, _ = dann(
        "check", path, "--task", CARTPOLE, "--json", "--picture", tmp_path / "picture.svg"
    )

    figures = json.loads(out)
    assert status == (0 if holds else 1)
    assert figures["holds"] == holds
    assert figures["lqr"]["holds"]


@pytest.mark.parametrize(
    ("changes", "task", "message"),
    [
        ({"task": {}}, None, "holds no robot or system"),
        ({}, "furuta", "does not fit .*furuta.yaml: it names slider/position"),
        ({}, "paper", "its period is 0.01 s, and the task's 0.05 s"),
        ({"x0": [0, 0.3, 0, 0]}, None, "its x0 has hinge/position at 0.3"),
        ({"u0": [2]}, None, "its u0 has slider/effort at 2"),
        ({"inputs": ["hinge/effort"]}, "cartpole", "its inputs are hinge/effort"),
    ],
)
def test_a_gain_that_does_not_fit_gets_a_clear_error(cartpole_gain, changes, task, message):
    with pytest.raises(dann_ros.InputError, match=message):
        dann_ros.check(replace(cartpole_gain, **changes), task)
