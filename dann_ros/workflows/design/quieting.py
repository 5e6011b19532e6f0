"""What a compensator does within a few counts of rest: tuning that, and the band that is left.

No gradient sees a count or a stuck joint well. So a few designs are tried side by side, on the
model with real counts and stiction. They differ only in what the linearization does not have.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...analysis.rest import LongRuns, fast_simulator, run_long
from ...analysis.robustness import requirements
from ...errors import NoGainError
from ...law import Kind
from ...loop.batch import Batch
from ...loop.estimation import Estimation
from ...loop.loop import Loop
from ...loop.starts import Starts
from ...numerics.arrays import Array
from ...numerics.rounding import round_down
from ...systems.channel import Channel
from .compensation import FAST_BANDWIDTH, observer_gain

Candidate = Mapping[str, Array]
"""Values for some of those fields of a `Design` that act only within a few counts of rest."""

BANDWIDTH_SHARES = (1.0, 0.6, 0.35, 0.2, 0.12, 0.07)
"""The observer's bandwidths that are tried, as shares of the highest."""

COST_RUNS = 16

NOISE_ALLOWANCE = 1.3
"""The observer may cost this many times what the cheapest does. The quiet gain wins that back."""

MEAN_RUNS = 128

FINAL_NOISE_ALLOWANCE = 1.05
"""With its quiet gain, it may cost this many times what the cheapest plain observer does."""

BANDWIDTH_COUNT = 5
"""How many quiet bandwidths are tried, from 1.5 times the natural rate to the observer's."""

WANDERS = (0.0, 3.0)
"""See `Estimation.normalized`."""

QUIET_ZONES = (2.5, 6.0)
"""In counts."""

FRICTION_SHAPES = ((2.0, 0.5), (2.0, 1.0), (1.0, 0.7))
"""Pairs of `Design.friction_lead` and `Design.friction_width`."""

SHORTLIST = 12
"""The most candidates that are tried again, with the annealed gain."""

FIRST_RUNS = 4
FIRST_TIME = 40.0
"""Before training, each candidate gets this many runs of this many natural time constants."""

FINAL_RUNS = 12
FINAL_TIME = 80.0

START_SHARE = 0.7
"""Those last runs start at this share of the training radius."""

COST_TIME = 20.0
"""The natural time constants that a cost is summed over, where errors do not decay to zero."""

ALLOWED_CHATTER = 0.03
"""A command may change by this share of a large one in a period, as a root mean square."""

COST_POWER = 6
"""A candidate that costs 12% more than another must hunt half as much to be preferred."""

BAND_RUNS = 48

BAND_MARGIN = 1.6
"""The band is this many times the largest error that was seen at rest."""

LEAST_BAND_MARGIN = 1.3
"""It may be only this many, if that keeps it within a tenth of the radius."""


def affordable_bandwidth(loop: Loop, K: Array, starts: Starts) -> float:
    """Return the highest bandwidth of the observer whose noise adds little to the cost of K.

    A faster one would see a push sooner. But where it makes much noise, a push sets off an
    oscillation that keeps the readings outside the quiet zone.
    """
    channel = loop.channel
    if not channel.deviation.any():
        return FAST_BANDWIDTH
    observers = _plain_observers(loop, channel)
    costs = _costs(loop, K, starts, observers, COST_RUNS)
    typical_costs = np.median(costs, axis=1)
    bandwidths = FAST_BANDWIDTH * np.array(BANDWIDTH_SHARES)
    return float(bandwidths[typical_costs <= NOISE_ALLOWANCE * typical_costs.min()].max())


def shortlist(loop: Loop, K: Array, starts: Starts, bandwidth: float) -> list[Candidate]:
    """Return the quiet gains and zones under which K does best, the best first.

    `bandwidth` is that of the loop's observer, which no quiet gain exceeds.
    """
    channel = loop.channel
    if not channel.deviation.any():
        return [{}]
    facts = loop.properties.compensation()
    period = loop.system.period
    problem = Estimation.of(facts, channel, period)
    slowest = min(1.5 * facts.rate * period, bandwidth / 2)
    bandwidths = np.geomspace(slowest, bandwidth, BANDWIDTH_COUNT)
    one_count = channel.resolution + 2 * channel.noise

    candidates = []
    for quiet_bandwidth, wander in itertools.product(bandwidths.tolist(), WANDERS):
        gain = observer_gain(problem, quiet_bandwidth, wander)
        for counts in QUIET_ZONES:
            candidates.append({"quiet_gain": gain, "quiet_zone": counts * one_count})
    return _ranked(loop, K, starts, candidates, FIRST_RUNS, FIRST_TIME)[:SHORTLIST]


