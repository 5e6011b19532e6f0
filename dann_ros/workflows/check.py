"""`dann check`: judging any gain beside LQR, in PyBullet and from starts that training never saw."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..analysis import baselines, cautions, margins
from ..analysis.basin import Basin
from ..analysis.judgement import Contender, Judgement
from ..analysis.sag import resting_errors, sag, unaided
from ..analysis.sweeps import Bench
from ..analysis.verify import draw, whole_frames
from ..errors import NoGainError, gist, warn
from ..gain import Gain
from ..loop.linear import LinearLoop
from ..loop.problem import Batch
from ..loop.recovery import follow, settling_time
from ..numerics.arrays import Array
from ..robot import scales
from ..settings.files import PathLike
from ..systems.build import read_task
from ..systems.robot import RobotSystem
from .measures import fit
from .recipe import Recipe


def check(gain: Gain | PathLike, task: Any = None, **settings: Any) -> dict[str, Any]:
    """Return what `dann check --json` prints. `task` is anything that `anneal` takes; by default, the gain's own."""
    loaded, origin = (gain, "") if isinstance(gain, Gain) else (Gain.load(gain), str(gain))
    return judge(loaded, task, settings, origin).to_dict()


def judge(
    gain: Gain,
    task: Any,
    settings: Mapping[str, Any],
    origin: str = "",
    say: Callable[[str], object] = str,
) -> Judgement:
    """Measure the gain and LQR of the same weights under the same conditions."""
    recipe, K = fit(gain, task, settings, origin)
    states_radius = (
        gain.task | dict(settings) if task is None else read_task(task, settings)[0].to_dict()
    ).get("radius")
    gains = {"gain": K}
    try:
        gains["lqr"] = baselines.lqr(recipe.problem)
    except NoGainError as error:
        warn(f"there is no LQR to compare with: {error.args[0]}")
    with closing(recipe):
        fine, basins = recipe.fine, {}
        for name, each in gains.items():
            say(f"{name}: searching the basin")
            basins[name] = _confirmed_basin(fine, each)
        # A radius that we derived is no promise of this gain's, so it is only held to one that the task states.
        reach = min((found.radius for found in basins.values() if found.radius), default=math.inf)
        radius = (
            recipe.radius if states_radius else scales.round_down(min(recipe.radius, reach / 2))
        )
        bench = Bench(
            fine.problem,
            recipe.rule,
            _start(recipe, min(reach / 2, radius)),
            recipe.task.seed,
        )
        starts = draw(fine.problem, recipe.task, radius, whole_frames(32, K.shape[1]), "report")
        contenders = {}
        for name, each in gains.items():
            say(f"{name}: recoveries and sweeps")
            contenders[name] = _contender(recipe, bench, starts, each, basins[name])
    recovers = {name: fine.recovers(each) for name, each in gains.items()}
    warnings = _warnings(gain, fine, K, basins["gain"])
    return Judgement(origin or "the gain", gain, bench, radius, contenders, recovers, warnings)


def _warnings(gain: Gain, fine: Recipe, K: Array, basin: Basin) -> list[str]:
    """Return what the gain's anneal warned of, and then what is new about the system that it is judged on."""
    problem, system = fine.problem, fine.problem.system
    fresh = [
        *system.warnings,
        *cautions.drift_to_stops(problem),
        *cautions.slow_settling(problem, K),
    ]
    label = ""
    if isinstance(system, RobotSystem):
        label = f"{system.robot.tree.description.label}: "  # The anneal knew the same robot by its file's name.
        if 0 < basin.radius < math.inf:
            fresh += cautions.speed_limits(
                problem, system, K, fine.rule, basin.radius, basin.weakest[:1]
            )
    known = [gist(old) for old in gain.warnings]
    new = [
        each
        for each in fresh
        if not any(old.endswith(gist(each.removeprefix(label))) for old in known)
    ]
    return [*gain.warnings, *new]


def _confirmed_basin(fine: Recipe, K: Array) -> Basin:
    """Search on the model, which has the same step, then shrink until the system's own step agrees."""
    system = fine.problem.system
    if fine.task.costs == "exact":
        return Basin(
            math.inf if LinearLoop(fine.problem).radius(K) < 1 else 0.0, np.eye(1, K.shape[1])
        )
    found = fine.basin(
        K, precision=2e-4 if system.has_graph else 1e-2, count=2048 if system.has_graph else 1000
    )
    fresh = draw(fine.problem, fine.task, 1.0, whole_frames(16, K.shape[1]), "report").starts
    edge, radius = np.vstack([found.weakest[:4] * fine.problem.scale, fresh]), found.radius
    while (
        1e-3 * found.radius < radius < math.inf
        and not follow(fine.problem, K, Batch(0.998 * radius * edge), fine.rule).recovered.all()
    ):
        radius -= (
            max(0.01 * radius, found.radius - radius) if radius > found.radius / 2 else radius / 2
        )
    return replace(found, radius=max(radius, 0.0))


def _start(recipe: Recipe, radius: float) -> Array:
    """The task's start, or else one along the most unstable motion."""
    system = recipe.problem.system
    if isinstance(system, RobotSystem):
        if (stated := system.robot.offset(recipe.task.start or {})).any():
            return stated
        direction = system.robot.at_rest(scales.falling_direction(system.robot))
    else:
        poles, vectors = np.linalg.eig(recipe.problem.linearization[0])
        mode = vectors[:, np.argmax(np.abs(poles))]
        direction = (mode / mode[np.argmax(np.abs(mode))]).real
    return np.asarray(radius * direction / recipe.problem.size(direction))


def _contender(recipe: Recipe, bench: Bench, starts: Batch, K: Array, basin: Basin) -> Contender:
    problem, system = bench.problem, bench.problem.system
    rule = replace(
        bench.rule, tolerance=min(bench.rule.tolerance, float(problem.size(starts.starts[0])) / 10)
    )
    # A variant bears its own weight, so it recovers to where it rests, which is off a pose that gravity loads.
    rest = 0.0 if starts.factors is None else resting_errors(problem, K, starts.factors, rule)
    fresh = follow(unaided(problem), K, starts, rule, rest=rest).recovered
    fine_enough = replace(
        rule, tolerance=min(rule.tolerance, float(problem.size(bench.start)) / 10)
    )
    run = follow(problem, K, Batch(bench.start[None]), fine_enough, keep=True)
    stable, sweeps = LinearLoop(problem).radius(K) < 1, bench.sweeps(K)
    figures = {
        "holds": bool(stable and fresh.all() and run.recovered[0]),
        "stable": stable,
        "recovered": int(fresh.sum()),
        "starts": len(fresh),
        "recovers_from_start": bool(run.recovered[0]),
        "K": K.tolist(),
        "small_signal_cost": LinearLoop(recipe.problem).cost(K),
        "basin": basin.radius,
        "basin_is_estimate": True,
        "worst_direction": dict(zip(system.states, basin.direction.tolist(), strict=True))
        if 0 < basin.radius < math.inf
        else None,
        "settling_time": settling_time(problem, run) if run.recovered[0] else None,
        "peak_effort": dict(zip(system.inputs, run.peak_effort[0].tolist(), strict=True)),
        "poles": margins.poles(problem, K),
        **margins.margins(problem, K),
        "survives": {name: asdict(found) for name, found in sweeps.items()},
    }
    if isinstance(system, RobotSystem):
        figures["mass_offset"] = asdict(sag(problem, system, K, bench.rule))
    return Contender(K, basin, figures)
