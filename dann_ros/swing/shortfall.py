"""Saying what a robot lacks for a swing-up, and about how much would do."""

from __future__ import annotations

from collections.abc import Sequence

from .paths import Limit, Path

MARGIN = 1.15
"""On what the least demanding path needs, since a search may not find that very path again."""


def describe_shortfall(paths: Sequence[Path]) -> str:
    """Return what the least demanding of the paths that are beyond the robot needs; or nothing."""
    beyond = [path for path in paths if max(path.needs.strength, path.needs.travel) > 1.02]
    if not beyond:
        return ""
    path = min(beyond, key=lambda each: each.needs.strength * each.needs.travel)

    clauses = {}
    for limit, use in sorted(path.uses.items(), key=lambda pair: pair[1]):
        if limit.need != "speed" and use > 1.02:
            clauses[limit.need, limit.joint, limit.unit] = _describe(limit, MARGIN * use)
    return f"{', and '.join(clauses.values())}. That is for a swing of {path.duration:.2g} s."


def _describe(limit: Limit, factor: float) -> str:
    """Return what one limit would have to be."""
    now, needed = (f"{each * abs(limit.end):.3g} {limit.unit}" for each in (1, factor))
    if limit.need == "travel":
        return (
            f"the travel of {limit.joint} is too short: about {needed} from the pose to each stop "
            f"would do, in place of {now}"
        )
    return f"the drive of {limit.joint} is too weak: about {needed} would do, in place of {now}"
