"""The GPU engines, as far as they can be run with no GPU. The last test runs where there is one."""

import importlib.util
import os
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from labs import lab_plan
from support import ROOT, require
from test_rollouts import case

from dann_ros import DannWarning
from dann_ros.engines import choice
from dann_ros.engines.choice import Compute
from dann_ros.engines.engine import Run
from dann_ros.engines.fused.cpu import FusedEngine
from dann_ros.engines.fused.program import Program
from dann_ros.engines.guarded import GuardedEngine
from dann_ros.engines.torch_engine import TorchEngine
from dann_ros.loop.linear import LinearLoop
from dann_ros.loop.starts import Batch

CASE_NAMES = ["paper", "delayed, varied, substepped"]

COMPENSATED = "compensated"

COMPUTE_CAPABILITY = (8, 0)
"""The generation of GPU that kernels are compiled for."""


def require_numba_cuda():
    require(importlib.util.find_spec("numba_cuda"), "numba-cuda")


def case_with_tail(name, count):
    """Return a `case` with short rollouts that end in a tail cost. One of its starts diverges."""
    if name == COMPENSATED:
        plan, K = lab_plan("voltage")
        loop = plan.loop
        batch = replace(plan.starts, spread={"offset": 1.0, "late": 1.0}).draw(loop, count, "check")
        run = Run(K, discount=0.98, horizon=60)
    else:
        loop, batch, run = case(name, count)

    starts = batch.starts.copy()
    starts[1] *= 1e3

    tail = LinearLoop(loop).value(run.K, 0.5)
    discount = 0.5 if loop.delay else 0.98
    run = replace(run, discount=discount, horizon=20, cap=1e4, tail=tail)
    return loop, Batch(starts, batch.factors), run


def assert_agrees_with_cpu(engine, loop, batch, run, tolerance):
    """Compare an engine with the fused CPU engine in float64, to a relative tolerance."""
    cpu = FusedEngine(loop, "float64")

    for gradient in (False, True):
        outcome = engine.roll(batch, run, gradient)
        expected = cpu.roll(batch, run, gradient)
        assert outcome.costs == pytest.approx(expected.costs, rel=tolerance)
        assert np.count_nonzero(expected.costs == run.cap) == 1

    gradient_tolerance = tolerance * np.abs(expected.gradient).max()
    ends_tolerance = tolerance * np.abs(expected.ends).max()
    assert outcome.gradient == pytest.approx(expected.gradient, abs=gradient_tolerance)
    assert outcome.ends == pytest.approx(expected.ends, abs=ends_tolerance)


def check_in_simulator(name):
    """Run 7 rollouts in chunks of 3 and blocks of 2, so that neither divides evenly."""
    from dann_ros.engines.fused import cuda

    loop, batch, run = case_with_tail(name, count=7)
    program = Program(loop, varied=batch.factors is not None)
    stored_states = run.horizon * program.phases + 1
    bytes_per_rollout = stored_states * program.rows * np.dtype("float64").itemsize
    cuda.TRAJECTORY_BYTES = 3 * bytes_per_rollout
    cuda.THREADS = 2

    assert_agrees_with_cpu(cuda.CudaEngine(loop, "float64"), loop, batch, run, tolerance=1e-9)


@pytest.mark.parametrize("name", [*CASE_NAMES, COMPENSATED])
def test_the_kernel_agrees_with_the_cpu_in_the_cuda_simulator(name):
    require_numba_cuda()
    # Numba reads this switch when it is imported, so the simulator needs a process of its own.
    environment = os.environ | {
        "NUMBA_ENABLE_CUDASIM": "1",
        "PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "test")]),
    }
    script = f"import test_cuda; test_cuda.check_in_simulator({name!r})"

    subprocess.run(
        [sys.executable, "-W", "ignore", "-c", script],
        cwd=ROOT / "test" / "engines",
        env=environment,
        check=True,
    )


def kernel_signatures(precision):
    """Return the Numba signatures of the rollout kernel and of the sum kernel."""
    from numba import types

    real = getattr(types, precision)
    rollout_signature = types.void(
        real[:, ::1],  # starts
        real[:, ::1],  # factors
        real[:, ::1],  # shared
        types.float64[::1],  # weights
        types.float64[:, ::1],  # tail
        types.float64[::1],  # thresholds
        types.int64,  # horizon
        real[:, :, ::1],  # states
        real[:, ::1],  # adjoints
        real[:, ::1],  # results
        types.float64[::1],  # costs
        types.int64[::1],  # steps
    )
    sum_signature = types.void(real[:, ::1], types.int64, types.int64, types.float64[::1])
    return rollout_signature, sum_signature


