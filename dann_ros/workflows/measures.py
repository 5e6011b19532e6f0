"""Baselines and the basin, for any gain and anything that `anneal` takes."""

from __future__ import annotations

from contextlib import closing
from typing import Any

from ..analysis import baselines
from ..gain import Gain
from ..systems.build import load
from . import planning
from .fitting import fit
from .record import make_gain


def lqr(path_or_system: Any, **settings: Any) -> Gain:
    """Return the LQR gain of the linearization, with the weights that `anneal` would use.

    It is not checked.
    """
    plan = planning.resolve(*load(path_or_system, settings))
    return make_gain(plan, baselines.lqr(plan.loop), {"method": "lqr"})


def h_infinity(path_or_system: Any, **settings: Any) -> Gain:
    """Return the H-infinity state feedback of the linearization, with its level in `result`.

    It is not checked.
    """
    plan = planning.resolve(*load(path_or_system, settings))
    K, level = baselines.h_infinity(plan.loop)
    return make_gain(plan, K, {"method": "h_infinity", "level": level})


def basin(gain: Gain, path_or_system: Any = None, **settings: Any) -> float:
    """Return an estimate of the largest radius from which the gain recovers in every direction.

    It is measured on the gain's own task, unless another is given.
    """
    plan, K = fit(gain, path_or_system, settings)
    with closing(plan.basin_search()) as search:
        return search.basin(K).radius
