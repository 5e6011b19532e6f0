"""Giving a value to every setting that was left on `auto`."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..analysis import cautions
from ..analysis.verify import whole_frames
from ..errors import InputError, NoGainError
from ..loop.linear import LinearLoop, steps_to_decay
from ..loop.problem import Problem
from ..numerics.arrays import Array
from ..robot import scales
from ..settings import limits
from ..settings.task import Task
from ..systems.base import System
from ..systems.robot import RobotSystem
from .recipe import Recipe, small_signal_gain

SHORTEST_PERIOD = 0.001
"""A period is not shortened below this for the sake of a delay margin: few robot stacks run faster."""

LONGEST_DEADLINE = 1e5
"""The most periods that a robot's derived deadline lasts."""

_PAPER = {
    "costs": "sampled",
    "rollouts": 5000,
    "horizon": 1000,
    "descent": "adam",
    "steps": 200,
    "search": "binary",
}


def filled(task: Task, **defaults: Any) -> Task:
    """Return the task with these values for the settings that are on `auto`."""
    return replace(
        task, **{key: value for key, value in defaults.items() if getattr(task, key) is None}
    )


def resolve(task: Task, system: System, rehearse: bool = True) -> Recipe:
    """Resolve all but `start`, which needs the gain.

    With `rehearse`, a robot's period, weights, deadline and radius are tried on an anneal of its linearization, which
    takes milliseconds, and changed until that gain has a delay margin and recovers. The gain is then thrown away.
    """
    if task.recipe == "paper":
        task = filled(task, **_PAPER)
    if isinstance(system, RobotSystem):
        recipe = _for_robot(task, system, rehearse and task.engine != "pybullet")
    else:
        own = system.defaults()
        problem = Problem.of(system, task, own.pop("q"), own.pop("r"))
        task = filled(task, **own)
        recipe = Recipe(problem, filled(task, tolerance=(task.radius or 1.0) / 100))
    return _for_rollouts(recipe)


def _for_robot(task: Task, system: RobotSystem, rehearse: bool) -> Recipe:
    robot = system.robot
    natural = scales.natural_scales(robot)
    q, r = (
        np.array([float(f"{size**-2:.3g}") for size in sizes])
        for sizes in (natural.state, natural.effort)
    )
    problem = Problem.of(system, task, q, r)
    tolerance = scales.round_down(1e-3 * min(1.0, (natural.state / problem.scale).min()), 1)
    deadline = 60 / natural.rate
    radius = scales.first_radius(robot, natural, problem.scale)
    if rehearse:
        scales.require_reachable(robot, natural, system.period)
    if rehearse and None in (task.period, task.q, task.r, task.radius, task.deadline):
        problem, K = _with_delay_margin(task, problem)
        if K is not None and task.deadline is None:
            _require_settling(problem, K)
        if K is not None:
            # About twice what a recovery takes.
            deadline = (
                min(max(steps_to_decay(LinearLoop(problem).radius(K), 1e8), 100), LONGEST_DEADLINE)
                * problem.system.period
            )
        if K is not None and task.radius is None:
            trial = Recipe(
                problem,
                filled(
                    task, radius=radius, tolerance=tolerance, deadline=deadline, precision="float32"
                ),
            )
            reach = trial.basin(K, count=128, precision=0.02, purpose="widen").radius
            # Past a quarter turn, rollouts begin to wrap, and the cost has jumps that a gradient does not see.
            swings = LinearLoop(problem).peak(
                K, trial.rule.periods(problem.system.period) // 2 + 1
            )[0]
            bends = [
                swing
                for name, swing in zip(system.states, swings, strict=True)
                if name in set(system.wrap) - set(system.free)
            ]
            radius = (
                scales.round_down(min(radius, 0.8 * reach, *(1.5 / swing for swing in bends)))
                or radius
            )
    elif task.radius is None:
        radius = scales.round_down(radius / 2)
    task = filled(task, radius=radius, deadline=scales.round_down(deadline))
    return Recipe(
        problem,
        filled(task, tolerance=min(tolerance, scales.round_down((task.radius or radius) / 20, 1))),
    )


