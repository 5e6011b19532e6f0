"""The GPU engines, as far as they can be run with no GPU. The last two tests need one."""

import ctypes
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch
from labs import lab_plan
from scipy.linalg import solve_discrete_are
from stand_in_gpu import run_with_stand_in
from support import require, require_program
from test_rollouts import case

import dann_ros
from dann_ros import DannError, DannWarning, Gain, SetupError, TorchSystem
from dann_ros.cli import installer
from dann_ros.engines import choice
from dann_ros.engines.choice import Compute
from dann_ros.engines.engine import Run
from dann_ros.engines.fused import nvrtc
from dann_ros.engines.fused.cpu import FusedEngine
from dann_ros.engines.fused.cuda_source import cuda_source
from dann_ros.engines.fused.program import Program
from dann_ros.engines.guarded import GuardedEngine
from dann_ros.engines.racing import LARGE_BATCH, RacingEngine
from dann_ros.engines.torch_engine import TorchEngine
from dann_ros.loop.batch import Batch
from dann_ros.loop.linear import LinearLoop
from dann_ros.oracles.exact import small_signal_gain
from dann_ros.systems.build import load
from dann_ros.systems.steps import functions
from dann_ros.workflows.design import planning

CASE_NAMES = ["paper", "delayed, varied, substepped"]

COMPENSATED = "compensated"

ALL_CASES = [*CASE_NAMES, COMPENSATED, "velocity", "position", "balancer"]


def require_cuda_packages():
    require(choice.has_cuda_packages(), "cuda-bindings or NVRTC")
    require_program("c++")


def case_with_tail(name, count):
    """Return a `case` with short rollouts that end in a tail cost. One of its starts diverges."""
    if name not in CASE_NAMES:
        if name == "balancer":
            plan = planning.resolve(*load(name, {}), rehearse=False)
            K, _ = small_signal_gain(plan.loop)
        else:
            plan, K = lab_plan("voltage" if name == COMPENSATED else name)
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
    return loop, Batch(starts, batch.builds), run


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


def program_for(loop, batch):
    return Program(loop, None if batch.builds is None else loop.system.varied(batch.builds))


def check_on_stand_in():
    """Run 70 rollouts of each case in chunks of 67, so that no block or chunk comes out even."""
    from dann_ros.engines.fused import cuda

    for name in ALL_CASES:
        loop, batch, run = case_with_tail(name, count=70)
        program = program_for(loop, batch)
        cuda.TRAJECTORY_BYTES = 67 * run.horizon * program.phases * program.rows * 8
        engine = cuda.CudaEngine(loop, "float64")
        for each in (batch[:5], batch, batch):  # Buffers grow, and then the batch is resident.
            assert_agrees_with_cpu(engine, loop, each, run, tolerance=1e-9)
        print(name)

    loop, batch, run = case_with_tail("paper", count=70)
    assert_agrees_with_cpu(cuda.CudaEngine(loop, "float32"), loop, batch, run, tolerance=1e-3)
    two_gains = replace(run, gains=np.array([run.K, 0.5 * run.K]))
    assert_agrees_with_cpu(cuda.CudaEngine(loop, "float64"), loop, batch, two_gains, tolerance=1e-9)


def test_the_kernels_text_agrees_with_the_cpu_through_nvidias_bindings(tmp_path):
    require_cuda_packages()
    output = run_with_stand_in("import test_cuda; test_cuda.check_on_stand_in()", tmp_path)
    assert output.splitlines() == ALL_CASES


def test_a_whole_anneal_on_that_engine_gives_the_cpus_gain_and_basin(cartpole_gain, tmp_path):
    require_cuda_packages()
    script = (
        f"import dann_ros; dann_ros.anneal('cartpole', device='cuda').save({str(tmp_path / 'g')!r})"
    )
    run_with_stand_in(script, tmp_path)

    gain = Gain.load(tmp_path / "g")
    assert (gain.result["engine"], gain.warnings) == ("fused cuda", [])
    assert gain.K == pytest.approx(cartpole_gain.K, rel=0.01)
    assert gain.result.basin == pytest.approx(cartpole_gain.result.basin, rel=0.01)


def anneal_on_a_failing_gpu(path):
    """Save a gain from a GPU that passes the trial of each engine and then fails."""
    driver = ctypes.CDLL("libcuda.so.1")
    launches_left = ctypes.c_int.in_dll(driver, "launches_left")
    find_fault = GuardedEngine._find_fault

    def find_no_fault(*arguments):
        launches_left.value = -1
        assert find_fault(*arguments) is None
        launches_left.value = 3

    GuardedEngine._find_fault = find_no_fault
    dann_ros.anneal("cartpole", device="cuda").save(path)


def test_an_anneal_whose_gpu_fails_after_the_trial_ends_with_the_cpus_gain(cartpole_gain, tmp_path):
    require_cuda_packages()
    path = str(tmp_path / "gain")
    run_with_stand_in(f"import test_cuda; test_cuda.anneal_on_a_failing_gpu({path!r})", tmp_path)

    gain = Gain.load(path)
    (warning,) = gain.warnings
    assert "CUDA_ERROR_ILLEGAL_ADDRESS" in warning
    assert gain.result["engine"] == "fused"
    assert gain.K == pytest.approx(cartpole_gain.K, rel=0.01)
    assert gain.result.basin == pytest.approx(cartpole_gain.result.basin, rel=0.01)


