"""Saying why a gain could not be found, or did not pass its check."""

from __future__ import annotations

import math
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from ...analysis.verify import Verdict
from ...errors import NoGainError
from ...numerics.arrays import Array
from ...numerics.rounding import round_down
from ...oracles.exact import small_signal_gain
from ..design.plan import Plan


@dataclass(frozen=True)
class RadiusAdvice:
    """What is known of the radius after a failure.

    Attributes:
        text: sentences to add to the error, each with a space before it. It may be empty.
        smaller_may_succeed: False if the failure has nothing to do with the radius.
    """

    text: str = ""
    smaller_may_succeed: bool = True


def require_recoverable(plan: Plan) -> None:
    """Raise `NoGainError` if the radius is past a stop, or past what any controller can recover."""
    loop = plan.loop
    radius = plan.starts.radius
    if not loop.properties.is_deployable:
        return

    lowest, highest = loop.bounds
    clearance = np.minimum(-lowest, highest) / loop.scale
    if radius >= clearance.min():
        index = int(np.argmin(clearance))
        nearest = loop.signals[index]
        reason = (
            f"a radius of {radius:g} (SI) starts {nearest.name} past its stop, "
            f"which is {clearance[index] * loop.scale[index]:.3g} {nearest.unit} away."
        )
    elif plan.uses_model and radius > loop.properties.recoverable_radius(loop.scale):
        reason = f"{_effort_limit(plan)} cannot recover from a radius of {radius:g} (SI)."
    else:
        return
    raise NoGainError(reason + radius_advice(plan, None, find_cause=False).text)


def require_small_signal_gain(plan: Plan) -> Array:
    """Return the best gain for small errors. Raises `NoGainError` if there is none."""
    try:
        return small_signal_gain(plan.loop)[0]
    except NoGainError:
        delay = plan.loop.delay
        advice = f" A delay of {delay} periods may be too long." if delay else ""
        raise NoGainError(f"The linearization cannot be stabilized.{advice}") from None


def failed_check(plan: Plan, verdict: Verdict) -> str:
    """Return a description of what went wrong in the final check."""
    simulator = plan.loop.properties.simulator_name
    if simulator:
        place = f"in {simulator}, at a finer physics step"
        setting_to_raise = "substeps"
    else:
        place = "on the undamped system"
        setting_to_raise = "horizon"
    if not verdict.is_stable:
        return f"the gain is unstable {place}. Raise {setting_to_raise}."

    starts = verdict.starts
    stopped = int(verdict.runs.stopped.sum())
    how = f" ({stopped} reached a joint stop or diverged)" if stopped else ""
    return (
        f"{place}, the gain failed to recover from {starts - verdict.recovered} of {starts} fresh "
        f"starts at a radius of {plan.starts.radius:g} (SI){how}, to within "
        f"{plan.criterion.tolerance:g} (SI) in {plan.criterion.deadline:g} s."
    )


def radius_advice(plan: Plan, K: Array | None, find_cause: bool = True) -> RadiusAdvice:
    """Return the radius that can be recovered from, in words, if that is less than the plan's.

    Args:
        plan: the plan that failed.
        K: the gain that it ended on, if annealing reached discount 1.
        find_cause: whether to test if the effort limit is what bounds the radius.
    """
    loop = plan.loop
    if plan.training.exact_costs:
        return RadiusAdvice()
    if not (plan.uses_model and loop.system.has_graph):
        return RadiusAdvice(" A smaller radius may succeed.")

    try:
        best_gain = require_small_signal_gain(plan)
    except NoGainError as error:
        return RadiusAdvice(f" {error.reason}", smaller_may_succeed=False)

    basin = _rough_basin(plan, best_gain)
    if K is not None:
        annealed_basin = _rough_basin(plan, K)
        if annealed_basin >= basin:
            best_gain = K
            basin = annealed_basin
    if not 0 < basin < plan.starts.radius:
        return RadiusAdvice()

    text = ""
    if find_cause and np.isfinite(loop.effort_limit).any():
        stronger = replace(plan, loop=replace(loop, effort_limit=loop.effort_limit * 1e6))
        if _rough_basin(stronger, best_gain) > 1.1 * basin:
            text += f" The cause is {_effort_limit(plan)}."
    offered = round_down(0.95 * basin)
    text += f" It can recover from a radius of {offered:g} (SI): set radius to that or less."
    return RadiusAdvice(text)


def _rough_basin(plan: Plan, K: Array) -> float:
    """Return the basin of K to half a percent."""
    with closing(plan.basin_search()) as search:
        return search.basin(K, count=512, precision=5e-3).radius


def _effort_limit(plan: Plan) -> str:
    """Return the finite effort limits in words."""
    limits = []
    for command, limit in zip(plan.loop.law.ports.commands, plan.loop.effort_limit, strict=True):
        if math.isfinite(limit):
            limits.append(f"{command.name} {limit:g} {command.unit}".rstrip())
    return f"the effort limit ({', '.join(limits)})"
