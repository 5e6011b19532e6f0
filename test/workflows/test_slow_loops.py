"""Closed loops with a pole at or near 1: a joint that is left to drift, a stiff plant, a slow chain."""

import warnings

import numpy as np
import pytest
from references import balance_cartpole, linear_cost, riccati
from scipy.signal import cont2discrete
from support import CARTPOLE, SHARED, edited, needs_shared, weights

import dann_ros
from dann_ros import DannWarning, InputError, NoGainError, NumpySystem
from dann_ros.loop.build import build_loop
from dann_ros.loop.criterion import RecoveryCriterion
from dann_ros.loop.starts import Batch
from dann_ros.systems.build import load

# An unstable lag, and its integral, which nothing else depends on.
A, B = np.array([[1.0, 0.1], [0.0, 1.2]]), np.array([[0.0], [1.0]])
STIFF = {"A": [[-5000, 1], [0, -1e-4]], "B": [[1], [1e-5]], "continuous": True, "Ts": 0.01}


def sampled(system):
    A, B = np.array(system["A"], dtype=float), np.array(system["B"], dtype=float)
    return cont2discrete((A, B, np.eye(len(A)), np.zeros(B.shape)), system["Ts"])[:2]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"costs": "sampled"},
        {"gradient": "sphere"},
        {"engine": "torch", "rollouts": 8},
        {"black_box": True},
    ],
    ids=str,
)
def test_a_state_of_no_weight_that_affects_nothing_gets_a_gain_of_zero(settings):
    system = (
        NumpySystem(lambda x, u: x @ A.T + u @ B.T, 2, 1, batched=True)
        if "black_box" in settings
        else (A, B)
    )
    gain = dann_ros.anneal(system, q=[0, 1], **({} if "black_box" in settings else settings))
    rest = riccati(A[1:, 1:], B[1:], np.eye(1), np.eye(1))[0]
    assert gain.K[0].tolist() == [0, pytest.approx(rest[0, 0], rel=0.02)]


def test_a_state_of_no_weight_that_another_depends_on_is_still_controlled():
    assert dann_ros.anneal((A, B), q=[1, 0]).K == pytest.approx(
        riccati(A, B, np.diag([1, 0]), np.eye(1))[0], rel=1e-3
    )


def test_a_cart_of_no_weight_balances_the_pole_and_stops_wherever_that_leaves_it():
    with pytest.warns(DannWarning, match="slider/position is left to drift"):
        gain = dann_ros.anneal("cartpole", q={"slider/position": 0})
    last = balance_cartpole(gain, [0, 0.2, 0, 0], 8)[-1]
    assert (gain.K[0, 0], abs(last[0]) > 0.1, np.linalg.norm(last[1:]) < 1e-3) == (0, True, True)
    assert dann_ros.lqr(gain.task).K == pytest.approx(gain.K, rel=0.05)
    # The stop still counts: a cart that drifts into it has not recovered.
    assert dann_ros.basin(gain) < 2.4


def test_weights_that_could_never_settle_are_refused_at_once(tmp_path):
    with pytest.raises(InputError, match="slider/position would coast into its stop"):
        dann_ros.anneal(edited(tmp_path, ('damping="0.1"', 'damping="0"')), q={"slider": 0})
    with pytest.raises(
        NoGainError, match=r"settles slowly: a motion mostly of slider/position.*exactly 0"
    ) as raised:
        dann_ros.anneal(CARTPOLE, q={"slider/position": 1e-12})
    assert raised.value.history == []


@pytest.mark.parametrize("settings", [{}, {"effort_limit": 50}], ids=str)
def test_a_stiff_system_gets_the_optimum_and_a_warning_that_it_settles_slowly(settings):
    with pytest.warns(DannWarning, match="settles slowly: a motion mostly of x1"):
        gain = dann_ros.anneal(STIFF, **settings)
    model = *sampled(STIFF), np.eye(2), np.eye(1)
    assert linear_cost(*model, gain.K) == pytest.approx(riccati(*model)[1], rel=1e-3)


def test_leaping_over_periods_is_stepping_through_them():
    task, system = load(
        {"A": [[0.9999, 0.01], [0, 0.5]], "B": [[0], [1]]}, {"delay": 2, "effort_limit": 0.01}
    )
    K, x, waiting = np.array([[0.004, 0.1]]), np.array([3.0, 1.0]), [np.zeros(1)] * 2
    runs = build_loop(system, task).simulate(
        K, Batch(x[None]), RecoveryCriterion(1e-12, 30_000), record=True
    )
    for _ in range(30_000):
        waiting.append(np.clip(-K @ x, -0.01, 0.01))
        x = system.linearization[0] @ x + system.linearization[1] @ waiting.pop(0)
    assert runs.final[0] == pytest.approx(x, rel=1e-8)
    assert len(runs.times) < 3000


@needs_shared
def test_the_collected_reaction_wheel_drifts():
    with pytest.warns(DannWarning, match='"spin" reaches'):
        gain = dann_ros.anneal(SHARED / "cases/wheel.urdf", q={"spin/position": 0})
    kept = [0, 2, 3]
    A, B = load(gain.task, {})[1].linearization
    Q, R = weights(gain)
    model = A[np.ix_(kept, kept)], B[kept], Q[np.ix_(kept, kept)], R
    assert gain.K[0, 1] == 0
    assert linear_cost(*model, gain.K[:, kept]) == pytest.approx(riccati(*model)[1], rel=0.02)


@needs_shared
def test_the_collected_stiff_system_and_its_check():
    with pytest.warns(DannWarning, match="settles slowly"):
        gain = dann_ros.anneal(SHARED / "cases/stiff_ab.json")
    assert gain.result["cost"] == pytest.approx(2_001_672, rel=1e-5)
    assert dann_ros.check(gain)["holds"]


@needs_shared
@pytest.mark.slow
def test_the_collected_slow_chain_takes_few_steps_and_has_about_lqrs_basin():
    gain = dann_ros.anneal(SHARED / "cases/slow_chain.urdf")
    assert gain.result["simulator_steps"] < 1e8
    assert gain.result["basin"] == pytest.approx(0.447, rel=0.1)


def test_a_state_of_no_weight_that_grows_however_slowly_is_not_left_to_drift():
    with pytest.raises(NoGainError):
        dann_ros.anneal(
            {"A": [[0.05, 0], [0, 1]], "B": [[1], [1]], "continuous": True, "period": 0.001},
            q=[0, 1],
        )


def test_a_damped_cart_with_no_weight_at_all_is_told_to_keep_one_on_its_velocity():
    with (
        warnings.catch_warnings(),
        pytest.raises(DannWarning, match="Set only slider/position to 0"),
    ):
        warnings.simplefilter("error", DannWarning)
        dann_ros.anneal("cartpole", q={"slider": 0})
