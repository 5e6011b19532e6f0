"""The separation principle, for a linear system of which only outputs are measured.

A gain that was annealed as if every state were measured is stable with any observer. One that was
annealed with the observer can cost less, but may do so by amplifying noise, which no cost sees.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...annealing import CostOracle, Descent
from ...errors import NoGainError
from ...law.choice import LawChoice
from ...loop.linear import LinearLoop
from ...loop.loop import Loop
from ...numerics.arrays import Array
from ...oracles.exact import small_signal_gain
from ...systems.base import state_signals
from ...systems.matrices.linear import LinearSystem

NOISE_FACTOR = 2.0
"""A gain may raise the cost of noise by this many times the factor that it lowers the cost by."""


def state_feedback(loop: Loop) -> Array | None:
    """Return the gain that annealing finds on the true state and the commands in flight.

    Returns None if it finds none.
    """
    A, B = loop.system.linearization
    n, m = B.shape
    in_flight = m * loop.delay

    # By (state, commands in flight, new command): the oldest command acts, and the others move up.
    acts = np.pad(np.hstack([A, B]), ((0, 0), (0, in_flight)))
    moves_up = np.eye(in_flight, n + in_flight + m, n + m)
    delayed_A, delayed_B = np.hsplit(np.vstack([acts, moves_up]), [n + in_flight])
    system = LinearSystem(delayed_A, delayed_B, period=loop.system.period)

    measured = replace(
        loop,
        system=system,
        signals=state_signals(system),
        Q=np.pad(loop.Q, (0, in_flight)),
        scale=np.pad(loop.scale, (0, in_flight), constant_values=1.0),
        delay=0,
        envelope=None,
        choice=LawChoice(),
    )
    try:
        K, _ = small_signal_gain(measured)
    except NoGainError:
        return None
    return K


def noise_cost(loop: Loop, K: Array) -> float:
    """Return the cost of one period under white noise on the readings; infinity if K is unstable.

    The noise has the sizes that the observer assumes. The estimate is p + L (y - C p), so a noise n
    acts as an error of (I - L C)⁻¹ L n in the prediction p.

    Under a huge gain, rounding swamps the Lyapunov solution, and the cost can come out negative.
    That counts as infinite too.
    """
    P = LinearLoop(loop).value(K)
    if P is None or loop.design is None:
        return np.inf
    L, C = loop.design.observer_gain, loop.design.C
    n = len(L)
    errors = np.linalg.solve(np.eye(n) - L @ C, L * loop.properties.compensation().reading_sizes)
    cost = float(np.vdot(errors, P[n : 2 * n, n : 2 * n] @ errors))
    return cost if cost >= 0 else np.inf


@dataclass(frozen=True, eq=False)
class UnlessNoisy:
    """A descent whose last stage ends on `separated`, if its own gain is much more noisy."""

    descent: Descent
    loop: Loop
    separated: Array

    def __call__(self, oracle: CostOracle, gain: Array, discount: float) -> tuple[Array, float]:
        """Return the gain, and its cost."""
        gain, cost = self.descent(oracle, gain, discount)
        if discount < 1:
            return gain, cost
        separated_cost = oracle.cost(self.separated, discount)
        allowed_noise = NOISE_FACTOR * separated_cost * noise_cost(self.loop, self.separated)
        noise = noise_cost(self.loop, gain)
        if np.isinf(noise) or cost * noise > allowed_noise:
            return self.separated, separated_cost
        return gain, cost
