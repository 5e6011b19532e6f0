"""Baselines and the basin, for any gain and anything that `anneal` takes."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from ..analysis import baselines
from ..errors import InputError, blame
from ..gain import Gain
from ..numerics.arrays import Array
from ..settings.task import Task
from ..systems.base import System
from ..systems.build import load, read_task
from . import planning
from .plan import Plan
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


def fit(
    gain: Gain, source: Any, settings: Mapping[str, Any], origin: str = ""
) -> tuple[Plan, Array]:
    """Return the problem that a gain is to be judged on, and its K in that problem's order of states and inputs.

    What the task leaves open comes from the gain: the period, the driven joints and the pose. Raises `InputError` if
    the two do not fit.
    """
    if source is None:
        if not gain.task.keys() & {"urdf", "system"}:
            raise InputError(
                f"{origin or 'the gain'} holds no robot or system. Give its task (--task)."
            )
        source = Task.of_gain(gain.task, origin)
    task, given = read_task(source, settings)
    if "engine" not in settings:  # How a gain was trained does not limit how it is judged.
        task = replace(task, engine=None, scheduler=None)
    misfit = f"{origin or 'the gain'} does not fit {task.origin if task.origin not in ('', origin) else 'its task'}"
    with blame(misfit):
        if (
            task.period
            and "period" not in settings
            and not math.isclose(task.period, gain.period, rel_tol=1e-6)
        ):
            raise InputError(
                f"its period is {gain.period:g} s, and the task's {task.period:g} s. --set period picks one."
            )
        task = planning.filled(task, period=None if given else gain.period)
        if task.urdf is not None:
            task = _with_gains_joints(task, gain)
    task, system = load(given, task.to_dict()) if given else load(task, {})
    with blame(misfit):
        rows, columns = (
            _order(gain.inputs, system.inputs, "inputs"),
            _order(gain.states, system.states, "states"),
        )
        system = copy.copy(system)
        _require_equilibrium(gain, system, rows, columns)
    system.wrap = list(gain.wrap)
    system.wrapped = gain.wrapped[columns]
    with blame(task.origin):
        plan = planning.resolve(task, system)
    limit = plan.loop.effort_limit
    limit = limit if "effort_limit" in settings else np.minimum(limit, gain.effort_limit[rows])
    envelope = np.array([gain.envelope.get(name, np.inf) for name in gain.states])[columns]
    K = gain.K[np.ix_(rows, columns)]
    # A gain that acts on a state of no weight has a pole for it, and must bring it back.
    drifting = () if K[:, list(plan.loop.drifting)].any() else plan.loop.drifting
    problem = replace(plan.loop, effort_limit=limit, envelope=envelope, drifting=drifting)
    return planning.with_deadline_for(replace(plan, loop=problem), K), K


def _with_gains_joints(task: Task, gain: Gain) -> Task:
    from ..robot.held import read_tree

    joints = read_tree(task).joints
    for name in (*gain.states, *gain.inputs):
        if name.rpartition("/")[0] not in joints:
            raise InputError(
                f"it names {name}, and the robot's moving joints are: {', '.join(joints)}."
            )
    named = dict(zip(gain.states, gain.x0.tolist(), strict=True))
    pose = {joint: named[f"{joint}/position"] for joint in joints if f"{joint}/position" in named}
    return planning.filled(
        task, actuated=[name.rpartition("/")[0] for name in gain.inputs], pose=pose
    )


def _order(own: Any, wanted: list[str], kind: str) -> list[int]:
    """Match by name; a system whose names are only x0, x1, ... has none to match, and is matched by position."""
    if set(own) == set(wanted):
        return [list(own).index(name) for name in wanted]
    if len(own) == len(wanted) and all(name[1:] == str(index) for index, name in enumerate(wanted)):
        return list(range(len(wanted)))
    raise InputError(f"its {kind} are {', '.join(own)}, and the system's are {', '.join(wanted)}.")


def _require_equilibrium(gain: Gain, system: System, rows: list[int], columns: list[int]) -> None:
    offset = system.error(gain.x0[columns])
    for index, name in enumerate(system.states):
        if name in system.free and system.lower[index] < offset[index] < system.upper[index]:
            system.lower, system.upper = (
                np.where(np.arange(len(offset)) == index, side - offset, side)
                for side in (system.lower, system.upper)
            )
        elif abs(offset[index]) > 1e-4:
            raise InputError(
                f"its x0 has {name} at {gain.x0[columns[index]]:.6g}, and the equilibrium is at {system.x0[index]:.6g}."
            )
    for name, own, needed, row in zip(
        system.inputs, gain.u0[rows], system.u0, gain.K[rows], strict=True
    ):
        if abs(own - needed) > 1e-4 * max(np.abs(row).max(), abs(needed)):
            raise InputError(
                f"its u0 has {name} at {own:.6g}, and holding the pose takes {needed:.6g}."
            )
