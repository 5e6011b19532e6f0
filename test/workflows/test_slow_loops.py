"""Closed loops with a pole at or near 1: a joint left to drift, a stiff plant, a slow chain."""

import warnings

import numpy as np
import pytest
from references import balance_cartpole, linear_cost, riccati
from scipy.signal import cont2discrete
from support import CARTPOLE, SHARED, edited, needs_shared, weights

import dann_ros
from dann_ros import DannWarning, InputError, NoGainError, NumpySystem
from dann_ros.loop.batch import Batch
from dann_ros.loop.build import build_loop
from dann_ros.loop.criterion import RecoveryCriterion
from dann_ros.systems.build import load

# The second state is an unstable lag. The first is its integral, which nothing depends on.
A = np.array([[1.0, 0.1], [0.0, 1.2]])
B = np.array([[0.0], [1.0]])

STIFF = {"A": [[-5000, 1], [0, -1e-4]], "B": [[1], [1e-5]], "continuous": True, "Ts": 0.01}
"""A system with time constants of 0.2 ms and of nearly three hours."""


def sampled(system):
    """Return SciPy's zero-order hold of a continuous system's dictionary, as A and B."""
    A = np.array(system["A"], dtype=float)
    B = np.array(system["B"], dtype=float)
    continuous = (A, B, np.eye(len(A)), np.zeros(B.shape))
    sampled_A, sampled_B, *_ = cont2discrete(continuous, system["Ts"])
    return sampled_A, sampled_B


def as_black_box():
    """Return A and B hidden in a step function."""
    return NumpySystem(lambda x, u: x @ A.T + u @ B.T, 2, 1, batched=True)


# States of no weight


@pytest.mark.parametrize(
    ("system", "settings"),
    [
        pytest.param((A, B), {}, id="exact costs"),
        pytest.param((A, B), {"costs": "sampled"}, id="sampled costs"),
        pytest.param((A, B), {"gradient": "sphere"}, id="estimated gradients"),
        pytest.param((A, B), {"engine": "torch", "rollouts": 8}, id="torch"),
        pytest.param(as_black_box(), {}, id="black box"),
    ],
)
def test_a_state_of_no_weight_that_affects_nothing_gets_a_gain_of_zero(system, settings):
    lag_gain, _ = riccati(A[1:, 1:], B[1:], np.eye(1), np.eye(1))

    gain = dann_ros.anneal(system, q=[0, 1], **settings)

    assert gain.K.shape == (1, 2)
    assert gain.K[0, 0] == 0
    assert gain.K[0, 1] == pytest.approx(lag_gain[0, 0], rel=0.02)


def test_a_state_of_no_weight_that_another_depends_on_is_still_controlled():
    expected, _ = riccati(A, B, np.diag([1, 0]), np.eye(1))

    gain = dann_ros.anneal((A, B), q=[1, 0])

    assert gain.K == pytest.approx(expected, rel=1e-3)


def test_a_state_of_no_weight_that_grows_however_slowly_is_not_left_to_drift():
    system = {"A": [[0.05, 0], [0, 1]], "B": [[1], [1]], "continuous": True, "period": 0.001}

    with pytest.raises(NoGainError):
        dann_ros.anneal(system, q=[0, 1])


def test_a_cart_of_no_weight_balances_the_pole_and_stops_wherever_that_leaves_it():
    with pytest.warns(DannWarning, match="slider/position is left to drift"):
        gain = dann_ros.anneal("cartpole", q={"slider/position": 0})

    assert gain.K[0, 0] == 0
    assert dann_ros.lqr(gain.task).K == pytest.approx(gain.K, rel=0.05)

    states = balance_cartpole(gain, start=[0, 0.2, 0, 0], seconds=8)
    cart_position, *other_states = states[-1]
    assert abs(cart_position) > 0.1
    assert np.linalg.norm(other_states) < 1e-3

    # The stop at 2.4 m still counts: a cart that drifts into it has not recovered.
    assert dann_ros.basin(gain) < 2.4