def quieted(loop: Loop, K: Array, starts: Starts, observers: Sequence[Candidate]) -> Loop:
    """Return the loop with the best of these observers, and the best shape of friction, for K."""
    if loop.design is None or not observers:
        return loop
    shapes: list[Candidate] = [{}]
    if loop.design.friction.any():
        ones = np.ones(len(loop.R))
        shapes = [
            {"friction_lead": lead * ones, "friction_width": width * ones}
            for lead, width in FRICTION_SHAPES
        ]
    candidates = [{**observer, **shape} for observer in observers for shape in shapes]
    inside = replace(starts, radius=START_SHARE * starts.radius)
    best, *_ = _ranked(loop, K, inside, candidates[:SHORTLIST], FINAL_RUNS, FINAL_TIME)
    return _without_costly_noise(with_candidate(loop, best), K, starts)


def with_candidate(loop: Loop, candidate: Candidate) -> Loop:
    """Return the loop with these values in its design."""
    if loop.design is None:
        return loop
    changes: dict[str, Any] = dict(candidate)
    return loop.with_design(replace(loop.design, **changes))


def cost_horizon(loop: Loop) -> int:
    """Return the periods that the cost of a rough loop is summed over."""
    return math.ceil(COST_TIME / loop.properties.compensation().rate / loop.system.period)


def derive_band(loop: Loop, K: Array, starts: Starts, deadline: float) -> float:
    """Return the size of error that K stays well within at rest, in the variants of the starts.

    Raises:
        NoGainError: if most of the robots fall even from rest.
    """
    # A step function may stay stuck near its equilibrium, and hunt only once it has been moved.
    near = starts if loop.channel.is_exact else replace(starts, radius=starts.radius / 10)
    batch = near.draw(loop.for_validation(), BAND_RUNS, "rest")
    runs = _run(loop, K, batch, math.ceil(deadline / loop.system.period))
    if runs.stays_up.mean() < 0.5:
        raise NoGainError(
            "the robot falls even from rest, since its counts, noise or friction are too much for "
            "its drives. Check them, and the drives' limits.",
            1.0,
        )
    largest = float(loop.residual(runs.resting_errors[runs.stays_up]).max())
    band = max(BAND_MARGIN * largest, starts.radius / 100)
    if LEAST_BAND_MARGIN * largest <= starts.radius / 10:
        band = min(band, starts.radius / 10)
    return round_down(band)


def _without_costly_noise(loop: Loop, K: Array, starts: Starts) -> Loop:
    """Return the loop, or one with a plain observer if that costs much less and falls no more.

    Where the quiet gain does not win the observer's noise back, a few runs oscillate for long. Only
    the mean of many runs shows that. A law that compensates friction would chatter without its
    quiet zone, and keeps it.
    """
    channel = loop.channel
    if not channel.deviation.any():
        return loop
    if loop.design is None or loop.design.friction.any():
        return loop
    plain = _plain_observers(loop, channel)
    own = {name: getattr(loop.design, name) for name in plain[0]}
    observers = [own, *plain]
    costs = _costs(loop, K, starts, observers, MEAN_RUNS)

    stays_up = np.isfinite(costs)
    is_safe = stays_up.sum(axis=1) >= stays_up[0].sum()
    shared_runs = stays_up[is_safe].all(axis=0)
    totals = np.where(is_safe, costs[:, shared_runs].sum(axis=1), np.inf)
    if totals[0] <= FINAL_NOISE_ALLOWANCE * totals.min():
        return loop
    return with_candidate(loop, observers[int(np.argmin(totals))])


