"""Rollouts: their scaling, forward steps against PyBullet and MuJoCo, and gradients against JAX."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import loky
import numpy as np

from dann_ros.analysis.baselines import lqr
from dann_ros.engines.engine import Engine, Outcome, Run
from dann_ros.engines.fused.cpu import FusedEngine
from dann_ros.engines.workers import cores
from dann_ros.loop.batch import Batch
from dann_ros.loop.loop import Loop
from dann_ros.numerics.sampling import directions
from dann_ros.oracles.exact import small_signal_gain
from dann_ros.systems.build import load
from dann_ros.workflows.design import planning

from . import peers, subjects
from .measure import ROOT, median_seconds, run_python
from .table import at_least, at_most, heading, row

ROLLOUTS = 5000
HORIZON = 1000
RADIUS = 0.3

REAL_RADIUS = 0.1
"""The radius for a robot with drives and sensors, whose basin is smaller."""

MUJOCO_ROLLOUTS = 200
"""MuJoCo is so much slower that it gets only these first rollouts."""

AGREEMENT = 1e-3
"""The relative error against float64 that each contender is allowed."""


@dataclass(frozen=True)
class Workload:
    """A batch of rollouts on one loop."""

    loop: Loop
    batch: Batch
    run: Run

    def gradient_on(self, engine: Engine) -> Callable[[], Outcome]:
        """Return a function that computes the costs and their gradient on an engine."""
        return partial(engine.roll, self.batch, self.run, gradient=True)

    def fused_gradient(self, threads: int, precision: str = "float32") -> Callable[[], Outcome]:
        """Return a function that computes the costs and their gradient on the fused CPU engine."""
        return self.gradient_on(FusedEngine(self.loop, precision, threads))


def workload_for(source: str, rollouts: int = ROLLOUTS) -> Workload:
    """Return undiscounted rollouts of a task, under a gain that is stable but not optimal."""
    task, system = load(source, {})
    loop = planning.resolve(task, system, rehearse=False).loop
    if not loop.channel.is_exact:
        starts = REAL_RADIUS * directions(rollouts, len(loop.Q), np.random.default_rng(0))
        K, _ = small_signal_gain(loop)
        return Workload(loop, Batch(starts), Run(0.9 * K, discount=1.0, horizon=HORIZON))
    starts = RADIUS * directions(rollouts, len(loop.Q), np.random.default_rng(0))
    run = Run(K=0.9 * lqr(loop), discount=1.0, horizon=HORIZON)
    return Workload(loop, Batch(starts), run)


def time_scaling() -> None:
    """Time a gradient on more threads, with more rollouts, and over a longer horizon."""
    plain = workload_for("paper")
    wide = replace(plain, batch=workload_for("paper", 10 * ROLLOUTS).batch)
    long = replace(plain, run=replace(plain.run, horizon=10 * HORIZON))

    one_thread, two_threads, wide_seconds, long_seconds = median_seconds(
        plain.fused_gradient(threads=1),
        plain.fused_gradient(threads=2),
        wide.fused_gradient(threads=2),
        long.fused_gradient(threads=2),
        rounds=12,
    )

    at_least(
        "two threads against one",
        f"{1e3 * two_threads:.1f} ms, {1e3 * one_thread:.1f} ms",
        one_thread / two_threads,
        target=1.7,
    )
    for work, seconds in (("rollouts", wide_seconds), ("horizon", long_seconds)):
        at_most(
            f"ten times the {work}", f"{1e3 * seconds:.0f} ms", seconds / two_threads, target=11
        )


def one_gradient(rollouts: int) -> None:
    """Compute one gradient. `memory_scaling` calls this in a process of its own."""
    gradient = workload_for("paper", rollouts).fused_gradient(cores())
    gradient()


def memory_scaling() -> None:
    """Compare the peak memory of a process with that at ten times the rollouts."""

    def megabytes(rollouts: int, cache: str) -> float:
        script = f"from benchmarks.rollouts import one_gradient; one_gradient({rollouts})"
        return run_python("-c", script, cache=cache).megabytes

    with tempfile.TemporaryDirectory() as cache:
        megabytes(ROLLOUTS, cache)  # Fill the cache, since compiling takes memory too.
        plain = megabytes(ROLLOUTS, cache)
        wide = megabytes(10 * ROLLOUTS, cache)

    at_most(
        "peak memory at ten times the rollouts",
        f"{wide:.0f} MB, {plain:.0f} MB",
        wide / plain,
        target=1.1,
    )


def forward_steps() -> None:
    """Compare the steps a second on the URDF cart-pole with those of PyBullet and MuJoCo."""
    workload = workload_for("cartpole")
    urdf = str(ROOT / "urdf/cartpole.urdf")
    engine = FusedEngine(workload.loop, threads=cores())

    our_seconds, mujoco_seconds = median_seconds(
        partial(engine.roll, workload.batch, workload.run),
        peers.mujoco_rollout(urdf, workload.batch.starts[:MUJOCO_ROLLOUTS], HORIZON, cores()),
        rounds=3,
    )
    our_rate = ROLLOUTS * HORIZON / our_seconds
    mujoco_rate = MUJOCO_ROLLOUTS * HORIZON / mujoco_seconds
    with loky.ProcessPoolExecutor(cores()) as pool:
        pybullet_rate = sum(pool.map(peers.pybullet_rate, [urdf] * cores()))

    at_least(
        "forward steps a second, against PyBullet, a process to a core",
        f"{our_rate:.2g} steps/s, {pybullet_rate:.2g} steps/s",
        our_rate / pybullet_rate,
        target=300,
    )
    row(
        "the same against MuJoCo's threaded rollout",
        f"{our_rate:.2g} steps/s, {mujoco_rate:.2g} steps/s",
        f"{our_rate / mujoco_rate:,.0f}x",
        "",
    )


def require_agreement(workload: Workload, peer_gradients: Sequence[peers.Gradient]) -> None:
    """Check that we run every step, and that every contender gets the result of float64."""
    exact = workload.fused_gradient(cores(), "float64")()
    ours = workload.fused_gradient(cores(), "float32")()
    assert ours.steps == len(workload.batch) * workload.run.horizon
    assert ours.costs.max() < workload.run.cap

    results = [(ours.costs.sum(), ours.gradient)]
    results += [gradient() for gradient in peer_gradients]
    gradient_tolerance = AGREEMENT * np.abs(exact.gradient).max()
    for cost, gradient in results:
        np.testing.assert_allclose(cost, exact.costs.sum(), rtol=AGREEMENT)
        np.testing.assert_allclose(gradient, exact.gradient, atol=gradient_tolerance)


def gradients(name: str, source: str, jax_target: float) -> None:
    """Time a cost and its gradient against JAX, and on the paper's cart-pole against torch too."""
    workload = workload_for(source)
    starts = workload.batch.starts
    if workload.loop.channel.is_exact:
        peer_gradients = peers.jax_variants(workload.loop, starts, workload.run.K, HORIZON)
    else:
        peer_gradients = peers.jax_variants_of_tapes(workload.loop, workload.batch, workload.run)
    if source == "paper":
        peer_gradients.append(peers.torch_paper(starts, workload.run.K, HORIZON))
    require_agreement(workload, peer_gradients)

    our_seconds, jax_stored, jax_recomputed, *torch_seconds = median_seconds(
        workload.fused_gradient(cores()), *peer_gradients, rounds=3
    )

    def compare(peer: str, seconds: float, target: float) -> None:
        at_least(
            f"cost and gradient, {name}, against {peer}",
            f"{1e3 * our_seconds:.1f} ms, {1e3 * seconds:,.0f} ms",
            seconds / our_seconds,
            target,
        )

    compare("JAX", min(jax_stored, jax_recomputed), jax_target)
    if torch_seconds:
        compare("eager torch", torch_seconds[0], target=80)


def main() -> None:
    """Print the table."""
    heading("work", "ours, and the other", "ratio", "target")
    time_scaling()
    memory_scaling()
    forward_steps()
    gradients("paper's cart-pole", "paper", jax_target=30)
    gradients("URDF cart-pole", "cartpole", jax_target=15)
    gradients("three-link chain", subjects.chain(3), jax_target=10)
    for task in ("lab_cartpole", "balancer"):
        gradients(task, task, jax_target=10)
