"""What a node reports on `/diagnostics`."""

from __future__ import annotations

from dataclasses import dataclass, field

OK, WARN, ERROR = 0, 1, 2
"""Levels, as `DiagnosticStatus` numbers them."""

Concern = tuple[int, str]
"""A level, and what is amiss."""


@dataclass(frozen=True)
class Status:
    """One report."""

    level: int
    message: str
    values: dict[str, object] = field(default_factory=dict)