def _require_settling(problem: Problem, K: Array) -> None:
    """Raise at once, and not after minutes of rollouts, if errors could not shrink a hundredfold by any deadline."""
    if steps_to_decay(LinearLoop(problem).radius(K), 100) > LONGEST_DEADLINE:
        for slowness in cautions.slow_settling(problem, K):
            raise NoGainError(
                f"{slowness} A weight of exactly 0 lets a free joint drift. To wait for it, set deadline."
            )


def _with_delay_margin(task: Task, problem: Problem) -> tuple[Problem, Array | None]:
    """Soften the gain or shorten the period, as far as the task leaves them open, until a margin of two periods holds.

    That is one more than is promised, since training on the real dynamics moves the gain a little.
    """
    fallback = None
    for attempt in range(7):
        try:
            K = small_signal_gain(problem)[0]
        except NoGainError:
            break  # The anneal itself will say where it stalls.
        fine = Recipe(problem, task).fine.problem
        margin = next((extra for extra in (0, 1, 2) if LinearLoop(fine, extra).radius(K) >= 1), 3)
        if margin == 3:
            return problem, K
        if fallback is None or margin > fallback[0]:
            fallback = margin, problem, K
        if (changed := gentler(task, problem, soften=attempt < 1)) is None:
            break
        problem = changed
    return (problem, None) if fallback is None else fallback[1:]


def gentler(task: Task, problem: Problem, soften: bool) -> Problem | None:
    """Return the problem with dearer effort or a shorter period, or None if the task leaves neither open."""
    system = problem.system
    if not isinstance(system, RobotSystem):
        return None
    can_shorten = task.period is None and system.period > SHORTEST_PERIOD
    if task.r is None and task.q is None and (soften or not can_shorten):
        return replace(problem, R=4 * problem.R)
    if not can_shorten:
        return None
    period = scales.period_within(0.99 * system.period)
    return replace(
        problem,
        system=system.timed(
            period, task.substeps or scales.substeps(system.robot, period, task.spread)
        ),
    )


def _for_rollouts(recipe: Recipe) -> Recipe:
    problem, task, system = recipe.problem, recipe.task, recipe.problem.system
    n, linear = len(problem.Q), system.is_linear
    solvable = linear and np.isinf(problem.effort_limit).all()
    if task.widen is not None and not (recipe.uses_model and system.has_graph):
        raise InputError(
            "widen: it takes millions of rollouts, so it needs a robot, A and B or paper_cartpole, and a model engine."
        )
    if task.costs == "exact" and not solvable:
        raise InputError("costs: exact needs a linear system with no effort limit.")
    rollout_settings = (
        task.engine
        or task.scheduler
        or task.rollouts
        or task.horizon
        or task.device not in (None, "cpu")
    )
    task = filled(
        task,
        costs="exact" if solvable and not rollout_settings else "sampled",
        descent="quasi_newton",
        search="aimed",
    )
    if task.costs == "sampled":
        count = (
            (max(n, 257 - n) if recipe.is_dear else 2048)
            if recipe.uses_model
            else 128
            if system.batched
            else 8
        )
        patience = math.ceil(task.deadline / system.period) if task.deadline else 2000
        coarse = system.has_graph and not linear and recipe.radius * problem.scale.min() >= 1e-3
        task = filled(
            task,
            rollouts=whole_frames(count, n),
            horizon=min(limits.HORIZON, 2 * patience if recipe.uses_model else patience),
            precision="float32" if coarse else "float64",
        )
    return Recipe(problem, task)


def with_deadline(recipe: Recipe, asked: Task, K: Array) -> Recipe:
    """Make a deadline that was left on `auto` long enough for the slowest pole under K."""
    system, task = recipe.problem.system, recipe.task
    robot = isinstance(system, RobotSystem)
    if asked.deadline is not None or (task.deadline is not None and not robot):
        return recipe
    deadline = task.deadline or 2000 * system.period
    if recipe.uses_model and (radius := LinearLoop(recipe.problem).radius(K)) < 1:
        longest = LONGEST_DEADLINE if robot else math.inf if system.is_linear else limits.HORIZON
        periods = min(steps_to_decay(radius, 1e6 if robot else 1e16), longest)
        deadline = max(deadline, scales.round_down(min(periods * system.period, limits.DEADLINE)))
    return (
        recipe
        if deadline == task.deadline
        else Recipe(recipe.problem, replace(task, deadline=deadline))
    )
