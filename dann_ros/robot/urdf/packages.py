"""Finding a ROS package's folder, with or without ROS."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

from ...errors import InputError
from . import markup


def find(package: str, near: Path) -> Path | None:
    """Return the folder of a package that is named by a file in the folder `near`, or None."""
    return next(_candidates(package, near), None)


def resolve(address: str, near: Path) -> Path | None:
    """Return the file that a path, `file://` or `package://` address names, or None if missing.

    Relative paths, and the search for a package that is not sourced, start at the folder `near`.
    """
    if not address.startswith("package://"):
        path = near / address.removeprefix("file://")
        return path if os.path.isfile(path) else None

    package, _, relative_path = address.removeprefix("package://").partition("/")
    for folder in _candidates(package, near):
        path = folder / relative_path
        if os.path.isfile(path):
            return path
    return None


def _candidates(package: str, near: Path) -> Iterator[Path]:
    """Yield the folders that may be the package, best first.

    1. A sourced package, which is what ROS would take.
    2. A folder above or beside `near` whose package.xml declares the name.
    3. A folder above or beside `near` that merely has the name, as a repository often does.
    """
    sourced = [Path(prefix, "share", package) for prefix in _search_path("AMENT_PREFIX_PATH")]
    sourced += [Path(folder, package) for folder in _search_path("ROS_PACKAGE_PATH")]
    for folder in sourced:
        if os.path.isdir(folder):
            yield folder

    start = near.resolve()
    above = [start, *start.parents]
    beside = [folder / package for folder in above]
    nearby = above + beside

    for folder in nearby:
        if _declared_name(folder) == package:
            yield folder

    for folder in nearby:
        if folder.name == package and os.path.isdir(folder):
            yield folder


def _search_path(variable: str) -> list[str]:
    """Return the folders that an environment variable lists."""
    entries = os.environ.get(variable, "").split(os.pathsep)
    return [entry for entry in entries if entry]


def _declared_name(folder: Path) -> str | None:
    """Return the name in a folder's package.xml, or None if it has none that can be read."""
    manifest = folder / "package.xml"
    if not os.path.isfile(manifest):
        return None

    try:
        package = markup.parse(markup.read(manifest))
    except InputError:
        return None
    return package.findtext("name", "").strip()
