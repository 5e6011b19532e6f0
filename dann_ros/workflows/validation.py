"""The final check of an annealed gain, and what the controller needs to know of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..analysis import cautions, verify
from ..analysis.basin import Basin, BasinSearch
from ..errors import NoGainError, warn
from ..gain.result import Deployment, FinalCheck, Safety
from ..loop.loop import Loop
from ..loop.starts import Batch
from ..numerics.arrays import Array
from ..numerics.sampling import directions, generator, whole_bases
from ..robot import scales
from ..systems.robot import RobotSystem
from . import explain
from .plan import Plan


class NoDelayMarginError(NoGainError):
    """The gain is unstable under one more period of delay, and the defaults may be changed."""


@dataclass(frozen=True)
class Validation:
    """What the final check found.

    Attributes:
        check: the figures for the gain's result.
        envelope: the error of each state past which the robot has fallen, in rad or m.
        start: each joint's offset from the pose when the plant begins; None if there is no plant.
    """

    check: FinalCheck
    envelope: dict[str, float] = field(default_factory=dict)
    start: dict[str, float] | None = None


def validate(plan: Plan, search: BasinSearch, K: Array) -> Validation:
    """Check K undamped, from fresh starts, on the loop of `search`. Return what was found.

    Raises:
        NoGainError: if a start does not recover, or the loop is unstable.
        NoDelayMarginError: if gentler defaults should be tried.
    """
    loop = search.loop
    if plan.uses_model:
        for message in cautions.slow_settling(loop, K):
            warn(message)

    fresh = plan.starts.draw(loop, _fresh_start_count(plan), "check")
    criterion = plan.criterion.for_starts_of(plan.starts.radius)
    verdict = verify.verify(loop, K, fresh, criterion, plan.uses_model)
    if not verdict.holds:
        raise NoGainError(explain.failed_check(plan, verdict), 1.0)

    basin = _basin(plan, search, K)
    check = FinalCheck(len(fresh), verdict.recovered, basin.radius if basin else None)
    if not isinstance(loop.system, RobotSystem):
        return Validation(check)

    if basin is None or math.isinf(basin.radius):
        basin = Basin(plan.starts.radius, weakest=np.empty((0, len(loop.Q))))
    has_delay_margin = _has_delay_margin(plan, loop, K)
    start = _plant_start(plan, loop, basin)
    peaks = _largest_errors(plan, loop, K, start, basin)
    peaks = np.maximum(verdict.runs.peak_error.max(axis=0), peaks)
    deployment = Deployment(
        physics_step=loop.system.period / loop.system.substeps,
        extra_delay_stable=has_delay_margin,
        safety=_safety(plan, loop, K),
        fixed_link=loop.system.robot.tree.root,
    )
    _warn_of_the_real_robot(plan, loop, K, basin)
    envelope = verify.envelope(loop.system, peaks)
    return Validation(replace(check, deployment=deployment), envelope, start)


def _fresh_start_count(plan: Plan) -> int:
    """Return how many starts are checked: whole bases, and just one where rollouts are costly."""
    states = len(plan.loop.Q)
    if plan.loop.system.batched:
        return whole_bases(128, states)
    if plan.is_costly:
        return states
    return whole_bases(16, states)


def _basin(plan: Plan, search: BasinSearch, K: Array) -> Basin | None:
    """Return the basin of K, or None where no fused engine can search for it."""
    if not (plan.uses_model and plan.loop.system.has_graph) or plan.training.exact_costs:
        return None
    if plan.is_costly:
        basin = search.basin(K, count=1000, precision=5e-3)
    else:
        basin = search.basin(K)
    if basin.radius < plan.starts.radius:
        warn(
            f"the basin, about {basin.radius:.3g}, is less than the radius of "
            f"{plan.starts.radius:g}: some starts fall."
        )
    return basin


def _has_delay_margin(plan: Plan, loop: Loop, K: Array) -> bool:
    """Return whether K survives one more period of delay, and warn if it does not.

    Raises:
        NoDelayMarginError: in place of the warning, if the period and the weights were derived.
    """
    if verify.survives_extra_delay(loop, K, plan.starts, plan.criterion, plan.uses_model):
        return True
    message = (
        f"the gain is unstable under one more period of delay ({loop.system.period:g} s) "
        "than it was told of."
    )
    request = plan.request
    if request.period is None and request.q is None and request.r is None:
        raise NoDelayMarginError(message, 1.0)
    warn(f"{message} Shorten the period, raise r, or set delay.")
    return False


def _plant_start(plan: Plan, loop: Loop, basin: Basin) -> dict[str, float]:
    """Return the task's start, or else half the basin along the most unstable motion."""
    if plan.request.start is not None:
        return plan.request.start
    robot = loop.system.robot  # type: ignore[attr-defined]
    direction = scales.falling_direction(robot)
    offsets = 0.5 * basin.radius * direction / loop.size(robot.at_rest(direction))
    negligible = 1e-4 * np.abs(offsets).max()
    start = {}
    for joint, offset in zip(robot.tree.joints, offsets.tolist(), strict=True):
        if abs(offset) > negligible:
            start[joint] = float(f"{offset:.4g}")
    return start


