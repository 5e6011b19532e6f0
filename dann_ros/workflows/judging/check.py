"""`dann check`: judging any gain beside LQR or LQG, from starts that training never saw."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import numpy as np

from ...analysis import cautions
from ...analysis.basin import Basin, BasinSearch
from ...analysis.judgement import Contender, Judgement
from ...analysis.rest import LongRuns, run_long
from ...analysis.rising import try_swing
from ...analysis.robustness import margins
from ...analysis.robustness.hardware_sweeps import HardwareSweeps
from ...analysis.robustness.sag import sag
from ...analysis.robustness.sweeps import TestConditions
from ...analysis.tracking import track
from ...analysis.verify import Verdict, verify
from ...errors import InputError, without_figures
from ...gain import Gain
from ...loop.batch import Batch
from ...loop.linear import LinearLoop
from ...loop.linearization import plant_matrices
from ...loop.loop import Loop
from ...loop.recovery import settling_time
from ...numerics.arrays import Array
from ...numerics.rounding import round_down
from ...numerics.sampling import generator, whole_bases
from ...settings.files import PathLike
from ..design.plan import Plan
from ..design.quieting import cost_horizon
from ..final_check.contact import as_judged, basin_in_contact, judged_by
from ..final_check.fresh import fresh_starts, from_fresh_starts
from ..record import make_gain
from .entries import Rival, entries_for, is_stated, rival_name

RESTING_DEADLINES = 4
"""A run at rest lasts this many deadlines. Its second half is measured."""


def check(
    gain: Gain | PathLike | Sequence[Gain | PathLike], task: Any = None, **settings: Any
) -> dict[str, Any]:
    """Return what `dann check --json` prints, for a gain or a list of them.

    `task` is anything that `anneal` takes. By default it is the first gain's own.
    """
    given: Sequence[Any] = gain if isinstance(gain, list | tuple) else [gain]
    if not given:
        raise InputError("there is no gain to check.")
    first, *rivals = (
        Rival(each, f"gain {index}" if len(given) > 1 else "")
        if isinstance(each, Gain)
        else Rival(Gain.load(each), str(each))
        for index, each in enumerate(given, start=1)
    )
    return judge(first.gain, task, settings, first.origin, rivals=rivals).to_dict()


def judge(
    gain: Gain,
    task: Any,
    settings: Mapping[str, Any],
    origin: str = "",
    say: Callable[[str], object] = lambda progress: None,
    rivals: Sequence[Rival] = (),
) -> Judgement:
    """Return the figures of the gain, and of its baseline with the same weights, on equal terms.

    Args:
        gain: the gain to judge.
        task: anything that `anneal` takes; None for the gain's own.
        settings: changes to that task.
        origin: the gain's file, for messages.
        say: called with a line of progress.
        rivals: further gains, to be judged on the same robot and from the same starts.
    """
    entries = entries_for(gain, task, settings, origin, rivals)
    gains = {"gain": Rival(gain, origin)} | {rival_name(i): each for i, each in enumerate(rivals)}
    labels = {name: each.origin for name, each in gains.items() if rivals}
    plans = {name: each for name, (each, _) in entries.items()}
    plan = plans["gain"]
    criterion = judged_by(plan)

    with ExitStack() as stack:
        searches = {
            name: stack.enter_context(closing(plans[name].basin_search())) for name in plans
        }
        basins = {}
        for name, (_, matrix) in entries.items():
            say(f"{labels.get(name, name)}: searching the basin")
            basins[name] = _confirmed_basin(plans[name], searches[name], matrix)

        radii = [basin.radius for basin in basins.values() if basin.radius > 0]
        well_inside = min(radii, default=math.inf) / 2
        radius = plan.starts.radius
        if not _radius_is_stated(gain, task, settings):  # Ours is no promise of this gain's.
            radius = round_down(min(radius, well_inside))
        start = _start(plan, min(well_inside, radius))
        loop = as_judged(searches["gain"].loop)
        conditions = TestConditions(loop, criterion, start, plan.starts.seed)
        fresh = fresh_starts(plan, loop, radius)

        has_hardware = bool(loop.channel.slack)
        contenders = {}
        for name, (_, matrix) in entries.items():
            say(f"{labels.get(name, name)}: recoveries and sweeps")
            own = replace(conditions, loop=as_judged(searches[name].loop))
            contenders[name] = _contender(
                plans[name], searches[name], own, fresh, matrix, basins[name], has_hardware
            )
            source = gains.get(name, gains["gain"]).gain
            if source.wheel_settings is not None:
                guard = source.wheel_settings
                whole = make_gain(plans[name], matrix, {}, source.envelope, guard=guard)
                contenders[name] = replace(contenders[name], tracking=track(whole, own.loop))

    each = {
        name: _alone(entrant, plans[name], conditions, radius, contenders[name], say)
        for name, entrant in gains.items()
    }
    if not rivals:
        return replace(each["gain"], contenders=contenders)
    warnings = [f"{alone.name}: {text}" for alone in each.values() for text in alone.warnings]
    return replace(each["gain"], contenders=contenders, warnings=warnings, each=each)


def _alone(
    entrant: Rival,
    plan: Plan,
    conditions: TestConditions,
    radius: float,
    contender: Contender,
    say: Callable[[str], object],
) -> Judgement:
    """Return the judgement of one gain with no other beside it, after a trial of its swing-up."""
    gain = entrant.gain
    conditions = replace(conditions, loop=contender.loop)
    warnings = _warnings(gain, conditions, contender)
    swing = None
    if gain.swing_settings is not None:
        from ..train.swing_up import problem_of  # It loads the planner, which takes 0.3 s.

        swing = try_swing(gain, problem_of(plan), generator(plan.starts.seed, "report"), say)
    name = entrant.origin or "the gain"
    return Judgement(name, gain, conditions, radius, {"gain": contender}, warnings, swing)


def _radius_is_stated(gain: Gain, task: Any, settings: Mapping[str, Any]) -> bool:
    """Return whether the user or the task states a radius."""
    if task is None:
        return bool((gain.task | dict(settings)).get("radius"))
    return is_stated("radius", task, settings)


def _confirmed_basin(plan: Plan, search: BasinSearch, K: Array) -> Basin:
    """Return the basin on the model, shrunk until the simulator recovers from its edge too."""
    loop = search.loop
    states = len(loop.Q)
    if plan.training.exact_costs:
        is_stable = LinearLoop(loop).is_stable(K)
        return Basin(math.inf if is_stable else 0.0, np.eye(1, states))

    if loop.properties.may_slip:
        return basin_in_contact(plan, loop, K, search.basin(K, count=1000, precision=5e-3))
    if loop.system.has_graph:
        found = search.basin(K, count=2048, precision=2e-4)
    else:
        found = search.basin(K, count=1000, precision=1e-2)
    fresh = replace(plan.starts, radius=1.0).draw(loop, whole_bases(16, states), "report")
    directions = np.vstack([found.weakest[:4] * loop.scale, fresh.starts])

    radius = found.radius
    while 1e-3 * found.radius < radius < math.inf:
        edge = Batch(0.998 * radius * directions)
        if loop.simulate(K, edge, plan.criterion, to_first_fall=True).recovered.all():
            break
        if radius > found.radius / 2:  # By 1%, and then by twice as much in all each time.
            radius -= max(0.01 * radius, found.radius - radius)
        else:
            radius /= 2
    return replace(found, radius=max(radius, 0.0))


def _start(plan: Plan, radius: float) -> Array:
    """Return the task's start, or else an error of this size along the most unstable motion."""
    loop = plan.loop
    stated = loop.properties.start_error(plan.request.start or {})
    if stated.any():
        return stated

    direction = loop.properties.falling_direction
    if direction is None:
        A, _ = plant_matrices(loop)
        poles, modes = np.linalg.eig(A)
        mode = modes[:, np.argmax(np.abs(poles))]
        direction = (mode / mode[np.argmax(np.abs(mode))]).real
    return np.asarray(radius * direction / loop.size(direction))


