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

import dann_ros
from dann_ros import GymSystem, InputError, NoGainError, NumpySystem, TorchSystem
from dann_ros.engines import workers
from dann_ros.systems.robot import RobotSystem
from dann_ros.workflows.fitting import fit
from dann_ros.workflows.training import open_oracle

A, B = np.array([[0.0, 1.0], [4.0, 0.0]]), np.array([[0.0], [1.0]])
AD, BD = scipy.signal.cont2discrete((A, B, np.eye(2), np.zeros((2, 1))), 0.1)[:2]
MODEL = AD, BD, np.eye(2), np.eye(1)
BEST_GAIN, BEST_COST = riccati(*MODEL)


def pendulum(x, u, math=np):
    """Its linearization is AD, BD."""
    bent = [math.sin(x[0]), x[1]]
    return [
        float(AD[i, 0]) * bent[0] + float(AD[i, 1]) * bent[1] + float(BD[i, 0]) * u[0]
        for i in range(2)
    ]


@pytest.mark.parametrize("suffix", [".json", ".yaml", ".npz", ".mat"])
@pytest.mark.parametrize("continuous", [False, True])
def test_every_file_format_gives_riccatis_gain(tmp_path, suffix, continuous):
    content = {
        "A": A if continuous else AD,
        "B": B if continuous else BD,
        "period": 0.1,
        "continuous": continuous,
    }
    path, plain = (
        tmp_path / f"system{suffix}",
        {key: np.array(value).tolist() for key, value in content.items()},
    )
    {
        ".json": lambda: path.write_text(json.dumps(plain, indent="\t")),
        ".yaml": lambda: path.write_text(yaml.safe_dump(plain)),
        ".npz": lambda: np.savez(path, **content),
        ".mat": lambda: scipy.io.savemat(path, content),
    }[suffix]()
    (tmp_path / "task.yaml").write_text(f"system: {path.name}")
    for source in (path, tmp_path / "task.yaml"):
        gain = dann_ros.anneal(source)
        assert (gain.K, gain.period) == (pytest.approx(BEST_GAIN, rel=1e-4), 0.1)
    assert (dann_ros.anneal(gain.task).K == gain.K).all()


def test_a_state_space_gives_python_controls_gain():
    model = control.ss(A, B, np.eye(2), 0)
    expected = control.dlqr(model.sample(0.1), np.diag([3, 1]), 2)[0]
    assert dann_ros.anneal(model, period=0.1, q=[3, 1], r=2).K == pytest.approx(expected, rel=1e-4)
    assert dann_ros.anneal(model.sample(0.1), q=[3, 1], r=2).K == pytest.approx(expected, rel=1e-4)
    with pytest.raises(InputError, match="needs a period"):
        dann_ros.anneal(model)
    with pytest.raises(InputError, match=r"discrete at 0\.1 s"):
        dann_ros.anneal(model.sample(0.1), period=0.2)


@pytest.mark.parametrize(
    "make",
    [
        lambda: NumpySystem(pendulum, 2, 1),
        lambda: NumpySystem(
            lambda x, u: np.transpose(pendulum(x.T - 1, u.T - 2)) + 1,
            2,
            1,
            batched=True,
            x0=[1, 1],
            u0=2,
        ),
        lambda: TorchSystem(
            lambda x, u: torch.stack(pendulum(x, u, torch)), ["angle", "rate"], ["torque"]
        ),
    ],
    ids=["numpy", "batched, off the origin", "torch"],
)
def test_a_step_function_anneals_to_near_the_optimum(make):
    gain = dann_ros.anneal(make(), workers=1, rollouts=16, horizon=200)
    assert linear_cost(*MODEL, gain.K) == pytest.approx(BEST_COST, rel=0.01)
    assert (
        gain.result["simulator_steps"]
        == sum(stage["queries"]["steps"] for stage in gain.history)
        > 0
    )
    for angle in np.linspace(0, 2 * np.pi, 8, endpoint=False):
        x = gain.task["radius"] * np.array([np.cos(angle), np.sin(angle)])
        for _ in range(200):
            x = np.array(pendulum(x, gain(gain.x0 + x) - gain.u0))
        assert np.linalg.norm(x) < gain.task["tolerance"]


