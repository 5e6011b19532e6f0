"""The final check of an annealed gain, and what the controller needs to know of it."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...analysis import cautions, verify
from ...analysis.basin import Basin, BasinSearch
from ...analysis.robustness import requirements
from ...engines.workers import cores
from ...errors import NoGainError, warn
from ...gain import Gain
from ...gain.result import Deployment, FinalCheck, Safety
from ...law import Kind
from ...law.records.guard_settings import GuardSettings
from ...law.records.model import LinearModel
from ...law.records.wheel_settings import WheelSettings
from ...loop.batch import Batch
from ...loop.loop import Loop
from ...numerics.arrays import Array
from ...numerics.sampling import directions, generator, whole_bases
from ..design.plan import Plan
from ..record import make_gain
from . import driving, explain
from .contact import as_judged, confirm_in_contact, in_contact, judged_by, require_following
from .fresh import fresh_starts, from_fresh_starts

log = logging.getLogger("dann_ros")

ROOM = 1.1
"""A basin that is this many times the radius holds every start at that radius."""


@dataclass(frozen=True)
class Validation:
    """What the final check found.

    Attributes:
        check: the figures for the gain's result.
        envelope: the error of each state past which the robot has fallen, in rad or m.
        start: each joint's offset from the pose when the plant begins; None if there is no plant.
        guard: the settings of the law's guard, if it has one.
        lacks_delay_margin: whether it is unstable under one more period of delay.
        fails_at_radius: whether one of the starts of `dann check` does not recover.
        failures: why it is not to be run, though it stabilizes the system.
    """

    check: FinalCheck
    envelope: dict[str, float] = field(default_factory=dict)
    start: dict[str, float] | None = None
    guard: GuardSettings | WheelSettings | None = None
    lacks_delay_margin: bool = False
    fails_at_radius: bool = False
    failures: tuple[str, ...] = ()


def validate(plan: Plan, search: BasinSearch, K: Array) -> Validation:
    """Check K undamped, from fresh starts, on the loop of `search`. Return what was found.

    Raises:
        NoGainError: if a start does not recover, or the loop is unstable.
    """
    loop = search.loop
    if plan.uses_model:
        for message in cautions.slow_settling(loop, K):
            warn(message)

    fresh = plan.starts.draw(loop, _fresh_start_count(plan), "check")
    criterion = plan.criterion.for_starts_of(plan.starts.radius)
    processes = plan.training.compute.workers or cores()
    verdict = verify.verify(loop, K, fresh, criterion, plan.uses_model, processes=processes)
    if not verdict.holds:
        raise NoGainError(explain.failed_check(plan, verdict), 1.0)

    for message in cautions.wide_band(loop, criterion, plan.starts.radius):
        log.info("%s", message)

    basin = _basin(plan, search, K)
    contact = None
    if basin is not None and loop.properties.may_slip:
        contact = confirm_in_contact(plan, loop, K, basin)
        basin = contact.basin
    check = FinalCheck(verdict.starts, verdict.recovered, basin.radius if basin else None)
    at_radius = _failures_at_radius(plan, loop, K, basin)
    failures = at_radius + _failures_at_start(plan, loop, K)
    if not loop.properties.is_deployable:
        return Validation(check, fails_at_radius=bool(at_radius), failures=tuple(failures))

    if basin is None or math.isinf(basin.radius):
        basin = Basin(plan.starts.radius, weakest=np.empty((0, len(loop.Q))))
    tolerates = {}
    if loop.design is None:
        has_delay_margin = verify.survives_extra_delay(
            loop, K, plan.starts, plan.criterion, plan.uses_model
        )
    else:
        tolerates = requirements.tolerated(loop, K, plan.starts, criterion)
        has_delay_margin = requirements.is_stable(
            loop, K, loop.properties.parameters.scaled(late=1.0)
        )
        for message in requirements.shortfall(tolerates):
            warn(message)
    if not has_delay_margin:
        failures.append(
            f"it is unstable under one more period of delay ({loop.system.period:g} s), which "
            "topics can add, and training for that did not help. Shorten the period."
        )
    start = _plant_start(plan, loop, basin)
    peaks = _largest_errors(plan, loop, K, start, basin)
    peaks = np.maximum(verdict.runs.peak_error.max(axis=0), peaks)
    deployment = Deployment(
        physics_step=loop.system.period / loop.system.physics_steps,
        extra_delay_stable=has_delay_margin,
        safety=_safety(plan, loop, K),
        fixed_link=loop.properties.fixed_link,
        tolerates=tolerates,
        cost_terms=loop.describe_extra_terms(),
        model=None if loop.design else _model(plan, loop),
    )
    _warn_of_the_real_robot(plan, loop, K, basin)
    envelope = loop.plant.envelope(peaks)
    guard = loop.properties.guard(basin.radius or plan.starts.radius, loop.scale, loop.delay)
    if contact is not None and isinstance(guard, WheelSettings):
        require_following(loop, K)

        def gain_with(settings: WheelSettings) -> Gain:
            """Return the gain under a pilot with these settings."""
            return make_gain(plan, K, {}, envelope, guard=settings)

        guard = driving.within_reach(contact.engaging(guard), gain_with, in_contact(loop))
        guard, falls = driving.within_own_scene(guard, gain_with, loop.plant, plan.request)
        failures += falls
        driving.describe_limits(guard, plan.request)
    check = replace(check, deployment=deployment)
    guard = guard if loop.design else None
    return Validation(
        check, envelope, start, guard, not has_delay_margin, bool(at_radius), tuple(failures)
    )


def _failures_at_radius(plan: Plan, loop: Loop, K: Array, basin: Basin | None) -> list[str]:
    """Return a failure if the fresh starts of `dann check` do not all recover.

    They are not run where a basin with room vouches for them. It cannot for a variant that sags,
    or for a held robot that hunts.
    """
    radius = plan.starts.radius
    hunts = loop.is_rough and not loop.properties.may_slip
    if basin is None or not (basin.radius < ROOM * radius or plan.request.spread or hunts):
        return []
    loop = as_judged(loop)
    verdict = from_fresh_starts(loop, K, fresh_starts(plan, loop, radius), judged_by(plan))
    if verdict.holds:
        return []
    return [
        f"only {verdict.recovered} of {verdict.starts} further starts recover from the radius of "
        f"{radius:g} (SI), and its basin is {basin.radius:.3g}. Set a smaller radius."
    ]


def _failures_at_start(plan: Plan, loop: Loop, K: Array) -> list[str]:
    """Return a failure if it does not recover from the task's start."""
    start = loop.properties.start_error(plan.request.start or {})
    if not start.any():
        return []
    criterion = judged_by(plan).for_starts_of(min(plan.starts.radius, float(loop.size(start))))
    if as_judged(loop).simulate(K, Batch(start[None]), criterion).recovered[0]:
        return []
    return [
        f"it does not recover from its start, {plan.request.start} (rad or m). Set a smaller "
        "start, or a larger radius."
    ]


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
            f"the basin, about {basin.radius:.3g} (SI), is less than the radius of "
            f"{plan.starts.radius:g} (SI): some starts fall."
        )
    return basin


