"""`dann_ros.simulate`: one run of a gain in the check's simulator, as arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...analysis.rest import run_long
from ...errors import InputError, prefix_errors, quote, unknown
from ...gain import Gain
from ...law import Kind, Signal
from ...loop.batch import Batch
from ...loop.criterion import outside
from ...numerics.arrays import Array
from ...settings import limits, values
from ...settings.files import PathLike
from ..final_check.contact import in_contact
from .fitting import fit


@dataclass(frozen=True, eq=False)
class Simulation:
    """One run, with a row for each period from 0 to its end.

    Attributes:
        time: in s.
        states: the true state, in the order of `state_names`. Angles wrap about the pose.
        errors: the same, less the pose.
        commands: what the law gave for that state, in the order of `input_names`.
        fell_at: when the robot reached a stop or left its envelope, in s; None if it did not.
            From then on the commands are those that hold the pose, and no stop is modelled.
    """

    time: Array
    states: Array
    errors: Array
    commands: Array
    state_names: list[str]
    input_names: list[str]
    fell_at: float | None


def simulate(
    gain: Gain | PathLike,
    start: Mapping[str, float],
    seconds: float,
    task: Any = None,
    **settings: Any,
) -> Simulation:
    """Run a gain's balancing law from one start, as `dann check` does.

    Args:
        gain: a `Gain`, or its file.
        start: errors by state, such as {"hinge/position": 0.1}. A joint's name stands for its
            position. The other states begin at the pose.
        seconds: how long to run.
        task: anything that `anneal` takes. By default it is the gain's own.
        **settings: changes to that task.

    Raises:
        InputError: for a bad argument, or a gain that does not fit the task.
    """
    origin = "" if isinstance(gain, Gain) else str(gain)
    gain = gain if isinstance(gain, Gain) else Gain.load(gain)
    with prefix_errors("seconds"):
        seconds = values.positive(seconds)
    if not isinstance(start, Mapping):
        raise InputError(f"start: expected a dict of errors by state, got {quote(start)}.")
    with prefix_errors("start"):
        stated = values.named(start, lambda error: values.number(error, angle=True))

    plan, K = fit(gain, task, settings, origin)
    loop = in_contact(plan.loop.for_validation())
    system = loop.system
    periods = max(1, round(seconds / system.period))
    if periods > limits.HORIZON:
        raise InputError(f"seconds: at most {limits.HORIZON * system.period:g} can be simulated.")
    with prefix_errors("start"):
        error = _as_error(stated, list(system.states))

    run = run_long(loop, K, Batch(error[None]), periods + 1)
    time = system.period * np.arange(periods + 1)
    has_fallen = np.logical_or.accumulate(outside(run.errors[0], *loop.bounds).any(axis=1))
    fell_at = float(time[has_fallen][0]) if has_fallen.any() else None
    is_let_go = has_fallen & (time > 0)  # `run_long` looks only after a step.
    commands = system.u0 + np.where(is_let_go[:, None], 0.0, run.commands[0])

    # The gain's own order is the one that its user knows.
    states, inputs = list(system.states), list(system.inputs)
    columns = _places(gain.states, states)
    rows = _places(gain.inputs, inputs)
    return Simulation(
        time=time,
        states=(system.x0 + run.errors[0])[:, columns],
        errors=run.errors[0][:, columns],
        commands=commands[:, rows],
        state_names=[states[index] for index in columns],
        input_names=[inputs[index] for index in rows],
        fell_at=fell_at,
    )


def _as_error(stated: Mapping[str, float], states: list[str]) -> Array:
    """Return errors by name as a vector. Raises `InputError` for a wrong name."""
    errors: dict[str, float] = {}
    for name, value in stated.items():
        spellings = (name, Signal.of_joint(name, Kind.POSITION).name, f"base/{name}")
        known = [spelling for spelling in spellings if spelling in states]
        if not known:
            raise unknown("state", name, states)
        if known[0] in errors:
            raise InputError(f"{known[0]} is given twice.")
        errors[known[0]] = value
    return np.array([errors.get(name, 0.0) for name in states])


def _places(own: Sequence[str], names: list[str]) -> list[int]:
    """Return where each of a gain's `own` names is among the system's, if they are the same."""
    if set(own) != set(names):
        return list(range(len(names)))
    return [names.index(name) for name in own]
