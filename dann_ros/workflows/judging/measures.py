"""Baselines and the basin, for any gain and anything that `anneal` takes."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace
from typing import Any

from ...analysis import baselines
from ...analysis.lqg import lqg
from ...errors import InputError
from ...gain import Gain
from ...loop.loop import Loop
from ...numerics.arrays import Array
from ...systems.build import load
from ..design import planning
from ..design.compensation import compensated
from ..design.plan import Plan
from ..design.quieting import cost_horizon, with_candidate
from ..final_check.contact import basin_in_contact
from ..record import make_gain
from .fitting import fit


def lqr(path_or_system: Any, **settings: Any) -> Gain:
    """Return the LQR gain of the linearization, with the weights that `anneal` would use.

    Where `anneal` would give a compensator, this is LQR with a tuned Kalman filter; see
    `analysis.lqg`. It is not checked.
    """
    plan = planning.resolve(*load(path_or_system, settings))
    if plan.loop.design is not None:
        loop, K = lqg_beside(plan)
        return make_gain(replace(plan, loop=loop), K, {"method": "lqg"})
    return make_gain(plan, baselines.lqr(plan.loop), {"method": "lqr"})


def lqg_beside(plan: Plan) -> tuple[Loop, Array]:
    """Return the loop and the gain of LQG for the plan's system, which has hardware.

    Its model is that system's, even where the plan's own law was made for another. It compensates
    friction as that law does.
    """
    loop = compensated(plan.loop)
    own = plan.loop.design
    if own is not None:
        shape = {"friction_lead": own.friction_lead, "friction_width": own.friction_width}
        loop = with_candidate(loop, shape)
    return lqg(loop, plan.starts, cost_horizon(loop))


def h_infinity(path_or_system: Any, **settings: Any) -> Gain:
    """Return the H-infinity state feedback of the linearization, with its level in `result`.

    It is not checked.
    """
    plan = planning.resolve(*load(path_or_system, settings))
    if plan.loop.design is not None:
        raise InputError(
            "h_infinity gives state feedback, so it takes no drives, sensors, friction, integral "
            "or outputs."
        )
    K, level = baselines.h_infinity(plan.loop)
    return make_gain(plan, K, {"method": "h_infinity", "level": level})


def basin(gain: Gain, path_or_system: Any = None, **settings: Any) -> float:
    """Return an estimate of the largest radius from which the gain recovers in every direction.

    It is measured on the gain's own task, unless another is given.
    A balancer's is measured in contact.
    """
    plan, K = fit(gain, path_or_system, settings)
    with closing(plan.basin_search()) as search:
        found = search.basin(K)
    if search.loop.properties.may_slip:
        found = basin_in_contact(plan, search.loop, K, found)
    return found.radius