def try_the_setups_smoke_test():
    """It passes on a GPU that works, and then raises on one that fails."""
    exec(installer._CUDA_SMOKE_TEST, {"dann_ros": dann_ros})

    ctypes.c_int.in_dll(ctypes.CDLL("libcuda.so.1"), "launches_left").value = 0
    with pytest.raises(DannWarning, match="CUDA_ERROR_ILLEGAL_ADDRESS"):
        exec(installer._CUDA_SMOKE_TEST, {"dann_ros": dann_ros})


def test_the_setup_is_no_success_if_the_cpu_had_to_take_over(tmp_path):
    require_cuda_packages()
    run_with_stand_in("import test_cuda; test_cuda.try_the_setups_smoke_test()", tmp_path)


@pytest.mark.parametrize(("name", "single"), [("paper", False), (COMPENSATED, True)])
def test_nvrtc_compiles_the_kernels_once_and_they_are_then_read_from_disk(
    name, single, monkeypatch
):
    require_cuda_packages()
    loop, batch, _ = case_with_tail(name, count=2)
    source = cuda_source(program_for(loop, batch), single)
    code = nvrtc.machine_code(source, 80)
    assert code.startswith(b"\x7fELF")
    assert b"roll_out" in code

    monkeypatch.setattr(nvrtc, "compiler_for", None)
    assert nvrtc.machine_code(source, 80) == code
    with pytest.raises(TypeError):
        nvrtc.machine_code(source, 90)


@pytest.fixture
def only_nvrtc_13(monkeypatch):
    require_cuda_packages()
    wheels = [wheel for wheel in nvrtc.wheels() if wheel.version.startswith("13.")]
    require(wheels, "NVRTC 13")
    monkeypatch.setattr(nvrtc, "wheels", lambda: wheels)


@pytest.mark.usefixtures("only_nvrtc_13")
def test_a_card_that_nvrtc_13_refuses_is_told_which_extra_it_needs():
    source = "__global__ void nothing() {}"
    assert nvrtc.machine_code(source, 75).startswith(b"\x7fELF")
    with pytest.raises(SetupError, match=r"capability 7\.0.*\[cuda12\]"):
        nvrtc.machine_code(source, 70)


@pytest.mark.usefixtures("only_nvrtc_13")
@pytest.mark.parametrize(("cards", "chosen"), [([86, 90], 0), ([70, 75], 1), ([61], 0)])
def test_device_auto_takes_the_first_card_that_nvrtc_compiles_for(cards, chosen, monkeypatch):
    loop, _, _ = case("paper")
    monkeypatch.setattr(choice, "capabilities", lambda: cards)
    monkeypatch.setattr(choice, "cuda_devices", lambda: len(cards))

    guarded = choice._any_gpu(loop, Compute(), FusedEngine(loop))

    assert guarded.engine.device == chosen


def test_a_damaged_nvrtc_is_passed_over(tmp_path, monkeypatch):
    require_cuda_packages()
    wheel = tmp_path / "nvidia_cuda_nvrtc_cu12-12.9.86.dist-info"
    wheel.mkdir()
    (wheel / "METADATA").write_text("Name: nvidia-cuda-nvrtc-cu12\nVersion: 12.9.86\n")
    monkeypatch.syspath_prepend(tmp_path)

    with pytest.warns(DannWarning, match=r"NVRTC 12\.9\.86 cannot be loaded"):
        assert nvrtc.compiler_for(80) is not None


def test_nvrtcs_own_complaint_is_in_the_error():
    require_cuda_packages()
    with pytest.raises(DannError, match='identifier "nowhere" is undefined'):
        nvrtc.machine_code("__global__ void kernel() { nowhere(); }", 80)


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
        if self.fault == "memory" and len(batch) > 64:
            raise MemoryError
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
        ("memory", "fused", [DannWarning]),
        (None, "gpu", []),
    ],
)
def test_a_gpu_that_fails_or_disagrees_with_the_cpu_is_dropped_with_a_warning(
    fault, engine_in_use, warnings, recwarn
):
    loop, batch, run = case("paper", 100)
    cpu = FusedEngine(loop)
    guarded = GuardedEngine(PretendGpu(cpu, fault), cpu)

    outcome = guarded.roll(batch, run, gradient=True)

    expected = cpu.roll(batch, run, gradient=True)
    assert (outcome.gradient == expected.gradient).all()
    assert guarded.name == engine_in_use
    assert [warning.category for warning in recwarn] == warnings


