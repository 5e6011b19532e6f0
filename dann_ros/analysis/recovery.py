"""What it means to recover, and undamped rollouts that keep what happened on the way."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..gain import effort
from ..rollouts.problem import Batch, Problem, Run
from ..values import Array


@dataclass(frozen=True)
class Rule:
    """A start recovers if it stays within the problem's bounds, and its error is below `tolerance` after `deadline`
    seconds.
    """

    tolerance: float
    deadline: float

    def periods(self, period: float) -> int:
        """Return the deadline in control periods."""
        return max(1, min(round(self.deadline / period), limits.HORIZON))

    def run(self, K: Array, period: float) -> Run:
        """Describe rollouts that cost less than their cap if and only if they recover.

        One that is within a third of the tolerance ends there, so the caller must know the loop to be locally stable.
        """
        return Run(K, 1.0, self.periods(period), 1e30, self.tolerance / 3, self.tolerance)


@dataclass(frozen=True, eq=False)
class Recoveries:
    """What happened to each start. `errors` and `efforts` are (period, start, entry), if they were kept."""

    recovered: Array
    stopped: Array
    peak_error: Array
    peak_effort: Array
    errors: Array
    efforts: Array


def follow(
    problem: Problem,
    K: Array,
    batch: Batch,
    rule: Rule,
    keep: bool = False,
    measure: Callable[[Array], Array] | None = None,
) -> Recoveries:
    """Run the control law on the system's own `step`, which for a robot is PyBullet.

    `measure` turns true errors into those that the controller sees. A rollout that has ended keeps its last error.
    """
    system, errors = problem.system, batch.starts.copy()
    going, stopped = np.ones(len(batch), bool), np.zeros(len(batch), bool)
    waiting = deque(np.zeros((len(batch), len(problem.R))) for _ in range(problem.delay))
    peak_error, peak_effort = np.abs(errors), np.zeros((len(batch), len(problem.R)))
    bound = 1e12 * max(1.0, np.abs(errors).max())
    lower, upper = np.maximum(problem.bounds[0], -bound), np.minimum(problem.bounds[1], bound)
    path: list[tuple[Array, Array]] = []
    with np.errstate(all="ignore"):
        for _ in range(rule.periods(system.period)):
            stopped |= ~((errors >= lower) & (errors <= upper)).all(axis=1)
            going &= ~stopped & (problem.size(errors) >= (0 if measure else rule.tolerance / 3))
            efforts = effort(K, measure(errors) if measure else errors, system.u0, problem.effort_limit)
            if keep:
                path.append((errors.copy(), efforts))
            if not going.any():
                break
            waiting.append(efforts - system.u0)
            factors = None if batch.factors is None else batch.factors[going]
            errors[going] = system.step(errors[going], waiting.popleft()[going], factors)
            peak_error, peak_effort = np.fmax(peak_error, np.abs(errors)), np.fmax(peak_effort, np.abs(efforts))
        recovered = ~stopped & (problem.size(errors) < rule.tolerance)
    kept = [np.array([entry[part] for entry in path]) for part in (0, 1)]
    return Recoveries(recovered, stopped, peak_error, peak_effort, *kept)


def settling_time(problem: Problem, errors: Array, share: float = 0.02) -> float:
    """Return the seconds after which one kept rollout's error stays within `share` of where it began."""
    sizes = problem.size(errors)
    outside = np.flatnonzero(~(sizes <= share * sizes[0]))
    return math.inf if outside[-1] == len(sizes) - 1 else float((outside[-1] + 1) * problem.system.period)
