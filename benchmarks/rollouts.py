"""Cost and gradient against torch and JAX, forward steps against PyBullet and MuJoCo, and scaling."""

import tempfile
from dataclasses import replace
from functools import partial

import loky
import numpy as np

from dann_ros.analysis.baselines import lqr
from dann_ros.engines.choice import BEST, Compute, choose_engine, cuda_devices
from dann_ros.engines.engine import Run
from dann_ros.engines.fused.cpu import FusedEngine
from dann_ros.engines.workers import cores
from dann_ros.loop.loop import Loop
from dann_ros.loop.starts import Batch
from dann_ros.numerics.sampling import directions
from dann_ros.systems.build import load
from dann_ros.workflows import planning

from . import peers, subjects
from .common import ROOT, against, heading, medians, row, whole_process

COUNT, HORIZON = 5000, 1000


def work(source: str, count: int = COUNT) -> tuple[Loop, Batch, Run]:
    loop = planning.resolve(*load(source, {}), rehearse=False).loop
    return (
        loop,
        Batch(0.3 * directions(count, len(loop.Q), np.random.default_rng(0))),
        Run(0.9 * lqr(loop), 1.0, HORIZON),
    )


def require_equal(loop: Loop, batch: Batch, run: Run, *functions: peers.Gradient) -> None:
    """Every contender, ours included, is within 1e-3 of float64."""
    exact, ours = (
        FusedEngine(loop, precision, cores()).roll(batch, run, True)
        for precision in ("float64", "float32")
    )
    assert ours.steps == len(batch) * run.horizon and ours.costs.max() < run.cap
    for cost, gradient in [
        (ours.costs.sum(), ours.gradient),
        *(function() for function in functions),
    ]:
        np.testing.assert_allclose(cost, exact.costs.sum(), rtol=1e-3)
        np.testing.assert_allclose(
            gradient, exact.gradient, atol=1e-3 * np.abs(exact.gradient).max()
        )


def gradients() -> None:
    for name, source, target in (
        ("paper's cart-pole", "paper", 30),
        ("URDF cart-pole", "cartpole", 10),
        ("three-link chain", subjects.chain(3), 10),
    ):
        loop, batch, run = work(source)
        others = peers.jax_variants(loop, batch.starts, run.K, HORIZON)
        others += [peers.torch_paper(batch.starts, run.K, HORIZON)] if source == "paper" else []
        require_equal(loop, batch, run, *others)
        ours, *theirs = medians(
            partial(FusedEngine(loop, threads=cores()).roll, batch, run, True), *others, rounds=3
        )
        for peer, seconds, wanted in [
            ("JAX", min(theirs[:2]), target),
            *(("eager torch", each, 80) for each in theirs[2:]),
        ]:
            against(
                f"cost and gradient, {name}, against {peer}",
                f"{1e3 * ours:.1f} ms, {1e3 * seconds:,.0f} ms",
                seconds / ours,
                wanted,
            )
        for engine in ("fused", "torch") if cuda_devices() else ():
            gpu = choose_engine(
                loop,
                Compute(BEST if engine == "fused" else engine, "cuda", "float32"),
            )
            (seconds,) = medians(partial(gpu.roll, batch, run, True))
            row(
                f"the same on the GPU ({gpu.name}), against the CPU",
                f"{1e3 * seconds:.1f} ms",
                f"{ours / seconds:.3g}x",
                "",
            )


def forward() -> None:
    loop, batch, run = work("cartpole")
    path, engine = str(ROOT / "urdf/cartpole.urdf"), FusedEngine(loop, threads=cores())
    ours, mujoco = medians(
        partial(engine.roll, batch, run),
        peers.mujoco_rollout(path, batch.starts[:200], HORIZON, cores()),
        rounds=3,
    )
    with loky.ProcessPoolExecutor(cores()) as pool:
        bullet = sum(pool.map(peers.pybullet_rate, [path] * cores()))
    rate, theirs = COUNT * HORIZON / ours, 200 * HORIZON / mujoco
    against(
        "forward steps a second, against PyBullet, a process to a core",
        f"{rate:.2g}, {bullet:.2g}",
        rate / bullet,
        300,
    )
    row(
        "the same against MuJoCo's threaded rollout",
        f"{rate:.2g}, {theirs:.2g}",
        f"{rate / theirs:,.0f}x",
        "",
    )


def once(count: int) -> None:
    loop, batch, run = work("paper", count)
    FusedEngine(loop, threads=cores()).roll(batch, run, True)


def scaling() -> None:
    (loop, batch, run), many = work("paper"), work("paper", 10 * COUNT)[1]
    cases = [
        (1, batch, run),
        (2, batch, run),
        (2, many, run),
        (2, batch, replace(run, horizon=10 * HORIZON)),
    ]
    one, two, wide, long = medians(
        *(
            partial(FusedEngine(loop, threads=threads).roll, *rest, True)
            for threads, *rest in cases
        ),
        rounds=12,
    )
    against("two threads against one", f"{1e3 * two:.1f} ms, {1e3 * one:.1f} ms", one / two, 1.7)
    against("ten times the rollouts", f"{1e3 * wide:.0f} ms", wide / two, 11, at_least=False)
    against("ten times the horizon", f"{1e3 * long:.0f} ms", long / two, 11, at_least=False)

    with tempfile.TemporaryDirectory() as cache:
        script = "import sys; from benchmarks.rollouts import once; once(int(sys.argv[1]))"
        _, few, more = (
            whole_process("-c", script, count, cache=cache)[1]
            for count in (COUNT, COUNT, 10 * COUNT)
        )
    against(
        "peak memory at ten times the rollouts",
        f"{more:.0f} MB, {few:.0f} MB",
        more / few,
        1.1,
        at_least=False,
    )


def main() -> None:
    heading("work", "ours, and the other", "ratio", "target")
    scaling()
    forward()
    gradients()
