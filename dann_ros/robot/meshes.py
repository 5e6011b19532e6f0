"""Reading mesh files, with trimesh. PyBullet's own reader crashes on some, so it gets none."""

from __future__ import annotations

import logging
from functools import lru_cache
from pathlib import Path
from typing import Any

from ..errors import InputError, one_line, quote
from ..settings import limits

_LFS_POINTER = b"version https://git-lfs"

logging.getLogger("trimesh").addHandler(logging.NullHandler())


def require_file(path: Path) -> None:
    """Raise `InputError` if a mesh is missing or too large, or Git LFS has left only a pointer."""
    name = f"the mesh {quote(path.name)}"
    try:
        if not path.is_file():
            raise InputError(f"{name} is not found.")
        if path.stat().st_size > limits.MESH_BYTES:
            raise InputError(f"{name} is larger than the limit of {limits.MESH_BYTES >> 20} MiB.")
        with path.open("rb") as file:
            head = file.read(len(_LFS_POINTER))
    except OSError as error:
        raise InputError(f"{name} cannot be read ({error.strerror}).") from None
    if head == _LFS_POINTER:
        raise InputError(f"{name} is only a Git LFS pointer. `git lfs pull` fetches the file.")


def read(path: Path) -> Any:
    """Return a file's surfaces as one `trimesh.Trimesh`. A COLLADA file's unit is applied.

    Raises:
        InputError: if it cannot be read. The message says why.
    """
    name = f"the mesh {quote(path.name)}"
    require_file(path)
    try:
        mesh = _load(path, path.stat().st_mtime_ns)
    except Exception as error:  # Each of trimesh's readers has errors of its own.
        raise InputError(f"{name} cannot be read ({one_line(error)[:100]}).") from None
    if not len(mesh.faces):
        raise InputError(f"{name} holds no surface.")
    return mesh


@lru_cache(maxsize=4)
def _load(path: Path, _modified: int) -> Any:
    """Return the mesh in a file as it was at that time."""
    import trimesh  # It takes half a second.

    scene = trimesh.load_scene(path, process=False, skip_materials=True)
    if path.suffix.lower() == ".dae" and scene.units:
        scene = scene.convert_units("meters")
    return scene.to_mesh()
