"""Undamped rollouts that are judged by a recovery criterion, and what happened on their way."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..numerics.arrays import Array
from ..settings import limits
from .batch import Batch
from .criterion import RecoveryCriterion, outside
from .linearization import linearize
from .rollouts import Rollouts

if TYPE_CHECKING:
    from .interconnection import Interconnection

Noise = Callable[[tuple[int, ...]], Array]
"""Takes the shape of one period's readings, and gives what is added to them."""

STUCK = 0.01
"""A static gain has stuck if it would move by under this share of the tolerance in a whole run."""

LONG_RUN = 20_000
"""The most periods that a linear loop is stepped through one by one."""

DIVERGED = 1e12
"""A rollout whose error has grown this many times has left its bounds, even if it has none."""


@dataclass(frozen=True, eq=False)
class Recoveries:
    """What became of each start. Each array has one row for each start, unless it says otherwise.

    Attributes:
        recovered: whether it met the criterion.
        stopped: whether it left the loop's bounds.
        peak_error: the largest |e| of each state.
        peak_effort: the largest |u| of each input.
        final: its last error.
        times: the time of each recorded sample, in s. It is empty unless they were recorded.
        errors: shaped (samples, starts, states). A rollout that has ended keeps its last error.
        efforts: u, shaped (samples, starts, inputs).
    """

    recovered: Array
    stopped: Array
    peak_error: Array
    peak_effort: Array
    final: Array
    times: Array
    errors: Array
    efforts: Array


def leaps(loop: Interconnection, criterion: RecoveryCriterion) -> bool:
    """Return whether the loop is linear, and its deadline too far off to reach period by period."""
    return loop.is_linear and criterion.deadline / loop.system.period > LONG_RUN


