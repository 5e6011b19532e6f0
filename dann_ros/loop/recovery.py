"""What it means to recover, and undamped rollouts that keep what happened on the way."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..gain.gain import effort
from ..numerics.arrays import Array
from ..settings import limits
from .linear import LinearLoop
from .problem import Batch, Problem, Run

LONG_RUN = 20_000
"""The most periods that a linear system is stepped through one by one."""


@dataclass(frozen=True)
class RecoveryCriterion:
    """A start recovers if it stays within the problem's bounds, and its error is below `tolerance` after `deadline`
    seconds. States that the problem leaves to drift are no part of that error.
    """

    tolerance: float
    deadline: float

    def periods(self, period: float) -> int:
        """Return the deadline in control periods."""
        return max(1, min(round(self.deadline / period), limits.HORIZON))

    def for_starts_of(self, size: float) -> RecoveryCriterion:
        """Return the criterion for starts of this size, which must shrink at least tenfold."""
        return replace(self, tolerance=min(self.tolerance, size / 10))

    def run(self, K: Array, period: float) -> Run:
        """Describe rollouts that cost less than their cap if and only if they recover.

        One that is within a third of the tolerance ends there, so the caller must know the loop to be locally stable.
        """
        return Run(K, 1.0, self.periods(period), 1e30, self.tolerance / 3, self.tolerance)


@dataclass(frozen=True, eq=False)
class Recoveries:
    """What happened to each start, and its `final` error.

    If they were kept, `errors` and `efforts` are (sample, start, entry), and `times` holds each sample's time in s.
    """

    recovered: Array
    stopped: Array
    peak_error: Array
    peak_effort: Array
    final: Array
    times: Array
    errors: Array
    efforts: Array


def leaps(problem: Problem, rule: RecoveryCriterion) -> bool:
    """Tell whether this is a linear system whose deadline is too far off to reach one period at a time."""
    return problem.system.is_linear and rule.deadline / problem.system.period > LONG_RUN


def follow(
    problem: Problem,
    K: Array,
    batch: Batch,
    rule: RecoveryCriterion,
    keep: bool = False,
    measure: Callable[[Array], Array] | None = None,
    to_deadline: bool = False,
    rest: Array | float = 0.0,
) -> Recoveries:
    """Run the control law on the system's own `step`, which for a robot is PyBullet.

    A rollout that has ended keeps its last error. Where `leaps` holds and no effort is clipped, a power of the closed
    loop takes many periods at once, which is exact. Samples are then 1 to 2% of the time so far apart.

    Args:
        measure: turns true errors into those that the controller sees.
        to_deadline: keep a rollout going even when it is well within the tolerance.
        rest: the error that each start is to end at.
    """
    system, errors = problem.system, batch.starts.copy()
    going, stopped = np.ones(len(batch), bool), np.zeros(len(batch), bool)
    waiting = deque(np.zeros((len(batch), len(problem.R))) for _ in range(problem.delay))
    peak_error, peak_effort = np.abs(errors), np.zeros((len(batch), len(problem.R)))
    bound = 1e12 * max(1.0, np.abs(errors).max())
    lower, upper = np.maximum(problem.bounds[0], -bound), np.minimum(problem.bounds[1], bound)
    close_enough = 0.0 if to_deadline else rule.tolerance / 3
    leap = _Leap(problem, K) if leaps(problem, rule) and measure is None else None
    periods = round(rule.deadline / system.period) if leap else rule.periods(system.period)
    path: list[tuple[float, Array, Array]] = []
    done = 0
    with np.errstate(all="ignore"):
        for _ in range(limits.HORIZON):
            if done >= periods:
                break
            stopped |= ~((errors >= lower) & (errors <= upper)).all(axis=1)
            going &= ~stopped & (problem.residual(errors - rest) >= close_enough)
            efforts = effort(
                K, measure(errors) if measure else errors, system.u0, problem.effort_limit
            )
            if keep:
                path.append((done * system.period, errors.copy(), efforts))
            if not going.any():
                break
            stride = min(done // 50, periods - done)
            if leap and stride > 1 and (np.abs(efforts[going]) < problem.effort_limit).all():
                done += leap.advance(errors, waiting, going, stride)
            else:
                waiting.append(efforts - system.u0)
                factors = None if batch.factors is None else batch.factors[going]
                errors[going] = system.step(errors[going], waiting.popleft()[going], factors)
                done += 1
            peak_error, peak_effort = (
                np.fmax(peak_error, np.abs(errors)),
                np.fmax(peak_effort, np.abs(efforts)),
            )
        recovered = ~stopped & (problem.residual(errors - rest) < rule.tolerance)
    kept = [np.array([entry[part] for entry in path]) for part in range(3)]
    return Recoveries(recovered, stopped, peak_error, peak_effort, errors, *kept)


class _Leap:
    """The powers L, L^2, L^4, ... of a linear closed loop, whose state is the error and then the waiting efforts."""

    def __init__(self, problem: Problem, K: Array) -> None:
        self._powers = [LinearLoop(replace(problem, drifting=())).closed(K)]

    def advance(self, errors: Array, waiting: deque[Array], going: Array, most: int) -> int:
        """Move the `going` rows on, in place, by the largest power of 2 periods up to `most`, and return that."""
        doublings = most.bit_length() - 1
        while len(self._powers) <= doublings:
            self._powers.append(self._powers[-1] @ self._powers[-1])
        parts = [errors, *waiting]
        after = np.hstack(parts)[going] @ self._powers[doublings].T
        ends = np.cumsum([part.shape[1] for part in parts])
        for part, moved in zip(parts, np.hsplit(after, ends[:-1]), strict=True):
            part[going] = moved
        return 1 << doublings


def settling_time(problem: Problem, run: Recoveries, share: float = 0.02) -> float:
    """Return the seconds after which the first kept rollout's error stays within `share` of where it began."""
    errors = run.errors[:, 0]
    outside = np.flatnonzero(~(problem.residual(errors) <= share * problem.size(errors[0])))
    if not len(outside):
        return 0.0
    return math.inf if outside[-1] == len(errors) - 1 else float(run.times[outside[-1] + 1])
