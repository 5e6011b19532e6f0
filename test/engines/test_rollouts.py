from dataclasses import replace

import numpy as np
import pytest
from references import linear_cost
from support import random_tree

from dann_ros import InputError
from dann_ros.analysis.baselines import lqr
from dann_ros.engines import black_box
from dann_ros.engines import choice as engines
from dann_ros.engines.engine import Run
from dann_ros.engines.fused import cpu as fused
from dann_ros.engines.fused.cpu import FusedEngine
from dann_ros.engines.torch_engine import TorchEngine
from dann_ros.loop.build import build_loop
from dann_ros.loop.starts import Batch
from dann_ros.numerics.sampling import directions
from dann_ros.oracles.exact import ExactOracle
from dann_ros.systems.build import load
from dann_ros.workflows.planning import resolve
from dann_ros.workflows.training import open_oracle

TREE, MOVING = random_tree(3, 4)
CASES = {
    "paper": ("paper", {}),
    "saturated": ("cartpole", {"effort_limit": 4, "q": np.eye(4) + 0.2}),
    "delayed, varied, substepped": (
        "cartpole",
        {"delay": 2, "substeps": 3, "spread": 0.3, "scale": [2, 1, 1, 3]},
    ),
    "tree": (TREE, {"actuated": MOVING, "delay": 1, "q": 1, "r": 0.1, "period": 0.01}),
}


def case(name, count=70, radius=0.3):
    task, system = load(*CASES[name])
    loop, rng = build_loop(system, task), np.random.default_rng(0)
    factors = system.variants(task.spread, count, rng) if task.spread else None
    return (
        loop,
        Batch(radius * directions(count, len(loop.Q), rng), factors),
        Run(lqr(loop), 0.98, 60),
    )


def differences(function, K, step=1e-6):
    nudges = step * np.eye(K.size).reshape(-1, *K.shape)
    return np.reshape([function(K + nudge) - function(K - nudge) for nudge in nudges], K.shape) / (
        2 * step
    )


@pytest.mark.parametrize("name", CASES)
def test_engines_agree_with_each_other_with_the_systems_own_step_and_with_finite_differences(name):
    loop, batch, run = case(name)
    engine = FusedEngine(loop, "float64", threads=2)
    outcome, reference = (
        engine.roll(batch, run, True),
        TorchEngine(loop, "float64").roll(batch, run, True),
    )
    assert outcome.costs.max() < run.cap
    assert outcome.costs == pytest.approx(reference.costs, rel=1e-10)
    assert outcome.costs[:8] == pytest.approx(black_box.roll(loop, batch[:8], run).costs, rel=1e-8)
    size = np.abs(outcome.gradient).max()
    assert outcome.gradient == pytest.approx(reference.gradient, abs=1e-9 * size)
    expected = differences(lambda K: engine.roll(batch, replace(run, K=K)).costs.sum(), run.K)
    assert outcome.gradient == pytest.approx(expected, abs=1e-5 * size)
    single = FusedEngine(loop, "float32").roll(batch, run, True)
    assert single.costs == pytest.approx(outcome.costs, rel=1e-4)
    assert single.gradient == pytest.approx(outcome.gradient, abs=1e-3 * size)


@pytest.mark.parametrize(("precision", "tolerance"), [("float32", 3e-5), ("float64", 1e-12)])
def test_the_polynomial_sine_holds_over_many_turns(precision, tolerance):
    loop, _, run = case("paper")
    starts = np.zeros((999, 4))
    starts[:, 1] = np.float32(np.linspace(-60, 60, 999))
    loop, run = replace(loop, Q=np.diag([0.0, 0, 1, 1])), Run(0 * run.K, 1.0, 2)
    expected = black_box.roll(loop, Batch(starts), run).costs
    got = FusedEngine(loop, precision).roll(Batch(starts), run).costs
    assert got == pytest.approx(expected, abs=tolerance * expected.max())


@pytest.mark.parametrize("make", [FusedEngine, TorchEngine])
@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_a_diverged_rollout_costs_the_cap_and_leaves_the_gradient_alone(make, precision):
    loop, batch, run = case("paper")
    engine, run = make(loop, precision), replace(run, discount=1.0, horizon=400, cap=1e4)
    wild = np.array([[0, 1.5, 0, 9], [0, 1e18, 0, 1e18], [0, np.nan, 0, 0]])
    calm, mixed = (
        engine.roll(batch, run, True),
        engine.roll(Batch(np.vstack([wild, batch.starts])), run, True),
    )
    assert mixed.costs[:3].tolist() == [1e4] * 3
    assert mixed.costs[3:] == pytest.approx(calm.costs)
    assert mixed.gradient == pytest.approx(calm.gradient, rel=1e-4)


