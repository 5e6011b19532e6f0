"""The rehearsal of a robot with drives and sensors. `rehearsal` explains the idea.

Here the linearization is annealed across the variants that the final check demands. The weights and
the period change until its gain bears each demand, and failing that the variants shrink.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from ...analysis.basin import BasinSearch
from ...analysis.robustness import requirements
from ...annealing import stages
from ...engines.choice import Compute
from ...errors import NoGainError
from ...law import Signal
from ...loop.criterion import RecoveryCriterion
from ...loop.linear import LinearLoop, steps_to_decay
from ...loop.loop import Loop
from ...loop.starts import Starts
from ...numerics.arrays import Array
from ...numerics.rounding import round_down
from ...oracles.robust import RobustOracle
from ...settings.task import Task
from ...systems.base import System
from . import rehearsal
from .compensation import FAST_BANDWIDTH, compensated
from .quieting import (
    Candidate,
    affordable_bandwidth,
    cost_horizon,
    derive_band,
    shortlist,
    with_candidate,
)
from .rehearsal import Rehearsed

if TYPE_CHECKING:
    from ...robot.holding.scales import NaturalScales

MOST_STAGES = 60
"""A rehearsal that needs more stages than this is taken to have stalled."""

AFFORDABLE = 1.05
"""The factor by which robustness beyond the demands may raise the nominal robot's cost."""

LEAST_RADIUS_SHARE = 0.5
"""The spread shrinks until the variants recover from this share of the nominal robot's radius."""

EASY_SHARE = 0.6
"""Observers are compared from this share of the first guess at the radius."""

MOST_CHANGES = 4
"""How often the weights or the period are changed."""

BAND_DECAY = 300.0
"""By three quarters of the deadline, the slowest motion has shrunk this many times."""


def derive_defaults(
    task: Task,
    system: System,
    signals: tuple[Signal, ...],
    natural: NaturalScales,
    compute: Compute,
    rehearse: bool,
) -> Rehearsed:
    """Return the loop with its compensator, and with all that the task leaves open derived.

    Where `compute` forbids the model, the simulator's linearization takes its place.

    Raises:
        NoGainError: if not even the nominal linearization can be stabilized.
    """
    loop, starts, (tolerance, deadline) = rehearsal.first_guesses(task, system, signals, natural)
    uses_model = compute.uses_model(system)
    if not uses_model:
        loop = replace(loop, system=loop.system.in_form(has_graph=False))
    loop = compensated(loop)
    if loop.channel.offset.any():
        starts = replace(starts, spread=starts.spread | {"offset": 1.0})

    K = None
    share = 1.0
    near, bandwidth = starts, FAST_BANDWIDTH
    if rehearse:
        loop.properties.require_stabilizable()
        near, bandwidth = _first_look(loop, starts, uses_model)
        loop, K, share = _most_robust(task, compensated(loop, bandwidth), bandwidth)
        deadline = deadline_for(loop, K)
    spread = requirements.spread_at(share, starts.spread)
    deadline = task.deadline or round_down(deadline)

    criterion = RecoveryCriterion(task.tolerance or tolerance, deadline)
    candidates: list[Candidate] = []
    if loop.is_rough:
        band = task.band or starts.radius / 10
        if K is not None and uses_model:
            candidates = shortlist(loop, K, near, bandwidth)
            loop = with_candidate(loop, candidates[0])
            band = task.band or derive_band(loop, K, near, deadline)
        criterion = RecoveryCriterion(band, deadline, is_band=True)

    if task.radius is None and K is not None and uses_model:
        radius, spread = _radius_and_spread(loop, K, starts, criterion, compute, share)
        starts = replace(starts, radius=radius)
    elif task.radius is None:
        starts = replace(starts, radius=round_down(starts.radius / 2))
    if not criterion.is_band and task.tolerance is None:
        criterion = replace(criterion, tolerance=min(tolerance, round_down(starts.radius / 20, 1)))
    return Rehearsed(loop, starts, criterion, spread, candidates, K)


