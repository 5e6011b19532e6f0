"""`dann_ros.anneal`: resolve the settings, anneal, widen, check."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import __version__
from ..analysis import cautions, verify
from ..annealing import CostOracle, Descent, DiscountSearch, Stage, stages
from ..engines import black_box
from ..engines.choice import choose_device
from ..errors import NoGainError, blame, quote, recorded_warnings, warn
from ..gain import Gain
from ..loop.problem import Batch, Problem
from ..loop.recovery import follow
from ..numerics.arrays import Array
from ..numerics.sampling import directions, generator
from ..oracles.sampled import EARLY_PERIODS, BlackBoxOracle, SampledOracle
from ..robot import scales
from ..settings.task import Task
from ..systems.base import System
from ..systems.build import load
from ..systems.robot import RobotSystem
from . import defaults, explain
from .recipe import Recipe

log = logging.getLogger("dann_ros")

CROSS_CHECKS, DEAR_CROSS_CHECKS = 8, 2
"""How many of a stage's starts are also rolled out in PyBullet; fewer where rollouts are dear."""

ATTEMPTS = 5
"""How often a robot is annealed, each time with smaller or gentler defaults, before giving up."""


class _NoDelayMargin(NoGainError):
    """The gain is unstable under one more period of delay."""


@dataclass
class _Parts:
    """What the caller replaced, and the stages so far."""

    on_stage: Callable[[Stage], None] | None
    oracle: CostOracle | Callable[[CostOracle], CostOracle] | None
    descent: Descent | None
    search: DiscountSearch | None
    history: list[Stage] = field(default_factory=list)


def anneal(
    path_or_system: Any,
    *,
    on_stage: Callable[[Stage], None] | None = None,
    oracle: CostOracle | Callable[[CostOracle], CostOracle] | None = None,
    **settings: Any,
) -> Gain:
    """Find a stabilizing gain by discount annealing, check it, and return it with its history.

    Args:
        path_or_system: a task, URDF, xacro or system file; a shipped task's name; `(A, B)`; a `StateSpace`; a `System`.
        on_stage: called with each finished `Stage`.
        oracle: a `CostOracle` to use in place of the built-in one, or a function that wraps the built-in one.
        **settings: any setting. `descent` and `search` may also be callables; see `dann_ros.annealing`.

    Raises:
        InputError: for a bad file or setting.
        NoGainError: if annealing stalls or the gain fails its check. It holds the finished stages as `history`.
    """
    descent, search = (
        settings.pop(key) if callable(settings.get(key)) else None for key in ("descent", "search")
    )
    parts = _Parts(on_stage, oracle, descent, search)
    with recorded_warnings() as warnings:
        gain = _anneal(*load(path_or_system, settings), parts)
    gain.result["warnings"] = warnings
    gain.result["stages"] = gain.result.pop(
        "stages"
    )  # They are long, so they come last in the file.
    # Our names for the parts that the caller replaced would be a false record.
    given = {"oracle": oracle, "descent": descent, "search": search}
    if custom := {name: _name(part) for name, part in given.items() if part is not None}:
        gain.result["custom"] = custom
        for name in custom:
            gain.task.pop(name, None)
    return gain


def _name(part: object) -> str:
    """Return the qualified name of a function, or of an object's class."""
    named: Any = part if hasattr(part, "__qualname__") else type(part)
    return f"{named.__module__}.{named.__qualname__}"


def _anneal(asked: Task, system: System, parts: _Parts) -> Gain:
    try:
        with blame(asked.origin):
            # Bad settings are found before any note is shown, so that their error stands alone.
            problem = Problem.of(system, asked)
            Recipe(problem, asked).first_gain()
            choose_device(asked.device)
            if isinstance(system, RobotSystem):
                system.robot.offset(asked.start or {})
            _introduce(problem, asked)
            return _with_retries(defaults.resolve(asked, system), asked, parts)
    except Exception as error:
        error.history = [stage.to_dict() for stage in parts.history]  # type: ignore[attr-defined]
        raise


def _introduce(problem: Problem, asked: Task) -> None:
    """Say how the system was read, and what may surprise its owner."""
    system = problem.system
    for note in system.notes:
        log.info("%s", note)
    for index in problem.drifting:
        log.info(
            "q: %s has no weight and affects nothing that has, so it is left to drift.",
            system.states[index],
        )
    for message in (*system.warnings, *cautions.drift_to_stops(problem)):
        warn(message)
    if not isinstance(system, RobotSystem):
        return
    if asked.substeps is None and system.substeps > 12 and system.robot.damping.any():
        joint = quote(scales.stiffest_joint(system.robot))
        warn(
            f"a period takes {system.substeps} physics steps, so this will be slow. The damping of {joint} is large "
            f"for its inertia: check it in the file, or set `lock: [{joint}]`."
        )


