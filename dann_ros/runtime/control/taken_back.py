"""The gains that were taken back, so that no latch brings one again, even after a restart."""

from __future__ import annotations

import json
import os
from contextlib import suppress
from pathlib import Path

from ...errors import InputError, warn
from ...settings import files

MOST_RECORDED = 100


def record_path(node_name: str) -> Path:
    """Return where the node of this full name keeps its record: under ROS's own home."""
    home = os.environ.get("ROS_HOME") or os.path.expanduser("~/.ros")
    domain = os.environ.get("ROS_DOMAIN_ID") or "0"
    return Path(home, "dann_ros", f"taken_back.{domain}{node_name.replace('/', '.')}.json")


class TakenBack:
    """Knows gains by their fingerprints, and messages by when their publishers sent them.

    While this process lives, no message brings such a gain back, as `ros2 topic pub` repeats its
    own. After a restart, only the messages that were sent before are held against it. Annealing is
    repeatable, so the same gain may well be wanted another day.
    """

    def __init__(self, path: Path | None = None) -> None:
        """Without a `path`, nothing outlives the process."""
        self._path = path
        self._barred: set[str] = set()
        self._last_sent: dict[str, float] = {}
        self._barred_until: dict[str, float] = {}
        if path is not None:
            with suppress(OSError, ValueError, TypeError, AttributeError):
                recorded = json.loads(path.read_text("utf-8"))
                self._barred_until = {name: float(time) for name, time in recorded.items()}

    def bars(self, fingerprint: str, sent: float) -> bool:
        """Take note of a message, and return whether its gain must not be taken from it."""
        self._last_sent[fingerprint] = max(sent, self._last_sent.get(fingerprint, sent))
        if fingerprint in self._barred:
            self.add(fingerprint)
        return sent <= self._barred_until.get(fingerprint, -1.0)

    def add(self, fingerprint: str) -> None:
        """Bar a gain."""
        self._barred.add(fingerprint)
        if fingerprint in self._last_sent:
            self._barred_until.pop(fingerprint, None)
            self._barred_until[fingerprint] = self._last_sent[fingerprint]
            self._save()

    def pardon(self, fingerprint: str) -> None:
        """Lift the bar on a gain that is wanted again."""
        self._barred.discard(fingerprint)
        if self._barred_until.pop(fingerprint, None) is not None:
            self._save()

    def _save(self) -> None:
        """Write the newest entries, or warn that they will not outlive this process."""
        if self._path is None:
            return
        newest = dict(list(self._barred_until.items())[-MOST_RECORDED:])
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            files.write_atomically(self._path, json.dumps(newest))
        except (OSError, InputError) as error:
            warn(f"a restart may take a latched gain that was taken back: {error}")
            self._path = None
