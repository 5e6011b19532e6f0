"""How a balancer's target moves at a commanded speed.

A balancer must first move backwards to go forwards, so it cannot keep to a target that just sets
off. The target therefore moves as a reference model does: the observer's model, under the same gain
and the same speeds. The distance and its integral then correct only what that model lacks.
"""

from __future__ import annotations

import numpy as np

from ...law.compensator import Compensator
from ...law.signals import DISTANCE, HEADING, PITCH, PITCH_RATE, SPEED, TURN_RATE
from ...numerics.arrays import Array


class ReferenceModel:
    """Its state is the observer's, and the past commands. Speeds are (speed, turn rate).

    Attributes:
        steady: the matrix from steady speeds to that state y.
        feedforward: the matrix from those to w + K y, which is added to -K y for the command w.
        one_period: see `_one_period`.
    """

    def __init__(self, law: Compensator, K: Array) -> None:
        self.steady, commands = _steady(law)
        self.feedforward = commands + K[:, : len(self.steady)] @ self.steady
        self.one_period = _one_period(law, K, self.feedforward)

    @property
    def is_stable(self) -> bool:
        """Whether it is, as it must be for any speed but 0."""
        return bool(np.abs(np.linalg.eigvals(self.one_period[:, :-2])).max() < 1)


def _steady(law: Compensator) -> tuple[Array, Array]:
    """Return the matrices from a steady speed and turn rate to K's columns, and to the commands.

    The pitch, the lagging efforts and the commands are found from the velocities' and lags' rows.
    """
    design = law.design
    size, count = design.B.shape
    lags = list(range(TURN_RATE + 1, size))
    rows = [SPEED, PITCH_RATE, TURN_RATE, *lags]
    change = design.A - np.eye(size)

    states = np.eye(size)[:, [SPEED, TURN_RATE]]
    by_unknowns = np.hstack([change[:, [PITCH, *lags]], design.B])
    steady = np.linalg.lstsq(by_unknowns[rows], -(change @ states)[rows], rcond=None)[0]
    states[[PITCH, *lags]] = steady[:-count]
    commands = steady[-count:]

    return np.vstack([states, *[commands] * design.past]), commands


def _one_period(law: Compensator, K: Array, feedforward: Array) -> Array:
    """Return one period of the model under K, with no feedback of its distance and heading.

    It is the matrix from (its state, its past commands, the speeds) to the first two of those. Its
    distance and heading start each period at zero, and so give that period's travel.
    """
    design = law.design
    size, count = design.B.shape
    columns = law.integrals.start
    state, past, speeds = np.vsplit(np.eye(columns + 2), [size, columns])
    state[[DISTANCE, HEADING]] = 0

    commands = np.vstack([past, feedforward @ speeds - K[:, :columns] @ np.vstack([state, past])])
    first_in_flight = count * (design.past - design.delay)
    acting = commands[first_in_flight : first_in_flight + count]
    return np.vstack([design.A @ state + design.B @ acting, commands[count:]])
