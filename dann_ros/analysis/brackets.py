"""How far out several gains recover along given directions, with all their rollouts in one batch.

This is much cheaper than a basin, since it looks for no other directions. Widening scores its
candidates by it.
"""

from __future__ import annotations

from collections.abc import Generator, Sequence

import numpy as np

from ..engines.engine import GROUP
from ..numerics.arrays import Array
from .basin import BasinSearch

PRECISION = 3e-3
"""Of a radius, as a share of the guess."""

MARGIN = 0.15
"""A radius is seldom further from the guess than this share of it."""

FARTHEST = 4.0
"""No radius past this many times the guess is looked for."""

_Bracketing = Generator[Array, Array, float]
"""Yields starts, is sent which of them recovered, and at last returns a radius."""


def largest_radii(
    search: BasinSearch, gains: Sequence[Array], directions: Array, guess: float, purpose: str
) -> list[float]:
    """Return for each gain the radius up to which it recovers in all the unit `directions`."""
    bracketings = [_bracket(directions, guess) for _ in gains]
    starts = {index: next(each) for index, each in enumerate(bracketings)}
    radii = [0.0] * len(gains)
    while starts:
        open_gains = [gains[index] for index in starts]
        outcomes = search.recover_each(open_gains, list(starts.values()), purpose)
        for index, recovered in zip(list(starts), outcomes, strict=True):
            try:
                starts[index] = bracketings[index].send(recovered)
            except StopIteration as finished:
                radii[index] = finished.value
                del starts[index]
    return radii


def _bracket(directions: Array, guess: float) -> _Bracketing:
    """Grow a radius until some direction falls, and then narrow down on where the first does."""
    low = 0.0
    high = (1 + MARGIN) * guess
    recovered = yield high * directions
    while recovered.all():
        if high >= FARTHEST * guess:
            return low
        low = high
        high = (1 + 2 * MARGIN) * high
        recovered = yield high * directions
    falling = directions[~recovered]

    while high - low > PRECISION * guess:
        # A group takes as long with one rollout as when it is full, so it tries several radii.
        count = max(1, GROUP // len(falling))
        if low > 0:
            radii = np.linspace(low, high, count + 2)[1:-1]
        else:
            lowest = high - max(MARGIN * guess, guess - high)
            if lowest <= 0:
                break
            radii = np.linspace(lowest, high, count, endpoint=False)

        recovered = yield (radii[:, None, None] * falling).reshape(-1, directions.shape[1])
        for radius, by_direction in zip(radii.tolist(), recovered.reshape(count, -1), strict=True):
            if not by_direction.all():
                high = radius
                falling = falling[~by_direction]
                break
            low = radius
    return low
