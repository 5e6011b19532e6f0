"""The disk cache of compiled code. Each entry is named by a hash of all that it depends on."""

from __future__ import annotations

import hashlib
import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ...errors import InputError
from ...settings.files import write_atomically

_NAME_DIGITS = 40
_CHECKSUM_BYTES = 32
_ROOT_UID = 0


def cached(identity: str, build: Callable[[], bytes]) -> bytes:
    """Return the code that is stored for `identity`, or else build, store and return it.

    A damaged entry is built again. If no folder can be written, the code is only returned.
    """
    name = hashlib.sha256(identity.encode()).hexdigest()[:_NAME_DIGITS] + ".kernel"
    folders = _trusted_folders()

    for folder in folders:
        stored = _read_entry(folder / name)
        if stored is not None:
            return stored

    code = build()
    if folders:
        with suppress(InputError):
            write_atomically(folders[-1] / name, _checksum(name, code) + code)
    return code


def _trusted_folders() -> list[Path]:
    """Return the folders to search, in order of preference, creating those that are missing.

    The list ends at the first folder that this user can write.
    """
    cache_home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    preferred = Path(os.environ.get("DANN_CACHE_DIR") or os.path.join(cache_home, "dann_ros"))
    fallback = Path(tempfile.gettempdir(), f"dann_ros-{os.getuid()}")

    folders = []
    for folder in (preferred, fallback):
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if _is_trusted(folder):
                folders.append(folder)
                if os.access(folder, os.W_OK):
                    break
    return folders


def _is_trusted(folder: Path) -> bool:
    """Return whether a folder belongs to this user or to root, and is not world-writable.

    Entries are machine code that this process runs, so other users must not be able to add any.
    """
    status = folder.stat()
    world_writable = status.st_mode & stat.S_IWOTH
    return status.st_uid in (_ROOT_UID, os.getuid()) and not world_writable


def _read_entry(path: Path) -> bytes | None:
    """Return the code in an entry, or None if the entry is missing, unreadable or damaged."""
    try:
        entry = path.read_bytes()
    except OSError:
        return None

    code = entry[_CHECKSUM_BYTES:]
    if entry[:_CHECKSUM_BYTES] != _checksum(path.name, code):
        return None
    return code


def _checksum(name: str, code: bytes) -> bytes:
    """Return the checksum with which an entry begins. It covers the file's name too."""
    return hashlib.sha256(name.encode() + code).digest()
