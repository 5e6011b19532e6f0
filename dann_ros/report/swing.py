"""A swing-up's trials in words."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..analysis.rising import SwingTrials
from .units import quantity


def rows(trials: SwingTrials) -> list[list[str]]:
    """Return the table of its figures: a heading, then a row for each figure."""
    figures = trials.to_dict()
    hanging, anywhere = _column(figures["from_hanging"]), _column(figures["from_anywhere"])
    unavoidable = figures["from_anywhere"]["unavoidable_stops"]
    if unavoidable:
        anywhere["reached a stop"] += f", of which full braking would not have saved {unavoidable}"
    heading = ["swing-up", "from hanging", "from random states"]
    return [heading, *([name, hanging[name], anywhere[name]] for name in hanging)]


def conditions(trials: SwingTrials) -> str:
    """Return the sentences that say what those were measured under."""
    return (
        "The swing-up runs in PyBullet from raw readings. Each link's mass is off by up to "
        f"{trials.mass_error:.0%}, and three robots in four have one more period of delay. "
        "Its time is from the first reading until the hand-over that lasts."
    )


def _column(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return the figures of one set of starts in words, by the name of each."""
    robots = summary["robots"]
    seconds = [summary["median_seconds"], summary["longest_seconds"]]
    return {
        "up at the first try": f"{summary['first_try']} of {robots}",
        "up in the end": f"{summary['up']} of {robots}",
        "time, median and longest": ", ".join(quantity(s, "s") for s in seconds if s is not None)
        or "never",
        "reached a stop": str(summary["reached_a_stop"]),
    }