def test_a_race_that_the_gpu_won_goes_on_in_the_cpus_name_when_it_fails():
    loop, batch, run = case("paper", LARGE_BATCH)
    cpu = FusedEngine(loop)
    gpu = PretendGpu(cpu, None)
    clock = iter([0, 10, 10, 11]).__next__  # The CPU takes 10 s, and then the GPU 1 s.
    racing = RacingEngine(cpu, lambda: GuardedEngine(gpu, cpu), 0, clock)
    for _ in range(3):
        racing.roll(batch, run)
    assert racing.name == "gpu"

    gpu.fault = "raises"
    with pytest.warns(DannWarning, match="no kernel image"):
        outcome = racing.roll(batch, run)

    assert (outcome.costs == cpu.roll(batch, run).costs).all()
    assert racing.name == "fused"


@pytest.mark.parametrize("device", ["cuda", choice.BEST])
def test_bindings_that_cannot_be_imported_leave_the_rollouts_to_the_cpu(device, monkeypatch):
    require_cuda_packages()
    loop, batch, run = case("paper", LARGE_BATCH)
    monkeypatch.setattr(choice, "cuda_devices", lambda: 1)
    monkeypatch.setattr(choice, "GPU_START_SECONDS", -60)  # The race begins at once.
    monkeypatch.setitem(sys.modules, "dann_ros.engines.fused.cuda", None)

    with pytest.warns(DannWarning, match="ModuleNotFoundError"):
        outcome = choice.choose_engine(loop, Compute(device=device)).roll(batch, run)

    assert (outcome.costs == FusedEngine(loop, "float64").roll(batch, run).costs).all()


def test_a_step_function_goes_on_on_the_cpu_when_torch_runs_out_of_gpu_memory(monkeypatch):
    calls_on_gpu = []
    roll = TorchEngine.roll

    def roll_until_full(engine, *arguments, **options):
        if engine.device.type == "cuda":
            calls_on_gpu.append(arguments)
            if len(calls_on_gpu) > 3:
                raise torch.cuda.OutOfMemoryError("CUDA out of memory")
        return roll(TorchEngine(engine.loop, "float64"), *arguments, **options)

    monkeypatch.setattr(TorchEngine, "roll", roll_until_full)
    monkeypatch.setattr(choice, "cuda_devices", lambda: 1)
    monkeypatch.setattr("torch.cuda.is_available", lambda: True)
    system = TorchSystem(lambda x, u: 1.2 * x + u, states=1, inputs=1, batched=True)

    with pytest.warns(DannWarning, match="out of memory"):
        gain = dann_ros.anneal(system, device="cuda", q=1, r=1)

    (P,) = solve_discrete_are(1.2, 1, 1, 1)
    assert gain.K[0] == pytest.approx(1.2 * P / (1 + P), rel=0.01)


def test_device_cuda_takes_the_fused_engine_where_it_is_installed_and_torch_otherwise(monkeypatch):
    require_cuda_packages()
    loop, _, _ = case("paper")
    compute = Compute(device="cuda", precision="float32")
    monkeypatch.setattr(choice, "cuda_devices", lambda: 1)
    monkeypatch.setattr("torch.cuda.is_available", lambda: True)

    with_packages = choice.choose_engine(loop, compute)
    monkeypatch.setattr(choice, "has_cuda_packages", lambda: False)
    without_packages = choice.choose_engine(loop, compute)

    assert with_packages.name == "fused cuda"
    assert without_packages.engine.device.type == "cuda"


def test_device_auto_does_not_even_look_for_a_gpu_in_a_short_anneal(monkeypatch):
    monkeypatch.setattr(choice, "cuda_devices", lambda: pytest.fail("the driver was started"))
    monkeypatch.setattr(choice, "GPU_START_SECONDS", 60)  # However slow this machine is.
    assert dann_ros.anneal("paper").result["engine"] == "fused"


@pytest.mark.parametrize("device", ["cpu", "meta"])
def test_a_step_function_runs_where_its_constants_are(device, monkeypatch):
    monkeypatch.setattr(functions, "_torch_devices", lambda: ["cpu", "meta"])
    slope = torch.tensor([1.2], dtype=torch.float64, device=device)
    with monkeypatch.context() as patch:  # A tensor on "meta" has no values to check.
        patch.setattr(TorchSystem, "step", lambda self, errors, efforts, factors=None: errors)
        system = TorchSystem(lambda x, u: slope * x + u, states=1, inputs=1, batched=True)
    assert system.home_device == device


@pytest.mark.skipif(not choice.cuda_devices(), reason="there is no GPU")
@pytest.mark.parametrize("name", ALL_CASES)
def test_the_fused_engine_on_a_real_gpu_agrees_with_the_cpu(name):
    from dann_ros.engines.fused.cuda import CudaEngine

    loop, batch, run = case_with_tail(name, count=1000)
    assert_agrees_with_cpu(CudaEngine(loop, "float64"), loop, batch, run, tolerance=1e-6)


@pytest.mark.skipif(not choice.cuda_devices(), reason="there is no GPU")
@pytest.mark.parametrize("name", CASE_NAMES)
def test_the_torch_engine_on_a_real_gpu_agrees_with_the_cpu(name):
    loop, batch, run = case_with_tail(name, count=1000)
    assert_agrees_with_cpu(TorchEngine(loop, "float32", "cuda"), loop, batch, run, tolerance=1e-3)
