"""The law that brings a robot from any state to hang still.

Its gains are annealed about the hanging pose. Far from there that model is wrong, so the gains for
near and for far are chosen by rollouts from random states.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable

import numpy as np

from ..law.swing_feedback import Settler
from ..loop.loop import Loop
from ..numerics.arrays import Array
from ..numerics.rounding import round_down
from ..oracles.exact import small_signal_gain
from ..systems.base import state_signals
from ..systems.matrices.linear import LinearSystem
from .linear import delayed_models, quadratic_weights
from .problem import Problem
from .rollouts import Outcome, SwingRollouts

SCREENING = (64, 80.0)
"""Every law is tried on this many random states, for this many times 1 / ω."""

FINAL = (384, 600.0)
"""The same for the best with each far gain. A law is allowed twice its slowest robot's time."""

FAILURE_COST = 100.0
"""Not to settle, or to reach a stop, counts as this many times a typical settling time."""

EFFORT_WEIGHTS = (0.003, 0.03, 0.3, 3.0)


def design_settling(
    problem: Problem, rollouts: SwingRollouts, rng: np.random.Generator
) -> tuple[Settler, float]:
    """Return the law that settles the robot soonest with the fewest stops, and its time limit in s.

    Raises:
        NoGainError: if no gain holds the robot where it hangs.
    """

    def outcomes(
        laws: Iterable[Settler], robots: int, time: float
    ) -> list[tuple[Settler, Outcome]]:
        """Return how each law does on the same random states."""
        batch = problem.anywhere(robots, rng)
        periods = math.ceil(time / problem.natural.rate / problem.system.period)
        return [(law, rollouts.settle(batch, law, periods)) for law in laws]

    # Sines suit a pendulum on a cart or on an arm: they are how far its bob is to the side.
    is_passive = ~np.isin(np.arange(problem.joints), problem.robot.driven)
    sines = 1.0 * (is_passive & problem.feedback.wraps[: problem.joints])
    far_weights = problem.weights * np.tile(~problem.robot.free_joints, 2)
    gains = [_annealed(problem, weight) for weight in EFFORT_WEIGHTS]
    forms = itertools.product(gains, gains, (0 * sines, sines) if sines.any() else [sines])
    screened = outcomes((Settler(near, far, far_weights, s) for near, far, s in forms), *SCREENING)
    screened.sort(key=lambda pair: _cost(pair[1], 3 * pair[1].failed))

    # A stiff far gain is quickest, but may be unstable in a few states that screening missed.
    finalists = [next(law for law, _ in screened if law.far_gain is far) for far in gains]
    final = outcomes(finalists, *FINAL)
    law, outcome = min(final, key=lambda pair: _cost(pair[1], FAILURE_COST * ~pair[1].succeeded))
    slowest = float(outcome.seconds[outcome.succeeded].max(initial=0))
    return law, round_down(max(2 * slowest, SCREENING[1] / problem.natural.rate, 10.0))


def _cost(outcome: Outcome, penalties: Array) -> float:
    """Return the mean cost, with each rollout's penalty in units of the median one."""
    costs = outcome.costs[~outcome.failed & np.isfinite(outcome.costs)]
    return float(costs.mean() + np.median(costs) * penalties.mean()) if len(costs) else math.inf


def _annealed(problem: Problem, effort_weight: float) -> Array:
    """Return the gain that is annealed about hanging, without the angles that are ignored."""
    (A,), (B,) = delayed_models(problem, problem.rest[None], problem.rest_commands[None])
    Q, R = quadratic_weights(problem, effort_weight)
    is_kept = np.ones(len(A), dtype=bool)
    is_kept[: 2 * problem.joints] = ~problem.endless
    kept = np.ix_(is_kept, is_kept)

    system = LinearSystem(A[kept], B[is_kept])
    scale = np.ones(len(system.states))
    loop = Loop(system, state_signals(system), Q[kept], R, system.effort_limit, scale)
    gain = np.zeros(B.T.shape)
    gain[:, is_kept], _ = small_signal_gain(loop)
    return gain.ravel()