def test_a_damped_cart_with_no_weight_at_all_is_told_to_keep_one_on_its_velocity():
    # Raising the warning ends the anneal, whose result is not needed.
    with warnings.catch_warnings():
        warnings.simplefilter("error", DannWarning)
        with pytest.raises(DannWarning, match="Set only slider/position to 0"):
            dann_ros.anneal("cartpole", q={"slider": 0})


def test_an_undamped_cart_with_no_weight_at_all_is_refused(tmp_path):
    robot = edited(tmp_path, ('damping="0.1"', 'damping="0"'))

    with pytest.raises(InputError, match="slider/position would coast into its stop"):
        dann_ros.anneal(robot, q={"slider": 0})


def test_a_weight_too_small_ever_to_settle_is_refused_before_the_first_stage():
    advice = r"settles slowly: a motion mostly of slider/position.*exactly 0"
    with pytest.raises(NoGainError, match=advice) as raised:
        dann_ros.anneal(CARTPOLE, q={"slider/position": 1e-12})

    assert raised.value.history == []


@needs_shared
def test_the_collected_reaction_wheel_drifts():
    gain = dann_ros.anneal(SHARED / "cases/wheel.urdf", q={"spin/position": 0})

    wheel_angle = 1
    assert gain.K[0, wheel_angle] == 0

    # On the other states, the gain is the optimum of the system without the wheel's angle.
    others = [0, 2, 3]
    _, system = load(gain.task, {})
    A, B = system.linearization
    Q, R = weights(gain)
    reduced = (A[np.ix_(others, others)], B[others], Q[np.ix_(others, others)], R)
    _, optimal_cost = riccati(*reduced)
    assert linear_cost(*reduced, gain.K[:, others]) == pytest.approx(optimal_cost, rel=0.02)


# Slow poles


@pytest.mark.parametrize("settings", [{}, {"effort_limit": 50}], ids=str)
def test_a_stiff_system_gets_the_optimum_and_a_warning_that_it_settles_slowly(settings):
    problem = (*sampled(STIFF), np.eye(2), np.eye(1))
    _, optimal_cost = riccati(*problem)

    with pytest.warns(DannWarning, match="settles slowly: a motion mostly of x1"):
        gain = dann_ros.anneal(STIFF, **settings)

    assert linear_cost(*problem, gain.K) == pytest.approx(optimal_cost, rel=1e-3)


def test_leaping_over_periods_is_stepping_through_them():
    delay = 2
    limit = 0.01
    periods = 30_000
    A = np.array([[0.9999, 0.01], [0, 0.5]])
    B = np.array([[0.0], [1.0]])
    K = np.array([[0.004, 0.1]])
    start = np.array([3.0, 1.0])
    task, system = load({"A": A, "B": B}, {"delay": delay, "effort_limit": limit})
    loop = build_loop(system, task)

    # The system's period is 1 s, and the tolerance is so tight that the run lasts to the deadline.
    criterion = RecoveryCriterion(tolerance=1e-12, deadline=periods)
    recoveries = loop.simulate(K, Batch(start[None]), criterion, record=True)

    x = start
    commands_in_flight = [np.zeros(1)] * delay
    for _ in range(periods):
        commands_in_flight.append(np.clip(-K @ x, -limit, limit))
        x = A @ x + B @ commands_in_flight.pop(0)
    assert recoveries.final[0] == pytest.approx(x, rel=1e-8)
    assert len(recoveries.times) < periods / 10


@needs_shared
def test_the_collected_stiff_system_and_its_check():
    with pytest.warns(DannWarning, match="settles slowly"):
        gain = dann_ros.anneal(SHARED / "cases/stiff_ab.json")

    assert gain.result["cost"] == pytest.approx(2_001_672, rel=1e-5)
    assert dann_ros.check(gain)["holds"]


@needs_shared
@pytest.mark.slow
def test_the_collected_slow_chain_takes_few_steps_and_has_about_lqrs_basin():
    lqr_basin = 0.447

    gain = dann_ros.anneal(SHARED / "cases/slow_chain.urdf")

    assert gain.result["simulator_steps"] < 1e8
    assert gain.result["basin"] == pytest.approx(lqr_basin, rel=0.1)
