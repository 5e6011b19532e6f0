"""The two formats of a gain file.

A reader skips keys that it does not know. So a gain whose law is not static state feedback needs a
format of its own: a reader of the first format would otherwise command something else.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import InputError, quote, suggestion, warn
from ..settings import documents

STATIC = "dann-gain/1"
WITH_LAW = "dann-gain/2"

_REQUIRED = ("states", "inputs", "K", "x0", "u0", "period")


def to_content(
    fields: Mapping[str, Any], readings: Sequence[str], columns: Sequence[str]
) -> dict[str, Any]:
    """Return the content of the file that holds a gain's fields, as plain values.

    `readings` names what its law reads, and `columns` the signals that K multiplies.
    """
    content = {name: documents.plain(value) for name, value in fields.items()}

    limits = [limit if math.isfinite(limit) else None for limit in content["effort_limit"]]
    content["effort_limit"] = limits if any(limits) else None

    if content["law"]:
        return {"format": WITH_LAW, "readings": list(readings), "columns": list(columns), **content}
    del content["law"]
    return {"format": STATIC, **content}


def from_content(content: Any, fields: Sequence[str]) -> dict[str, Any]:
    """Return those of a gain's `fields` that a file's content gives, and warn of other keys.

    Raises:
        InputError: if the format is unknown, or a key that it needs is missing.
    """
    if not isinstance(content, dict) or "format" not in content:
        raise InputError(f"is not a gain file: it lacks the line `format: {STATIC}`.")

    if content["format"] == STATIC:
        required = list(_REQUIRED)
        known = [name for name in fields if name != "law"]
    elif content["format"] == WITH_LAW:
        required = [*_REQUIRED, "law"]
        known = [*fields, "readings", "columns"]
    else:
        raise InputError(
            f"format: {quote(content['format'])} is unknown; "
            f"this version reads {STATIC} and {WITH_LAW}."
        )

    for key in content:
        if key not in known and key != "format":
            warn(f"the gain's key {quote(key)} is unknown and ignored.{suggestion(key, known)}")
    missing = [key for key in required if content.get(key) is None]
    if missing:
        raise InputError(f"the gain lacks {', '.join(missing)}.")
    return {key: content[key] for key in fields if key in known and key in content}