def _largest_errors(
    plan: Plan, loop: Loop, K: Array, start: dict[str, float], basin: Basin
) -> Array:
    """Return each state's largest error in recoveries from the start and from the basin's edge.

    Warns if the start does not recover.
    """
    worst = basin.weakest[:1]
    others = directions(4, len(loop.Q), generator(0, "check"))
    on_the_edge = 0.99 * basin.radius * loop.scale * np.vstack([worst, -worst, others])
    batch = Batch(np.vstack([loop.system.robot.offset(start), on_the_edge]))  # type: ignore[attr-defined]

    # The peaks are over long before the error is within the tolerance.
    loose = replace(plan.criterion, tolerance=max(basin.radius / 2, plan.criterion.tolerance))
    runs = loop.simulate(K, batch, loose)
    start_recovers = runs.recovered[0]
    if plan.request.start is not None:  # The user's own start need not be inside the basin.
        start_recovers = loop.simulate(K, batch[:1], plan.criterion).recovered[0]
    if not start_recovers:
        warn(f"start: the gain does not recover from {start}.")

    peaks = runs.peak_error[runs.recovered].max(axis=0, initial=0.0)
    return np.asarray(np.maximum(peaks, basin.radius * loop.scale))


def _safety(plan: Plan, loop: Loop, K: Array) -> Safety:
    """Return the limits that the controller is to watch."""
    system = loop.system
    stops = {}
    lowest = (system.x0 + system.lower).tolist()
    highest = (system.x0 + system.upper).tolist()
    for name, low, high in zip(system.states, lowest, highest, strict=True):
        if math.isfinite(high - low):
            stops[name] = (low, high)
    bodies = system.robot.tree.bodies  # type: ignore[attr-defined]
    units = {name: body.unit for name, body in zip(system.states, bodies, strict=False)}
    return Safety(verify.slowest_period(loop, K, plan.uses_model), stops, units)


def _warn_of_the_real_robot(plan: Plan, loop: Loop, K: Array, basin: Basin) -> None:
    """Warn of what the model leaves out: speed limits, and the sag that a mass error causes."""
    system = loop.system
    assert isinstance(system, RobotSystem)
    if not plan.uses_model:
        loop = replace(loop, system=system.as_black_box())
    for message in cautions.speed_limits(
        loop, system, K, plan.criterion, basin.radius, basin.weakest[:1]
    ):
        warn(message)
    if "mass" in plan.starts.spread:
        mass_error = plan.starts.spread["mass"]
        for message in cautions.sag_in_spread(loop, system, K, plan.criterion, mass_error):
            warn(message)