@pytest.mark.parametrize(
    "make", [FusedEngine, TorchEngine, lambda loop, _: black_box.BlackBox(loop)]
)
def test_reaching_a_joint_stop_is_a_failure(make):
    task, system = load("cartpole", {})
    loop = build_loop(system, task)
    starts = Batch(np.array([[2.3, 0, 3, 0], [0, 0, 3, 0], [-2.3, 0, -3, 0]], dtype=float))
    assert (
        make(loop, "float64").roll(starts, Run(lqr(loop), 1.0, 20, 1e6)).costs == 1e6
    ).tolist() == [1, 0, 1]


@pytest.mark.parametrize("name", ["paper", "delayed, varied, substepped"])
def test_checkpoints_and_threads_change_no_bit(name, monkeypatch):
    loop, batch, run = case(name, count=500)
    expected = FusedEngine(loop).roll(batch, run, True)
    monkeypatch.setattr(fused, "TRAJECTORY_BYTES", 1)
    for threads in (1, 2, 5):
        got = FusedEngine(loop, threads=threads).roll(batch, run, True)
        assert (got.costs == expected.costs).all()
        assert (got.gradient == expected.gradient).all()


def test_discounting_a_linear_system_equals_damping_it_and_the_sampled_cost_is_tr_p():
    A, B, K = np.array([[1.1, 0.5], [0, 0.9]]), np.array([[0.0], [1.0]]), np.array([[0.1, 0.3]])
    expected = linear_cost(0.9 * A, 0.9 * B, np.eye(2), np.eye(1), K)
    gradient = differences(lambda K: linear_cost(0.9 * A, 0.9 * B, np.eye(2), np.eye(1), K), K)
    for settings in (
        {},
        {"costs": "sampled", "radius": 0.3},
        {"horizon": 3},
        {"engine": "torch", "horizon": 3},
    ):
        with open_oracle(resolve(*load((A, B), settings))) as oracle:
            cost, slope = oracle.gradient(K, 0.81)
        assert (cost, slope) == (pytest.approx(expected), pytest.approx(gradient, rel=1e-5))


def test_the_exact_cost_with_delay_is_that_of_long_rollouts():
    task, system = load(([[1.05, 0.1], [0, 0.9]], [[0.1], [0.3]]), {"delay": 3})
    loop, K = build_loop(system, task), np.array([[0.3, 0.2]])
    rolled = lambda K: black_box.roll(loop, Batch(np.eye(2)), Run(K, 0.9, 2000)).costs.sum()
    cost, gradient = ExactOracle(loop).gradient(K, 0.9)
    assert (cost, gradient) == (
        pytest.approx(rolled(K)),
        pytest.approx(differences(rolled, K), rel=1e-5),
    )


def test_a_slow_unstable_mode_cannot_hide_past_the_horizon():
    system = (np.diag([0.5, 1.00001]), np.eye(2))
    K = np.zeros((2, 2))
    with open_oracle(resolve(*load(system, {"recipe": "paper"}))) as plain_sum:
        assert np.isfinite(plain_sum.cost(K, 1.0))
    with open_oracle(resolve(*load(system, {"horizon": 1000}))) as with_tail:
        assert with_tail.cost(K, 1.0) == np.inf


def test_auto_takes_cuda_where_there_is_one_and_asking_for_none_is_an_error(monkeypatch):
    monkeypatch.setattr(engines, "cuda_devices", lambda: 0)
    assert engines.choose_device("best") == "cpu"
    with pytest.raises(InputError, match="no CUDA device"):
        engines.choose_device("cuda")
    monkeypatch.setattr(engines, "cuda_devices", lambda: 2)
    assert [engines.choose_device(asked) for asked in ("best", "cuda:1", "cpu")] == [
        "cuda:0",
        "cuda:1",
        "cpu",
    ]
    with pytest.raises(InputError, match="only 2 CUDA devices"):
        engines.choose_device("cuda:2")
