"""Saving the annealer's gains, so that none that was saved before is lost."""

from __future__ import annotations

import hashlib
import os
from pathlib import Path

from ...errors import InputError
from ...gain import Gain
from ...settings import files


def beside(path: str, label: str) -> str:
    """Return the name of a file beside `path`, such as gain.LABEL.yaml for gain.yaml."""
    return str(Path(path).with_suffix(f".{label}{Path(path).suffix}"))


def save_keeping_old(gain: Gain, path: str) -> str:
    """Save a gain, after a copy of the file that it replaces. Return the copy's name, if any.

    The copy is named by its gain's fingerprint, so a later one never overwrites another gain.

    Raises:
        InputError: if either cannot be written. The old file then stays.
    """
    kept_as = ""
    if os.path.isfile(path) and os.path.getsize(path):
        old = files.read_bytes(path)
        try:
            label = Gain.load(path).fingerprint
        except InputError:
            label = f"old-{hashlib.sha256(old).hexdigest()[:8]}"
        if label != gain.fingerprint:
            kept_as = beside(path, label)
            files.write_atomically(kept_as, old)
    gain.save(path)
    return kept_as