def test_a_gymnasium_pendulum_is_balanced():
    env = gymnasium.make("Pendulum-v1").unwrapped
    gain = dann_ros.anneal(
        GymSystem(env, lambda env, x: setattr(env, "state", x), lambda env: env.state), workers=1
    )
    env.state = np.array([0.15, 0.0])
    for _ in range(200):
        env.step(gain(env.state))
    assert np.abs(env.state).max() < 1e-3
    assert (gain.effort_limit, gain.period) == ([2], 0.05)
    with pytest.raises(InputError, match="continuous"):
        GymSystem(gymnasium.make("CartPole-v1"), None)


def fragile(x, u):
    if abs(u[0]) > 0.01:
        raise ZeroDivisionError("too much")
    return pendulum(x, u)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: (np.ones((2, 3)), B), "A: must be square, got 2 x 3"),
        (lambda: (A, np.ones((3, 1))), "B: needs 2 rows"),
        (lambda: (A * np.nan, B), "A: expected a finite number, got NaN"),
        (lambda: (A * 1j, B), "A: expected a number"),
        (lambda: ([[1, 2], [3]], B), "rows differ in length"),
        (
            lambda: NumpySystem(lambda x, u: x[:1], 2, 1),
            r"returned shape \(1,\), not the state's \(2,\)",
        ),
        (lambda: NumpySystem(lambda x, u: x * np.nan, 2, 1), "returns NaN"),
        (lambda: NumpySystem(lambda x, u: x + 1, 2, 1), "no equilibrium"),
        (lambda: NumpySystem(fragile, 2, 1), "raised ZeroDivisionError: too much"),
        (lambda: TorchSystem(lambda x, u: (x + u).detach(), 1, 1, batched=True), "no gradient"),
        (lambda: pendulum, "wrapped in NumpySystem"),
    ],
)
def test_a_bad_system_gets_a_clear_error(make, message):
    with pytest.raises(InputError, match=message):
        dann_ros.anneal(make())


def test_a_black_box_that_cannot_be_stabilized_stalls_near_its_limit():
    with pytest.raises(NoGainError, match="stalled at discount") as raised:
        dann_ros.anneal(NumpySystem(lambda x, u: x * [1.5, 1.2] + u * [1, 0], 2, 1, batched=True))
    assert raised.value.discount == pytest.approx(1.2**-2, rel=0.05)