def deadline_for(loop: Loop, K: Array) -> float:
    """Return the seconds that a start has to recover under K."""
    if not loop.is_rough:
        return round_down(rehearsal.deadline_for(loop, K))
    # A start at the basin's edge saturates for a while, however fast small errors decay.
    periods = (
        4 / 3 * max(steps_to_decay(LinearLoop(loop).radius(K), BAND_DECAY), cost_horizon(loop))
    )
    return round_down(min(max(periods, 100), rehearsal.LONGEST_DEADLINE) * loop.system.period)


def _first_look(loop: Loop, starts: Starts, uses_model: bool) -> tuple[Starts, float]:
    """Return starts that a gain should recover from with ease, and the observer's bandwidth."""
    K = _anneal(loop, 0.0)
    if K is None or not uses_model:
        return starts, FAST_BANDWIDTH
    criterion = RecoveryCriterion(1.0, deadline_for(loop, K))
    radius = min(starts.radius, rehearsal.linear_radius(loop, K, criterion))
    near = replace(starts, radius=EASY_SHARE * radius)
    return near, affordable_bandwidth(loop, K, near)


def _most_robust(task: Task, loop: Loop, bandwidth: float) -> tuple[Loop, Array, float]:
    """Return a loop, its rehearsed gain, and the share of the demands to train it across."""
    best = None
    tried: Loop | None = loop
    for attempt in range(MOST_CHANGES + 1):
        if tried is None:
            break
        K, share, bears_all = _rehearse(tried)
        if K is not None and (best is None or bears_all):
            best = (tried, K, share)
        if bears_all:
            break
        changed = rehearsal.gentler(task, tried, prefer_softer=attempt == 0)
        tried = None if changed is None else compensated(changed, bandwidth)

    if best is None:
        advice = f" A delay of {loop.delay} periods may be too long." if loop.delay else ""
        raise NoGainError(f"not even the linearization can be stabilized.{advice}")
    return best


def _rehearse(loop: Loop) -> tuple[Array | None, float, bool]:
    """Return a gain, the share of the demands that it is for, and whether it bears each in full.

    The variants have several errors at once, and the check demands only one at a time. So where all
    of the share costs the nominal robot much, a smaller one that still bears each is better.
    """
    nominal = LinearLoop(loop)
    best_gain = _anneal(loop, 0.0)
    if best_gain is None:
        return None, 0.0, False
    affordable = AFFORDABLE * nominal.cost(best_gain)

    best = None
    for share in requirements.SHARES:
        K = _anneal(loop, share)
        if K is None:
            continue
        bears_all = requirements.all_stable(loop, K)
        if best is None or bears_all:
            best = (K, share, bears_all)
        if nominal.cost(K) <= affordable or not bears_all:
            break
    return best or (best_gain, 0.0, False)


def _anneal(loop: Loop, share: float) -> Array | None:
    """Return the best gain across a share of the demands, or None if annealing stalls."""
    corners = requirements.corners(loop, share) if share else [loop.properties.parameters.scaled()]
    variants = [requirements.linearization_of(loop, builds) for builds in corners]
    try:
        *_, last = stages(RobustOracle(loop, variants), max_stages=MOST_STAGES)
    except NoGainError:
        return None
    return last.gain


def _radius_and_spread(
    loop: Loop,
    K: Array,
    starts: Starts,
    criterion: RecoveryCriterion,
    compute: Compute,
    share: float,
) -> tuple[float, dict[str, float]]:
    """Return a radius from which K recovers across a spread, and that spread.

    It is of the largest share of the demands, up to this one, that leaves a fair part of the
    nominal radius. Saturation can make a variant's basin tiny, though its linearization is stable.
    """
    loop = loop.for_validation()
    nominal = rehearsal.safe_radius(BasinSearch(loop, starts, criterion, compute), K)
    loose = requirements.criterion_for_builds(criterion, nominal)
    for tried in requirements.SHARES:
        if tried <= share:
            varied = Starts(nominal, starts.seed, requirements.spread_at(tried, starts.spread))
            radius = rehearsal.safe_radius(BasinSearch(loop, varied, loose, compute), K, 0.0)
            if radius >= LEAST_RADIUS_SHARE * nominal:
                return radius, varied.spread
    return nominal, starts.spread
