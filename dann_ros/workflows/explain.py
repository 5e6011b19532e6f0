"""Saying why a gain could not be found, or did not pass its check."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..analysis.verify import Verdict
from ..errors import NoGainError
from ..numerics.arrays import Array
from ..robot import scales
from ..systems.robot import RobotSystem
from .recipe import Recipe, small_signal_gain

NOT_THE_RADIUS = " The linearization cannot be stabilized either."


def require_recoverable(recipe: Recipe) -> None:
    """Raise `NoGainError` at once if the radius lies past a joint stop, or past what any controller could recover."""
    problem, system = recipe.problem, recipe.problem.system
    if not isinstance(system, RobotSystem):
        return
    clearance = np.minimum(-system.lower, system.upper) / problem.scale
    if recipe.radius >= clearance.min():
        name = system.states[int(np.argmin(clearance))]
        reason = f"a radius of {recipe.radius:g} starts {name} past its stop, which is {clearance.min():.3g} away."
        raise NoGainError(reason + radius_advice(recipe, None, blame_limit=False))
    # The bound is of first order, and sin x < x leaves a real pendulum a little more.
    if recipe.uses_model and recipe.radius > 1.2 * scales.effort_radius(
        system.robot, problem.scale
    ):
        raise NoGainError(
            f"{_limit(recipe)} cannot recover from a radius of {recipe.radius:g}.{radius_advice(recipe, None, False)}"
        )


def failed_check(recipe: Recipe, verdict: Verdict) -> str:
    """Describe what went wrong in the final check."""
    runs, robot = verdict.runs, isinstance(recipe.problem.system, RobotSystem)
    place = "in PyBullet, at a finer physics step," if robot else "on the undamped system,"
    if not verdict.locally_stable:
        return f"the gain is unstable {place[:-1]}. Raise {'substeps' if robot else 'horizon'}."
    fell, hit = int((~runs.recovered).sum()), int(runs.stopped.sum())
    how = f" ({hit} reached a joint stop or diverged)" if hit else ""
    return (
        f"{place} the gain failed to recover from {fell} of {len(runs.recovered)} fresh starts at a radius of "
        f"{recipe.radius:g}{how}, to within {recipe.rule.tolerance:g} in {recipe.rule.deadline:g} s."
    )


def radius_advice(recipe: Recipe, K: Array | None, blame_limit: bool = True) -> str:
    """Return a sentence with the radius that can be recovered from, if that is less than the one asked for."""
    if not recipe.uses_model or not recipe.problem.system.has_graph or recipe.task.costs == "exact":
        return " A smaller radius may succeed." if recipe.task.costs != "exact" else ""
    try:
        gains = [small_signal_gain(recipe.problem)[0], *([] if K is None else [K])]
    except NoGainError:
        delay = (
            f" A delay of {recipe.problem.delay} periods may be too long."
            if recipe.problem.delay
            else ""
        )
        return NOT_THE_RADIUS + delay
    judge = Recipe(
        recipe.fine.problem,
        replace(recipe.task, deadline=recipe.task.deadline or 2000 * recipe.problem.system.period),
    )
    reach, best = max(
        (judge.basin(gain, 512, 5e-3).radius, index) for index, gain in enumerate(gains)
    )
    if not 0 < reach < recipe.radius:
        return ""
    cause = ""
    if blame_limit and np.isfinite(recipe.problem.effort_limit).any():
        strong = Recipe(
            replace(judge.problem, effort_limit=judge.problem.effort_limit * 1e6), judge.task
        )
        if strong.basin(gains[best], 512, 5e-3).radius > 1.1 * reach:
            cause = f" The cause is {_limit(recipe)}."
    return f"{cause} It can recover from a radius of {scales.round_down(0.95 * reach):g}: set radius to that or less."


def _limit(recipe: Recipe) -> str:
    limits = zip(recipe.problem.system.inputs, recipe.problem.effort_limit, strict=True)
    return f"the effort limit ({', '.join(f'{name} {limit:g}' for name, limit in limits if math.isfinite(limit))})"
