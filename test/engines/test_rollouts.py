"""The engines and oracles against each other, against finite differences, and against SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from references import linear_cost
from support import random_tree

from dann_ros import InputError
from dann_ros.analysis.baselines import lqr
from dann_ros.engines import black_box, choice
from dann_ros.engines.engine import Run
from dann_ros.engines.fused import cpu
from dann_ros.engines.fused.cpu import FusedEngine
from dann_ros.engines.torch_engine import TorchEngine
from dann_ros.loop.batch import Batch
from dann_ros.loop.build import build_loop
from dann_ros.numerics.sampling import directions
from dann_ros.oracles.exact import ExactOracle
from dann_ros.systems.build import load
from dann_ros.workflows.design.planning import resolve
from dann_ros.workflows.train.training import open_oracle

TREE, TREE_JOINTS = random_tree(seed=3, joints=4)

CASES = {
    "paper": ("paper", {}),
    "saturated": ("cartpole", {"effort_limit": 4, "q": np.eye(4) + 0.2}),
    "delayed, varied, substepped": (
        "cartpole",
        {"delay": 2, "substeps": 3, "spread": 0.3, "scale": [2, 1, 1, 3]},
    ),
    "tree": (TREE, {"actuated": TREE_JOINTS, "delay": 1, "q": 1, "r": 0.1, "period": 0.01}),
}
"""Each is a source and its settings."""


def case(name, count=70):
    """Return one of `CASES` as a `Loop`, a `Batch` of `count` starts, and a `Run` under LQR."""
    task, system = load(*CASES[name])
    loop = build_loop(system, task)

    rng = np.random.default_rng(0)
    factors = None
    if task.spread:
        factors = system.builds(task.spread, count, rng)
    starts = 0.3 * directions(count, len(loop.Q), rng)
    return loop, Batch(starts, factors), Run(lqr(loop), discount=0.98, horizon=60)


def oracle_for(source, settings):
    """Return the cost oracle that an anneal would use, for a `with` statement."""
    task, system = load(source, settings)
    return open_oracle(resolve(task, system))


def central_differences(cost, K, step=1e-6):
    """Return the gradient of `cost(K)`, shaped as K is."""
    gradient = np.zeros(K.shape)
    for entry in np.ndindex(K.shape):
        nudge = np.zeros(K.shape)
        nudge[entry] = step
        gradient[entry] = (cost(K + nudge) - cost(K - nudge)) / (2 * step)
    return gradient


@pytest.mark.parametrize("name", CASES)
def test_engines_agree_with_each_other_with_the_systems_own_step_and_with_finite_differences(name):
    loop, batch, run = case(name)
    engine = FusedEngine(loop, "float64", threads=2)

    def total_cost(K):
        return engine.roll(batch, replace(run, K=K)).costs.sum()

    fused = engine.roll(batch, run, gradient=True)
    torch = TorchEngine(loop, "float64").roll(batch, run, gradient=True)
    single = FusedEngine(loop, "float32").roll(batch, run, gradient=True)
    stepped = black_box.roll(loop, batch[:8], run)
    differences = central_differences(total_cost, run.K)

    assert fused.costs.max() < run.cap
    assert fused.costs == pytest.approx(torch.costs, rel=1e-10)
    assert fused.costs[:8] == pytest.approx(stepped.costs, rel=1e-8)
    assert single.costs == pytest.approx(fused.costs, rel=1e-4)

    largest = np.abs(fused.gradient).max()
    assert fused.gradient == pytest.approx(torch.gradient, abs=1e-9 * largest)
    assert fused.gradient == pytest.approx(differences, abs=1e-5 * largest)
    assert single.gradient == pytest.approx(fused.gradient, abs=1e-3 * largest)


@pytest.mark.parametrize(("precision", "tolerance"), [("float32", 3e-5), ("float64", 1e-12)])
def test_the_polynomial_sine_holds_over_many_turns(precision, tolerance):
    # Only the velocities after one unforced step cost anything. They come from sines and cosines.
    loop, _, _ = case("paper")
    loop = replace(loop, Q=np.diag([0.0, 0, 1, 1]))
    run = Run(np.zeros(loop.shape), discount=1.0, horizon=2)
    starts = np.zeros((999, 4))
    starts[:, 1] = np.float32(np.linspace(-60, 60, 999))

    costs = FusedEngine(loop, precision).roll(Batch(starts), run).costs

    expected = black_box.roll(loop, Batch(starts), run).costs
    assert costs == pytest.approx(expected, abs=tolerance * expected.max())


@pytest.mark.parametrize("engine_class", [FusedEngine, TorchEngine])
@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_a_diverged_rollout_costs_the_cap_and_leaves_the_gradient_alone(engine_class, precision):
    loop, batch, run = case("paper")
    run = replace(run, discount=1.0, horizon=400, cap=1e4)
    engine = engine_class(loop, precision)
    diverging = np.array([[0, 1.5, 0, 9], [0, 1e18, 0, 1e18], [0, np.nan, 0, 0]])
    mixed_batch = Batch(np.vstack([diverging, batch.starts]))

    plain = engine.roll(batch, run, gradient=True)
    mixed = engine.roll(mixed_batch, run, gradient=True)

    assert mixed.costs[:3].tolist() == [run.cap] * 3
    assert mixed.costs[3:] == pytest.approx(plain.costs)
    assert mixed.gradient == pytest.approx(plain.gradient, rel=1e-4)


@pytest.mark.parametrize(
    ("engine_class", "options"),
    [
        (FusedEngine, {"precision": "float64"}),
        (TorchEngine, {"precision": "float64"}),
        (black_box.BlackBox, {}),
    ],
    ids=["fused", "torch", "black box"],
)
def test_reaching_a_joint_stop_is_a_failure(engine_class, options):
    task, system = load("cartpole", {})
    loop = build_loop(system, task)
    # The cart's stops are at ±2.4 m. It runs at 3 m/s into one, from the middle, or into the other.
    starts = np.array([[2.3, 0, 3, 0], [0, 0, 3, 0], [-2.3, 0, -3, 0]], dtype=float)
    run = Run(lqr(loop), discount=1.0, horizon=20, cap=1e6)

    outcome = engine_class(loop, **options).roll(Batch(starts), run)

    failed = outcome.costs == run.cap
    assert failed.tolist() == [True, False, True]


@pytest.mark.parametrize("name", ["paper", "delayed, varied, substepped"])
def test_checkpoints_and_threads_change_no_bit(name, monkeypatch):
    loop, batch, run = case(name, count=500)
    expected = FusedEngine(loop).roll(batch, run, gradient=True)
    # With no room for whole trajectories, the engine must recompute them from checkpoints.
    monkeypatch.setattr(cpu, "TRAJECTORY_BYTES", 1)

    for threads in (1, 2, 5):
        outcome = FusedEngine(loop, threads=threads).roll(batch, run, gradient=True)

        assert (outcome.costs == expected.costs).all()
        assert (outcome.gradient == expected.gradient).all()


@pytest.mark.parametrize(
    "settings",
    [{}, {"costs": "sampled", "radius": 0.3}, {"horizon": 3}, {"engine": "torch", "horizon": 3}],
    ids=str,
)
def test_discounting_a_linear_system_equals_damping_it_and_the_sampled_cost_is_tr_p(settings):
    A = np.array([[1.1, 0.5], [0, 0.9]])
    B = np.array([[0.0], [1.0]])
    K = np.array([[0.1, 0.3]])
    damping = 0.9

    def damped_cost(K):
        return linear_cost(damping * A, damping * B, np.eye(2), np.eye(1), K)

    with oracle_for((A, B), settings) as oracle:
        cost, gradient = oracle.gradient(K, discount=damping**2)

    assert cost == pytest.approx(damped_cost(K))
    assert gradient == pytest.approx(central_differences(damped_cost, K), rel=1e-5)


def test_the_exact_cost_with_delay_is_that_of_long_rollouts():
    A = [[1.05, 0.1], [0, 0.9]]
    B = [[0.1], [0.3]]
    K = np.array([[0.3, 0.2]])
    discount = 0.9
    task, system = load((A, B), {"delay": 3})
    loop = build_loop(system, task)

    def rollout_cost(K):
        run = Run(K, discount, horizon=2000)
        return black_box.roll(loop, Batch(np.eye(2)), run).costs.sum()

    cost, gradient = ExactOracle(loop).gradient(K, discount)

    assert cost == pytest.approx(rollout_cost(K))
    assert gradient == pytest.approx(central_differences(rollout_cost, K), rel=1e-5)


def test_a_slow_unstable_mode_cannot_hide_past_the_horizon():
    system = (np.diag([0.5, 1.00001]), np.eye(2))
    K = np.zeros((2, 2))

    with oracle_for(system, {"recipe": "paper"}) as plain_sum:
        assert np.isfinite(plain_sum.cost(K, 1.0))
    with oracle_for(system, {"horizon": 1000}) as with_tail:
        assert with_tail.cost(K, 1.0) == np.inf


@pytest.mark.parametrize(
    ("gpus", "device", "words"),
    [(0, "cuda", "no CUDA device"), (2, "cuda:2", "only 2 CUDA devices")],
)
def test_a_gpu_that_is_not_there_is_an_error(monkeypatch, gpus, device, words):
    monkeypatch.setattr(choice, "cuda_devices", lambda: gpus)

    for present in ("best", "cpu", *[f"cuda:{index}" for index in range(gpus)]):
        choice.require_device(present)
    with pytest.raises(InputError, match=words):
        choice.require_device(device)
