"""The guard of a gain that has none of its own, from what its anneal recorded."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError, prefix_errors
from ..law.guard_settings import GuardSettings
from ..numerics.arrays import Array
from ..settings.declarations import SETTINGS
from ..settings.naming import by_name

if TYPE_CHECKING:
    from .gain import Gain


def guard_from_basin(gain: Gain) -> GuardSettings:
    """Return the settings of a guard that engages within the gain's recorded basin.

    Raises:
        InputError: if it records none.
    """
    basin = gain.result.basin
    if not basin or not basin > 0:
        raise InputError(
            "guard: this gain records no basin, so it is not known where it may engage. "
            "`dann check` measures one; put it under `result`, as in `result: {basin: 0.2}`."
        )
    readings = len(gain.states)
    return GuardSettings(
        radius=basin if math.isfinite(basin) else 1e12,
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


def recorded_scale(gain: Gain) -> Array:
    """Return the size of one unit of radius along each state, as the gain's task states it."""
    with prefix_errors("task: scale"):
        return by_name(SETTINGS["scale"].read(gain.task.get("scale")), 1.0, gain.states, "state")