@pytest.mark.slow
def test_pybullet_alone_gets_within_1_percent_of_the_model_and_never_touches_it(
    cartpole_gain, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr(RobotSystem, "graph", None)
        gain = dann_ros.anneal("cartpole", engine="pybullet")
    with open_oracle(fit(cartpole_gain, None, {})[0]) as oracle:
        expected = oracle.cost(cartpole_gain.K, 1.0)
        assert oracle.cost(gain.K, 1.0) == pytest.approx(expected, rel=0.01)
    assert (gain.result["engine"], gain.result["simulator_steps"] > 0) == ("pybullet", True)


def sendable():
    ad, bd = AD.copy(), BD.copy()
    return NumpySystem(lambda x, u: ad @ [np.sin(x[0]), x[1]] + bd @ u, 2, 1)


def test_local_processes_give_the_same_gain_even_if_one_is_killed(monkeypatch):
    pools, original = [], workers.Workers._in_processes
    monkeypatch.setattr(
        workers.Workers,
        "_in_processes",
        lambda self, *rest: (pools.append(self), original(self, *rest))[1],
    )

    def kill(stage):
        if stage.index == 1:
            os.kill(next(iter(pools[0]._executor._processes)), signal.SIGKILL)

    assert (
        dann_ros.anneal(sendable(), workers=2, on_stage=kill).K
        == dann_ros.anneal(sendable(), workers=1).K
    ).all()


def test_a_dask_cluster_gives_the_same_gain_when_a_worker_is_killed_midway(tmp_path):
    from distributed import LocalCluster

    plain, parent, marker = sendable().function, os.getpid(), str(tmp_path / "killed")

    def step(x, u):
        if abs(u[0]) > 0.5 and os.getpid() != parent and not os.path.exists(marker):
            open(marker, "w").close()
            os.kill(os.getpid(), signal.SIGKILL)  # In the middle of a job.
        return plain(x, u)

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        gain = dann_ros.anneal(NumpySystem(step, 2, 1), scheduler=cluster.scheduler_address)
    assert os.path.exists(marker)
    assert (gain.K == dann_ros.anneal(sendable(), workers=1).K).all()


@pytest.mark.parametrize(
    ("content", "reading", "warning"),
    [
        ({"A": A, "B": B, "Ts": 0.1}, "discrete, with a period of 0.1 s", "`continuous: true`"),
        ({"A": [[3, 1], [0, 1]], "B": B, "dt": 0.01}, "discrete", "`continuous: true`"),
        (
            {"A": [[4, 3], [-4.5, -3.5]], "B": [[1], [0]], "Ts": 0.05},
            "discrete",
            "`continuous: true`",
        ),
        ({"A": [[0, 1], [-2, 1]], "B": B, "Ts": 0.01}, "discrete", "`continuous: true`"),
        ({"A": A, "B": B, "continuous": False}, "discrete, with a period of 1 s", None),
        ({"A": A, "B": B, "Ts": -1}, "discrete, with a period of 1 s", None),
        ({"A": A, "B": B, "dt": True}, "discrete, with a period of 1 s", None),
        ({"A": AD, "B": BD, "Ts": 0.1}, "discrete", None),
        ({"A": A, "B": B, "Ts": 0.1, "continuous": True}, "continuous", None),
        ({"A": AD, "B": BD, "Ts": 0.1, "continuous": True}, "continuous", "Is it discrete?"),
    ],
)
def test_the_reading_of_a_and_b_is_said_and_doubted_where_it_looks_wrong(
    dann, tmp_path, content, reading, warning
):
    (tmp_path / "ab.json").write_text(
        json.dumps({key: np.array(value).tolist() for key, value in content.items()})
    )
    status, _, err = dann("anneal", tmp_path / "ab.json")
    assert (status, err[0].startswith(f"A and B are read as {reading}")) == (0, True)
    assert [warning in line for line in err if line.startswith("warning")] == (
        [True] if warning else []
    )


@pytest.mark.parametrize("name", ["ab.csv", "a.npy"])
def test_a_file_of_another_format_gets_the_list_of_those_that_work(tmp_path, name):
    np.save(tmp_path / name, A) if name.endswith("npy") else np.savetxt(
        tmp_path / name, A, delimiter=","
    )
    for source in (tmp_path / name, {"system": tmp_path / name}):
        with pytest.raises(InputError, match=r"\.json, \.yaml, \.npz or \.mat"):
            dann_ros.anneal(source)


def test_a_noisy_step_function_is_called_noisy():
    rng = np.random.default_rng(0)
    with pytest.raises(InputError, match="the step function is noisy"):
        NumpySystem(lambda x, u: x + u + 0.01 * rng.normal(size=1), 1, 1)
    with pytest.raises(NoGainError, match="the step function is noisy"):
        dann_ros.anneal(
            NumpySystem(lambda x, u: x * rng.uniform(-4, 4, x.shape) + u, 1, 1, batched=True),
            max_stages=3,
        )


@pytest.mark.parametrize(
    "bend",
    [
        lambda x, u: np.sqrt(x),
        lambda x, u: np.sqrt(u),
        lambda x, u: 0 * np.sqrt(0.011 - u**2) - 90 * u,
    ],
    ids=["state", "effort", "a large effort"],
)
def test_a_step_function_that_returns_nan_is_told_where_and_not_to_shrink_the_radius(bend):
    with pytest.raises(
        NoGainError, match=r"returns NaN or infinity at x = \[.*\], u = \["
    ) as raised:
        dann_ros.anneal(
            NumpySystem(lambda x, u: 1.2 * x + u + 0.01 * bend(x, u), 1, 1, batched=True),
            max_stages=3,
        )
    assert "radius" not in str(raised.value).partition("The likely cause")[
        2
    ] and "smaller" not in str(raised.value)