def _plant_start(plan: Plan, loop: Loop, basin: Basin) -> dict[str, float]:
    """Return the task's start, or else half the basin along the most unstable motion."""
    if plan.request.start is not None:
        return plan.request.start
    direction = loop.properties.falling_direction
    if direction is None:
        return {}
    offsets = 0.5 * basin.radius * direction / loop.size(direction)
    negligible = 1e-4 * np.abs(offsets).max()
    start = {}
    for signal, offset in zip(loop.signals, offsets.tolist(), strict=True):
        if abs(offset) > negligible:
            start[signal.joint] = float(f"{offset:.4g}")
    return start


def _largest_errors(
    plan: Plan, loop: Loop, K: Array, start: dict[str, float], basin: Basin
) -> Array:
    """Return each state's largest error in recoveries from the start and from the basin's edge."""
    worst = basin.weakest[:1]
    others = directions(4, len(loop.Q), generator(0, "check"))
    on_the_edge = 0.99 * basin.radius * loop.scale * np.vstack([worst, -worst, others])
    batch = Batch(np.vstack([loop.properties.start_error(start), on_the_edge]))

    # The peaks are over long before the error is within the tolerance.
    loose = plan.criterion.until_within(max(basin.radius / 2, plan.criterion.tolerance))
    runs = loop.simulate(K, batch, loose)
    peaks = runs.peak_error[runs.recovered].max(axis=0, initial=0.0)
    return np.asarray(np.maximum(peaks, basin.radius * loop.scale))


def _safety(plan: Plan, loop: Loop, K: Array) -> Safety:
    """Return the limits that the controller is to watch."""
    stops = {}
    units = {}
    for signal, position in zip(loop.signals, loop.system.x0.tolist(), strict=True):
        lowest, highest = signal.bounds
        if math.isfinite(highest - lowest):
            stops[signal.name] = (position + lowest, position + highest)
        if signal.kind is Kind.POSITION:
            units[signal.name] = signal.unit
    return Safety(verify.slowest_period(loop, K, plan.uses_model), stops, units)


def _model(plan: Plan, loop: Loop) -> LinearModel:
    """Return the linear model on which the controller tests the gains that are to replace this."""
    system = loop.system if plan.uses_model else loop.system.in_form(has_graph=False)
    return LinearModel(list(system.states), *system.linearization, loop.delay)


def _warn_of_the_real_robot(plan: Plan, loop: Loop, K: Array, basin: Basin) -> None:
    """Warn of what the model leaves out: speed limits, and the sag that a mass error causes."""
    if not plan.uses_model:
        loop = replace(loop, system=loop.system.in_form(has_graph=False))
    warnings = cautions.speed_limits(loop, K, plan.criterion, basin)
    if "mass" in plan.starts.spread and not len(loop.integral_weights):
        warnings += cautions.sag_in_spread(loop, K, plan.criterion, plan.starts.spread["mass"])
    for message in warnings:
        warn(message)
