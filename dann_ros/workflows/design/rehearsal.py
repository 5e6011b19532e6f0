"""Deriving a robot's weights, period, radius and deadline.

The first guesses come from its natural scales. They are then rehearsed: tried on an anneal of the
linearization, which takes milliseconds, and changed until that gain has a delay margin and
recovers. The gain of a rehearsal is thrown away.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...analysis import cautions
from ...analysis.basin import BasinSearch
from ...engines.choice import Compute
from ...errors import NoGainError
from ...law import Signal
from ...loop.build import build_loop
from ...loop.criterion import RecoveryCriterion
from ...loop.linear import LinearLoop, steps_to_decay
from ...loop.loop import Loop
from ...loop.starts import Starts
from ...numerics.arrays import Array
from ...numerics.rounding import round_down
from ...oracles.exact import small_signal_gain
from ...settings.task import Task
from ...systems.base import System
from .quieting import Candidate

if TYPE_CHECKING:
    from ...robot.holding.scales import NaturalScales

LONGEST_DEADLINE = 1e5
"""The most periods that a derived deadline lasts."""

WANTED_DELAY_MARGIN = 2
"""In periods. That is one more than is promised, since training moves the gain a little."""

MOST_REHEARSALS = 7

LARGEST_SWING = 1.5
"""In rad. Past this, rollouts begin to wrap, and the cost has jumps that no gradient sees."""


class Rehearsed(NamedTuple):
    """A loop, its starts and its criterion. `Training` explains the rest."""

    loop: Loop
    starts: Starts
    criterion: RecoveryCriterion
    spread: dict[str, float]
    candidates: Sequence[Candidate] = ()
    K: Array | None = None


def derive_defaults(
    task: Task,
    system: System,
    signals: tuple[Signal, ...],
    natural: NaturalScales,
    compute: Compute,
    rehearse: bool,
) -> Rehearsed:
    """Return the loop, its starts and its criterion, with all that the task leaves open derived.

    A rehearsal needs the model, so there is none where `compute` forbids that.

    Raises:
        NoGainError: if the driven joints cannot reach an unstable mode, or the loop barely settles.
    """
    loop, starts, (tolerance, deadline) = first_guesses(task, system, signals, natural)

    K = None
    if rehearse and compute.uses_model(system):
        loop.properties.require_stabilizable()
        if None in (task.period, task.q, task.r, task.radius, task.deadline):
            loop, K = _with_delay_margin(task, loop)
    elif task.radius is None:
        starts = replace(starts, radius=round_down(starts.radius / 2))

    if K is not None and task.deadline is None:
        deadline = deadline_for(loop, K)
    if K is not None and task.radius is None:
        trial = RecoveryCriterion(task.tolerance or tolerance, task.deadline or deadline)
        starts = replace(starts, radius=safe_radius(BasinSearch(loop, starts, trial, compute), K))

    criterion = RecoveryCriterion(
        tolerance=task.tolerance or min(tolerance, round_down(starts.radius / 20, 1)),
        deadline=task.deadline or round_down(deadline),
    )
    return Rehearsed(loop, starts, criterion, starts.spread)


def first_guesses(
    task: Task, system: System, signals: tuple[Signal, ...], natural: NaturalScales
) -> tuple[Loop, Starts, tuple[float, float]]:
    """Return the loop, its starts, and a tolerance and a deadline, from the natural scales."""
    loop = build_loop(system, task, _weights(natural.state), _weights(natural.effort), signals)
    tolerance = round_down(1e-3 * min(1.0, (natural.state / loop.scale).min()), 1)
    radius = task.radius or loop.plant.first_radius(loop.scale)
    return loop, Starts(radius, task.seed, task.spread or {}), (tolerance, 60 / natural.rate)


def gentler(task: Task, loop: Loop, prefer_softer: bool) -> Loop | None:
    """Return a loop whose best gain has more delay margin, or None if the task allows none.

    Either effort costs four times as much, which softens the gain, or the period is shorter.
    """
    can_soften = task.q is None and task.r is None
    if can_soften and prefer_softer:
        return replace(loop, R=4 * loop.R)

    can_hurry = task.period is None and loop.properties.is_deployable
    faster = loop.plant.at_shorter_period(task.substeps) if can_hurry else None
    if faster is not None:
        return replace(loop, system=faster)
    if can_soften:
        return replace(loop, R=4 * loop.R)
    return None


def _weights(sizes: Array) -> Array:
    """Return Bryson's weights, 1 / size², to three digits."""
    return np.array([float(f"{size**-2:.3g}") for size in sizes])


def _with_delay_margin(task: Task, loop: Loop) -> tuple[Loop, Array | None]:
    """Return the first loop whose rehearsed gain has the wanted delay margin, and that gain.

    If none has, return the one that came nearest. The gain is None if no rehearsal gave one.
    """
    best: tuple[Loop, Array | None] = (loop, None)
    best_margin = -2
    for attempt in range(MOST_REHEARSALS):
        try:
            K, _ = small_signal_gain(loop)
        except NoGainError:
            break  # The anneal itself will say where it stalls.

        margin = _delay_margin(loop.for_validation(), K)
        if margin > best_margin:
            best = (loop, K)
            best_margin = margin
        if margin == WANTED_DELAY_MARGIN:
            break

        changed = gentler(task, loop, prefer_softer=attempt == 0)
        if changed is None:
            break
        loop = changed
    return best


def _delay_margin(loop: Loop, K: Array) -> int:
    """Return the periods of extra delay that K is stable under, up to the wanted number.

    That is -1 if it is unstable with none.
    """
    for extra in range(WANTED_DELAY_MARGIN + 1):
        if not LinearLoop(loop, extra).is_stable(K):
            return extra - 1
    return WANTED_DELAY_MARGIN


def deadline_for(loop: Loop, K: Array) -> float:
    """Return the seconds in which errors under K shrink 1e8-fold: about twice a recovery.

    Raises:
        NoGainError: if they could not shrink a hundredfold by any deadline. That would otherwise
            show only after minutes of rollouts.
    """
    spectral_radius = LinearLoop(loop).radius(K)
    if steps_to_decay(spectral_radius, 100) > LONGEST_DEADLINE:
        complaints = cautions.slow_settling(loop, K)
        if complaints:
            raise NoGainError(
                f"{complaints[0]} A weight of exactly 0 lets a free joint drift. "
                "To wait for it, set deadline."
            )
    periods = min(max(steps_to_decay(spectral_radius, 1e8), 100), LONGEST_DEADLINE)
    return periods * loop.system.period


def safe_radius(search: BasinSearch, K: Array, if_none: float | None = None) -> float:
    """Return the guessed radius, cut to 80% of the basin of K and to where no joint swings far.

    Where K has no basin, return `if_none`, or by default the guess.
    """
    guess = search.starts.radius
    with closing(search):
        basin = search.basin(K, count=128, precision=0.02, purpose="widen")
    radius = min(guess, 0.8 * basin.radius, linear_radius(search.loop, K, search.criterion))
    return round_down(radius) or (guess if if_none is None else if_none)


def linear_radius(loop: Loop, K: Array, criterion: RecoveryCriterion) -> float:
    """Return the radius from which no joint of the linearization swings far; it may be infinite."""
    periods = criterion.periods(loop.system.period) // 2 + 1
    swings, _ = LinearLoop(loop).peak(K, periods)
    radii = [math.inf]
    for signal, swing in zip(loop.signals, swings.tolist(), strict=True):
        if signal.wraps and not signal.free:
            radii.append(LARGEST_SWING / swing)
    return min(radii)
