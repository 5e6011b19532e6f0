"""A short name for a gain's law, by which people and nodes tell gains apart."""

from __future__ import annotations

import hashlib
import json

from ..settings import documents
from .content import Content

DIGITS = 8

_FIELDS = ("states", "inputs", "K", "x0", "u0", "period", "effort_limit", "envelope")


def fingerprint(gain: Content) -> str:
    """Return hexadecimal digits that depend on what the gain commands, and not on its records."""
    content = {name: getattr(gain, name) for name in _FIELDS}
    content["stops"] = dict(gain.result.safety.stops)
    content |= {"wrap": sorted(gain.wrap), "free": sorted(gain.free), "law": gain.law}
    # In a file, 1 and 1.0 are one number.
    numbers_alike = json.loads(json.dumps(documents.plain(content)), parse_int=float)
    return hashlib.sha256(json.dumps(numbers_alike, sort_keys=True).encode()).hexdigest()[:DIGITS]
