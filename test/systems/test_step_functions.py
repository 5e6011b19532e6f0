"""Systems given as step functions: NumPy, torch and Gymnasium."""

import gymnasium
import numpy as np
import pytest
import torch
from references import linear_cost
from scipy.linalg import solve_discrete_are
from test_linear_models import LQR_PROBLEM, OPTIMAL_COST, pendulum

import dann_ros
from dann_ros import GymSystem, InputError, NoGainError, NumpySystem, TorchSystem


def shifted_pendulums(x, u):
    """Step a batch of pendulums whose equilibrium is at x = [1, 1] and u = 2."""
    return np.transpose(pendulum(x.T - 1, u.T - 2)) + 1


def torch_pendulum(x, u):
    return torch.stack(pendulum(x, u, torch))


def fragile_pendulum(x, u):
    if abs(u[0]) > 0.01:
        raise ZeroDivisionError("too much")
    return pendulum(x, u)


@pytest.mark.parametrize(
    "make_system",
    [
        lambda: NumpySystem(pendulum, 2, 1),
        lambda: NumpySystem(shifted_pendulums, 2, 1, batched=True, x0=[1, 1], u0=2),
        lambda: TorchSystem(torch_pendulum, ["angle", "rate"], ["torque"]),
    ],
    ids=["numpy", "batched, off the origin", "torch"],
)
def test_a_step_function_anneals_to_near_the_optimum(make_system):
    gain = dann_ros.anneal(make_system(), workers=1, rollouts=16, horizon=200)

    assert linear_cost(*LQR_PROBLEM, gain.K) == pytest.approx(OPTIMAL_COST, rel=0.01)

    steps = sum(stage["queries"]["steps"] for stage in gain.history)
    assert steps > 0
    assert gain.result["simulator_steps"] == steps

    # The nonlinear pendulum recovers from all round the training circle.
    for direction in np.linspace(0, 2 * np.pi, 8, endpoint=False):
        error = gain.task["radius"] * np.array([np.cos(direction), np.sin(direction)])
        for _ in range(200):
            torque = gain(gain.x0 + error) - gain.u0
            error = np.array(pendulum(error, torque))
        assert np.linalg.norm(error) < gain.task["tolerance"]


def test_a_gymnasium_pendulum_is_balanced():
    def set_state(env, state):
        env.state = state

    def get_state(env):
        return env.state

    env = gymnasium.make("Pendulum-v1").unwrapped

    gain = dann_ros.anneal(GymSystem(env, set_state, get_state), workers=1)

    assert gain.effort_limit == [2]
    assert gain.period == 0.05
    env.state = np.array([0.15, 0.0])
    for _ in range(200):
        env.step(gain(env.state))
    assert np.abs(env.state).max() < 1e-3


def test_a_gymnasium_environment_with_discrete_actions_is_refused():
    with pytest.raises(InputError, match="continuous"):
        GymSystem(gymnasium.make("CartPole-v1"), None)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda x, u: x[:1], r"returned shape \(1,\), not the state's \(2,\)"),
        (lambda x, u: x * np.nan, "returns NaN"),
        (lambda x, u: x + 1, "no equilibrium"),
        (fragile_pendulum, "raised ZeroDivisionError: too much"),
    ],
)
def test_a_bad_step_function_gets_a_clear_error(step, message):
    with pytest.raises(InputError, match=message):
        dann_ros.anneal(NumpySystem(step, 2, 1))


def test_a_torch_function_with_no_gradient_is_refused():
    def detached(x, u):
        return (x + u).detach()

    with pytest.raises(InputError, match="no gradient"):
        dann_ros.anneal(TorchSystem(detached, 1, 1, batched=True))


@pytest.mark.slow
def test_a_black_box_that_cannot_be_stabilized_stalls_near_its_limit():
    uncontrollable_pole = 1.2

    def step(x, u):
        return x * [1.5, uncontrollable_pole] + u * [1, 0]

    with pytest.raises(NoGainError, match="stalled at discount") as raised:
        dann_ros.anneal(NumpySystem(step, 2, 1, batched=True))

    # The cost is finite only while √γ times that pole is below 1.
    assert raised.value.discount == pytest.approx(uncontrollable_pole**-2, rel=0.05)


def test_a_black_box_gets_past_stages_whose_best_gain_settles_too_slowly_for_the_horizon():
    A, B = np.array([[1.1]]), np.array([[0.02]])  # So weak a drive leaves stages barely stable.
    system = NumpySystem(lambda x, u: x @ A.T + u @ B.T, 1, 1, batched=True)

    gain = dann_ros.anneal(system, horizon=100, workers=1)

    P = solve_discrete_are(A, B, np.eye(1), np.eye(1))
    assert gain.K == pytest.approx(B * P * A / (1 + B * P * B), rel=0.05)


def test_a_noisy_step_function_is_called_noisy():
    rng = np.random.default_rng(0)

    def noisy_at_rest(x, u):
        return x + u + 0.01 * rng.normal(size=1)

    def noisy_in_motion(x, u):
        return x * rng.uniform(-4, 4, x.shape) + u

    with pytest.raises(InputError, match="the step function is noisy"):
        NumpySystem(noisy_at_rest, 1, 1)
    with pytest.raises(NoGainError, match="the step function is noisy"):
        dann_ros.anneal(NumpySystem(noisy_in_motion, 1, 1, batched=True), max_stages=3)


@pytest.mark.parametrize(
    "partly_nan",
    [
        pytest.param(lambda x, u: np.sqrt(x), id="state"),
        pytest.param(lambda x, u: np.sqrt(u), id="effort"),
        pytest.param(lambda x, u: 0 * np.sqrt(0.011 - u**2) - 90 * u, id="a large effort"),
    ],
)
def test_a_step_function_that_returns_nan_is_told_where_and_not_to_shrink_the_radius(partly_nan):
    def step(x, u):
        return 1.2 * x + u + 0.01 * partly_nan(x, u)

    where = r"returns NaN or infinity at x = \[.*\], u = \["
    with pytest.raises(NoGainError, match=where) as raised:
        dann_ros.anneal(NumpySystem(step, 1, 1, batched=True), max_stages=3)

    message = str(raised.value)
    _, _, likely_cause = message.partition("The likely cause")
    assert "radius" not in likely_cause
    assert "smaller" not in message
