"""The packages that annealing and the plant need, on a machine whose Python has only what apt installs.

`dann setup` puts them in an environment of their own, and `require` adds that to the import path when they are missing.
"""

from __future__ import annotations

import importlib
import importlib.util
import os
import shlex
import site
import subprocess
import sys
import sysconfig
from pathlib import Path

from .errors import SetupError

PACKAGES = {
    "casadi": "casadi>=3.6.5,<4",
    "numba": "numba>=0.62,<1",
    "scipy": "scipy>=1.11,<2",
    "pybullet": "pybullet>=3.2.7,<4",
    "xacro": "xacro>=2,<3",
    "loky": "loky>=3.4,<4",
    "cloudpickle": "cloudpickle>=2,<4",
    "cmaes": "cmaes>=0.10,<1",
}
TORCH = "torch>=2.4,<3"


def folder() -> Path:
    """Return where `dann setup` installs for this version of Python."""
    data = os.environ.get("XDG_DATA_HOME") or os.path.expanduser("~/.local/share")
    version = f"python{sys.version_info.major}.{sys.version_info.minor}"
    return Path(os.environ.get("DANN_TRAINING_ENV") or Path(data, "dann_ros", version))


def missing() -> list[str]:
    """Return the training packages that cannot be imported, after looking in `folder`."""

    def absent() -> list[str]:
        return [name for name in PACKAGES if importlib.util.find_spec(name) is None]

    library = sysconfig.get_path("purelib", "posix_prefix", {"base": str(folder())})
    if os.path.isdir(library) and library not in sys.path and (absent() or not importlib.util.find_spec("torch")):
        if absent():
            sys.path.insert(0, library)  # Ahead of the system's, whose Numba or SciPy may be too old.
        site.addsitedir(library)
        importlib.invalidate_caches()
    return absent()


def require() -> None:
    """Make the training packages importable, or raise `SetupError` with the command that installs them."""
    if absent := missing():
        command = "ros2 run dann_ros dann setup" if os.environ.get("AMENT_PREFIX_PATH") else "dann setup"
        raise SetupError(f"the training packages are missing ({', '.join(absent)}). Install them with: {command}")


def install(torch: bool) -> Path:
    """Create the environment. NumPy stays at the version that this Python, and so ROS, already uses."""
    import numpy

    target = folder()
    wanted = [f"numpy=={numpy.__version__}", *PACKAGES.values(), *([TORCH] if torch else [])]
    # pip skips what the system has, which a virtual environment may not be able to import.
    shared = ["--system-site-packages"] if sys.prefix == sys.base_prefix else []
    for command in (
        [sys.executable, "-m", "venv", *shared, str(target)],
        [str(target / "bin" / "python"), "-m", "pip", "install", *wanted],
    ):
        if subprocess.run(command, stdout=sys.stderr, check=False).returncode:
            raise SetupError(f"`{shlex.join(command)}` failed. It needs python3-venv, python3-dev and a C++ compiler.")
    return target
