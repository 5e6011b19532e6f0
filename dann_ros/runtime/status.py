"""What a node reports on `/diagnostics`."""

from __future__ import annotations

from dataclasses import dataclass, field

# The levels, numbered as in `diagnostic_msgs/DiagnosticStatus`.
OK = 0
WARN = 1
ERROR = 2

Concern = tuple[int, str]
"""A problem to report: its level and its description."""


@dataclass(frozen=True)
class Status:
    """One diagnostic report: a level, a one-line summary, and named values."""

    level: int
    message: str
    values: dict[str, object] = field(default_factory=dict)
