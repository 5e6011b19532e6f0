"""Which states a cost leaves to drift.

A reaction wheel's angle matters to nobody, so it gets a weight of zero. The best gain then has zero
on it, and leaves a closed-loop pole at 1. That is no instability: such a state is left out of the
poles, and out of what must decay.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..law import Signal
from ..numerics.arrays import Array
from ..systems.base import System

NO_EFFECT = 1e-9
"""An entry of A below this is rounding."""


def drifting_states(system: System, signals: Sequence[Signal], Q: Array) -> tuple[int, ...]:
    """Return the indices of the states that may drift.

    They have no weight, affect no state that has one, and by themselves neither die out nor grow.

    Raises:
        InputError: if a joint would coast into its stop.
    """
    unobserved = ~Q.any(axis=0)
    if not unobserved.any():
        return ()

    # Entry [i, j] tells whether state j affects state i. A free state does so only by rounding.
    A, _ = system.linearization
    is_free = [signal.free for signal in signals]
    affects = np.abs(A) > NO_EFFECT
    np.fill_diagonal(affects, False)
    affects[:, is_free] = False

    while True:
        shows_in_the_cost = unobserved & affects[~unobserved].any(axis=0)
        if not shows_in_the_cost.any():
            break
        unobserved &= ~shows_in_the_cost

    without_rounding = np.where(affects, A, 0.0) + np.diag(np.where(is_free, 1.0, np.diag(A)))
    poles = np.linalg.eigvals(without_rounding[np.ix_(unobserved, unobserved)])
    if not 1 - 1e-6 < np.abs(poles).max(initial=0.0) < 1 + NO_EFFECT:
        return ()

    has_stop = np.array([signal.has_stop for signal in signals])
    coasting = np.argwhere(affects & np.outer(unobserved & has_stop, unobserved))
    if len(coasting):
        position, velocity = (signals[index].name for index in coasting[0])
        raise InputError(
            f"with no weight on {velocity} either, {position} would coast into its stop. "
            f"Set only {position} to 0."
        )
    return tuple(np.flatnonzero(unobserved).tolist())