def _with_retries(recipe: Recipe, asked: Task, parts: _Parts) -> Gain:
    explain.require_recoverable(recipe)
    system, attempt = recipe.problem.system, 1
    while True:
        try:
            return _attempt(recipe, asked, parts)
        except _NoDelayMargin as error:
            gentler = defaults.gentler(asked, recipe.problem, soften=attempt == 1)
            if gentler is None or attempt == ATTEMPTS:
                raise NoGainError(error.args[0], 1.0) from None
            faster = recipe.problem.system.period / gentler.system.period
            horizon = asked.horizon or round((recipe.task.horizon or 1) * faster)
            log.info(
                "The gain has no delay margin; annealing again with a gentler one or a shorter period."
            )
            next_recipe = Recipe(gentler, replace(recipe.task, horizon=horizon))
        except NoGainError as error:
            if isinstance(system, RobotSystem) and not recipe.uses_model:
                scales.require_reachable(
                    system.robot, scales.natural_scales(system.robot), system.period
                )
            last = parts.history[-1] if parts.history else None
            final = last.gain if last and last.discount == 1 else None
            if fault := system.fault(recipe.radius, last.gain if last else None):
                raise NoGainError(
                    f"{error.args[0]} The likely cause: {fault}", error.discount
                ) from None
            advice = explain.radius_advice(recipe, final)
            hopeless = (
                advice.startswith(explain.NOT_THE_RADIUS)
                or len(parts.history) == recipe.task.max_stages
            )
            if (
                asked.radius
                or hopeless
                or attempt == ATTEMPTS
                or not isinstance(system, RobotSystem)
            ):
                raise NoGainError(error.args[0] + advice, error.discount) from None
            radius = scales.round_down(recipe.radius / 2)
            log.info("A radius of %g is too large; annealing again at %g.", recipe.radius, radius)
            next_recipe = Recipe(recipe.problem, replace(recipe.task, radius=radius))
        finally:
            recipe.close()
        recipe, attempt = next_recipe, attempt + 1


def _attempt(recipe: Recipe, asked: Task, parts: _Parts) -> Gain:
    task, system = recipe.task, recipe.problem.system
    built = recipe.oracle()
    oracle = (
        built
        if parts.oracle is None
        else parts.oracle
        if isinstance(parts.oracle, CostOracle)
        else parts.oracle(built)
    )
    descent, search = parts.descent or recipe.descent(), parts.search or recipe.search()
    parts.history.clear()
    for stage in stages(
        oracle, descent, search, recipe.first_gain(), task.first_discount, task.max_stages
    ):
        if isinstance(system, RobotSystem) and isinstance(built, SampledOracle):
            stage.extra.update(_cross_check(built, stage, recipe.is_dear))
        parts.history.append(stage)
        if parts.on_stage:
            parts.on_stage(stage)
    K = built.restricted(
        parts.history[-1].gain
    )  # A caller's own descent may know nothing of drifting states.
    engine = built.engine.name if isinstance(built, SampledOracle | BlackBoxOracle) else "exact"
    result: dict[str, Any] = {
        "version": __version__,
        "engine": "custom" if isinstance(parts.oracle, CostOracle) else engine,
        "cost": parts.history[-1].cost,
        "simulator_steps": oracle.queries.steps
        if oracle is not built and oracle.queries.steps
        else built.queries.steps,
    }
    recipe = defaults.with_deadline(recipe, asked, K)
    if (
        task.widen is not None and task.costs != "exact"
    ):  # With no limit, a linear system's basin is everything.
        from .widen import widen

        K, result["widen"] = widen(recipe, K, task.widen)
    return _checked(recipe, asked, K, result, parts.history)


def _cross_check(oracle: SampledOracle, stage: Stage, dear: bool) -> dict[str, float]:
    """Roll the stage's first starts out in the model and in the damped PyBullet plant."""
    batch = oracle.sample.full[: DEAR_CROSS_CHECKS if dear else CROSS_CHECKS]
    run = oracle.run(stage.gain, stage.discount)
    if run is None:
        return {}
    # Both sides simulate the same periods, as many as the model takes to settle, and add no tail.
    periods = oracle.engine.roll(batch, run).steps // len(batch)
    if dear:
        periods = min(periods, EARLY_PERIODS)
    run = replace(run, horizon=periods, settle=0.0, escape=math.inf, tail=None)
    weight = oracle.sample.weight(len(batch))
    outcomes = oracle.engine.roll(batch, run), black_box.roll(oracle.problem, batch, run)
    model, plant = (float(outcome.costs.sum() * weight) for outcome in outcomes)
    if abs(model - plant) > 1e-3 * plant:
        warn(
            f"stage {stage.index}: the model's cost ({model:.6g}) and PyBullet's ({plant:.6g}) differ by over 0.1%."
        )
    return {"model_cost": model, "pybullet_cost": plant}


