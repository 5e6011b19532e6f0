"""From a plan and a matrix K to a `Gain` that holds all that is needed to repeat it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..gain import Gain, Result
from ..law.choice import COMPENSATOR
from ..law.records.guard_settings import GuardSettings
from ..law.records.wheel_settings import WheelSettings
from ..numerics.arrays import Array
from ..settings.declarations import SETTINGS
from .design.plan import Plan

_NOT_RECORDED = ("urdf", "system", "device", "workers", "scheduler")
"""Paths and hardware are those of one machine. The system itself is recorded in their place."""


def make_gain(
    plan: Plan,
    K: Array,
    result: Mapping[str, Any],
    envelope: Mapping[str, float] | None = None,
    changes: Mapping[str, Any] | None = None,
    guard: GuardSettings | WheelSettings | None = None,
) -> Gain:
    """Return K as a gain for the plan's loop.

    Args:
        plan: what K was made for.
        K: shaped as the loop's gains are.
        result: what was measured of it.
        envelope: the error of each state past which the robot has fallen.
        changes: settings to record in place of the plan's. One that is None is left out.
        guard: the settings of the law's guard. By default it engages within the training radius.
    """
    loop = plan.loop
    law = dict(loop.law_settings)
    if loop.design is not None:
        law[COMPENSATOR] = loop.design.to_dict()
        guard = guard or loop.properties.guard(plan.starts.radius, loop.scale, loop.delay)
    if guard is not None:
        law[guard.key] = guard.to_dict()

    system = plan.loop.system
    settings = _resolved_settings(plan) | dict(changes or {})
    order = [*(key for key in SETTINGS if key != "urdf"), "urdf"]  # The robot's XML is long.
    return Gain(
        states=system.states,
        inputs=system.inputs,
        K=K,
        x0=system.x0,
        u0=system.u0,
        period=system.period,
        effort_limit=plan.loop.effort_limit,
        wrap=system.wrap,
        envelope=dict(envelope or {}),
        free=system.free,
        law=law,
        task={key: settings[key] for key in order if settings.get(key) is not None},
        result=Result(result),
    )


def _resolved_settings(plan: Plan) -> dict[str, Any]:
    """Return the settings that were stated, with the values that were derived for the others."""
    loop = plan.loop
    training = plan.training
    settings = plan.request.to_dict() | dict.fromkeys(_NOT_RECORDED)
    settings |= {
        "period": loop.system.period,
        "effort_limit": loop.effort_limit.tolist(),
        "q": _weights(loop.Q, loop.system.states),
        "r": _weights(loop.R, loop.system.inputs),
        "radius": plan.starts.radius,
        "band" if plan.criterion.is_band else "tolerance": plan.criterion.tolerance,
        "costs": "exact" if training.exact_costs else "sampled",
        "descent": training.descent,
        "search": training.search,
    }
    if plan.deadline_source != "placeholder":
        settings["deadline"] = plan.criterion.deadline
    if not training.exact_costs:
        settings["rollouts"] = training.rollouts
        settings["horizon"] = training.horizon
        settings["precision"] = training.compute.precision
    return settings | loop.system.record()


def _weights(matrix: Array, names: Sequence[str]) -> Any:
    """Return a diagonal matrix as a map by name, and any other as a list of rows."""
    diagonal = np.diag(matrix)
    if (np.diag(diagonal) == matrix).all():
        return dict(zip(names, diagonal.tolist(), strict=True))
    return matrix.tolist()
