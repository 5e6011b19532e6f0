"""`dann check`: judging any gain beside LQR, in PyBullet and from starts that training never saw."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..analysis import baselines, cautions, margins
from ..analysis.basin import Basin, BasinSearch
from ..analysis.judgement import Contender, Judgement
from ..analysis.sag import resting_errors, sag, unaided
from ..analysis.sweeps import Bench
from ..errors import NoGainError, gist, warn
from ..gain import Gain
from ..loop.linear import LinearLoop
from ..loop.linearization import plant_matrices
from ..loop.recovery import settling_time
from ..loop.starts import Batch
from ..numerics.arrays import Array
from ..numerics.rounding import round_down
from ..numerics.sampling import whole_bases
from ..robot import scales
from ..settings.files import PathLike
from ..systems.build import read_task
from ..systems.robot import RobotSystem
from .fitting import fit
from .plan import Plan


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
    plan, K = fit(gain, task, settings, origin)
    gains = {"gain": K}
    try:
        gains["lqr"] = baselines.lqr(plan.loop)
    except NoGainError as error:
        warn(f"there is no LQR to compare with: {error.reason}")

    with closing(plan.basin_search()) as search:
        basins = {}
        for name, each in gains.items():
            say(f"{name}: searching the basin")
            basins[name] = _confirmed_basin(plan, search, each)
        reach = min((found.radius for found in basins.values() if found.radius), default=math.inf)
        radius = plan.starts.radius
        # A radius that we derived is no promise of this gain's.
        if not _states_radius(gain, task, settings):
            radius = round_down(min(radius, reach / 2))
        start = _start(plan, min(reach / 2, radius))
        bench = Bench(search.loop, plan.criterion, start, plan.starts.seed)
        count = whole_bases(32, len(plan.loop.Q))
        starts = replace(plan.starts, radius=radius).draw(search.loop, count, "report")
        contenders = {}
        for name, each in gains.items():
            say(f"{name}: recoveries and sweeps")
            contenders[name] = _contender(plan, bench, starts, each, basins[name])
    recovers = {name: search.recovers(each) for name, each in gains.items()}
    warnings = _warnings(gain, search, K, basins["gain"])
    return Judgement(origin or "the gain", gain, bench, radius, contenders, recovers, warnings)


def _states_radius(gain: Gain, task: Any, settings: Mapping[str, Any]) -> bool:
    """Return whether the user or the gain's own task states a radius."""
    if task is None:
        return bool((gain.task | dict(settings)).get("radius"))
    return read_task(task, settings)[0].radius is not None


def _warnings(gain: Gain, fine: BasinSearch, K: Array, basin: Basin) -> list[str]:
    """Return what the gain's anneal warned of, and then what is new about the system that it is judged on."""
    loop, system = fine.loop, fine.loop.system
    fresh = [
        *system.warnings,
        *cautions.drift_to_stops(loop),
        *cautions.slow_settling(loop, K),
    ]
    label = ""
    if isinstance(system, RobotSystem):
        label = f"{system.robot.tree.description.label}: "  # The anneal knew the same robot by its file's name.
        if 0 < basin.radius < math.inf:
            fresh += cautions.speed_limits(
                loop, system, K, fine.criterion, basin.radius, basin.weakest[:1]
            )
    known = [gist(old) for old in gain.warnings]
    new = [
        each
        for each in fresh
        if not any(old.endswith(gist(each.removeprefix(label))) for old in known)
    ]
    return [*gain.warnings, *new]


def _confirmed_basin(plan: Plan, fine: BasinSearch, K: Array) -> Basin:
    """Search on the model, which has the same step, then shrink until the system's own step agrees."""
    system = fine.loop.system
    if plan.training.exact_costs:
        return Basin(
            math.inf if LinearLoop(fine.loop).radius(K) < 1 else 0.0, np.eye(1, len(plan.loop.Q))
        )
    found = fine.basin(
        K, precision=2e-4 if system.has_graph else 1e-2, count=2048 if system.has_graph else 1000
    )
    fresh = (
        replace(plan.starts, radius=1.0)
        .draw(fine.loop, whole_bases(16, len(plan.loop.Q)), "report")
        .starts
    )
    edge, radius = np.vstack([found.weakest[:4] * fine.loop.scale, fresh]), found.radius
    while (
        1e-3 * found.radius < radius < math.inf
        and not fine.loop.simulate(K, Batch(0.998 * radius * edge), fine.criterion).recovered.all()
    ):
        radius -= (
            max(0.01 * radius, found.radius - radius) if radius > found.radius / 2 else radius / 2
        )
    return replace(found, radius=max(radius, 0.0))


def _start(plan: Plan, radius: float) -> Array:
    """The task's start, or else one along the most unstable motion."""
    system = plan.loop.system
    if isinstance(system, RobotSystem):
        if (stated := system.robot.offset(plan.request.start or {})).any():
            return stated
        direction = system.robot.at_rest(scales.falling_direction(system.robot))
    else:
        poles, vectors = np.linalg.eig(plant_matrices(plan.loop)[0])
        mode = vectors[:, np.argmax(np.abs(poles))]
        direction = (mode / mode[np.argmax(np.abs(mode))]).real
    return np.asarray(radius * direction / plan.loop.size(direction))


def _contender(plan: Plan, bench: Bench, starts: Batch, K: Array, basin: Basin) -> Contender:
    loop, system = bench.loop, bench.loop.system
    rule = replace(
        bench.rule, tolerance=min(bench.rule.tolerance, float(loop.size(starts.starts[0])) / 10)
    )
    # A variant bears its own weight, so it recovers to where it rests, which is off a pose that gravity loads.
    rest = 0.0 if starts.factors is None else resting_errors(loop, K, starts.factors, rule)
    fresh = unaided(loop).simulate(K, starts, rule, rest=rest).recovered
    fine_enough = replace(rule, tolerance=min(rule.tolerance, float(loop.size(bench.start)) / 10))
    run = loop.simulate(K, Batch(bench.start[None]), fine_enough, record=True)
    stable, sweeps = LinearLoop(loop).radius(K) < 1, bench.sweeps(K)
    margin = margins.margins(loop, K)
    figures = {
        "holds": bool(stable and fresh.all() and run.recovered[0]),
        "stable": stable,
        "recovered": int(fresh.sum()),
        "starts": len(fresh),
        "recovers_from_start": bool(run.recovered[0]),
        "K": K.tolist(),
        "small_signal_cost": LinearLoop(plan.loop).cost(K),
        "basin": basin.radius,
        "basin_is_estimate": True,
        "worst_direction": dict(zip(system.states, basin.direction.tolist(), strict=True))
        if 0 < basin.radius < math.inf
        else None,
        "settling_time": settling_time(loop, run) if run.recovered[0] else None,
        "peak_effort": dict(zip(system.inputs, run.peak_effort[0].tolist(), strict=True)),
        "poles": [[pole.real, pole.imag] for pole in margins.poles(loop, K)],
        "gain_margin": list(margin.gain) if margin else None,
        "phase_margin": margin.phase if margin else None,
        "survives": {name: asdict(found) for name, found in sweeps.items()},
    }
    if isinstance(system, RobotSystem):
        figures["mass_offset"] = asdict(sag(loop, system, K, bench.rule))
    return Contender(K, basin, figures)
