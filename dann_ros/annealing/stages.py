"""The loop of the paper's Figure 1. From K = 0 and a small discount γ, each stage does this:

    K ← argmin J(K | γ), by a descent from the last K                      (steps 2 and 3)
    if γ = 1, stop                                                         (step 1)
    γ ← some γ' in (γ, 1] with 2.5 J(K | γ) ≤ J(K | γ') ≤ 8 J(K | γ)       (steps 4 and 5)

The cost at γ' is finite, so K stabilizes the system damped by √γ', and the next descent can start.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError, NoGainError
from ..numerics.arrays import Array
from .descent import Descent, QuasiNewton
from .oracle import CostOracle, Queries
from .search import AimedSearch, DiscountSearch

_MAX_DIVERGED = 0.5
"""If a larger share of the rollouts diverges, the cost is mostly their cap.

It then says nothing about the next discount.
"""

_MIN_DISTANCE = 1e-12
"""Annealing has stalled if -log γ gets below this without reaching 0."""

_MIN_PROGRESS = {2: 1e-5, 12: 2e-3}
"""Over each of these numbers of stages, -log γ must shrink by this share, or it has stalled."""


@dataclass(frozen=True, eq=False)
class Stage:
    """The result of descending at one discount.

    Attributes:
        index: the number of the stage, counting from 1.
        discount: γ, above 0 and at most 1.
        gain: K, shaped (inputs, states). It has the sign of `dlqr`: u = -K x.
        cost: J(K | γ).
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
        return {
            "discount": self.discount,
            "cost": self.cost,
            "entry_cost": self.entry_cost,
            **self.extra,
            "diverged": self.diverged,
            "K": self.gain.tolist(),
            "queries": asdict(self.queries),
        }


def stages(
    oracle: CostOracle,
    descend: Descent | None = None,
    search: DiscountSearch | None = None,
    gain: Array | None = None,
    discount: float | None = None,
    max_stages: int = 500,
) -> Iterator[Stage]:
    """Yield the best gain at each discount, ending with the undiscounted one.

    Args:
        oracle: the cost of the system.
        descend: lowers the cost at a fixed discount; `QuasiNewton` by default.
        search: finds the next discount; `AimedSearch` by default.
        gain: the gain to start from; zero by default.
        discount: the discount of the first stage; by default it is found from the oracle.
        max_stages: the most stages to run.

    Raises:
        InputError: if `max_stages` is below 1.
        NoGainError: if the first gain has no finite cost, if annealing stalls, or if it needs more
            than `max_stages` stages.
    """
    if max_stages < 1:
        raise InputError(f"max_stages: expected at least 1, got {max_stages}.")
    descend = descend or QuasiNewton()
    search = search or AimedSearch()
    earlier_queries = oracle.queries
    discounts = []

    if gain is None:
        gain = np.zeros(oracle.shape)
    discount = discount or _first_discount(oracle, gain)
    entry_cost = _anchored_cost(oracle, gain, discount)
    if not math.isfinite(entry_cost):
        raise NoGainError(
            f"the first gain has no finite cost at discount {discount:g}; lower first_discount.",
            discount,
        )

    for index in range(1, max_stages + 1):
        gain, cost = _minimize(oracle, descend, gain, discount)
        yield Stage(
            index=index,
            discount=float(discount),
            gain=gain,
            cost=float(cost),
            entry_cost=entry_cost,
            diverged=oracle.diverged,
            queries=oracle.queries - earlier_queries,
        )

        if oracle.diverged > _MAX_DIVERGED:
            raise _stall_error(discount, ": most rollouts diverge.")
        if discount == 1 and math.isfinite(cost):
            return

        discounts.append(discount)
        if not math.isfinite(cost) or _has_stalled(discounts):
            raise _stall_error(discount, f", with a cost of {cost:.3g}.")

        earlier_queries = oracle.queries
        discount = _next_discount(oracle, search, gain, discount, cost)
        entry_cost = oracle.cost(gain, discount)

    reached = discounts[-1]
    raise NoGainError(
        f"annealing stopped at discount {_format_discount(reached)} "
        f"after {max_stages} stages (max_stages).",
        reached,
    )


def _first_discount(oracle: CostOracle, gain: Array) -> float:
    """Return 1 if a nonzero first gain already stabilizes, or else the oracle's first discount."""
    if gain.any():
        undiscounted_cost = _anchored_cost(oracle, gain, 1.0)
        if math.isfinite(undiscounted_cost) and not oracle.diverged:
            return 1.0
    return oracle.first_discount(gain)


def _anchored_cost(oracle: CostOracle, gain: Array, discount: float) -> float:
    """Return J(K | γ), after setting the oracle's cap on rollouts relative to it."""
    cost = oracle.cost(gain, discount)
    return oracle.anchor(gain, discount, cost)


def _minimize(
    oracle: CostOracle, descend: Descent, gain: Array, discount: float
) -> tuple[Array, float]:
    """Return the best gain at this discount and its cost, and anchor the oracle there.

    A longer horizon changes the cost, so the descent is repeated whenever the oracle lengthens it.
    """
    gain, cost = descend(oracle, gain, discount)
    while oracle.lengthen(gain, discount):
        gain, cost = descend(oracle, gain, discount)
    return gain, oracle.anchor(gain, discount, cost)


def _next_discount(
    oracle: CostOracle, search: DiscountSearch, gain: Array, discount: float, cost: float
) -> float:
    """Return the discount that the search finds, which must be above `discount` and at most 1."""
    found = search(oracle, gain, discount, cost)
    if not discount < found <= 1:
        raise _stall_error(discount, ": no higher one has a cost in reach.")
    return found


def _has_stalled(discounts: list[float]) -> bool:
    """Return whether the discounts converge to a limit below 1, or to 1 without reaching it."""
    distances = [-math.log(discount) for discount in discounts]
    remaining = distances[-1]
    if remaining < _MIN_DISTANCE:
        return True

    for stage_count, least_share in _MIN_PROGRESS.items():
        if len(distances) > stage_count:
            progress = distances[-1 - stage_count] - remaining
            if progress < least_share * remaining:
                return True
    return False


def _stall_error(discount: float, ending: str) -> NoGainError:
    """Return the error for a stall at this discount. `ending` completes its sentence."""
    return NoGainError(
        f"annealing stalled at discount {_format_discount(discount)}{ending}", discount
    )


def _format_discount(discount: float) -> str:
    """Return the discount as text, with enough digits that one just below 1 does not show as 1."""
    digits = 6 if discount < 0.999999 else 15
    return f"{discount:.{digits}g}"