def simulate(
    loop: Interconnection,
    K: Array,
    batch: Batch,
    criterion: RecoveryCriterion,
    record: bool,
    noise: Noise | None,
    to_deadline: bool,
    rest: Array | float,
    to_first_fall: bool,
) -> Recoveries:
    """Return what becomes of each start. `Loop.simulate` explains the arguments.

    Where `leaps` holds and no command is clipped, a power of the closed loop takes many periods at
    once, which is exact. Samples are then apart by 1 to 2% of the time so far.
    """
    period = loop.system.period
    periods = criterion.periods(period)
    powers = None
    if leaps(loop, criterion) and noise is None:
        powers = _Powers(loop, K)
        periods = round(criterion.deadline / period)

    farthest = DIVERGED * max(1.0, np.abs(batch.starts).max())
    lowest = np.maximum(loop.bounds[0], -farthest)
    highest = np.minimum(loop.bounds[1], farthest)
    settled = 0.0 if to_deadline else criterion.settled
    targets = rest + np.zeros(batch.starts.shape)

    rollouts = Rollouts(loop, K, batch)
    log = _Log(loop, batch)
    periods_done = 0
    late_sizes = np.zeros(len(batch))
    may_stick = loop.properties.has_friction and loop.design is None and not (to_deadline or record)
    least_move = STUCK * criterion.tolerance / periods
    is_stuck = np.zeros(len(batch), dtype=bool)
    with np.errstate(all="ignore"):
        for _ in range(limits.HORIZON):
            if periods_done >= periods:
                break
            commands = rollouts.command(noise(rollouts.readings_shape) if noise else None)
            log.efforts[rollouts.rows] = loop.system.u0 + commands
            if record:
                log.record(periods_done * period)

            has_left = outside(rollouts.errors, lowest, highest).any(axis=1)
            is_far = loop.residual(rollouts.errors - targets[rollouts.rows]) >= settled
            goes_on = is_far & ~has_left & ~is_stuck[rollouts.rows]
            if not goes_on.all():
                log.stopped[rollouts.rows[has_left]] = True
                if not goes_on.any() or (to_first_fall and has_left.any()):
                    break
                rollouts.keep(goes_on)
                commands = commands[goes_on]

            longest_leap = min(periods_done // 50, periods - periods_done)
            if powers and longest_leap > 1 and not _is_clipped(loop, commands):
                transition, leap = powers.largest_within(longest_leap)
                rollouts.leap(transition)
                periods_done += leap
            else:
                rollouts.advance(commands)
                periods_done += 1
            if may_stick and noise is None and periods_done > loop.delay + 1:
                moves = loop.size(rollouts.errors - log.errors[rollouts.rows])
                is_stuck[rollouts.rows] = moves < least_move
            log.errors[rollouts.rows] = rollouts.errors
            log.update_peaks()
            if criterion.is_band and periods_done >= criterion.first_judged(periods):
                late_sizes = np.maximum(late_sizes, loop.residual(log.errors - targets))

        late_sizes = np.maximum(late_sizes, loop.residual(log.errors - targets))
        recovered = criterion.is_met(late_sizes, log.stopped)
    return log.recoveries(recovered)


def settling_time(
    loop: Interconnection, runs: Recoveries, share: float = 0.02, floor: float = 0.0
) -> float:
    """Return the seconds after which the first rollout stays within `share` of its start.

    An error below `floor` has settled in any case.
    """
    errors = runs.errors[:, 0]
    is_settled = loop.residual(errors) <= max(share * float(loop.size(errors[0])), floor)
    if is_settled.all():
        return 0.0
    if not is_settled[-1]:
        return math.inf
    last_unsettled = np.flatnonzero(~is_settled)[-1]
    return float(runs.times[last_unsettled + 1])


def _is_clipped(loop: Interconnection, commands: Array) -> bool:
    """Return whether any command is at its limit."""
    ports = loop.law.ports
    return not ((ports.lowest < commands) & (commands < ports.highest)).all()


class _Log:
    """The newest error and effort of every start, ended or not, and their peaks."""

    def __init__(self, loop: Interconnection, batch: Batch) -> None:
        self.errors = batch.starts.astype(float)
        self.efforts = np.zeros((len(batch), len(loop.R)))
        self.stopped = np.zeros(len(batch), dtype=bool)
        self._peak_error = np.abs(self.errors)
        self._peak_effort = np.zeros(self.efforts.shape)
        self._times: list[float] = []
        self._error_samples: list[Array] = []
        self._effort_samples: list[Array] = []

    def record(self, time: float) -> None:
        """Keep a sample of the errors and the efforts."""
        self._times.append(time)
        self._error_samples.append(self.errors.copy())
        self._effort_samples.append(self.efforts.copy())

    def update_peaks(self) -> None:
        """Raise the peaks to the newest values, where those are numbers."""
        self._peak_error = np.fmax(self._peak_error, np.abs(self.errors))
        self._peak_effort = np.fmax(self._peak_effort, np.abs(self.efforts))

    def recoveries(self, recovered: Array) -> Recoveries:
        """Return all that was logged."""
        return Recoveries(
            recovered=recovered,
            stopped=self.stopped,
            peak_error=self._peak_error,
            peak_effort=self._peak_effort,
            final=self.errors,
            times=np.array(self._times),
            errors=np.array(self._error_samples),
            efforts=np.array(self._effort_samples),
        )


class _Powers:
    """The powers L, L², L⁴, ... of a linear closed loop, its drifting states included."""

    def __init__(self, loop: Interconnection, K: Array) -> None:
        whole = linearize(replace(loop, drifting=()))
        A, B, C = whole.A, whole.B, whole.C
        self._powers = [A - B @ K @ C]

    def largest_within(self, periods: int) -> tuple[Array, int]:
        """Return the highest power that spans at most this many periods, and how many it spans."""
        doublings = periods.bit_length() - 1
        while len(self._powers) <= doublings:
            self._powers.append(self._powers[-1] @ self._powers[-1])
        return self._powers[doublings], 2**doublings
