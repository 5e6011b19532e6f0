"""Where the shipped tasks, robots and launch files are: in a checkout, a pip install or a colcon install."""

from __future__ import annotations

import os
import sys
from pathlib import Path

from ..errors import SetupError, unknown
from .files import PathLike

DEFAULT_TASK = "cartpole"


def folder() -> Path:
    """Return the folder that holds `config/`, `urdf/` and `launch/`."""
    package = Path(__file__).resolve().parent.parent
    prefixes = [
        *package.parents,
        Path(sys.prefix),
        *map(Path, os.environ.get("AMENT_PREFIX_PATH", "").split(":")),
    ]
    for candidate in (package.parent, *(prefix / "share" / "dann_ros" for prefix in prefixes)):
        if (candidate / "config" / f"{DEFAULT_TASK}.yaml").is_file():
            return candidate
    raise SetupError("the shipped tasks (share/dann_ros) are missing; install dann_ros again.")


def tasks() -> list[str]:
    """Return the names of the shipped tasks."""
    return sorted(path.stem for path in (folder() / "config").glob("*.yaml"))


def find_task(name: PathLike) -> Path:
    """Return the file of that name, or else the shipped task of that name."""
    path = Path(os.path.expanduser(name))
    if os.path.isfile(path) or path.name != str(name) or path.suffix:
        return path
    if path.name not in tasks():
        raise unknown("file or shipped task", path.name, tasks(), plural="The shipped tasks")
    return folder() / "config" / f"{path.name}.yaml"
