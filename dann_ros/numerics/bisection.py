"""Finding where a test stops passing."""

from __future__ import annotations

from collections.abc import Callable


def _mean(good: float, bad: float) -> float:
    """Return the value halfway between the two."""
    return (good + bad) / 2


def bisect(
    passes: Callable[[float], bool],
    good: float,
    bad: float,
    is_done: Callable[[float, float], bool],
    midpoint: Callable[[float, float], float] = _mean,
) -> tuple[float, float]:
    """Narrow a bracket, and return its last values (good, bad).

    Args:
        passes: the test.
        good: a value that passes. It may be above or below `bad`.
        bad: a value that fails.
        is_done: whether a bracket (good, bad) is narrow enough.
        midpoint: the value to try within a bracket (good, bad).
    """
    while not is_done(good, bad):
        trial = midpoint(good, bad)
        if passes(trial):
            good = trial
        else:
            bad = trial
    return good, bad