def _contender(
    plan: Plan,
    search: BasinSearch,
    conditions: TestConditions,
    fresh: Batch,
    K: Array,
    basin: Basin,
    has_hardware: bool,
) -> Contender:
    """Return all the figures of one gain. With `has_hardware`, they are those of a real robot."""
    loop = conditions.loop
    from_fresh = from_fresh_starts(loop, K, fresh, conditions.criterion)

    nearest = min(loop.size(fresh.starts[0]), loop.size(conditions.start))
    criterion = conditions.criterion.for_starts_of(float(nearest))
    from_start = verify(loop, K, Batch(conditions.start[None]), criterion, record=True)

    cost = None
    at_rest = None
    if has_hardware:
        sweeps = HardwareSweeps(conditions, K).all()
        cost = _measured_cost(plan, loop, K, fresh)
        at_rest = _runs_at_rest(conditions, K)
    else:
        sweeps = conditions.sweeps(K, search)

    return Contender(
        loop=loop,
        K=K,
        fresh=from_fresh,
        from_start=from_start,
        small_signal_cost=LinearLoop(plan.loop).cost(K),
        basin=basin,
        recovers=search.recovers(K),
        settling_time=_settling_time(conditions, K, from_start),
        poles=margins.poles(loop, K),
        margins=margins.margins(loop, K),
        sweeps=sweeps,
        sag=sag(loop, K, conditions.criterion) if loop.properties.fixed_link else None,
        cost=cost,
        at_rest=at_rest,
    )


