"""Fitting any gain, ours or hand-made, to the task on which it is to be judged."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, NoGainError, prefix_errors
from ...gain import Gain
from ...law import Kind, Signal, build_law
from ...law.choice import DERIVED, DIFFERENCING, LawChoice, law_settings
from ...law.differencing import can_difference
from ...loop.linear import LinearLoop
from ...loop.loop import Loop
from ...numerics.arrays import Array
from ...settings.declarations import COMPENSATOR_SETTINGS
from ...settings.task import Task
from ...systems.base import System, state_signals
from ...systems.build import load, moving_joints, read_task
from ..design import planning
from ..design.compensation import priced
from ..design.plan import Plan

EQUILIBRIUM_TOLERANCE = 1e-4
"""How far a gain's x0 may be from the system's equilibrium, in SI units."""

_WIRING = {
    "reading_signs": 1,
    "reading_zeros": 0,
    "command_signs": 1,
    "has_orientation": 0,
    "imu_rotation": 0,
}
"""What a gain and its task must agree on, each with its value where there is none."""


def fit(
    gain: Gain, source: Any, settings: Mapping[str, Any], origin: str = ""
) -> tuple[Plan, Array]:
    """Return the plan on which a gain is judged, and its K in that plan's order of signals.

    What the task leaves open comes from the gain: the period, the driven joints and the pose, and
    for a compensator the drives, sensors and friction too. The law, its wrapping and its envelope
    are always the gain's.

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
            raise InputError(
                f"{gain_name} holds no robot or system. Give its task (--task), "
                "or list a gain that has one first."
            )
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
        has_same_order = rows + columns == sorted(rows) + sorted(columns)
        if gain.swing_settings is not None and not has_same_order:
            raise InputError("its swing-up has the states or the inputs in another order.")
        signals = _signals_under(gain, system, columns)
        _require_holding_efforts(gain, system, rows)
    with prefix_errors(task.origin):
        is_settled = None not in (
            task.q,
            task.r,
            task.radius,
            task.deadline,
            task.band or task.tolerance,
        )
        rehearse = not (gain.design is not None and is_settled)
        plan = planning.resolve(task, system, rehearse, signals)

    if not plan.loop.channel.is_exact or gain.design is not None:
        with prefix_errors(misfit):
            plan = _with_gains_law(plan, gain, has_same_order)
    K = gain.K if gain.design else _reordered_gain(gain, plan.loop, rows, columns)
    effort_limit = plan.loop.effort_limit
    if "effort_limit" not in settings or gain.design is not None:
        effort_limit = np.minimum(effort_limit, gain.effort_limit[rows])
    envelope = np.array([gain.envelope.get(name, np.inf) for name in gain.states])[columns]
    # A gain that acts on a state of no weight has a pole for it, and must bring it back.
    drifting = () if K[:, list(plan.loop.drifting)].any() else plan.loop.drifting
    loop = replace(plan.loop, effort_limit=effort_limit, envelope=envelope, drifting=drifting)
    plan = replace(plan, loop=loop)
    if plan.criterion.is_band and not LinearLoop(loop).is_stable(K):
        return plan, K  # It has no band of its own, and is judged by the rehearsal's.
    with suppress(NoGainError):  # Nor has one that falls from rest.
        plan = planning.with_deadline_for(plan, K)
    return plan, K


def _completed(task: Task, gain: Gain, settings: Mapping[str, Any], has_own_period: bool) -> Task:
    """Return the task with what the gain supplies. Raises `InputError` where they disagree."""
    if "engine" not in settings:  # How a gain was trained does not limit how it is judged.
        task = replace(task, engine=None, scheduler=None)

    tasks_law = law_settings(task.to_dict())
    for name, value in tasks_law.items():
        if name in settings and value != gain.law.get(name):
            raise InputError(f"{name} is a part of its law, and cannot be set for a check.")
    gains_law = {key: value for key, value in gain.law.items() if key not in DERIVED}
    changes: dict[str, Any] = dict.fromkeys(tasks_law) | gains_law
    task = replace(task, **changes)
    if gain.design is not None:
        task = _with_gains_equipment(task, gain, settings)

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


def _with_gains_equipment(task: Task, gain: Gain, settings: Mapping[str, Any]) -> Task:
    """Return the task with the gain's drives, sensors and so on, where it states none itself."""
    recorded = {
        name: gain.task.get(name)
        for name in COMPENSATOR_SETTINGS
        if getattr(task, name) is None and name not in settings
    }
    return task.updated(recorded)


def _with_gains_law(plan: Plan, gain: Gain, has_same_order: bool) -> Plan:
    """Return the plan with the gain's compensator, or with none, in place of the one derived.

    State feedback gets any velocities that the sensors lack from differences, as in the node.

    Raises:
        InputError: if the system's sensors or signs are not those that the gain was made for.
    """
    loop = plan.loop
    readings = loop.readings
    names = [signal.name for signal in readings]
    lacks_readings = sorted(names) != sorted(gain.measured)
    differences = lacks_readings and not gain.law and can_difference(loop.signals, readings)
    if lacks_readings and not differences:
        raise InputError(
            f"it reads {', '.join(gain.measured)}, and the sensors give {', '.join(names)}."
        )
    if gain.design is not None and not has_same_order:
        raise InputError("its observer has the states or the inputs in another order.")

    wiring = loop.properties.guard(1.0, loop.scale, loop.delay)
    if wiring is not None:
        own = gain.guard_settings or gain.wheel_settings
        for name, neutral in _WIRING.items():
            if not np.allclose(getattr(wiring, name, neutral), getattr(own, name, neutral)):
                raise InputError(f"its {name.replace('_', ' ')} differ from the task's.")
    choice = LawChoice(DIFFERENCING, {"states": loop.signals}) if differences else gain.choice
    return replace(plan, loop=priced(replace(loop, choice=choice)))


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
    if loop.differences:
        return np.asarray(gain.K[np.ix_(rows, columns)])
    ports = loop.law.ports
    in_gains_order = replace(
        ports,
        readings=[ports.readings[index] for index in np.argsort(columns)],
        commands=[ports.commands[index] for index in np.argsort(rows)],
    )
    names = [signal.name for signal in build_law(in_gains_order, gain.law).columns]
    all_columns = [names.index(signal.name) for signal in loop.law.columns]
    return np.asarray(gain.K[np.ix_(rows, all_columns)])
