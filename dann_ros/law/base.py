"""What a law is, and what it is connected to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from ..numerics.arrays import Array
from .operations import Operations
from .signals import Signal


@dataclass(frozen=True, eq=False)
class Ports:
    """What a law reads and what it commands.

    These are deviations from the equilibrium, in training and on a robot alike. So `u0` is zero,
    and the limits are shifted to match.

    Attributes:
        readings: the n signals that the law reads.
        commands: the m signals that it commands.
        period: the time between two steps, in s.
        wraps: for each reading, whether its error is to be taken modulo 2 pi.
        u0: the commands that hold the equilibrium, shaped (m,).
        lowest: the lower limit of each command, shaped (m,). It may be infinite.
        highest: the upper limit of each command, shaped (m,). It may be infinite.
    """

    readings: Sequence[Signal]
    commands: Sequence[Signal]
    period: float
    wraps: Array
    u0: Array
    lowest: Array
    highest: Array


class Law(Protocol):
    """A control law with one gain matrix K. It keeps no state itself: its memory is passed around.

    At the equilibrium, with `u0` zero, the memory must be zero too. Annealing damps it towards
    that. See `operations` for what the two methods may do.

    Attributes:
        ports: what it is connected to.
        memory: the signals that it carries from one step to the next.
        columns: the signals that K multiplies: the errors of the states, and then any others.
    """

    ports: Ports
    memory: Sequence[Signal]
    columns: Sequence[Signal]

    def start(self, readings: Array, xp: Operations) -> Array:
        """Return the memory with which control begins, at these readings."""
        ...

    def step(
        self, K: Array, memory: Array, readings: Array, reference: Array, xp: Operations
    ) -> tuple[Array, Array]:
        """Return this period's command, within the limits, and the next period's memory.

        `reference` is what the readings would be at the target.
        """
        ...
