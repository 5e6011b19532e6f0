"""Finding a ROS package's folder, with or without ROS."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ...errors import InputError
from . import markup


def find(package: str, near: Path) -> Path | None:
    """Return the folder of a package that a file in the folder `near` names."""
    return next(_candidates(package, near), None)


def resolve(address: str, near: Path) -> Path | None:
    """Return the file that a path, `file://` or `package://` address names, if it exists."""
    if address.startswith("package://"):
        package, _, rest = address.removeprefix("package://").partition("/")
        paths = (folder / rest for folder in _candidates(package, near))
        return next(filter(os.path.isfile, paths), None)
    path = near / address.removeprefix("file://")
    return path if os.path.isfile(path) else None


def _candidates(package: str, near: Path) -> Iterator[Path]:
    """Yield the folders that may be the package, best first.

    A sourced package is what ROS would take. After that comes a folder above or beside `near` whose package.xml
    declares the name, and only then one that is merely called so, as a repository often is.
    """
    sourced = [Path(prefix, "share", package) for prefix in _paths("AMENT_PREFIX_PATH")]
    sourced += [Path(folder, package) for folder in _paths("ROS_PACKAGE_PATH")]
    yield from filter(os.path.isdir, sourced)
    above = [near.resolve(), *near.resolve().parents]
    nearby = [*above, *(folder / package for folder in above)]
    yield from (folder for folder in nearby if _declared_name(folder) == package)
    yield from (folder for folder in nearby if folder.name == package and os.path.isdir(folder))


def _paths(variable: str) -> list[str]:
    return [entry for entry in os.environ.get(variable, "").split(os.pathsep) if entry]


def _declared_name(folder: Path) -> str | None:
    with suppress(InputError):
        if os.path.isfile(folder / "package.xml"):
            return markup.parse(markup.read(folder / "package.xml")).findtext("name", "").strip()
    return None
