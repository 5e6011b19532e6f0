"""Adding a swing-up to an annealed gain: planning it, and checking it in PyBullet."""

from __future__ import annotations

import logging
import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ...analysis.rising import HOLD, LEAST_UP, from_hanging, rise
from ...errors import Doubt, InputError, NoGainError, warn
from ...gain import Gain, Result
from ...law.choice import GUARD, SWING
from ...law.records.swing_settings import SwingSettings
from ...law.swing_feedback import Settler
from ...loop.loop import Loop
from ...numerics.arrays import Array
from ...numerics.rounding import round_down, significant
from ...numerics.sampling import generator
from ...robot.holding.hanging import clear_range
from ...swing.guesses import Guesser
from ...swing.problem import Problem
from ...swing.rollouts import SwingRollouts
from ...swing.search import Search
from ...swing.settling import design_settling
from ...swing.shortfall import describe_shortfall
from ...swing.tracking import PATIENCE, Tracker
from ...systems.plants.fixed_base import FixedBase
from ..design.plan import Plan

log = logging.getLogger("dann_ros")

TRIES = 3

BASIN_SHARE = 0.7
"""In training, a swing must get within this share of the basin. The law's estimate is not exact."""

CHECKED_ROBOTS = 64

CHECKED_PERIODS = 80_000
"""Where those would take more periods than this, there are fewer, but at least a quarter."""

LEAST_SUCCESS = 0.5
"""A swing that raises a smaller share of them at the first try is not given out."""

EXPECTED_SUCCESS = 0.95


class _NoSwingError(Exception):
    """No swing-up can be given out. The message says why."""


def problem_of(plan: Plan) -> Problem:
    """Return the swing-up problem of a plan's robot."""
    return Problem(_swinging_form(plan.loop), plan.loop.delay, plan.starts.spread)


def _swinging_form(loop: Loop) -> FixedBase:
    """Return the robot with the drives and the sensors that a swing runs on, even if ideal."""
    if not isinstance(loop.system, FixedBase):
        raise InputError("swing_up: applies only to a robot with a fixed base.")
    return loop.system.for_validation().in_form(is_ideal=False)


def doubts_of(loop: Loop) -> list[Doubt]:
    """Return a doubt if there is nothing to swing up."""
    problem = Problem(_swinging_form(loop), loop.delay, {})
    if not problem.robot.gravity or problem.rest**2 @ problem.rest_weights >= 1:
        return []
    text = "swing_up: the robot hangs at its pose. Give the upright one, as in pose={JOINT: pi}."
    return [Doubt(text)]


def with_swing_up(plan: Plan, gain: Gain) -> Gain:
    """Return the gain with a swing-up. If none is found, warn why, and return it without."""
    try:
        swinging, record = _planned_and_checked(plan, gain)
    except _NoSwingError as error:
        warn(f"swing_up: the gain balances, but cannot swing up: {error}")
        swinging, record = gain, {"failure": str(error)}
    return replace(swinging, result=Result(gain.result | {"swing_up": record}))


