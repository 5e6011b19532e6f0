"""Choosing the engine and the device."""

from __future__ import annotations

import ctypes
import importlib.util
import logging
from functools import cache

from ..errors import InputError, SetupError
from ..loop.problem import Engine, Problem
from ..settings.task import Task
from .black_box import BlackBox
from .workers import cores

log = logging.getLogger("dann_ros")


@cache
def cuda_devices() -> int:
    """Ask the NVIDIA driver how many GPUs there are. Importing torch to ask would take seconds."""
    count = ctypes.c_int(0)
    try:
        driver = ctypes.CDLL("libcuda.so.1")
        return (
            0 if driver.cuInit(0) or driver.cuDeviceGetCount(ctypes.byref(count)) else count.value
        )
    except (OSError, AttributeError):
        return 0


def installed(package: str) -> bool:
    """Tell whether a package could be imported, without importing it."""
    return importlib.util.find_spec(package) is not None


def choose_engine(problem: Problem, task: Task, precision: str) -> Engine:
    """Return the engine that the task's `engine` and `device` ask for."""
    system = problem.system
    if task.engine == "pybullet" and not hasattr(system, "robot"):
        raise InputError("engine: pybullet needs a robot (urdf).")
    if task.engine == "fused" and not system.has_graph:
        raise InputError("engine: fused cannot compile a step function; leave it on auto.")
    if task.engine == "torch" and not system.has_model:
        raise InputError("engine: torch needs a TorchSystem; leave it on auto.")
    device = choose_device(task.device)
    if task.engine == "pybullet" or not system.has_model:
        if task.device not in (None, "cpu"):
            raise InputError(f"device: black-box rollouts run on the CPU, not on {task.device}.")
        return BlackBox(problem, task.workers, task.scheduler)
    if task.scheduler:
        raise InputError(
            "scheduler: only black-box rollouts run on a cluster; set engine to pybullet."
        )
    fused = system.has_graph and task.engine != "torch"
    if device != "cpu":
        try:
            return _on_gpu(problem, task, precision, device, fused)
        except SetupError as error:
            if task.device:
                raise
            log.info("Rollouts run on the CPU: %s", error)
    return _fused(problem, task, precision) if fused else _torch(problem, precision, "cpu")


def choose_device(asked: str | None) -> str:
    """Return "cpu" or "cuda:N". Raises `InputError` if CUDA is asked for where there is none."""
    if asked == "cpu" or (asked is None and not cuda_devices()):
        return "cpu"
    index = int((asked or "").partition(":")[2] or 0)
    if index >= cuda_devices():
        found = (
            f"there are only {cuda_devices()} CUDA devices"
            if cuda_devices()
            else "no CUDA device was found"
        )
        raise InputError(f"device: {asked} was asked for, but {found}. Use cpu or auto.")
    return f"cuda:{index}"


def _fused(problem: Problem, task: Task, precision: str) -> Engine:
    from .fused.cpu import FusedEngine

    return FusedEngine(problem, precision, task.workers or cores())


def _torch(problem: Problem, precision: str, device: str) -> Engine:
    if not installed("torch"):
        raise SetupError(
            "torch is not installed. Add it with `dann setup --torch`, or in a checkout with `make setup`."
        )
    import torch

    from .torch_engine import TorchEngine

    if device != "cpu" and not torch.cuda.is_available():
        raise SetupError(
            "this build of torch has no CUDA. Install one that has, or dann_ros's extra [cuda12] or [cuda13]."
        )
    return TorchEngine(problem, precision, device)


def _on_gpu(problem: Problem, task: Task, precision: str, device: str, fused: bool) -> Engine:
    if fused and installed("numba_cuda"):
        from .fused.cuda import CudaEngine
        from .guarded import GuardedEngine

        return GuardedEngine(
            CudaEngine(problem, precision, int(device[5:])), _fused(problem, task, precision)
        )
    if task.engine == "fused":
        raise SetupError(
            "the fused engine needs numba-cuda on a GPU. Install dann_ros's extra [cuda12] or [cuda13]."
        )
    engine = _torch(problem, precision, device)
    if fused:
        from .guarded import GuardedEngine

        return GuardedEngine(engine, _fused(problem, task, precision))
    return engine
