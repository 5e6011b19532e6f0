"""Reading text as people save it, and writing files whole or not at all."""

from __future__ import annotations

import json
import os
import re
import stat
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ..errors import InputError, prefix_errors, suggestion
from . import limits

PathLike = str | os.PathLike[str]

_MARK_AND_SPACE_BYTES = b"\xef\xbb\xbf\xff\xfe \t\r\n"
_WRITE_PERMISSIONS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH

_HEAD_BYTES = 2**16
"""How much of a file is searched for a robot's top element."""


def read_bytes(path: PathLike) -> bytes:
    """Return the content of a file.

    Raises:
        InputError: if the file is missing, unreadable or past `limits.FILE_BYTES`. It is named.
    """
    with prefix_errors(str(path)):
        try:
            with open(path, "rb") as file:
                data = file.read(limits.FILE_BYTES + 1)
        except FileNotFoundError:
            raise InputError(f"no such file.{_suggest_similar_file(Path(path))}") from None
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", error)
            raise InputError(f"cannot be read: {reason}.") from None

        if len(data) > limits.FILE_BYTES:
            raise InputError(f"is larger than the limit of {limits.FILE_BYTES >> 20} MiB.")
    return data


def _suggest_similar_file(path: Path) -> str:
    """Return a sentence that suggests a similar name in the same folder, or "" if there is none."""
    folder = path.parent
    can_list = os.access(folder, os.R_OK) and folder.is_dir()
    names = os.listdir(folder) if can_list else []
    return suggestion(path.name, names)


def read_text(path: PathLike) -> str:
    """Return the text of a file, in any encoding that `decode` takes.

    Raises:
        InputError: if the file cannot be read, or is not text. It is named.
    """
    data = read_bytes(path)
    with prefix_errors(str(path)):
        return decode(data)


def decode(data: bytes, code_page: str = "cp1252") -> str:
    """Return the text of a file in UTF-8, -16 or -32, or else in the code page, with Unix newlines.

    Raises:
        InputError: if the bytes are neither.
    """
    for encoding in (json.detect_encoding(data), code_page):
        with suppress(UnicodeError, LookupError):
            return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    raise InputError("is not a text file.")


def require_writable(path: PathLike, besides: Iterable[object] = ()) -> None:
    """Check, before a job is run, that its result can be saved at `path`.

    `besides` holds the job's inputs. Those that are not the name of a file are ignored.

    Raises:
        InputError: if `path` cannot be written, or is one of the inputs or a robot's description.
    """
    target = Path(os.path.realpath(path))
    if any(_is_same_file(source, path) for source in besides):
        raise InputError(f"{path}: is an input, and would be overwritten. Choose another name.")
    # Any robot file may be an input, through a `package://` address or a xacro include.
    if _is_robot_description(path):
        raise InputError(
            f"{path}: is a robot's description, and would be overwritten. Choose another name."
        )

    _require_not_read_only(path)
    if os.path.isdir(target):
        raise InputError(f"{path}: is a folder; give a file name.")
    if not os.path.isdir(target.parent):
        raise InputError(f"{path}: the folder {Path(path).parent} does not exist.")
    if not _is_stream(path) and not os.access(target.parent, os.W_OK):
        raise InputError(f"{path}: the folder {Path(path).parent} is not writable.")


def _is_same_file(source: object, path: PathLike) -> bool:
    """Return whether `source` is a string that names the existing file at `path`."""
    if not isinstance(source, str):
        return False
    return os.path.isfile(source) and os.path.isfile(path) and os.path.samefile(source, path)


def _is_robot_description(path: PathLike) -> bool:
    """Return whether `path` is an XML file with a robot's top element near its start."""
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False

    with open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
    head = head.replace(b"\0", b"")  # Without its zeros, UTF-16 markup is ASCII.

    is_markup = head.lstrip(_MARK_AND_SPACE_BYTES).startswith(b"<")
    return is_markup and re.search(rb"<(robot|mujoco|mujocoinclude)[\s>]", head) is not None


def _require_not_read_only(path: PathLike) -> None:
    """Raise `InputError` if `path` is a file that is read-only.

    The file's mode is read here because the system would not refuse the write: renaming over a
    file needs only its folder's permission, and root is never refused.
    """
    if not os.path.isfile(path):
        return

    mode_allows_writing = os.stat(path).st_mode & _WRITE_PERMISSIONS
    if not mode_allows_writing or not os.access(path, os.W_OK):
        raise InputError(f"{path}: is read-only. Make it writable, or choose another name.")


def _is_stream(path: PathLike) -> bool:
    """Return whether `path` exists but is no file or folder, like a pipe or /dev/null."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Replace the file at `path` in one step.

    A reader finds the old content or the new, even if this process is killed at any moment.

    Raises:
        InputError: if the file is read-only or cannot be written.
    """
    data = content.encode() if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    _require_not_read_only(path)

    try:
        if _is_stream(path):  # Renaming onto /dev/null or a pipe would replace it.
            Path(path).write_bytes(data)
        else:
            _replace_by_renaming(target, data)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None


def _replace_by_renaming(target: Path, data: bytes) -> None:
    """Write a temporary file beside `target`, give it the same mode, and rename it to `target`."""
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())

        if target.exists():
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)
