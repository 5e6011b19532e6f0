"""A gain's supervisor, from its law and from what its anneal recorded."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..errors import prefix_errors
from ..law import Kind
from ..law.records.guard_settings import GuardSettings
from ..numerics.arrays import Array
from ..settings.declarations import SETTINGS
from ..settings.naming import by_name
from ..supervisor.fixed_base.guard import Guard
from ..supervisor.fixed_base.holding import is_arm
from ..supervisor.fixed_base.swing import Swing
from ..supervisor.supervisor import Supervisor
from ..supervisor.wheels.pilot import Pilot
from .content import Content


def supervisor_of(gain: Content, uses_basin: bool = True) -> Supervisor:
    """Return it. Unless it `uses_basin`, a static gain engages anywhere within its envelope."""
    regulator = gain.regulator()
    if gain.wheel_settings is not None:
        return Supervisor(Pilot(regulator, gain.wheel_settings))

    settings = gain.guard_settings or _guard_from_basin(gain)
    # An arm's basin is bounded by its stops, and it would only sag outside it.
    if gain.guard_settings is None and (not uses_basin or is_arm(regulator)):
        settings = replace(settings, radius=math.inf)
    guard = Guard(regulator, settings, _recorded_resolutions(gain))
    swings = [Swing(guard, gain.x0, gain.swing_settings)] if gain.swing_settings else []
    return Supervisor(guard, swings)


def recorded_scale(gain: Content) -> Array:
    """Return the size of one unit of radius along each state, as the gain's task states it."""
    with prefix_errors("task: scale"):
        return by_name(SETTINGS["scale"].read(gain.task.get("scale")), 1.0, gain.states, "state")


def _guard_from_basin(gain: Content) -> GuardSettings:
    """Return the guard of a gain that has none of its own. No basin is an infinite one."""
    readings = len(gain.measured)
    basin = gain.result.basin
    return GuardSettings(
        radius=basin if basin and basin > 0 else math.inf,
        scale=recorded_scale(gain),
        filter_time=gain.period,
        brake_time=10 * gain.period,
        reading_signs=np.ones(readings),
        reading_zeros=np.zeros(readings),
        reading_errors=np.zeros(readings),
        command_signs=np.ones(len(gain.inputs)),
        lowest=-gain.effort_limit,
        highest=gain.effort_limit,
        may_stall=1.0 * (gain.u0 == 0),
    )


def _recorded_resolutions(gain: Content) -> Array:
    """Return the size of each reading's count, by the gain's task; 0 where that has none."""
    with prefix_errors("task: sensors"):
        sensors: Mapping[str, Mapping[str, float]] = (
            SETTINGS["sensors"].read(gain.task.get("sensors")) or {}
        )
    resolutions = []
    for signal in gain.reading_signals:
        sensor = sensors.get(signal.joint, {}) if signal.kind is Kind.POSITION else {}
        resolutions.append(sensor.get("resolution") or math.tau / sensor.get("counts", math.inf))
    return np.array(resolutions)
