"""Compiled kernels on disk, by a digest of all that they depend on."""

from __future__ import annotations

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from ...errors import InputError
from ...settings.files import write_atomically


def _folders() -> Iterator[Path]:
    """Yield the usable folders, best first. They hold machine code, so one that others can write is skipped."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("DANN_CACHE_DIR") or os.path.join(home, "dann_ros")
    for folder in (Path(chosen), Path(tempfile.gettempdir(), f"dann_ros-{os.getuid()}")):
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            status = folder.stat()
            if status.st_uid in (0, os.getuid()) and not status.st_mode & 0o002:
                yield folder
                if os.access(folder, os.W_OK):
                    return


def cached(identity: str, build: Callable[[], bytes]) -> bytes:
    """Return what `build` gives for this identity. A damaged entry is rebuilt, and it is kept where it can be."""
    name = hashlib.sha256(identity.encode()).hexdigest()[:40] + ".kernel"
    folders = list(_folders())
    for folder in folders:
        with suppress(OSError):
            entry = (folder / name).read_bytes()
            if entry[:32] == _seal(name, entry[32:]):
                return entry[32:]
    code = build()
    for folder in folders[-1:]:
        with suppress(InputError):
            write_atomically(folder / name, _seal(name, code) + code)
    return code


def _seal(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()
