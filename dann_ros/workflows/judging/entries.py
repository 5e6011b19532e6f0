"""Putting gains and their baseline on one robot, under one criterion."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...analysis import baselines
from ...analysis.robustness import requirements
from ...errors import InputError, NoGainError, warn
from ...gain import Gain
from ...law import Kind
from ...loop.criterion import RecoveryCriterion
from ...loop.linear import LinearLoop
from ...numerics.arrays import Array
from ...numerics.rounding import round_down
from ...settings.declarations import COMPENSATOR_SETTINGS
from ...settings.task import Task
from ...systems.build import read_task
from ..design import planning
from ..design.plan import Plan
from ..design.quieting import derive_band
from .fitting import fit
from .measures import lqg_beside

Entries = dict[str, tuple[Plan, Array]]
"""The plan and the K of each contender, by its name."""


class Rival(NamedTuple):
    """A further gain, and its file's name."""

    gain: Gain
    origin: str


def rival_name(index: int) -> str:
    """Return a rival's name among the contenders. The first gain's is "gain"."""
    return f"gain{index + 2}"


def entries_for(
    gain: Gain,
    task: Any,
    settings: Mapping[str, Any],
    origin: str = "",
    rivals: Sequence[Rival] = (),
) -> Entries:
    """Return the gain, any rivals, and its baseline if it has one.

    The plans differ only in their laws and periods. The arguments are those of `judge`.
    """
    plan, K = fit(gain, task, settings, origin)
    entries = {"gain": (plan, K)}
    source = Task.from_gain(gain.task, origin) if task is None and rivals else task
    for index, rival in enumerate(rivals):
        entries[rival_name(index)] = _fit_rival(rival, plan, source, settings)

    criterion = plan.criterion
    if rivals and not is_stated("deadline", task, settings):
        criterion = replace(
            criterion, deadline=_longest_deadline(entries, [gain, *(r.gain for r in rivals)])
        )
    try:
        entries |= _baseline(plan)
    except NoGainError as error:
        warn(f"there is no LQR to compare with: {error.reason}")
    criterion = _with_shared_band(criterion, entries)
    return {name: (replace(each, criterion=criterion), K) for name, (each, K) in entries.items()}


def is_stated(name: str, task: Any, settings: Mapping[str, Any]) -> bool:
    """Return whether the user states a setting, or a task that the user gave does."""
    if task is None:
        return settings.get(name) not in (None, "auto")
    stated, _ = read_task(task, settings)
    return getattr(stated, name) is not None


def _fit_rival(
    rival: Rival, first: Plan, source: Any, settings: Mapping[str, Any]
) -> tuple[Plan, Array]:
    """Return a rival on the first gain's robot, with its weights. It keeps its own integrators."""
    gain = rival.gain
    changes = {name: getattr(first.request, name) for name in COMPENSATOR_SETTINGS}
    changes["integral"] = None if gain.design is None else gain.task.get("integral")
    changes |= settings

    period = first.loop.system.period
    if first.request.urdf is not None:
        changes["sensors"] = _sensors_for(gain, first.request.sensors)
        if gain.design is not None and first.loop.design is None and "substeps" not in settings:
            changes["substeps"] = None  # An observer needs a finer model than state feedback.
        if "period" not in settings and not math.isclose(gain.period, period):
            changes |= _at_own_period(rival, first)
            period = gain.period
    share = period / first.loop.system.period  # A cost is a sum over periods.
    changes |= {"q": (share * first.loop.Q).tolist(), "r": (share * first.loop.R).tolist()}

    plan, K = fit(gain, source, changes, rival.origin)
    system, firsts = plan.loop.system, first.loop.system
    is_same = (system.states, system.inputs) == (firsts.states, firsts.inputs)
    if not is_same or not np.allclose(system.x0, firsts.x0):
        raise InputError(
            f"{rival.origin} drives other joints than the first gain, or holds another pose."
        )
    if not math.isclose(system.period, period):
        raise InputError(f"{rival.origin} has another period than the first gain.")

    for index, signal in enumerate(plan.loop.signals):
        if signal.free and not K[:, index].any() and index not in plan.loop.drifting:
            warn(
                f"{rival.origin} leaves {signal.name} to drift, which the first gain's weights "
                "do not allow. It so counts as unstable. List it first to allow that."
            )
    return plan, K


def _sensors_for(gain: Gain, sensors: Mapping[str, Any] | None) -> Mapping[str, Any] | None:
    """Return the robot's sensors, without the velocities that a compensator does not read."""
    if gain.design is None or gain.wheel_settings is not None:
        return sensors
    changed = dict(sensors or {})
    for signal in gain.state_signals:
        if signal.kind is Kind.VELOCITY and signal.name not in gain.measured:
            changed[signal.joint] = {**changed.get(signal.joint, {}), "velocity": False}
    return changed or None


def _at_own_period(rival: Rival, first: Plan) -> dict[str, Any]:
    """Return the settings that run a rival at its own period, with no less delay than the first."""
    period = rival.gain.period
    seconds = first.loop.delay * first.loop.system.period
    delay = math.ceil(seconds / period - 1e-9)
    if not math.isclose(delay * period, seconds):
        warn(
            f"{rival.origin} is checked with a delay of {delay * period:g} s in place of "
            f"{seconds:g} s, since a delay is a whole number of its periods."
        )
    return {"period": period, "delay": delay, "substeps": None, "horizon": None}


def _longest_deadline(entries: Entries, gains: Sequence[Gain]) -> float:
    """Return the longest deadline that any of the gains would be judged by alone, in s."""
    deadlines = []
    for (plan, K), gain in zip(entries.values(), gains, strict=True):
        deadlines.append(plan.criterion.deadline)
        recorded = gain.task.get("deadline")
        if isinstance(recorded, int | float) and math.isfinite(recorded):
            deadlines.append(float(recorded))
        elif LinearLoop(plan.loop).is_stable(K):
            request = replace(plan.request, deadline=None)
            open_plan = replace(plan, request=request, deadline_source="estimated")
            with suppress(NoGainError):
                deadlines.append(planning.with_deadline_for(open_plan, K).criterion.deadline)
    return max(deadlines)


def _baseline(plan: Plan) -> Entries:
    """Return the baseline's plan and gain by its name. Raises `NoGainError` if there is none."""
    if plan.loop.channel.is_exact:
        return {"lqr": (plan, baselines.lqr(plan.loop))}
    loop, K = lqg_beside(plan)
    return {"lqg": (replace(plan, loop=loop), K)}


def _with_shared_band(criterion: RecoveryCriterion, entries: Entries) -> RecoveryCriterion:
    """Return the criterion, with a band widened for a contender that hunts more.

    The band was derived from the first gain, so another would otherwise fail for its hunting alone.
    """
    if not criterion.is_band:
        return criterion
    first, _ = entries["gain"]
    bands = []
    for name, (plan, K) in entries.items():
        if name not in ("gain", "lqr"):
            with suppress(NoGainError):
                bands.append(derive_band(plan.loop, K, first.starts, criterion.deadline))
    widest = round_down(requirements.WIDER_BAND * criterion.tolerance)
    return replace(
        criterion, tolerance=max(criterion.tolerance, min(max(bands, default=0), widest))
    )
