"""State feedback on a robot that reports no velocities, as the controller node would run it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..numerics.arrays import Array
from .base import Ports
from .operations import Operations
from .signals import Kind, Signal


def can_difference(states: Sequence[Signal], readings: Sequence[Signal]) -> bool:
    """Return whether every state is read, or is the velocity of a position that is."""
    names = {signal.name for signal in readings}
    return all(signal.name in names or _position_of(signal) in names for signal in states)


class DifferencingFeedback:
    """u = clip(u0 - K (x - x0)), where an unread velocity is its position's change in a period.

    Its memory is the last x. Only checks use it: the node differences the joint states itself.
    """

    def __init__(self, ports: Ports, states: Sequence[Signal]) -> None:
        self.ports = ports
        self.columns: Sequence[Signal] = states
        self.memory: Sequence[Signal] = [Signal(f"{state.name}/last") for state in states]

        read = [signal.name for signal in ports.readings]
        names = [state.name for state in states]
        self._wraps = np.array([state.wraps for state in states])
        self._from_readings = np.array([[float(name == each) for each in read] for name in names])
        self._from_changes = np.zeros((len(states), len(states)))
        for row, state in enumerate(states):
            if state.name not in read:
                self._from_changes[row, names.index(_position_of(state))] = 1 / ports.period

    def start(self, readings: Array, xp: Operations) -> Array:
        """Return the first x, whose unread velocities are 0."""
        return xp.linear(self._from_readings, readings)

    def step(
        self, K: Array, memory: Array, readings: Array, reference: Array, xp: Operations
    ) -> tuple[Array, Array]:
        """Return the command, and x as the next memory."""
        ports = self.ports
        measured = xp.linear(self._from_readings, readings)
        changes = xp.wrap(measured - memory, self._wraps)
        state = measured + xp.linear(self._from_changes, changes)
        error = state - xp.linear(self._from_readings, reference)
        command = ports.u0 - xp.feedback(K, error)
        return xp.clip(command, ports.lowest, ports.highest), state


def _position_of(signal: Signal) -> str:
    """Return the name of a velocity's position; empty for any other signal."""
    return Signal.of_joint(signal.joint, Kind.POSITION).name if signal.kind is Kind.VELOCITY else ""


build = DifferencingFeedback
"""What `LawChoice` calls."""
