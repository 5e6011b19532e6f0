"""Choosing the engine and the device."""

from __future__ import annotations

import importlib.util
import logging
from dataclasses import dataclass
from functools import cache

from ..errors import InputError, SetupError
from ..loop.loop import Loop
from ..systems.base import System
from .black_box import BlackBox
from .cards import capabilities
from .engine import Engine
from .fused import nvrtc
from .guarded import GuardedEngine, failure, warn_of
from .racing import RacingEngine
from .workers import cores

log = logging.getLogger("dann_ros")

_GET_CUDA = (
    "For the fused engine, run `dann setup --cuda`, or install the extra [cuda12] or [cuda13]."
)

GPU_START_SECONDS = 0.6
"""About what importing CUDA's packages and opening a device take. It has not been measured."""

NVRTC_SECONDS = (0.3, 1e-3)
"""About what compiling a program takes, and what each instruction of its model's step adds."""

BEST = "best"
"""For an engine or a device: the fastest that the system and this machine allow."""


@dataclass(frozen=True)
class Compute:
    """Where rollouts are to run. The gain does not depend on it, but for rounding.

    Attributes:
        engine: "fused", "torch", "pybullet" or `BEST`.
        device: "cpu", "cuda", "cuda:N" or `BEST`.
        precision: "float32" or "float64", for batched rollouts.
        workers: threads or processes; 0 for one to a core.
        scheduler: the address of a Dask scheduler; empty for none.
    """

    engine: str = BEST
    device: str = BEST
    precision: str = "float64"
    workers: int = 0
    scheduler: str = ""

    def uses_model(self, system: System) -> bool:
        """Return whether anything but the system's `step` may be used."""
        return system.has_model and self.engine != "pybullet"


def choose_engine(loop: Loop, compute: Compute) -> Engine:
    """Return an engine for the loop. Pass it to `release` when it is no longer needed.

    Raises:
        InputError: if the system cannot run on the engine or the device that was asked for.
        SetupError: if their packages are missing.
    """
    system = loop.system
    _require_suitable(compute.engine, system)
    require_device(compute.device)

    if not compute.uses_model(system):
        if compute.device not in (BEST, "cpu"):
            raise InputError(f"device: black-box rollouts run on the CPU, not on {compute.device}.")
        return BlackBox(loop, compute.workers or None, compute.scheduler or None)
    if compute.scheduler:
        raise InputError(
            "scheduler: only black-box rollouts run on a cluster; set engine to pybullet."
        )

    can_fuse = system.has_graph and compute.engine != "torch"
    if compute.device == "cpu":
        return _fused(loop, compute) if can_fuse else _torch(loop, compute, "cpu")
    if compute.device != BEST:
        return _on_gpu(loop, compute, compute.device, can_fuse)
    if not can_fuse:  # Eager torch spends its time on dispatch, which a GPU does not speed up.
        return _torch(loop, compute, _home_device(system))

    compiling = NVRTC_SECONDS[0] + NVRTC_SECONDS[1] * system.graph().n_instructions()
    cpu = _fused(loop, compute)
    return RacingEngine(cpu, lambda: _any_gpu(loop, compute, cpu), GPU_START_SECONDS + compiling)


def release(engine: Engine) -> None:
    """Stop the worker processes of an engine, if it has any."""
    if isinstance(engine, BlackBox):
        engine.close()


def require_device(asked: str) -> None:
    """Raise `InputError` if a GPU is asked for that is not there."""
    if asked in ("cpu", BEST):
        return
    available = cuda_devices()
    if _index_of(asked) < available:
        return
    if available:
        found = f"there are only {available} CUDA devices"
    else:
        found = "no CUDA device was found"
    raise InputError(f"device: {asked} was asked for, but {found}. Use cpu or auto.")


@cache
def cuda_devices() -> int:
    """Return the number of GPUs."""
    return len(capabilities())


