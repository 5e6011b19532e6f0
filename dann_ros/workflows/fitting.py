"""Fitting any gain, ours or hand-made, to the task on which it is to be judged."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, prefix_errors
from ..gain import Gain
from ..law import Kind, Signal, build_law
from ..law.choice import law_settings
from ..loop.loop import Loop
from ..numerics.arrays import Array
from ..settings.task import Task
from ..systems.base import System
from ..systems.build import load, moving_joints, read_task
from ..systems.signals import state_signals
from . import planning
from .plan import Plan

EQUILIBRIUM_TOLERANCE = 1e-4
"""How far a gain's x0 may be from the system's equilibrium, in SI units."""


def fit(
    gain: Gain, source: Any, settings: Mapping[str, Any], origin: str = ""
) -> tuple[Plan, Array]:
    """Return the plan on which a gain is judged, and its K in that plan's order of signals.

    What the task leaves open comes from the gain: the period, the driven joints and the pose. The
    law, its wrapping and its envelope are always the gain's.

    Args:
        gain: the gain to judge.
        source: anything that `anneal` takes; None for the gain's own task.
        settings: changes to that task.
        origin: the gain's file, for messages.

    Raises:
        InputError: if the gain and the task do not fit.
    """
    gain_name = origin or "the gain"
    if source is None:
        if "urdf" not in gain.task and "system" not in gain.task:
            raise InputError(f"{gain_name} holds no robot or system. Give its task (--task).")
        source = Task.from_gain(gain.task, origin)
    task, given_system = read_task(source, settings)

    task_name = "its task" if task.origin in ("", origin) else task.origin
    misfit = f"{gain_name} does not fit {task_name}"
    with prefix_errors(misfit):
        task = _completed(task, gain, settings, has_own_period=given_system is not None)
    if given_system is None:
        task, system = load(task, {})
    else:
        task, system = load(given_system, task.to_dict())

    with prefix_errors(misfit):
        rows = _matching_order(gain.inputs, system.inputs, "inputs")
        columns = _matching_order(gain.states, system.states, "states")
        signals = _signals_under(gain, system, columns)
        _require_holding_efforts(gain, system, rows)
    with prefix_errors(task.origin):
        plan = planning.resolve(task, system, signals=signals)

    K = _reordered_gain(gain, plan.loop, rows, columns)
    effort_limit = plan.loop.effort_limit
    if "effort_limit" not in settings:
        effort_limit = np.minimum(effort_limit, gain.effort_limit[rows])
    envelope = np.array([gain.envelope.get(name, np.inf) for name in gain.states])[columns]
    # A gain that acts on a state of no weight has a pole for it, and must bring it back.
    drifting = () if K[:, list(plan.loop.drifting)].any() else plan.loop.drifting
    loop = replace(plan.loop, effort_limit=effort_limit, envelope=envelope, drifting=drifting)
    return planning.with_deadline_for(replace(plan, loop=loop), K), K


def _completed(task: Task, gain: Gain, settings: Mapping[str, Any], has_own_period: bool) -> Task:
    """Return the task with what the gain supplies. Raises `InputError` where they disagree."""
    if "engine" not in settings:  # How a gain was trained does not limit how it is judged.
        task = replace(task, engine=None, scheduler=None)

    tasks_law = law_settings(task.to_dict())
    for name, value in tasks_law.items():
        if name in settings and value != gain.law.get(name):
            raise InputError(f"{name} is a part of its law, and cannot be set for a check.")
    changes: dict[str, Any] = dict.fromkeys(tasks_law) | gain.law
    task = replace(task, **changes)

    differs = task.period and not math.isclose(task.period, gain.period, rel_tol=1e-6)
    if differs and "period" not in settings:
        raise InputError(
            f"its period is {gain.period:g} s, and the task's {task.period:g} s. "
            "--set period picks one."
        )
    if not has_own_period:
        task = planning.filled(task, period=gain.period)

    joints = moving_joints(task)
    if not joints:
        return task
    for signal in (*gain.state_signals, *gain.input_signals):
        if signal.joint not in joints:
            raise InputError(
                f"it names {signal.name}, and the robot's moving joints are: {', '.join(joints)}."
            )
    pose = {}
    for signal, position in zip(gain.state_signals, gain.x0.tolist(), strict=True):
        if signal.kind is Kind.POSITION:
            pose[signal.joint] = position
    driven = [signal.joint for signal in gain.input_signals]
    return planning.filled(task, actuated=driven, pose=pose)


def _matching_order(gains_names: Sequence[str], names: Sequence[str], kind: str) -> list[int]:
    """Return the gain's index of each of the system's names.

    A system whose names are only x0, x1, ... has none to match, and is matched by position.
    """
    if set(gains_names) == set(names):
        return [list(gains_names).index(name) for name in names]
    is_numbered = all(name[1:] == str(index) for index, name in enumerate(names))
    if is_numbered and len(gains_names) == len(names):
        return list(range(len(names)))
    raise InputError(
        f"its {kind} are {', '.join(gains_names)}, and the system's are {', '.join(names)}."
    )


def _signals_under(gain: Gain, system: System, columns: list[int]) -> tuple[Signal, ...]:
    """Return the system's states as the gain sees them: wrapped as it wraps, and about its x0.

    Raises:
        InputError: if its x0 is not the equilibrium, other than along a free state.
    """
    x0 = gain.x0[columns]
    offsets = system.error(x0).tolist()
    signals = []
    for index, signal in enumerate(state_signals(system)):
        offset = offsets[index]
        lowest, highest = signal.bounds
        if signal.free and lowest < offset < highest:
            signal = replace(signal, bounds=(lowest - offset, highest - offset))
        elif abs(offset) > EQUILIBRIUM_TOLERANCE:
            raise InputError(
                f"its x0 has {signal.name} at {x0[index]:.6g}, "
                f"and the equilibrium is at {system.x0[index]:.6g}."
            )
        signals.append(replace(signal, wraps=bool(gain.wrapped[columns[index]])))
    return tuple(signals)


def _require_holding_efforts(gain: Gain, system: System, rows: list[int]) -> None:
    """Raise `InputError` if the gain's u0 does not hold the equilibrium."""
    for name, needed, row in zip(system.inputs, system.u0, rows, strict=True):
        # The error that the gain would need to make up the difference must be negligible.
        allowed = EQUILIBRIUM_TOLERANCE * max(np.abs(gain.K[row]).max(), abs(needed))
        if abs(gain.u0[row] - needed) > allowed:
            raise InputError(
                f"its u0 has {name} at {gain.u0[row]:.6g}, and holding the pose takes {needed:.6g}."
            )


def _reordered_gain(gain: Gain, loop: Loop, rows: list[int], columns: list[int]) -> Array:
    """Return the gain's K in the loop's order. The columns for a law's memory move as well."""
    ports = loop.law.ports
    in_gains_order = replace(
        ports,
        readings=[ports.readings[index] for index in np.argsort(columns)],
        commands=[ports.commands[index] for index in np.argsort(rows)],
    )
    names = [signal.name for signal in build_law(in_gains_order, gain.law).columns]
    all_columns = [names.index(signal.name) for signal in loop.law.columns]
    return np.asarray(gain.K[np.ix_(rows, all_columns)])
