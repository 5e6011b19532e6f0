"""Finding the packages that annealing and the plant need, on a machine whose Python has only what apt installs.

`dann setup` puts them in an environment of their own (see `installer`), and `activate` puts that on the import path.
This module imports no NumPy, because that environment may hold a newer one than the system has.
"""

from __future__ import annotations

import importlib
import importlib.util
import os
import re
import site
import sys
import sysconfig
from pathlib import Path

from ..errors import SetupError

PACKAGES = {
    "casadi": "casadi>=3.6.5,<4",
    "numba": "numba>=0.62,<1",
    "scipy": "scipy>=1.11,<2",
    "pybullet": "pybullet>=3.2.5,<4",
    "xacro": "xacro>=2,<3",
    "lxml": "lxml>=4.8",
    "loky": "loky>=3.4,<4",
    "cloudpickle": "cloudpickle>=2,<4",
    "cmaes": "cmaes>=0.10,<1",
}
TORCH = "torch>=2.4,<3"
COVERAGE = "coverage>=7.6.1"
"""Numba imports any `coverage` that it can see, and fails on the older ones that Ubuntu ships. This one hides those."""

OLDEST_NUMPY = "1.22"
"""The oldest NumPy that Numba runs on. Ubuntu 22.04 has 1.21."""

OWNER_FILE = "made-for"
"""In the environment, the file that holds `sys.prefix` of the Python that ran `dann setup`."""


def folder() -> Path:
    """Return where `dann setup` installs for this version of Python."""
    data = os.environ.get("XDG_DATA_HOME") or os.path.expanduser("~/.local/share")
    version = f"python{sys.version_info.major}.{sys.version_info.minor}"
    return Path(
        os.path.abspath(os.environ.get("DANN_TRAINING_ENV") or Path(data, "dann_ros", version))
    )


def library() -> str:
    """Return the environment's folder of packages."""
    return sysconfig.get_path("purelib", "posix_prefix", {"base": str(folder())})


def release(version: str) -> tuple[int, ...]:
    """Return the leading numbers of a version, such as (1, 21, 5), for comparing."""
    return tuple(int(number) for number in re.findall(r"\d+", version)[:3])


def activate() -> None:
    """Put the environment on the import path, if there is one. Call it before NumPy is imported, where that can be.

    It goes ahead of the system's packages, which may be too old. Another Python that has all the training packages
    keeps its own, and can only borrow torch.
    """
    packages = library()
    if not os.path.isdir(packages) or packages in sys.path:
        return
    owner = folder() / OWNER_FILE
    made_for_this_python = owner.is_file() and owner.read_bytes() == os.fsencode(sys.prefix)
    if made_for_this_python or _absent():
        sys.path.insert(0, packages)
    elif importlib.util.find_spec("torch"):
        return
    site.addsitedir(packages)
    importlib.invalidate_caches()


def _absent() -> list[str]:
    return [name for name in PACKAGES if importlib.util.find_spec(name) is None]


def missing() -> list[str]:
    """Return the training packages that cannot be imported, after looking in `folder`."""
    activate()
    return _absent()


def require() -> None:
    """Make the training packages importable, or raise `SetupError` with what to do."""
    if absent := missing():
        command = (
            "ros2 run dann_ros dann setup" if os.environ.get("AMENT_PREFIX_PATH") else "dann setup"
        )
        raise SetupError(
            f"the training packages are missing ({', '.join(absent)}). Install them with: {command}"
        )
    numpy = sys.modules.get("numpy")
    if numpy is not None and release(numpy.__version__) < release(OLDEST_NUMPY):
        raise SetupError(
            f"NumPy {numpy.__version__} is already imported, and training needs {OLDEST_NUMPY} or later. Make "
            f"`from dann_ros import anneal` the program's first import, or run it with {folder() / 'bin' / 'python'}."
        )