def _measured_cost(plan: Plan, loop: Loop, K: Array, fresh: Batch) -> float:
    """Return the cost of the fresh starts in the simulator; infinity if one of them falls."""
    horizon = plan.training.horizon if loop.is_rough else cost_horizon(loop)
    costs = run_long(loop, K, fresh, horizon).costs(horizon)
    return float(costs.mean() * len(loop.Q) / loop.size(fresh.starts[0]) ** 2)


def _runs_at_rest(conditions: TestConditions, K: Array) -> LongRuns:
    """Return long runs from the start, with the sensors' zeros off by various amounts."""
    loop = conditions.loop
    builds = np.array(
        [loop.properties.parameters.scaled(offset=share) for share in (1.0, -1.0, 0.4, -0.7)]
    )
    batch = Batch(np.tile(conditions.start, (len(builds), 1)), builds)
    periods = RESTING_DEADLINES * conditions.criterion.periods(loop.system.period)
    return run_long(loop, K, batch, periods)


def _settling_time(conditions: TestConditions, K: Array, from_start: Verdict) -> float | None:
    """Return the seconds to settle to 2% or the band: infinite if too late, None after a fall."""
    if not from_start.recovered:
        return None
    loop = conditions.loop
    if conditions.criterion.is_band:
        return settling_time(loop, from_start.runs, floor=conditions.criterion.tolerance)
    seconds = settling_time(loop, from_start.runs)
    if math.isinf(seconds):  # Under a loose tolerance, the run has ended before it got to 2%.
        start = Batch(conditions.start[None])
        whole_run = loop.simulate(K, start, conditions.criterion, record=True, to_deadline=True)
        seconds = settling_time(loop, whole_run)
    return seconds


def _warnings(gain: Gain, conditions: TestConditions, own: Contender) -> list[str]:
    """Return what the gain's anneal warned of, and then what is new on the system at hand."""
    loop = conditions.loop
    current = [
        *loop.system.warnings,
        *cautions.drift_to_stops(loop),
        *cautions.slow_settling(loop, own.K),
    ]
    if 0 < own.basin.radius < math.inf:
        current += cautions.speed_limits(loop, own.K, conditions.criterion, own.basin)

    # The anneal may have known the same robot by another file's name, and with other figures.
    known = [without_figures(warning) for warning in gain.warnings]
    warnings = gain.warnings
    for warning in current:
        wording = without_figures(warning.removeprefix(f"{loop.properties.source}: "))
        if not any(earlier.endswith(wording) for earlier in known):
            warnings.append(warning)
    return warnings
