"""From a task to a plan: giving a value to every setting that was left on `auto`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...engines.choice import BEST, Compute
from ...errors import InputError, prefix_errors, warn
from ...law import Signal
from ...law.choice import law_settings
from ...loop.build import build_loop
from ...loop.criterion import RecoveryCriterion
from ...loop.linear import LinearLoop, steps_to_decay
from ...loop.loop import Loop
from ...loop.starts import Starts
from ...numerics.arrays import Array
from ...numerics.rounding import round_down
from ...numerics.sampling import whole_bases
from ...settings import limits, values
from ...settings.task import Task
from ...systems.base import System
from ...systems.steps.sticking import StickingSystem
from . import rehearsal, robust_rehearsal
from .compensation import compensated
from .plan import ADAM_RATE, DeadlineSource, Plan, Training, rollouts_are_costly
from .quieting import Candidate, cost_horizon, derive_band
from .separation import state_feedback

PAPER_RECIPE = {
    "costs": "sampled",
    "rollouts": 5000,
    "horizon": 1000,
    "descent": "adam",
    "steps": 200,
    "search": "binary",
}

WIDEST_BAND = 10.0
"""The most radii that the derived band of a step function may be."""

STICKING_HORIZON = 512
"""The periods that the cost of a step function with friction is summed over."""

PLACEHOLDER_DEADLINE = 2000
"""The periods that a start has to recover, where nothing is known of how fast the system is."""


def filled(task: Task, **defaults: Any) -> Task:
    """Return the task with these values for those of its settings that are on `auto`."""
    open_settings = {key: value for key, value in defaults.items() if getattr(task, key) is None}
    return replace(task, **open_settings)


def resolve(
    task: Task, system: System, rehearse: bool = True, signals: tuple[Signal, ...] = ()
) -> Plan:
    """Return the plan for a task. Only `start` is left open, since it needs the gain.

    Where a system has natural scales, as a robot does, its defaults are derived from those, and
    tried in a rehearsal unless `rehearse` is false. Any other system states its own.

    `signals` stands in for the system's own states, for a gain that wraps other angles or has moved
    along a free state.

    Raises:
        InputError: for settings that do not suit the system.
        NoGainError: if a rehearsal shows that no gain can be found.
    """
    if task.recipe == "paper":
        task = filled(task, **PAPER_RECIPE)

    deadline_source: DeadlineSource
    candidates: Sequence[Candidate] = ()
    rehearsed = None
    properties = system.plant_properties()
    natural = properties.natural_scales
    _require_one_law(task, not properties.channel.is_exact)
    if natural is not None:
        compute = _compute(task, default_precision="float32")
        method = rehearsal if properties.channel.is_exact else robust_rehearsal
        loop, starts, criterion, spread, candidates, rehearsed = method.derive_defaults(
            task, system, signals, natural, compute, rehearse
        )
        deadline_source = "estimated"
    else:
        stated = system.defaults()
        if task.band is not None and not system.has_graph:
            system = StickingSystem(system, task.radius or stated["radius"])
        loop = build_loop(system, task, stated.pop("q"), stated.pop("r"), signals)
        if not properties.channel.is_exact:
            properties.require_stabilizable()
            loop = compensated(loop)
            rehearsed = state_feedback(loop) if rehearse else None
        task = filled(task, **stated)
        spread = task.spread or {}
        starts = Starts(values.positive(task.radius), task.seed, spread)
        criterion = RecoveryCriterion(
            tolerance=task.tolerance or starts.radius / 100,
            deadline=task.deadline or PLACEHOLDER_DEADLINE * system.period,
        )
        if loop.is_rough:
            criterion = RecoveryCriterion(task.band or starts.radius, criterion.deadline, True)
        deadline_source = "placeholder"
    if task.band is not None and not loop.for_validation().is_rough:
        warn("band: is ignored, since nothing keeps this system's errors from decaying to zero.")
    if task.deadline is not None:
        deadline_source = "fixed"

    if deadline_source == "placeholder":
        periods = PLACEHOLDER_DEADLINE
    else:
        periods = math.ceil(criterion.deadline / loop.system.period)
    training = _training(task, loop, starts.radius, criterion, periods)
    training = replace(training, spread=spread, candidates=candidates, rehearsed=rehearsed)
    return Plan(loop, starts, criterion, training, deadline_source, task)


def with_deadline_for(plan: Plan, K: Array) -> Plan:
    """Return the plan with a deadline that is long enough for the slowest pole under K.

    A deadline that was stated stays as it is.
    """
    if plan.criterion.is_band:
        return _with_band_for(plan, K)
    if plan.deadline_source != "fixed":
        plan = _with_time_to_settle(plan, K)
    return _with_band_for(plan, K) if plan.loop.for_validation().is_rough else plan


def _with_time_to_settle(plan: Plan, K: Array) -> Plan:
    """Return the plan with a deadline by which small errors have decayed under K."""
    system = plan.loop.system
    if plan.deadline_source == "estimated":
        decay = 1e6
        most_periods = rehearsal.LONGEST_DEADLINE
    else:
        decay = 1e16
        most_periods = math.inf if plan.loop.is_linear else limits.HORIZON

    deadline = plan.criterion.deadline
    if plan.uses_model:
        spectral_radius = LinearLoop(plan.loop).radius(K)
        if spectral_radius < 1:
            periods = min(steps_to_decay(spectral_radius, decay), most_periods)
            needed = round_down(min(periods * system.period, limits.DEADLINE))
            deadline = max(deadline, needed)
    criterion = replace(plan.criterion, deadline=deadline)
    return replace(plan, criterion=criterion, deadline_source="fixed")


def _with_band_for(plan: Plan, K: Array) -> Plan:
    """Return the plan with the deadline and the band of K, as far as the task leaves them open."""
    request = plan.request
    if plan.loop.channel.is_exact:
        # With no model of its friction to show a slow instability, the band is from a shorter
        # run than is checked.
        deadline = plan.criterion.deadline
        band = request.band or derive_band(plan.loop, K, plan.starts, deadline / 2)
        band = request.band or min(band, WIDEST_BAND * plan.starts.radius)
    else:
        deadline = request.deadline or robust_rehearsal.deadline_for(plan.loop, K)
        band = request.band or derive_band(plan.loop, K, plan.starts, deadline)
    criterion = RecoveryCriterion(band, deadline, is_band=True)
    return replace(plan, criterion=criterion, deadline_source="fixed")


def first_gain(task: Task, loop: Loop) -> Array:
    """Return the gain that annealing starts from. Raises `InputError` if its shape is wrong."""
    if task.initial_gain is None:
        return np.zeros(loop.shape)
    with prefix_errors("initial_gain"):
        gain = values.matrix(task.initial_gain, *loop.shape)
    gain[:, list(loop.drifting)] = 0
    return gain


def _compute(task: Task, default_precision: str) -> Compute:
    """Return where the task asks for rollouts to run."""
    return Compute(
        engine=task.engine or BEST,
        device=task.device or BEST,
        precision=task.precision or default_precision,
        workers=task.workers or 0,
        scheduler=task.scheduler or "",
    )


def _training(
    task: Task,
    loop: Loop,
    radius: float,
    criterion: RecoveryCriterion,
    periods: int,
) -> Training:
    """Return how to anneal the loop, whose starts have `periods` in which to recover."""
    system = loop.system
    has_large_errors = radius * loop.scale.min() >= 1e-3
    single_is_enough = system.has_graph and not system.is_linear and has_large_errors
    compute = _compute(task, "float32" if single_is_enough else "float64")
    uses_model = compute.uses_model(system)
    if task.widen is not None and not (uses_model and system.has_graph):
        raise InputError(
            "widen: it takes millions of rollouts, so it needs a robot, A and B or "
            "paper_cartpole, and a model engine."
        )

    exact_costs = _has_exact_costs(task, loop)
    rollouts = 0
    horizon = 0
    if not exact_costs:
        rollouts = task.rollouts or _rollout_count(loop, criterion, uses_model)
        horizon = task.horizon or _horizon(loop, periods, uses_model)

    descent = task.descent or "quasi_newton"
    rate = task.rate
    if rate is None and descent == "adam":
        rate = ADAM_RATE / radius

    return Training(
        compute=compute,
        exact_costs=exact_costs,
        plain_sum=task.recipe == "paper",
        rollouts=rollouts,
        spread={},
        candidates=(),
        rehearsed=None,
        horizon=horizon,
        gradient=task.gradient or "own",
        descent=descent,
        steps=task.steps or 200,
        rate=rate or "searched",
        search=task.search or "aimed",
        growth_min=task.growth_min,
        growth_max=task.growth_max,
        first_discount=task.first_discount or "searched",
        first_gain=first_gain(task, loop),
        max_stages=task.max_stages,
        widen=task.widen or "off",
    )


def _horizon(loop: Loop, periods: int, uses_model: bool) -> int:
    """Return the longest rollout, where a start has `periods` in which to recover."""
    if loop.is_rough:
        return STICKING_HORIZON if loop.channel.is_exact else cost_horizon(loop)
    return min(limits.HORIZON, 2 * periods if uses_model else periods)


def _require_one_law(task: Task, has_hardware: bool) -> None:
    """Raise `InputError` if the task asks for another law, where it needs a compensator."""
    others = law_settings(task.to_dict())
    if others and has_hardware:
        raise InputError(
            f"{', '.join(others)}: chooses a law of its own, which cannot be combined with drives, "
            "sensors, friction, integral or outputs."
        )


def _has_exact_costs(task: Task, loop: Loop) -> bool:
    """Return whether costs are to come from Lyapunov equations."""
    is_possible = loop.is_linear and bool(np.isinf(loop.effort_limit).all())
    if task.costs == "exact" and loop.law_settings:
        raise InputError("costs: exact needs plain state feedback.")
    if task.costs == "exact" and not is_possible:
        raise InputError("costs: exact needs a linear system with no effort limit.")
    if task.costs is not None:
        return task.costs == "exact"

    names_a_gpu = task.device not in (None, "cpu")
    asks_for_rollouts = any((task.engine, task.scheduler, task.rollouts, task.horizon, names_a_gpu))
    return is_possible and not asks_for_rollouts


def _rollout_count(loop: Loop, criterion: RecoveryCriterion, uses_model: bool) -> int:
    """Return how many starts a cost is averaged over: fewer, the longer each one takes."""
    states = len(loop.Q)
    if not uses_model:
        count = 128 if loop.system.batched else 8
    elif rollouts_are_costly(loop, criterion, uses_model):
        count = max(states, 257 - states)  # Whole bases of at most 256 starts.
    elif not loop.channel.is_exact:
        count = 512
    else:
        count = 2048
    return whole_bases(count, states)
