"""`dann setup`: building the training environment, and proving that it works."""

from __future__ import annotations

import importlib.metadata
import os
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from ..errors import SetupError
from ..runtime import training
from ..runtime.training import release
from ..settings import files

_PROOF = """\
import dann_ros
dann_ros.anneal("cartpole", device="cpu")
"""
_TORCH_PROOF = """\
dann_ros.anneal(([[1.2]], [[1.0]]), engine="torch", device="cpu", rollouts=8)
"""


def install(torch: bool) -> Path:
    """Create or update the environment, anneal a cart-pole with it, and return its folder.

    Raises:
        SetupError: with the last words of whichever step failed.
    """
    target = training.folder()
    # Through PYTHONPATH, pip would count on a sourced workspace's packages, and complain of what they lack.
    isolated = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    _run([sys.executable, "-m", "venv", str(target)], isolated, f"{target} could not be made")
    pip = [str(target / "bin" / "python"), "-m", "pip", "install", "--disable-pip-version-check"]
    wanted = requirements(torch)
    print(f"Installing {shlex.join(wanted)}", file=sys.stderr)
    _run([*pip, *wanted], isolated, "pip could not install the training packages")
    files.write_atomically(target / training.OWNER_FILE, os.fsencode(sys.prefix))

    print("Trying them on a small anneal.", file=sys.stderr)
    # This Python runs it, as it will run the nodes. With no kernel cached, Numba has to work too.
    with tempfile.TemporaryDirectory() as empty_cache:
        proof = [sys.executable, "-c", _PROOF + (_TORCH_PROOF if torch else "")]
        _run(
            proof,
            os.environ | {"DANN_CACHE_DIR": empty_cache},
            "the packages are installed, but an anneal failed",
        )
    return target


def requirements(torch: bool) -> list[str]:
    """Return what pip is to install. The environment sees nothing of the system, so the list is complete.

    The exceptions are PyBullet, which compiles for minutes, and torch, which takes gigabytes: where this Python has a
    recent one, that is used.
    """
    wanted = dict(training.PACKAGES)
    if torch:
        wanted["torch"] = training.TORCH
    for name in wanted.keys() & {"pybullet", "torch"}:
        oldest = wanted[name].partition(",")[0]
        if release(_own_version(name)) >= release(oldest):
            del wanted[name]

    # ROS's messages are built against the system's NumPy, so that version is kept, or else the same major one.
    numpy = _own_version("numpy")
    recent_enough = release(numpy) >= release(training.OLDEST_NUMPY)
    return [
        f"numpy=={numpy}" if recent_enough else "numpy>=1.26,<2",
        "pyyaml",
        training.COVERAGE,
        *wanted.values(),
    ]


def _own_version(name: str) -> str:
    """Return the version of a package that this Python has without the training environment, or empty text."""
    path = [entry for entry in sys.path if entry != training.library()]
    return next(
        (found.version for found in importlib.metadata.distributions(name=name, path=path)), ""
    )


def _run(command: Sequence[str], environment: Mapping[str, str], failure: str) -> None:
    """Run a step, showing its output as it comes. Raises `SetupError`, which begins with `failure`."""
    lines = []
    with subprocess.Popen(
        command,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    ) as step:
        try:
            for line in step.stdout or ():
                print(line, end="", file=sys.stderr, flush=True)
                lines.append(line.strip())
        except KeyboardInterrupt:
            step.terminate()
            raise
    if step.returncode:
        raise SetupError(
            f"{failure}: {_complaint(lines) or f'it ended with status {step.returncode}.'}"
        )


def _complaint(lines: Sequence[str]) -> str:
    """Return the lines of a failed step's output that say why, with advice where a system package is the cure."""
    written = [line for line in lines if line]
    errors = [line for line in written if line.lower().startswith("error")]
    complaint = " ".join(line[:300] for line in errors[-3:] or written[-1:])
    output = " ".join(written)
    if "ensurepip" in output:
        complaint += " Install python3-venv."
    if "Failed building wheel" in output or "Python.h" in output:
        complaint += " Building it takes python3-dev and a C++ compiler."
    return complaint
