"""Systems other than URDFs: linear models in files and objects, step functions, and black boxes."""

import json
import os
import signal

import control
import gymnasium
import numpy as np
import pytest
import scipy.io
import scipy.signal
import torch
import yaml
from references import linear_cost, riccati
from scipy.linalg import solve_discrete_are

import dann_ros
from dann_ros import GymSystem, InputError, NoGainError, NumpySystem, TorchSystem
from dann_ros.engines.workers import Workers
from dann_ros.systems.robot import RobotSystem
from dann_ros.workflows.fitting import fit
from dann_ros.workflows.training import open_oracle

# An inverted pendulum: in continuous time, and sampled every 0.1 s.
A = np.array([[0.0, 1.0], [4.0, 0.0]])
B = np.array([[0.0], [1.0]])
SAMPLED_A, SAMPLED_B, *_ = scipy.signal.cont2discrete((A, B, np.eye(2), np.zeros((2, 1))), 0.1)

LQR_PROBLEM = (SAMPLED_A, SAMPLED_B, np.eye(2), np.eye(1))
OPTIMAL_K, OPTIMAL_COST = riccati(*LQR_PROBLEM)


def write_system(path, content):
    """Write a dictionary of matrices and numbers in the format of the path's suffix."""
    plain = {key: np.array(value).tolist() for key, value in content.items()}
    if path.suffix == ".json":
        path.write_text(json.dumps(plain, indent="\t"))  # A YAML parser would refuse the tabs.
    elif path.suffix == ".yaml":
        path.write_text(yaml.safe_dump(plain))
    elif path.suffix == ".npz":
        np.savez(path, **content)
    else:
        scipy.io.savemat(path, content)


def pendulum(x, u, math=np):
    """Return the pendulum's next state as a list. Its linearization is `SAMPLED_A`, `SAMPLED_B`.

    `math` is the library that supplies the sine. The entries of `x` and `u` may be whole rows.
    """
    sine = math.sin(x[0])
    rate = x[1]
    rows = np.hstack([SAMPLED_A, SAMPLED_B]).tolist()
    return [a0 * sine + a1 * rate + b * u[0] for a0, a1, b in rows]


def shifted_pendulums(x, u):
    """Step a batch of pendulums whose equilibrium is at x = [1, 1] and u = 2."""
    return np.transpose(pendulum(x.T - 1, u.T - 2)) + 1


def torch_pendulum(x, u):
    return torch.stack(pendulum(x, u, torch))


def fragile_pendulum(x, u):
    if abs(u[0]) > 0.01:
        raise ZeroDivisionError("too much")
    return pendulum(x, u)


# Linear models


@pytest.mark.parametrize("suffix", [".json", ".yaml", ".npz", ".mat"])
@pytest.mark.parametrize(
    "content",
    [
        {"A": SAMPLED_A, "B": SAMPLED_B, "period": 0.1, "continuous": False},
        {"A": A, "B": B, "period": 0.1, "continuous": True},
    ],
    ids=["discrete", "continuous"],
)
def test_every_file_format_gives_riccatis_gain(tmp_path, suffix, content):
    system_file = tmp_path / f"system{suffix}"
    write_system(system_file, content)
    task_file = tmp_path / "task.yaml"
    task_file.write_text(f"system: {system_file.name}")

    for source in (system_file, task_file):
        gain = dann_ros.anneal(source)
        assert gain.K == pytest.approx(OPTIMAL_K, rel=1e-4)
        assert gain.period == 0.1

    repeated = dann_ros.anneal(gain.task)
    assert (repeated.K == gain.K).all()


def test_a_state_space_gives_python_controls_gain():
    continuous = control.ss(A, B, np.eye(2), 0)
    discrete = continuous.sample(0.1)
    expected, _, _ = control.dlqr(discrete, np.diag([3, 1]), 2)

    from_continuous = dann_ros.anneal(continuous, period=0.1, q=[3, 1], r=2)
    from_discrete = dann_ros.anneal(discrete, q=[3, 1], r=2)

    assert from_continuous.K == pytest.approx(expected, rel=1e-4)
    assert from_discrete.K == pytest.approx(expected, rel=1e-4)


def test_a_state_space_needs_exactly_one_period():
    continuous = control.ss(A, B, np.eye(2), 0)

    with pytest.raises(InputError, match="needs a period"):
        dann_ros.anneal(continuous)
    with pytest.raises(InputError, match=r"discrete at 0\.1 s"):
        dann_ros.anneal(continuous.sample(0.1), period=0.2)


SEEMS_CONTINUOUS = "`continuous: true`"
SEEMS_DISCRETE = "Is it discrete?"


