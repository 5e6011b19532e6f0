"""The line search of the descents: how far to go along a step.

It works on log J. For a step D, the trial gains are K - t D, and to first order log J decreases by
t g, where the slope g is <∇J, D> / J.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .oracle import CostOracle

_MAX_TRIALS = 25

_COST_CAP = 4
"""A trial's cost query is capped at this many times the current cost."""

_SUFFICIENT_DECREASE = 1e-4
"""Armijo's constant: a trial is accepted if it achieves this share of the predicted decrease."""

_EXTEND_ABOVE = 0.55
"""A step that achieves more than this share of the predicted decrease may be too short.

At the minimum of a quadratic the share is 0.5.
"""


class AcceptedStep(NamedTuple):
    """The result of a line search.

    Attributes:
        length: t, the multiple of the step to take.
        cost: J at K - t D.
        gradient: ∇J there, or None if the search did not need it.
    """

    length: float
    cost: float
    gradient: Array | None


def line_search(
    oracle: CostOracle, gain: Array, discount: float, cost: float, gradient: Array, step: Array
) -> AcceptedStep | None:
    """Return how far along `-step` log J decreases enough, backtracking from the full step.

    `cost` and `gradient` are those of `gain`. Returns None if no length is accepted before the
    predicted decrease is too small for the oracle to resolve.
    """
    slope = float(np.vdot(gradient, step)) / cost
    length = 1.0

    for trial in range(_MAX_TRIALS):
        is_full_step = trial == 0
        new_gain = gain - length * step
        if is_full_step and oracle.differentiates:
            # The full step is nearly always accepted, and the descent then needs its gradient.
            new_cost, new_gradient = oracle.gradient(new_gain, discount)
        else:
            new_cost = oracle.cost(new_gain, discount, _COST_CAP * cost)
            new_gradient = None

        predicted = length * slope
        decrease = math.log(cost / new_cost) if new_cost < math.inf else -math.inf
        if decrease > _SUFFICIENT_DECREASE * min(predicted, 1.0):
            if is_full_step and not oracle.differentiates:
                return _extend(oracle, gain, discount, cost, step, slope, new_cost)
            return AcceptedStep(length, new_cost, new_gradient)

        # Go toward the minimum of the parabola that has this slope and passes through the trial.
        to_minimum = predicted / (2 * (predicted - decrease))
        length *= min(0.5, max(0.2, to_minimum))
        if length * slope < oracle.resolution / 2:
            break
    return None


def _extend(
    oracle: CostOracle,
    gain: Array,
    discount: float,
    cost: float,
    step: Array,
    slope: float,
    full_step_cost: float,
) -> AcceptedStep:
    """Return an accepted full step, doubled for as long as that lowers the cost markedly.

    Near the stability boundary the cost falls like 1/x, and a Newton step covers only a part of the
    way. Where gradients are estimated, a cost query is much cheaper than another step.
    """
    length = 1.0
    best_cost = full_step_cost
    decrease = math.log(cost / best_cost)

    while decrease > _EXTEND_ABOVE * length * slope and decrease > oracle.resolution:
        doubled_cost = oracle.cost(gain - 2 * length * step, discount, best_cost)
        if not doubled_cost < best_cost:
            break

        length = 2 * length
        best_cost = doubled_cost
        decrease = math.log(cost / best_cost)
    return AcceptedStep(length, best_cost, None)
