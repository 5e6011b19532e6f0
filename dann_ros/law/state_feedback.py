"""Static state feedback: the law of every gain that has no other."""

from __future__ import annotations

from collections.abc import Sequence

from ..numerics.arrays import Array
from .base import Ports
from .operations import Operations
from .signals import Signal


class StateFeedback:
    """u = clip(u0 - K (x - x0)), with the sign of `dlqr`. It has no memory."""

    def __init__(self, ports: Ports) -> None:
        self.ports = ports
        self.memory: Sequence[Signal] = ()
        self.columns: Sequence[Signal] = ports.readings

    def start(self, readings: Array, xp: Operations) -> Array:
        """Return an empty memory."""
        return readings[..., :0]

    def step(
        self, K: Array, memory: Array, readings: Array, reference: Array, xp: Operations
    ) -> tuple[Array, Array]:
        """Return the command, and the memory as it was."""
        ports = self.ports
        error = xp.wrap(readings - reference, ports.wraps)
        command = ports.u0 - xp.feedback(K, error)
        return xp.clip(command, ports.lowest, ports.highest), memory


build = StateFeedback
"""What `LawChoice` calls."""