@pytest.mark.parametrize(
    ("content", "reading", "doubt"),
    [
        ({"A": A, "B": B, "Ts": 0.1}, "discrete, with a period of 0.1 s", SEEMS_CONTINUOUS),
        ({"A": [[3, 1], [0, 1]], "B": B, "dt": 0.01}, "discrete", SEEMS_CONTINUOUS),
        ({"A": [[4, 3], [-4.5, -3.5]], "B": [[1], [0]], "Ts": 0.05}, "discrete", SEEMS_CONTINUOUS),
        ({"A": [[0, 1], [-2, 1]], "B": B, "Ts": 0.01}, "discrete", SEEMS_CONTINUOUS),
        ({"A": A, "B": B, "continuous": False}, "discrete, with a period of 1 s", None),
        ({"A": A, "B": B, "Ts": -1}, "discrete, with a period of 1 s", None),
        ({"A": A, "B": B, "dt": True}, "discrete, with a period of 1 s", None),
        ({"A": SAMPLED_A, "B": SAMPLED_B, "Ts": 0.1}, "discrete", None),
        ({"A": A, "B": B, "Ts": 0.1, "continuous": True}, "continuous", None),
        (
            {"A": SAMPLED_A, "B": SAMPLED_B, "Ts": 0.1, "continuous": True},
            "continuous",
            SEEMS_DISCRETE,
        ),
    ],
)
def test_the_reading_of_a_and_b_is_said_and_doubted_where_it_looks_wrong(
    dann, tmp_path, content, reading, doubt
):
    write_system(tmp_path / "ab.json", content)

    status, _, errors = dann("anneal", tmp_path / "ab.json")

    assert status == 0
    assert errors[0].startswith(f"A and B are read as {reading}")
    warnings = [line for line in errors if line.startswith("warning")]
    if doubt is None:
        assert warnings == []
    else:
        assert len(warnings) == 1
        assert doubt in warnings[0]


def test_a_file_of_another_format_gets_the_list_of_those_that_work(tmp_path):
    np.savetxt(tmp_path / "ab.csv", A, delimiter=",")
    np.save(tmp_path / "a.npy", A)

    for path in (tmp_path / "ab.csv", tmp_path / "a.npy"):
        for source in (path, {"system": path}):
            with pytest.raises(InputError, match=r"\.json, \.yaml, \.npz or \.mat"):
                dann_ros.anneal(source)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        ((np.ones((2, 3)), B), "A: must be square, got 2 x 3"),
        ((A, np.ones((3, 1))), "B: needs 2 rows"),
        ((A * np.nan, B), "A: expected a finite number, got NaN"),
        ((A * 1j, B), "A: expected a number"),
        (([[1, 2], [3]], B), "rows differ in length"),
        (pendulum, "wrapped in NumpySystem"),
    ],
)
def test_a_bad_system_gets_a_clear_error(system, message):
    with pytest.raises(InputError, match=message):
        dann_ros.anneal(system)


# Step functions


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


# Black boxes, and their workers


@pytest.mark.slow
def test_pybullet_alone_gets_within_1_percent_of_the_model_and_never_touches_it(
    cartpole_gain, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr(RobotSystem, "graph", None)
        gain = dann_ros.anneal("cartpole", engine="pybullet")

    assert gain.result["engine"] == "pybullet"
    assert gain.result["simulator_steps"] > 0
    plan, _ = fit(cartpole_gain, None, {})
    with open_oracle(plan) as oracle:
        model_based_cost = oracle.cost(cartpole_gain.K, 1.0)
        assert oracle.cost(gain.K, 1.0) == pytest.approx(model_based_cost, rel=0.01)


def sendable_pendulum():
    """Return a `NumpySystem` that a worker can unpickle without importing this file."""
    sampled_A = SAMPLED_A.copy()
    sampled_B = SAMPLED_B.copy()

    def step(x, u):
        return sampled_A @ [np.sin(x[0]), x[1]] + sampled_B @ u

    return NumpySystem(step, 2, 1)


def test_local_processes_give_the_same_gain_even_if_one_is_killed(monkeypatch):
    pools = []
    in_processes = Workers._in_processes

    def remember_pool(pool, *arguments):
        pools.append(pool)
        return in_processes(pool, *arguments)

    def kill_one_worker(stage):
        if stage.index == 1:
            worker_pids = list(pools[0]._executor._processes)
            os.kill(worker_pids[0], signal.SIGKILL)

    monkeypatch.setattr(Workers, "_in_processes", remember_pool)

    gain = dann_ros.anneal(sendable_pendulum(), workers=2, on_stage=kill_one_worker)

    expected = dann_ros.anneal(sendable_pendulum(), workers=1)
    assert (gain.K == expected.K).all()


def test_a_dask_cluster_gives_the_same_gain_when_a_worker_is_killed_midway(tmp_path):
    from distributed import LocalCluster

    plain_step = sendable_pendulum().function
    test_pid = os.getpid()
    killed_marker = tmp_path / "killed"

    def step_that_kills_one_worker(x, u):
        # A large effort comes only in the middle of a job.
        if abs(u[0]) > 0.5 and os.getpid() != test_pid and not killed_marker.exists():
            killed_marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return plain_step(x, u)

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        system = NumpySystem(step_that_kills_one_worker, 2, 1)
        gain = dann_ros.anneal(system, scheduler=cluster.scheduler_address)

    assert killed_marker.exists()
    expected = dann_ros.anneal(sendable_pendulum(), workers=1)
    assert (gain.K == expected.K).all()