def installed(package: str) -> bool:
    """Return whether a package could be imported, without importing it."""
    return importlib.util.find_spec(package) is not None


def has_cuda_packages() -> bool:
    """Return whether the packages of the fused engine on a GPU are installed."""
    return installed("cuda") and installed("cuda.bindings") and bool(nvrtc.wheels())


def _require_suitable(engine: str, system: System) -> None:
    """Raise `InputError` if the system lacks what the engine runs."""
    if engine == "pybullet" and system.plant_properties().simulator_name != "PyBullet":
        raise InputError("engine: pybullet needs a robot (urdf).")
    if engine == "fused" and not system.has_graph:
        raise InputError("engine: fused cannot compile a step function; leave it on auto.")
    if engine == "torch" and not system.has_model:
        raise InputError("engine: torch needs a TorchSystem; leave it on auto.")


def _fused(loop: Loop, compute: Compute) -> Engine:
    """Return the fused CPU engine."""
    from .fused.cpu import FusedEngine

    return FusedEngine(loop, compute.precision, compute.workers or cores())


def _torch(loop: Loop, compute: Compute, device: str) -> Engine:
    """Return the torch engine. Raises `SetupError` if torch, or its CUDA build, is missing."""
    if not installed("torch"):
        raise SetupError(
            "torch is not installed. Add it with `dann setup --torch`, "
            "with `pip install torch`, or in a checkout with `make setup`."
        )
    import torch

    from .torch_engine import TorchEngine

    if device != "cpu" and not torch.cuda.is_available():
        raise SetupError(f"this build of torch has no CUDA. Install one that has. {_GET_CUDA}")
    return TorchEngine(loop, compute.precision, device)


def _on_gpu(loop: Loop, compute: Compute, device: str, can_fuse: bool) -> Engine:
    """Return a GPU engine, which gives way to one on the CPU wherever the system can run there."""
    if not can_fuse:
        engine = _torch(loop, compute, device)
        if _home_device(loop.system) != "cpu":
            return engine
        # A trial takes gradients, which a step function need not have.
        return GuardedEngine(engine, _torch(loop, compute, "cpu"), trial=False)
    if has_cuda_packages():
        return _fused_on_gpu(loop, compute, _index_of(device), _fused(loop, compute))
    if compute.engine == "fused" or loop.law_settings:
        raise SetupError(f"the fused engine needs NVIDIA's packages on a GPU. {_GET_CUDA}")
    engine = _torch(loop, compute, device)
    log.info("On the GPU, rollouts run in torch, which is far slower than fused. %s", _GET_CUDA)
    return GuardedEngine(engine, _fused(loop, compute))


def _any_gpu(loop: Loop, compute: Compute, cpu: Engine) -> Engine | None:
    """Return the fused engine on the first usable GPU; None with no GPU, or no packages for it."""
    if not cuda_devices():
        return None
    if not has_cuda_packages():
        log.info("This job is large, and may run faster on the GPU. %s", _GET_CUDA)
        return None
    usable = (index for index, card in enumerate(capabilities()) if nvrtc.compiler_for(card))
    index = next(usable, 0)  # With none usable, the first one's warning says what to install.
    return _fused_on_gpu(loop, compute, index, cpu)


def _fused_on_gpu(loop: Loop, compute: Compute, index: int, cpu: Engine) -> Engine:
    """Return the fused CUDA engine, which gives way to `cpu` if it fails or disagrees."""
    try:
        from .fused.cuda import CudaEngine
    except Exception as error:  # Under `auto`, this is in the middle of an anneal.
        warn_of(failure(error))
        return cpu

    return GuardedEngine(CudaEngine(loop, compute.precision, index), cpu)


def _home_device(system: System) -> str:
    """Return the CPU, unless the system is a step function that holds tensors of a GPU."""
    return getattr(system, "home_device", "cpu")


def _index_of(device: str) -> int:
    """Return the N of "cuda:N", and 0 for "cuda"."""
    return int(device.partition(":")[2] or 0)
