"""Finding the packages that annealing and the plant need, where Python has only apt's packages.

`dann setup` installs them in a separate training environment (see `cli.installer`), and `activate`
puts that on the import path. This module must not import NumPy, because the training environment
may hold a newer NumPy than the system does.
"""

from __future__ import annotations

import importlib
import importlib.util
import os
import re
import site
import sys
import sysconfig
import warnings
from pathlib import Path

from ..errors import SetupError

PACKAGES = {
    "casadi": "casadi>=3.6.5,<4",
    "numba": "numba>=0.62,<0.69",
    "scipy": "scipy>=1.11,<2",
    "pybullet": "pybullet>=3.2.5,<4",
    "xacro": "xacro>=2,<3",
    "loky": "loky>=3.4,<4",
    "cloudpickle": "cloudpickle>=2,<4",
    "cmaes": "cmaes>=0.10,<1",
    "matplotlib": "matplotlib>=3.6,<4",
    "threadpoolctl": "threadpoolctl>=3.5,<4",
    "trimesh": "trimesh>=4.6,<6",
    "collada": "pycollada>=0.8,<1",
}
"""The pip requirement of each training package, by the name under which it is imported."""

TORCH = "torch>=2.4,<3"
"""The pip requirement of PyTorch, which is optional."""

CUDA = {
    12: ("cuda-bindings>=12.9.4,<13", "cuda-toolkit[nvrtc]==12.*"),
    13: ("cuda-bindings>=13.0.3,<14", "cuda-toolkit[nvrtc]==13.*"),
}
"""The pip requirements of the fused engine on a GPU, by the major version of CUDA.

The floors are those of torch's CUDA builds. Torch 2.10, for CUDA 12, allows nothing but 12.9.4.
"""

MUJOCO = "mujoco>=3.4"
"""The pip requirement of MuJoCo, which is optional. It compiles MJCF files."""

OBJECTS_PER_COLLECTION = 50_000
"""Imports make many objects and little garbage, so Python's default of 700 only slows them."""

COVERAGE = "coverage>=7.6.1"
"""Numba imports any `coverage` that it finds, and fails on Ubuntu's old ones. This hides them."""

OLDEST_NUMPY = "1.22"
"""The oldest NumPy that Numba runs on. Ubuntu 22.04 has 1.21."""

OWNER_FILE = "made-for"
"""The file in the environment that holds `sys.prefix` of the Python that ran `dann setup`."""


def folder() -> Path:
    """Return the folder of the training environment for this version of Python."""
    chosen = os.environ.get("DANN_TRAINING_ENV")
    if chosen:
        return Path(os.path.abspath(chosen))

    data_home = os.environ.get("XDG_DATA_HOME") or os.path.expanduser("~/.local/share")
    version = f"python{sys.version_info.major}.{sys.version_info.minor}"
    return Path(os.path.abspath(Path(data_home, "dann_ros", version)))


def library() -> str:
    """Return the `site-packages` folder of the training environment."""
    return sysconfig.get_path("purelib", "posix_prefix", {"base": str(folder())})


def release(version: str) -> tuple[int, ...]:
    """Return the first three numbers of a version, such as (1, 21, 5), for comparing."""
    numbers = re.findall(r"\d+", version)
    return tuple(int(number) for number in numbers[:3])


def activate() -> None:
    """Put the training environment on the import path, if there is one.

    Call this before NumPy is imported, where possible. The environment goes ahead of the system's
    packages, which may be too old. The exception is a Python that did not create the environment
    and has all the training packages itself. That one keeps its own, and gets the environment at
    the end of its path only if it lacks torch.
    """
    site_packages = library()
    if not os.path.isdir(site_packages) or site_packages in sys.path:
        return

    if _made_for_this_python() or _not_importable():
        sys.path.insert(0, site_packages)
    elif importlib.util.find_spec("torch"):
        return

    # Beside apt's Matplotlib, pip's warns that it has no 3D axes. We draw none.
    warnings.filterwarnings("ignore", message="Unable to import Axes3D")
    site.addsitedir(site_packages)
    importlib.invalidate_caches()


def _made_for_this_python() -> bool:
    """Return whether the running Python is the one that created the training environment."""
    owner_file = folder() / OWNER_FILE
    return owner_file.is_file() and owner_file.read_bytes() == os.fsencode(sys.prefix)


def _not_importable() -> list[str]:
    """Return the training packages that are not on the import path as it now stands."""
    return [name for name in PACKAGES if importlib.util.find_spec(name) is None]


def missing() -> list[str]:
    """Activate the training environment, and return the packages that are still missing."""
    activate()
    return _not_importable()


def require() -> None:
    """Make the training packages importable.

    Raises:
        SetupError: A package is missing, or too old a NumPy has already been imported. The message
            says what to do.
    """
    missing_packages = missing()
    if missing_packages:
        raise SetupError(
            f"the training packages are missing ({', '.join(missing_packages)}). "
            f"Install them with: {_setup_command()}"
        )

    numpy = sys.modules.get("numpy")
    if numpy is not None and release(numpy.__version__) < release(OLDEST_NUMPY):
        python = folder() / "bin" / "python"
        raise SetupError(
            f"NumPy {numpy.__version__} is already imported, and training needs {OLDEST_NUMPY} or "
            "later. Make `from dann_ros import anneal` the program's first import, or run it with "
            f"{python}."
        )


def _setup_command() -> str:
    """Return the command that runs `dann setup` on this machine."""
    if os.environ.get("AMENT_PREFIX_PATH"):
        return "ros2 run dann_ros dann setup"
    return "dann setup"