def _plain_observers(loop: Loop, channel: Channel) -> list[Candidate]:
    """Return an observer with no quiet zone for each of `BANDWIDTH_SHARES`."""
    problem = Estimation.of(loop.properties.compensation(), channel, loop.system.period)
    no_zone = np.zeros(len(channel.readings))
    gains = [observer_gain(problem, share * FAST_BANDWIDTH) for share in BANDWIDTH_SHARES]
    return [{"observer_gain": gain, "quiet_gain": gain, "quiet_zone": no_zone} for gain in gains]


def _costs(
    loop: Loop, K: Array, starts: Starts, candidates: Sequence[Candidate], count: int
) -> Array:
    """Return costs from the same starts, shaped (candidates, count). A fall's is infinite."""
    horizon = cost_horizon(loop)
    runs = _run_each(loop, K, starts.draw(loop, count, "rest"), candidates, horizon)
    return runs.costs(horizon).reshape(len(candidates), count)


def _ranked(
    loop: Loop,
    K: Array,
    starts: Starts,
    candidates: Sequence[Candidate],
    count: int,
    time_constants: float,
) -> list[Candidate]:
    """Return the candidates from best to worst.

    Each gets the same `count` runs of the robot as it is stated, which are scored. It also gets one
    run under each demand, and every fall there counts as much as hunting twice as far.
    """
    if len(candidates) < 2:
        return list(candidates)
    cases = [
        case
        for kind in requirements.kinds_for(loop)
        for case in requirements.cases(loop, kind, 1.0)
    ]
    each = count + len(cases)
    drawn = starts.draw(loop, each, "rest")
    factors = (
        np.tile(loop.properties.parameters.scaled(), (each, 1))
        if drawn.builds is None
        else drawn.builds
    )
    factors[count:] = [case.builds for case in cases]
    periods = math.ceil(time_constants / loop.properties.compensation().rate / loop.system.period)
    runs = _run_each(loop, K, Batch(drawn.starts, factors), candidates, periods)

    def by_candidate(values: Array) -> Array:
        """Return one row of runs for each candidate."""
        return values.reshape(len(candidates), each)

    with np.errstate(all="ignore"):
        # The fourth power lets the worst runs count most.
        hunting = by_candidate(_unrest(loop, runs) ** 4)[:, :count].mean(axis=1) ** 0.25
        costs = by_candidate(runs.costs(cost_horizon(loop)))[:, :count].mean(axis=1)
        falls = by_candidate(~runs.stays_up).sum(axis=1)
        scores = np.log(hunting + 1e-12) + COST_POWER * np.log(costs) + math.log(2) * falls
    scores = np.where(np.isfinite(scores), scores, 1e6 + falls)
    return [candidates[index] for index in np.argsort(scores, kind="stable")]


def _unrest(loop: Loop, runs: LongRuns) -> Array:
    """Return how far each run's positions hunt, weighted by Q. Chatter adds steeply to that."""
    facts = loop.properties.compensation()
    allowed_chatter = ALLOWED_CHATTER * facts.command_sizes / np.sqrt(facts.change_ratios)
    excess = np.maximum((runs.chatter / allowed_chatter).max(axis=1), 1.0)
    weights = np.diag(loop.Q) * [signal.kind is Kind.POSITION for signal in loop.signals]
    return np.asarray(np.sqrt(np.square(runs.hunting) @ weights) * excess**3)


def _run_each(
    loop: Loop, K: Array, batch: Batch, candidates: Sequence[Candidate], periods: int
) -> LongRuns:
    """Run the whole batch under the first candidate, then under the second, and so on."""
    side_by_side = {
        name: np.repeat([candidate[name] for candidate in candidates], len(batch), axis=0)
        for name in candidates[0]
    }
    repeated = batch[np.tile(np.arange(len(batch)), len(candidates))]
    return _run(with_candidate(loop, side_by_side), K, repeated, periods)


def _run(loop: Loop, K: Array, batch: Batch, periods: int) -> LongRuns:
    """Run the batch on the model of the loop that gains are validated on."""
    loop = loop.for_validation()
    return run_long(loop, K, batch, periods, fast_simulator(loop))
