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


def gist(message: str) -> str:
    """Drop the figures from a message: the same fault with another figure is no news."""
    return " ".join(word for word in message.split() if not word[0].isdigit())
