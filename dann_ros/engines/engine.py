"""What every engine takes and returns."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

from ..loop.batch import Batch
from ..numerics.arrays import Array
from .fused.layout import LANES

GROUP = LANES
"""How many starts in a row share one of `Run.gains`."""


@dataclass(frozen=True, eq=False)
class Run:
    """How a batch is rolled out.

    A rollout diverges if its cost reaches `cap` or is not finite, if it leaves the loop's bounds,
    or if it ends further out than `escape`. It then costs `cap`, and adds nothing to the gradient.

    Attributes:
        K: the gain.
        discount: γ. After each period, the loop's state is multiplied by √γ.
        horizon: the most periods of a rollout.
        cap: the cost of a rollout that diverges.
        settle: the size of error below which a rollout may end, in the units of the radius.
        escape: the size of error that a rollout must end below, in the same units.
        tail: a matrix P. If it is given, z'Pz is added for the loop's last state z.
        gains: in place of K, a gain for each `GROUP` starts in turn, shaped (groups, *K.shape).
            Only the fused engines take them.
    """

    K: Array
    discount: float
    horizon: int
    cap: float = 1e30
    settle: float = 0.0
    escape: float = math.inf
    tail: Array | None = None
    gains: Array | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a batch cost.

    Attributes:
        costs: of each rollout.
        gradient: of their sum by K, if it was asked for. It holds the run's `tail` fixed.
        steps: the periods that were simulated, over all rollouts.
        ends: the sum of z z' over the last states. It gives the tail's part of the gradient.
    """

    costs: Array
    gradient: Array
    steps: int
    ends: Array | None = None


class Engine(Protocol):
    """Something that rolls a batch out on one loop."""

    name: str

    def roll(self, batch: Batch, run: Run, gradient: bool = False) -> Outcome:
        """Return the cost of every start, and with `gradient` the gradient of their sum."""
        ...
