"""Building the training environment for `dann setup`, and testing that it works."""

from __future__ import annotations

import ctypes
import importlib.metadata
import os
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from ..engines.cards import capabilities
from ..errors import SetupError
from ..runtime import training
from ..runtime.training import release
from ..settings import files

_SMOKE_TEST = """\
import dann_ros
dann_ros.anneal("cartpole", device="cpu")
import dann_ros.report.charts
"""
_TORCH_SMOKE_TEST = """\
dann_ros.anneal(([[1.2]], [[1.0]]), engine="torch", device="cpu", rollouts=8)
"""
_CUDA_SMOKE_TEST = """\
import warnings
from dann_ros.engines.cards import capabilities
from dann_ros.engines.fused.nvrtc import machine_code
for card in capabilities() or [80]:
    machine_code("__global__ void nothing() {}", card)
if capabilities():
    warnings.filterwarnings("error", message="the GPU engine")
    dann_ros.anneal("cartpole", engine="fused", device="cuda")
else:
    print("There is no GPU here, so only the compiler was tried.")
"""

OLDEST_CUDA, NEWEST_CUDA = 12, 13

OLDEST_CARD_OF_NEWEST_CUDA = 75
"""NVRTC 13 refuses a compute capability below 7.5, though such a card's driver may have CUDA 13."""

# How much of a failed step's output the error message repeats.
_MAX_QUOTED_LINES = 3
_MAX_QUOTED_LINE_LENGTH = 300


def install(torch: bool, cuda: bool = False, mujoco: bool = False) -> Path:
    """Create or update the environment, anneal a cart-pole with it, and return its folder.

    Raises:
        SetupError: if a step fails. The message ends with that step's own error.
    """
    folder = training.folder()
    extras = (cuda_requirements() if cuda else []) + ([training.MUJOCO] if mujoco else [])
    _install_packages(folder, [*requirements(torch), *extras])
    files.write_atomically(folder / training.OWNER_FILE, os.fsencode(sys.prefix))
    _run_smoke_test(torch, cuda, mujoco)
    return folder


def requirements(torch: bool) -> list[str]:
    """Return the requirements that pip is to install.

    The environment sees none of the system's packages, so the list is complete, with two
    exceptions. PyBullet compiles for minutes and torch takes gigabytes, so each is left out if
    this Python already has a recent enough version.
    """
    packages = dict(training.PACKAGES)
    if torch:
        packages["torch"] = training.TORCH

    for name in ("pybullet", "torch"):
        if name in packages and _system_satisfies(name, packages[name]):
            del packages[name]

    return [
        _numpy_requirement(),
        "pyyaml",
        training.COVERAGE,
        *packages.values(),
    ]


def cuda_requirements() -> list[str]:
    """Return those of the GPU engine, for the newest CUDA that the driver and every card take.

    Raises:
        SetupError: if the driver is too old.
    """
    version = ctypes.c_int(1000 * NEWEST_CUDA)
    with suppress(OSError):
        ctypes.CDLL("libcuda.so.1").cuDriverGetVersion(ctypes.byref(version))
    major = min(version.value // 1000, NEWEST_CUDA)
    if major < OLDEST_CUDA:
        raise SetupError(f"NVIDIA's driver has CUDA {major}. Update it to {OLDEST_CUDA} or later.")
    if any(card < OLDEST_CARD_OF_NEWEST_CUDA for card in capabilities()):
        major = OLDEST_CUDA
    return list(training.CUDA[major])


def _install_packages(folder: Path, packages: list[str]) -> None:
    """Create a virtual environment in `folder`, and install the requirements in it."""
    # Through PYTHONPATH, pip would count on a sourced workspace's packages, and complain about
    # their missing dependencies.
    variables = dict(os.environ)
    variables.pop("PYTHONPATH", None)

    create = [sys.executable, "-m", "venv", str(folder)]
    _run_step(create, variables, f"{folder} could not be made")

    print(f"Installing {shlex.join(packages)}", file=sys.stderr)
    python = str(folder / "bin" / "python")
    pip_install = [python, "-m", "pip", "install", "--disable-pip-version-check", *packages]
    _run_step(pip_install, variables, "pip could not install the training packages")


def _run_smoke_test(torch: bool, cuda: bool, mujoco: bool) -> None:
    """Run a small anneal in a new process of this Python, which will also run the nodes.

    It imports Matplotlib too, which then lists the machine's fonts once and for all.
    """
    print("Trying them on a small anneal.", file=sys.stderr)
    program = _SMOKE_TEST
    if torch:
        program += _TORCH_SMOKE_TEST
    if cuda:
        program += _CUDA_SMOKE_TEST
    if mujoco:
        program += "import dann_ros.robot.mjcf\n"

    # With no kernel in the cache, the anneal tests Numba too.
    with tempfile.TemporaryDirectory() as empty_cache:
        _run_step(
            [sys.executable, "-c", program],
            os.environ | {"DANN_CACHE_DIR": empty_cache},
            "the packages are installed, but an anneal failed",
        )


def _numpy_requirement() -> str:
    """Return the requirement for NumPy.

    ROS's messages are built against the system's NumPy, so its version is kept. If that is too old
    for training, the same major version is.
    """
    version = _system_version("numpy")
    if release(version) >= release(training.OLDEST_NUMPY):
        return f"numpy=={version}"
    return "numpy>=1.26,<2"


def _system_satisfies(name: str, requirement: str) -> bool:
    """Return whether the system's package meets the lower bound of, say, "torch>=2.4,<3"."""
    lower_bound = requirement.partition(",")[0]
    return release(_system_version(name)) >= release(lower_bound)


def _system_version(name: str) -> str:
    """Return a package's version outside the training environment, or "" if it is not there."""
    system_path = [entry for entry in sys.path if entry != training.library()]
    distributions = importlib.metadata.distributions(name=name, path=system_path)
    versions = (distribution.version for distribution in distributions)
    return next(versions, "")


def _run_step(command: Sequence[str], variables: Mapping[str, str], failure: str) -> None:
    """Run a command with these environment variables, showing its output as it comes.

    Raises:
        SetupError: if the command fails. The message begins with `failure`.
    """
    lines = []
    with subprocess.Popen(
        command,
        env=variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    ) as process:
        assert process.stdout is not None
        try:
            for line in process.stdout:
                print(line, end="", file=sys.stderr, flush=True)
                lines.append(line.strip())
        except KeyboardInterrupt:
            process.terminate()
            raise

    if process.returncode != 0:
        reason = _explain_failure(lines) or f"it ended with status {process.returncode}."
        raise SetupError(f"{failure}: {reason}")


def _explain_failure(output_lines: Sequence[str]) -> str:
    """Return the lines of a step's output that say why it failed, or "" if it wrote nothing.

    Where a system package would fix the failure, advice to install it is added.
    """
    lines = [line for line in output_lines if line]
    error_lines = [line for line in lines if line.lower().startswith("error")]
    quoted_lines = error_lines[-_MAX_QUOTED_LINES:] or lines[-1:]
    explanation = " ".join(line[:_MAX_QUOTED_LINE_LENGTH] for line in quoted_lines)

    output = " ".join(lines)
    if "ensurepip" in output:
        explanation += " Install python3-venv."
    if "Failed building wheel" in output or "Python.h" in output:
        explanation += " Building it takes python3-dev and a C++ compiler."
    return explanation
