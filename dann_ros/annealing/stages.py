"""The loop of the paper's Figure 1."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..errors import NoGainError
from ..numerics.arrays import Array
from .descent import Descent, QuasiNewton
from .oracle import CostOracle, Queries
from .search import AimedSearch, DiscountSearch


@dataclass(frozen=True, eq=False)
class Stage:
    """The result of descending at one discount.

    Attributes:
        gain: K, with the sign of `dlqr`.
        entry_cost: the cost at this discount of the gain that the descent began with.
        diverged: the share of rollouts that diverge under `gain`.
        queries: what finding this discount and descending at it asked of the oracle.
        extra: what else was measured, such as the costs in PyBullet.
    """

    index: int
    discount: float
    gain: Array
    cost: float
    entry_cost: float
    diverged: float
    queries: Queries
    extra: dict[str, float] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Return the stage as it stands in a gain file."""
        costs = {"discount": self.discount, "cost": self.cost, "entry_cost": self.entry_cost}
        return (
            costs
            | self.extra
            | {"diverged": self.diverged, "K": self.gain.tolist(), "queries": asdict(self.queries)}
        )


def stages(
    oracle: CostOracle,
    descend: Descent | None = None,
    search: DiscountSearch | None = None,
    gain: Array | None = None,
    discount: float | None = None,
    max_stages: int = 500,
) -> Iterator[Stage]:
    """Yield the best gain at each discount, ending with the undiscounted one. Raises `NoGainError` on a stall."""
    descend, search = descend or QuasiNewton(), search or AimedSearch()
    counted, discounts = oracle.queries, []
    gain = np.zeros(oracle.shape) if gain is None else gain
    discount = discount or _first_discount(oracle, gain)
    entry_cost = oracle.anchor(gain, discount, oracle.cost(gain, discount))
    if not math.isfinite(entry_cost):
        raise NoGainError(
            f"the first gain has no finite cost at discount {discount:g}; lower first_discount.",
            discount,
        )
    for index in range(1, max_stages + 1):
        gain, cost = descend(oracle, gain, discount)
        while oracle.lengthen(gain, discount):
            gain, cost = descend(oracle, gain, discount)
        cost = oracle.anchor(gain, discount, cost)
        yield Stage(
            index,
            float(discount),
            gain,
            float(cost),
            entry_cost,
            oracle.diverged,
            oracle.queries - counted,
        )
        if (
            oracle.diverged > 0.5
        ):  # The cost is then mostly the cap, and says nothing about the next discount.
            raise NoGainError(
                f"annealing stalled at discount {_shown(discount)}: most rollouts diverge.",
                discount,
            )
        if discount == 1 and math.isfinite(cost):
            return
        counted = oracle.queries
        discounts.append(discount)
        if not math.isfinite(cost) or _stalled(discounts):
            raise NoGainError(
                f"annealing stalled at discount {_shown(discount)}, with a cost of {cost:.3g}.",
                discount,
            )
        discount, last = search(oracle, gain, discount, cost), discount
        if not last < discount <= 1:
            raise NoGainError(
                f"annealing stalled at discount {_shown(last)}: no higher one has a cost in reach.",
                last,
            )
        entry_cost = oracle.cost(gain, discount)
    reached = discounts[-1]
    raise NoGainError(
        f"annealing stopped at discount {_shown(reached)} after {max_stages} stages (max_stages).",
        reached,
    )


def _first_discount(oracle: CostOracle, gain: Array) -> float:
    if (
        gain.any()
        and math.isfinite(oracle.anchor(gain, 1.0, oracle.cost(gain, 1.0)))
        and not oracle.diverged
    ):
        return 1.0
    return oracle.first_discount(gain)


def _stalled(discounts: list[float]) -> bool:
    """Tell whether the discounts are closing in on a limit below 1, or on 1 itself without reaching it."""
    left = [-math.log(discount) for discount in discounts]
    return left[-1] < 1e-12 or any(
        len(left) > span and left[-1 - span] - left[-1] < share * left[-1]
        for span, share in ((2, 1e-5), (12, 2e-3))
    )


def _shown(discount: float) -> str:
    return f"{discount:.6g}" if discount < 0.999999 else f"{discount:.15g}"
