"""What is refused before any work begins. `dann anneal` and `dann inspect` both ask here."""

from __future__ import annotations

from dataclasses import replace

from ...engines.choice import BEST, require_device
from ...errors import Doubt, InputError, quote
from ...loop.build import build_loop
from ...loop.loop import Loop
from ...robot.holding.scales import period_within
from ...settings.task import Task
from ...systems.base import System
from . import planning

MOST_PERIODS = 5000
"""The most periods that a robot's natural time constant may span. A recovery takes about 20."""

MOST_DELAY = 20
"""The most periods of delay, where a longer period would do. Each adds to the loop's order."""

LONGEST_PHASE = 0.07
"""How far a robot's natural motion may advance in a period that is offered, in rad."""


def require_trainable(task: Task, system: System) -> Loop:
    """Return the loop as the task states it.

    Raises:
        InputError: if a setting does not suit the system, or either looks like a mistake.
    """
    loop = build_loop(system, task)
    planning.first_gain(task, loop)
    require_device(task.device or BEST)
    loop.properties.start_error(task.start or {})
    _require_step_size(task)

    natural = loop.properties.natural_scales
    doubts = [warning for warning in system.warnings if isinstance(warning, Doubt)]
    if natural is not None:
        _require_sensible_period(task, loop, natural.rate)
        doubts += _long_delay(loop, natural.rate)
    if task.swing_up:
        from ..train.swing_up import doubts_of

        doubts += doubts_of(replace(loop, delay=0))
    if doubts and not task.as_stated:
        more = f" `dann inspect` lists {len(doubts) - 1} more." if len(doubts) > 1 else ""
        raise InputError(f"{doubts[0]}{more} If it is right as it is, set `as_stated: true`.")
    return loop


def _require_step_size(task: Task) -> None:
    """Raise `InputError` if `rate` is no step size that the descent could use."""
    has_step_size = task.descent in ("adam", "gradient") or task.recipe == "paper"
    if task.rate is not None and task.rate >= 1 and not has_step_size:
        raise InputError(
            f"rate: is the step size of the descents adam and gradient. For a loop at "
            f"{task.rate:g} Hz, write `period: {1 / task.rate:.6g}` in its place."
        )


def _require_sensible_period(task: Task, loop: Loop, rate: float) -> None:
    """Raise `InputError` if the period is so short that no recovery could be simulated."""
    period = loop.system.period
    if rate * period * MOST_PERIODS < 1:
        raise InputError(
            f"period: {period:g} s is far too short for {quote(loop.properties.name)}, "
            f"whose motion has a time constant of {1 / rate:.2g} s. It is in seconds, and "
            f"{period_within(min(0.01, LONGEST_PHASE / rate)):g} would do."
        )


def _long_delay(loop: Loop, rate: float) -> list[Doubt]:
    """Return a doubt if the delay is very many periods, and would be few of a period that does."""
    if loop.delay <= MOST_DELAY:
        return []
    seconds = loop.delay * loop.system.period
    period = period_within(min(seconds / 4, LONGEST_PHASE / rate))
    if period < 2 * loop.system.period:
        return []
    return [
        Doubt(
            f"delay: {loop.delay} periods are {1000 * seconds:g} ms, and so many take minutes to "
            f"anneal. `period: {period:g}` with `delay: {round(seconds / period)}` is the same "
            "delay, and is fast enough for this robot."
        )
    ]
