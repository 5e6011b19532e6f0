"""The CUDA engine on a real GPU: is it right, and how fast is it beside torch, JAX and the CPU?"""

import os
import time
from dataclasses import replace

import numpy as np

from dann_ros.engines.choice import cuda_devices
from dann_ros.engines.engine import Engine, Run
from dann_ros.engines.fused.cpu import FusedEngine
from dann_ros.engines.workers import cores
from dann_ros.loop.linear import LinearLoop
from dann_ros.oracles.exact import small_signal_gain
from dann_ros.systems.build import load
from dann_ros.workflows.design import planning

from . import peers
from .measure import median_seconds
from .rollouts import HORIZON, require_agreement, workload_for
from .table import at_least, at_most, heading, row

ROLLOUTS = 100_000

CHECKED = ("paper", "cartpole", "double_cartpole", "lab_cartpole", "balancer")

TOLERANCES = {"float64": 1e-7, "float32": 1e-2}
"""Of the difference from the CPU in the same precision, relative to the largest value."""


def check(name: str) -> None:
    """Print by how much the GPU's costs and gradient differ from the CPU's, on one shipped task."""
    from dann_ros.engines.fused.cuda import CudaEngine

    plan = planning.resolve(*load(name, {}), rehearse=False)
    loop = plan.loop
    K, _ = small_signal_gain(loop)
    starts = replace(plan.starts, radius=plan.starts.radius / 4, spread=plan.training.spread)
    batch = starts.draw(loop, 1000, "check")
    run = Run(K, discount=0.99, horizon=40, tail=LinearLoop(loop).value(K, 0.99))

    for precision, tolerance in TOLERANCES.items():
        expected = FusedEngine(loop, precision, cores()).roll(batch, run, gradient=True)
        began = time.perf_counter()
        outcome = CudaEngine(loop, precision).roll(batch, run, gradient=True)
        first_call = f"first call {time.perf_counter() - began:.2f} s"

        pairs = [(outcome.costs, expected.costs), (outcome.gradient, expected.gradient)]
        error = max(np.abs(ours - theirs).max() / np.abs(theirs).max() for ours, theirs in pairs)
        at_most(f"{name}, {precision}: difference from the CPU", first_call, error, tolerance, "")


def speeds(source: str) -> None:
    """Time a cost and its gradient on the GPU, beside each peer that can run there and the CPU."""
    import jax
    import torch

    from dann_ros.engines.fused.cuda import CudaEngine

    workload = workload_for(source, ROLLOUTS)
    engine: Engine = CudaEngine(workload.loop)
    starts, K = workload.batch.starts, workload.run.K
    contenders: dict[str, list[peers.Gradient]] = {"JAX": [], "eager torch": []}
    if jax.default_backend() == "gpu":
        contenders["JAX"] = peers.jax_variants(workload.loop, starts, K, HORIZON)
    if source != "paper":
        del contenders["eager torch"]
    elif torch.cuda.is_available():
        contenders["eager torch"] = [peers.torch_paper(starts, K, HORIZON, device="cuda")]

    def ours() -> tuple[float, np.ndarray]:
        outcome = engine.roll(workload.batch, workload.run, gradient=True)
        return float(outcome.costs.sum()), outcome.gradient

    require_agreement(workload, [ours, *(each for peer in contenders.values() for each in peer)])
    our_seconds, cpu_seconds = median_seconds(ours, workload.fused_gradient(cores()), rounds=3)
    measured = f"{1e3 * our_seconds:.1f} ms, {1e3 * cpu_seconds:,.0f} ms"
    row(f"{source}, against {cores()} CPU cores", measured, f"{cpu_seconds / our_seconds:.3g}x", "")

    for peer, forms in contenders.items():
        if not forms:
            row(f"{source}, against {peer}", "not run: this build of it has no CUDA", "", "")
            continue
        our_seconds, *seconds = median_seconds(ours, *forms, rounds=3)
        measured = f"{1e3 * our_seconds:.1f} ms, {1e3 * min(seconds):,.0f} ms"
        target = 3 if peer == "JAX" else 100
        at_least(f"{source}, against {peer}", measured, min(seconds) / our_seconds, target)


def main() -> None:
    """Print the table."""
    if not cuda_devices():
        print("There is no GPU here, so nothing was run.")
        return
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # JAX would take most memory.
    heading("work", "ours, and the other", "figure", "target")
    for name in CHECKED:
        check(name)
    for source in ("paper", "cartpole"):
        speeds(source)
