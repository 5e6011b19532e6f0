"""The GPU engines, as far as they can be run with no GPU. The last test runs where there is one."""

import importlib.util
import os
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support import ROOT, require
from test_rollouts import case

from dann_ros import DannWarning
from dann_ros.engines import choice as engines
from dann_ros.engines.choice import Compute
from dann_ros.engines.fused.cpu import FusedEngine
from dann_ros.engines.fused.program import Program
from dann_ros.engines.guarded import GuardedEngine
from dann_ros.engines.torch_engine import TorchEngine
from dann_ros.loop.linear import LinearLoop
from dann_ros.loop.starts import Batch

NAMES = ["paper", "delayed, varied, substepped"]


def with_tail(name, count):
    loop, batch, run = case(name, count)
    starts = batch.starts.copy()
    starts[1] *= 1e3  # This one diverges.
    run = replace(run, horizon=20, cap=1e4, tail=LinearLoop(loop).value(run.K, 0.5))
    return (
        loop,
        Batch(starts, batch.factors),
        replace(run, discount=0.5 if loop.delay else 0.98),
    )


def require_agreement(engine, loop, batch, run, tolerance):
    for gradient in (False, True):
        got, expected = (
            each.roll(batch, run, gradient) for each in (engine, FusedEngine(loop, "float64"))
        )
        assert got.costs == pytest.approx(expected.costs, rel=tolerance)
        assert (expected.costs == run.cap).sum() == 1
    assert got.gradient == pytest.approx(
        expected.gradient, abs=tolerance * np.abs(expected.gradient).max()
    )
    assert got.ends == pytest.approx(expected.ends, abs=tolerance * np.abs(expected.ends).max())


def simulate(name):
    from dann_ros.engines.fused import cuda

    loop, batch, run = with_tail(name, 7)
    program = Program(loop, batch.factors is not None)
    cuda.THREADS, cuda.TRAJECTORY_BYTES = (
        2,
        3 * 8 * program.rows * (20 * program.phases + 1),
    )  # Chunks of 3, in blocks of 2.
    require_agreement(cuda.CudaEngine(loop, "float64"), loop, batch, run, 1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_the_kernel_agrees_with_the_cpu_in_the_cuda_simulator(name):
    require(importlib.util.find_spec("numba_cuda"), "numba-cuda")
    command = [
        sys.executable,
        "-W",
        "ignore",
        "-c",
        f"import test_cuda; test_cuda.simulate({name!r})",
    ]
    subprocess.run(
        command,
        cwd=ROOT / "test" / "engines",
        env=os.environ
        | {
            "NUMBA_ENABLE_CUDASIM": "1",
            "PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "test")]),
        },
        check=True,
    )


@pytest.mark.parametrize(("name", "precision"), zip(NAMES, ["float64", "float32"], strict=True))
def test_the_real_kernels_compile_to_ptx(name, precision, monkeypatch):
    require(importlib.util.find_spec("numba_cuda"), "numba-cuda")
    from numba import cuda, types

    from dann_ros.engines.fused.cuda_source import kernels

    # Device functions ask the GPU for its generation even when the caller names one.
    monkeypatch.setattr(
        cuda.dispatcher, "get_current_device", lambda: SimpleNamespace(compute_capability=(8, 0))
    )
    loop, batch, _ = case(name)
    rollouts, reduce = kernels(Program(loop, batch.factors is not None), getattr(np, precision))
    real, double, whole = getattr(types, precision), types.float64, types.int64
    rows = real[:, ::1]
    arguments = (
        rows,
        rows,
        rows,
        double[::1],
        double[:, ::1],
        double[::1],
        whole,
        real[:, :, ::1],
        rows,
        rows,
        double[::1],
        whole[::1],
    )
    for kernel, signature in ((rollouts, arguments), (reduce, (rows, whole, whole, double[::1]))):
        ptx, _ = cuda.compile_ptx(kernel, types.void(*signature), cc=(8, 0))
        assert ".entry" in ptx


@pytest.mark.parametrize("name", NAMES)
def test_the_torch_engine_makes_every_tensor_on_its_device_and_never_waits_for_it(name):
    loop, batch, run = with_tail(name, 8)
    *results, _ = TorchEngine(loop, device="meta").simulate(batch, run, gradient=True)
    assert [result.device.type for result in results] == ["meta"] * 3
    require_agreement(TorchEngine(loop, "float64"), loop, batch, run, 1e-9)


@pytest.mark.parametrize("fault", ["costs", "gradient", "raises", None])
def test_a_gpu_that_disagrees_with_the_cpu_is_dropped_with_a_warning(fault, recwarn):
    loop, batch, run = case("paper")
    cpu = FusedEngine(loop)

    class Gpu:
        name = "gpu"

        def roll(self, *arguments, **options):
            outcome = cpu.roll(*arguments, **options)
            if fault == "raises":
                raise RuntimeError("no kernel image")
            return replace(outcome, **{fault: 1.1 * getattr(outcome, fault)}) if fault else outcome

    guarded = GuardedEngine(Gpu(), cpu)
    assert (guarded.roll(batch, run, True).gradient == cpu.roll(batch, run, True).gradient).all()
    assert (guarded.name, [each.category for each in recwarn]) == (
        ("fused", [DannWarning]) if fault else ("gpu", [])
    )


def test_device_cuda_takes_numba_cuda_where_it_is_installed_and_torch_otherwise(monkeypatch):
    require(importlib.util.find_spec("numba_cuda"), "numba-cuda")
    loop = case("paper")[0]
    monkeypatch.setattr(engines, "cuda_devices", lambda: 1)
    monkeypatch.setattr("torch.cuda.is_available", lambda: True)
    assert (
        engines.choose_engine(loop, Compute(device="cuda", precision="float32")).name
        == "fused cuda"
    )
    monkeypatch.setattr(engines, "installed", lambda package: package != "numba_cuda")
    assert (
        engines.choose_engine(loop, Compute(device="cuda", precision="float32")).engine.device.type
        == "cuda"
    )


@pytest.mark.skipif(not engines.cuda_devices(), reason="there is no GPU")
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("engine", ["best", "torch"])
def test_a_real_gpu_agrees_with_the_cpu(name, engine):
    loop, batch, run = with_tail(name, 1000)
    require_agreement(
        engines.choose_engine(loop, Compute(engine, "cuda", "float32")).engine,
        loop,
        batch,
        run,
        1e-3,
    )