def _checked(
    recipe: Recipe, asked: Task, K: Array, result: dict[str, Any], history: list[Stage]
) -> Gain:
    """Return the gain, or raise `NoGainError` if it fails undamped from fresh starts."""
    fine, task, system = recipe.fine, recipe.task, recipe.problem.system
    for message in cautions.slow_settling(fine.problem, K) if recipe.uses_model else ():
        warn(message)
    verdict = verify.verify(
        fine.problem, task, K, recipe.radius, recipe.rule, recipe.uses_model, recipe.is_dear
    )
    if not verdict.holds:
        raise NoGainError(explain.failed_check(recipe, verdict), 1.0)
    result["check"] = {
        "starts": len(verdict.runs.recovered),
        "recovered": int(verdict.runs.recovered.sum()),
    }
    reach, edge = recipe.radius, np.empty((0, len(system.states)))
    if recipe.uses_model and system.has_graph and task.costs != "exact":
        basin = fine.basin(K, count=1000, precision=5e-3) if recipe.is_dear else fine.basin(K)
        result["basin"] = basin.radius
        if basin.radius < recipe.radius:
            warn(
                f"the basin, about {basin.radius:.3g}, is less than the radius of {recipe.radius:g}: some starts fall."
            )
        if math.isfinite(basin.radius):
            reach, edge = basin.radius, basin.weakest[:1]
    envelope = {}
    if isinstance(system, RobotSystem):
        margin = verify.survives_extra_delay(
            fine.problem, task, K, recipe.radius, recipe.rule, recipe.uses_model
        )
        if not margin:
            message = f"the gain is unstable under one more period of delay ({system.period:g} s) than it was told of."
            if asked.period is None and asked.q is None and asked.r is None:
                raise _NoDelayMargin(message)
            warn(f"{message} Shorten the period, raise r, or set delay.")
        start, peaks = _start(recipe, system, K, reach, edge)
        recipe = Recipe(recipe.problem, replace(task, start=start))
        envelope = verify.envelope(system, np.maximum(verdict.runs.peak_error.max(axis=0), peaks))
        result["check"] |= {
            "physics_step": system.period / fine.problem.system.substeps,
            "extra_delay_stable": margin,
        }
        result["max_period"] = verify.slowest_period(fine.problem, K, recipe.uses_model)
        ranges = zip(
            system.states,
            (system.x0 + system.lower).tolist(),
            (system.x0 + system.upper).tolist(),
            strict=True,
        )
        result["stops"] = {
            name: [low, high] for name, low, high in ranges if math.isfinite(high - low)
        }
        result["units"] = {
            name: body.unit
            for name, body in zip(system.states, system.robot.tree.bodies, strict=False)
        }
        result["fixed_link"] = system.robot.tree.root
        for message in _cautions(fine, K, reach, edge):
            warn(message)
    return recipe.gain(K, result | {"stages": [stage.to_dict() for stage in history]}, envelope)


def _cautions(fine: Recipe, K: Array, basin: float, edge: Array) -> Iterator[str]:
    problem, system = fine.problem, fine.problem.system
    if isinstance(system, RobotSystem):
        if not fine.uses_model:
            problem = replace(problem, system=system.as_black_box())
        yield from cautions.speed_limits(problem, system, K, fine.rule, basin, edge)
        if mass_error := (fine.task.spread or {}).get("mass"):
            yield from cautions.sag_in_spread(problem, system, K, fine.rule, mass_error)


def _start(
    recipe: Recipe, system: RobotSystem, K: Array, basin: float, edge: Array
) -> tuple[dict[str, float], Array]:
    """Return the plant's start, and the largest errors in the recoveries from it and from the basin's edge.

    `edge` holds its worst direction, if that is known.
    """
    start = recipe.task.start
    if start is None:
        direction = scales.falling_direction(system.robot)
        offsets = 0.5 * basin * direction / recipe.problem.size(system.robot.at_rest(direction))
        named = zip(system.robot.tree.joints, offsets.tolist(), strict=True)
        start = {
            name: float(f"{offset:.4g}")
            for name, offset in named
            if abs(offset) > 1e-4 * np.abs(offsets).max()
        }
    fine = recipe.fine.problem
    around = (
        0.99
        * basin
        * fine.scale
        * np.vstack([edge, -edge, directions(4, len(fine.Q), generator(0, "check"))])
    )
    starts = np.vstack([system.robot.offset(start), around])
    # Only the peaks are wanted of these, and those are over long before the error is within the tolerance.
    runs = follow(
        fine,
        K,
        Batch(starts),
        replace(recipe.rule, tolerance=max(basin / 2, recipe.rule.tolerance)),
    )
    recovers = runs.recovered[0]
    if recipe.task.start is not None:  # The user's own start need not be inside the basin.
        recovers = follow(fine, K, Batch(starts[:1]), recipe.rule).recovered[0]
    if not recovers:
        warn(f"start: the gain does not recover from {start}.")
    return start, np.maximum(
        runs.peak_error[runs.recovered].max(axis=0, initial=0.0), basin * fine.scale
    )