@pytest.mark.parametrize(
    ("name", "precision"), zip(CASE_NAMES, ["float64", "float32"], strict=True)
)
def test_the_real_kernels_compile_to_ptx(name, precision, monkeypatch):
    require_numba_cuda()
    from numba import cuda

    from dann_ros.engines.fused.cuda_source import kernels

    # Device functions ask the GPU for its generation even when the caller names one.
    device = SimpleNamespace(compute_capability=COMPUTE_CAPABILITY)
    monkeypatch.setattr(cuda.dispatcher, "get_current_device", lambda: device)
    loop, batch, _ = case(name)
    program = Program(loop, varied=batch.factors is not None)
    functions = kernels(program, getattr(np, precision))

    for function, signature in zip(functions, kernel_signatures(precision), strict=True):
        ptx, _ = cuda.compile_ptx(function, signature, cc=COMPUTE_CAPABILITY)

        assert ".entry" in ptx


@pytest.mark.parametrize("name", CASE_NAMES)
def test_the_torch_engine_makes_every_tensor_on_its_device_and_never_waits_for_it(name):
    loop, batch, run = case_with_tail(name, count=8)

    # Tensors on torch's "meta" device hold no values, so any attempt to read one raises.
    *tensors, _ = TorchEngine(loop, device="meta").simulate(batch, run, gradient=True)

    assert [tensor.device.type for tensor in tensors] == ["meta"] * 3
    assert_agrees_with_cpu(TorchEngine(loop, "float64"), loop, batch, run, tolerance=1e-9)


class PretendGpu:
    """An engine that passes on the CPU's results, with a `fault` or with None."""

    name = "gpu"

    def __init__(self, cpu, fault):
        self.cpu = cpu
        self.fault = fault

    def roll(self, batch, run, gradient=False):
        outcome = self.cpu.roll(batch, run, gradient)
        if self.fault == "raises":
            raise RuntimeError("no kernel image")
        if self.fault == "costs":
            return replace(outcome, costs=1.1 * outcome.costs)
        if self.fault == "gradient":
            return replace(outcome, gradient=1.1 * outcome.gradient)
        return outcome


@pytest.mark.parametrize(
    ("fault", "engine_in_use", "warnings"),
    [
        ("costs", "fused", [DannWarning]),
        ("gradient", "fused", [DannWarning]),
        ("raises", "fused", [DannWarning]),
        (None, "gpu", []),
    ],
)
def test_a_gpu_that_disagrees_with_the_cpu_is_dropped_with_a_warning(
    fault, engine_in_use, warnings, recwarn
):
    loop, batch, run = case("paper")
    cpu = FusedEngine(loop)
    guarded = GuardedEngine(PretendGpu(cpu, fault), cpu)

    outcome = guarded.roll(batch, run, gradient=True)

    expected = cpu.roll(batch, run, gradient=True)
    assert (outcome.gradient == expected.gradient).all()
    assert guarded.name == engine_in_use
    assert [warning.category for warning in recwarn] == warnings


def test_device_cuda_takes_numba_cuda_where_it_is_installed_and_torch_otherwise(monkeypatch):
    require_numba_cuda()
    loop, _, _ = case("paper")
    compute = Compute(device="cuda", precision="float32")
    monkeypatch.setattr(choice, "cuda_devices", lambda: 1)
    monkeypatch.setattr("torch.cuda.is_available", lambda: True)

    with_numba_cuda = choice.choose_engine(loop, compute)
    monkeypatch.setattr(choice, "installed", lambda package: package != "numba_cuda")
    without_numba_cuda = choice.choose_engine(loop, compute)

    assert with_numba_cuda.name == "fused cuda"
    assert without_numba_cuda.engine.device.type == "cuda"


@pytest.mark.skipif(not choice.cuda_devices(), reason="there is no GPU")
@pytest.mark.parametrize("name", CASE_NAMES)
@pytest.mark.parametrize("engine", ["best", "torch"])
def test_a_real_gpu_agrees_with_the_cpu(name, engine):
    loop, batch, run = case_with_tail(name, count=1000)

    guarded = choice.choose_engine(loop, Compute(engine, "cuda", "float32"))

    # The guard would hide a disagreement, so the engine within it is tested.
    assert_agrees_with_cpu(guarded.engine, loop, batch, run, tolerance=1e-3)