def _planned_and_checked(plan: Plan, gain: Gain) -> tuple[Gain, dict[str, Any]]:
    """Return the gain with a swing-up, and what its check found. Raises `_NoSwingError`."""
    problem = problem_of(plan)
    _require_hanging(problem)
    rng = generator(plan.starts.seed, "swing")
    radius = gain.result.basin or plan.starts.radius
    radius = radius if math.isfinite(radius) else plan.starts.radius
    guard = gain.guard_settings or problem.system.guard(radius, plan.loop.scale, plan.loop.delay)
    assert guard is not None
    is_held = np.array([not signal.free for signal in problem.feedback.states])

    log.info("swing_up: designing how it settles after a fall.")
    rollouts = SwingRollouts(problem)
    try:
        settler, settle_limit = design_settling(problem, rollouts, rng)
    except NoGainError:
        raise _NoSwingError("its drives cannot bring it to hang still.") from None

    log.info("swing_up: searching for a path.")
    target = is_held / (BASIN_SHARE * guard.radius * guard.scale) ** 2
    search = Search(problem, rollouts, Guesser(problem, settler), target, rng)
    best = search.best()
    shortfall = describe_shortfall(search.paths)
    if best is None:
        raise _NoSwingError(shortfall or "no path was found. Another seed may find one.")

    settings = _settings(problem, best.tracker, settler, settle_limit)
    swinging = replace(gain, law=gain.law | {GUARD: guard.to_dict(), SWING: settings.to_dict()})

    periods = (best.seconds + HOLD / problem.natural.rate) / gain.period
    count = round(np.clip(CHECKED_PERIODS / periods, CHECKED_ROBOTS / 4, CHECKED_ROBOTS))
    log.info("swing_up: checking it on %d varied robots in PyBullet.", count)
    rises = rise(swinging, problem, problem.hanging(count, rng), most_tries=1)

    success = rises.at_first_try.mean()
    outcome = f"only {rises.at_first_try.sum()} of {count} varied robots rose at the first try"
    remedy = "A stronger drive, a shorter period or finer encoders may help."
    if success < LEAST_SUCCESS:
        raise _NoSwingError(f"{outcome}; {shortfall}" if shortfall else f"{outcome}. {remedy}")
    if success < EXPECTED_SUCCESS:
        # It gets further tries. These are the very robots that `dann check` will judge it on.
        is_up = from_hanging(swinging, problem, generator(plan.starts.seed, "report")).is_up
        if is_up.mean() < LEAST_UP:
            raise _NoSwingError(
                f"only {is_up.sum()} of {len(is_up)} varied robots rose at any try. {remedy}"
            )
        warn(f"swing_up: {outcome}. {remedy}")
    _warn_of_speeds(problem, best.tracker)
    return swinging, rises.summary()


def _require_hanging(problem: Problem) -> None:
    """Raise `_NoSwingError` if a passive joint falls onto its stop."""
    robot = problem.robot
    offsets = problem.rest[: problem.joints]
    at_an_end = np.isclose(offsets, clear_range(robot), atol=1e-5).any(axis=0) & (offsets != 0)
    for joint in set(np.flatnonzero(at_an_end).tolist()) - set(robot.driven):
        raise _NoSwingError(
            f"the travel of {robot.tree.joints[joint]} is too short: it falls onto its stop, and a "
            "swing needs it to hang freely."
        )


def _settings(
    problem: Problem, tracker: Tracker, settler: Settler, settle_limit: float
) -> SwingSettings:
    """Return all that the law needs."""

    def tidy(numbers: Array) -> Array:
        """Return the numbers to six digits, so that a file stays short."""
        return significant(numbers, 6) + 0.0

    rated = problem.system.speed_limits[problem.joints :]
    usual = np.maximum(
        np.abs(tracker.path.velocities).max(axis=0), 2 * problem.natural.state[problem.joints :]
    )
    runaway_speeds = np.maximum(1.5 * usual, np.where(np.isfinite(rated), rated, 4 * usual))
    return SwingSettings(
        **asdict(problem.feedback.reflexes),
        near_gain=tidy(settler.near_gain),
        far_gain=tidy(settler.far_gain),
        far_weights=tidy(settler.far_weights),
        sines=settler.sines,
        tries=TRIES,
        rest=problem.rest,
        rest_commands=tidy(problem.rest_commands),
        rest_weights=problem.rest_weights,
        settle_limit=settle_limit,
        runaway_speeds=significant(runaway_speeds[problem.robot.driven], 3),
        stray_weights=problem.stray_weights,
        swing_limit=round_down(tracker.periods_with_tail(PATIENCE) * problem.system.period, 3),
        row_time=float(f"{tracker.row_time:.12g}"),
        path=tidy(tracker.table),
    )


def _warn_of_speeds(problem: Problem, tracker: Tracker) -> None:
    """Warn of each joint that the swing takes past its rated speed."""
    peaks = np.abs(tracker.path.velocities).max(axis=0)
    for body, peak in zip(problem.robot.tree.bodies, peaks.tolist(), strict=True):
        if (
            peak > body.joint.velocity
            and problem.robot.tree.index(body.joint.name) in problem.robot.driven
        ):
            warn(
                f"swing_up: {body.joint.name} reaches {peak:.3g} {body.unit}/s, past its "
                f"<limit velocity> of {body.joint.velocity:g}. No good path kept within that."
            )
