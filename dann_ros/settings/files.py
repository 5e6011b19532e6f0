"""Reading text as people save it, and writing files whole or not at all."""

from __future__ import annotations

import codecs
import os
import re
import stat
import uuid
from collections.abc import Iterable
from pathlib import Path

from ..errors import InputError, blame, suggestion
from . import limits

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: PathLike) -> bytes:
    """Read a file of at most `limits.FILE_BYTES`. Errors name the file."""
    with blame(str(path)):
        try:
            with open(path, "rb") as file:
                data = file.read(limits.FILE_BYTES + 1)
        except FileNotFoundError:
            folder = Path(path).parent
            beside = os.listdir(folder) if os.access(folder, os.R_OK) and folder.is_dir() else []
            raise InputError(f"no such file.{suggestion(Path(path).name, beside)}") from None
        except (OSError, ValueError) as error:
            raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}.") from None
        if len(data) > limits.FILE_BYTES:
            raise InputError(f"is larger than the limit of {limits.FILE_BYTES >> 20} MiB.")
    return data


def read_text(path: PathLike) -> str:
    """Read UTF-8, UTF-16, UTF-32 or Windows-1252 text, with or without a byte-order mark."""
    data = read_bytes(path)
    with blame(str(path)):
        return decode(data)


def decode(data: bytes) -> str:
    """Return what `read_text` makes of a file's bytes."""
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings and 0 in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8-sig", "cp1252"]:
        try:
            return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
        except UnicodeDecodeError:
            continue
    raise InputError("is not a text file.")


def require_writable(path: PathLike, besides: Iterable[object] = ()) -> None:
    """Fail before the work is done if its result could not be saved at `path`, or would replace one of its inputs."""
    target = Path(os.path.realpath(path))
    for source in besides:
        if (
            isinstance(source, str)
            and os.path.isfile(source)
            and os.path.isfile(path)
            and os.path.samefile(source, path)
        ):
            raise InputError(f"{path}: is an input, and would be overwritten. Choose another name.")
    if _is_robot(path):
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


def _is_robot(path: PathLike) -> bool:
    """Any robot file may be an input, through a `package://` address or a xacro include."""
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with open(path, "rb") as file:
        head = file.read(2**16).replace(b"\0", b"")  # Without its zeros, UTF-16 markup is ASCII.
    is_markup = head.lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<")
    return is_markup and re.search(rb"<robot[\s>]", head) is not None


def _require_not_read_only(path: PathLike) -> None:
    """Renaming over a file asks only for its folder's permission, and root is never refused, so the mode is read."""
    if os.path.isfile(path) and not (os.stat(path).st_mode & 0o222 and os.access(path, os.W_OK)):
        raise InputError(f"{path}: is read-only. Make it writable, or choose another name.")


def _is_stream(path: PathLike) -> bool:
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Replace `path`, so that a reader, or a kill at any moment, finds the old content or the new."""
    data = content.encode() if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    _require_not_read_only(path)
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        if _is_stream(path):  # Renaming onto /dev/null or a pipe would replace it.
            Path(path).write_bytes(data)
            return
        try:
            with open(draft, "xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
