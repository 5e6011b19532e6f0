"""Which states a cost leaves to drift.

A reaction wheel's angle matters to nobody, so it gets a weight of zero. The best gain then has zero on it, and leaves a
closed-loop pole at 1. That is no instability: such a state is left out of the poles, and out of what must decay.
"""

from __future__ import annotations

import numpy as np

from ..errors import InputError
from ..numerics.arrays import Array
from ..systems.base import System

NO_EFFECT = 1e-9
"""An entry of A below this is rounding."""


def drifting_states(system: System, Q: Array) -> tuple[int, ...]:
    """Return the states that have no weight, affect no state that has one, and neither die out nor grow by themselves.

    Raises:
        InputError: if a joint would coast into its stop.
    """
    unseen = ~Q.any(axis=0)
    if not unseen.any():
        return ()
    A = system.linearization[0]
    affects = np.abs(A) > NO_EFFECT  # State j affects state i where [i, j] is set.
    np.fill_diagonal(affects, False)
    free = [name in system.free for name in system.states]
    affects[:, free] = False  # Free but for the rounding in a robot's file.
    while (seen := unseen & affects[~unseen].any(axis=0)).any():
        unseen &= ~seen
    own = np.where(affects, A, 0.0) + np.diag(np.where(free, 1.0, np.diag(A)))
    growth = np.abs(np.linalg.eigvals(own[np.ix_(unseen, unseen)])).max(initial=0.0)
    if not 1 - 1e-6 < growth < 1 + NO_EFFECT:
        return ()

    has_stop = np.isfinite(system.lower) | np.isfinite(system.upper)
    for position, velocity in np.argwhere(affects & np.outer(unseen & has_stop, unseen)):
        raise InputError(
            f"with no weight on {system.states[velocity]} either, {system.states[position]} would coast into its stop. "
            f"Set only {system.states[position]} to 0."
        )
    return tuple(np.flatnonzero(unseen).tolist())
