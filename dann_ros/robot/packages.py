"""Finding a ROS package's folder, with or without ROS."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

from .. import files
from ..errors import InputError
from . import markup


def find(package: str, near: Path) -> Path | None:
    """Look in the folders above `near`, then in the sourced ROS workspaces, then beside those folders."""
    above = [near.resolve(), *near.resolve().parents]
    installed = [Path(prefix, "share", package) for prefix in _paths("AMENT_PREFIX_PATH")]
    beside = [Path(folder, package) for folder in (*map(Path, _paths("ROS_PACKAGE_PATH")), *above)]
    own = (folder for folder in above if package in (_declared_name(folder), folder.name))
    return next(own, None) or next((folder for folder in (*installed, *beside) if os.path.isdir(folder)), None)


def resolve(address: str, near: Path) -> Path | None:
    """Return the file that a path, `file://` or `package://` address names, if it exists."""
    if address.startswith("package://"):
        package, _, rest = address.removeprefix("package://").partition("/")
        folder = find(package, near)
        path = folder / rest if folder else None
    else:
        path = near / address.removeprefix("file://")
    return path if path and os.path.isfile(path) else None


def _paths(variable: str) -> list[str]:
    return [entry for entry in os.environ.get(variable, "").split(os.pathsep) if entry]


def _declared_name(folder: Path) -> str | None:
    with suppress(InputError):
        if os.path.isfile(folder / "package.xml"):
            return markup.parse(files.read_text(folder / "package.xml")).findtext("name", "").strip()
    return None
