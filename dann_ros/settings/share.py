"""Finding the shipped tasks, robots and launch files in a checkout, or a pip or colcon install."""

from __future__ import annotations

import os
import sys
from pathlib import Path

from ..errors import SetupError, unknown
from .files import PathLike

DEFAULT_TASK = "cartpole"


def folder() -> Path:
    """Return the folder that holds `config/`, `urdf/` and `launch/`.

    Raises:
        SetupError: if the installation lacks it.
    """
    package = Path(__file__).resolve().parent.parent
    checkout = package.parent

    ament_prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(":")
    prefixes = [*package.parents, Path(sys.prefix), *map(Path, ament_prefixes)]
    installed = [prefix / "share" / "dann_ros" for prefix in prefixes]

    for candidate in [checkout, *installed]:
        if (candidate / "config" / f"{DEFAULT_TASK}.yaml").is_file():
            return candidate
    raise SetupError("the shipped tasks (share/dann_ros) are missing; install dann_ros again.")


def tasks() -> list[str]:
    """Return the names of the shipped tasks, sorted."""
    config = folder() / "config"
    return sorted(path.stem for path in config.glob("*.yaml"))


def find_task(name: PathLike) -> Path:
    """Return the path of the file of that name, or else of the shipped task of that name.

    A name with a folder or a suffix is taken as a path, whether or not the file exists.

    Raises:
        InputError: if any other name is neither a file nor a shipped task.
    """
    path = Path(os.path.expanduser(name))
    has_folder = path.name != str(name)
    if os.path.isfile(path) or has_folder or path.suffix:
        return path

    if path.name not in tasks():
        raise unknown("file or shipped task", path.name, tasks(), plural="The shipped tasks")
    return folder() / "config" / f"{path.name}.yaml"
