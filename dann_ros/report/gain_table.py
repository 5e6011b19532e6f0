"""The gain itself as a table: K, its operating point and its limits, with their units."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from ..analysis.judgement import Judgement
from ..law import Signal
from ..law.choice import DERIVED
from .units import quantity

DIGITS = 5


def caption(judgement: Judgement) -> str:
    """Return the sentences that go above the table: the law, its period, and how to read K."""
    gain = judgement.gain
    stated = {name: value for name, value in gain.law.items() if name not in DERIVED}
    if gain.design is not None:
        law = "a compensator, in which K acts on an observer's estimate of the states,"
    elif stated:
        settings = ", ".join(f"{name}: {value}" for name, value in stated.items())
        law = f"the law with {settings}"
    else:
        law = "u = clip(u0 - K (x - x0))"

    sentences = [
        f"The gain runs {law} at a period of {gain.period:g} s.",
        "K is shown transposed, with a column for each input.",
    ]
    if judgement.conditions.loop.differences:
        sentences.insert(1, "Velocities that the sensors lack are differences of the positions.")
    inputs, columns = _signals(judgement)
    if not all(signal.unit for signal in (*inputs, *columns)):
        sentences.append("A number with no unit is in the system's own units.")
    return " ".join(sentences)


def rows(judgement: Judgement) -> list[list[str]]:
    """Return a heading, a row for each column of K, and rows for u0 and the effort limit.

    The signals are in the order of the gain's file. K is transposed so that the table of an arm
    with many states still fits a terminal.
    """
    gain = judgement.gain
    inputs, columns = _signals(judgement)
    table = [["", *(f"K to {signal.name}" for signal in inputs), "x0", "envelope"]]

    for index, column in enumerate(columns):
        row = [column.name]
        for command, entry in zip(inputs, gain.K[:, index], strict=True):
            row.append(quantity(entry, _gain_unit(command, column), DIGITS))
        if index < len(gain.states):
            row.append(quantity(gain.x0[index], column.unit, DIGITS))
            row.append(_limit(gain.envelope.get(column.name, math.inf), column))
        else:  # The law's memory has neither.
            row += ["", ""]
        table.append(row)

    holding_efforts = []
    effort_limits = []
    for command, effort, limit in zip(inputs, gain.u0, gain.effort_limit, strict=True):
        holding_efforts.append(quantity(effort, command.unit, DIGITS))
        effort_limits.append(_limit(limit, command))
    table.append(["u0", *holding_efforts, "", ""])
    table.append(
        ["effort limit" if gain.design is None else "command limit", *effort_limits, "", ""]
    )
    return table


def _signals(judgement: Judgement) -> tuple[list[Signal], list[Signal]]:
    """Return the signals of K's rows, and those of its columns.

    A gain from elsewhere records no units, so they come from the system that it was checked on.
    """
    checked_law = judgement.conditions.loop.law
    own_law = judgement.gain.regulator().law
    inputs = _with_units(own_law.ports.commands, checked_law.ports.commands)
    columns = _with_units(
        own_law.columns, [*checked_law.columns, *judgement.conditions.loop.signals]
    )
    return inputs, columns


def _with_units(signals: Sequence[Signal], known: Sequence[Signal]) -> list[Signal]:
    """Return the signals, each with the unit of its namesake in `known` if that has one."""
    units = {signal.name: signal.unit for signal in known}
    return [replace(signal, unit=units.get(signal.name) or signal.unit) for signal in signals]


def _gain_unit(command: Signal, column: Signal) -> str:
    """Return the unit of an entry of K, such as "N per rad"; empty if neither unit is known."""
    if not (command.unit or column.unit):
        return ""
    return f"{command.unit or 'units'} per {column.unit or 'unit'}"


def _limit(bound: float, signal: Signal) -> str:
    """Return a bound on the size of a signal, such as "±20 N"."""
    if math.isinf(bound):
        return "none"
    return f"±{quantity(bound, signal.unit, DIGITS)}"
