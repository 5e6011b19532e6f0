"""Putting a gain's state together from the joints' readings, once for each whole new state."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from ..law import Kind, Signal
from ..law.running import describe_unusable
from ..law.signals import ABSURD
from .clock import Moment
from .joint_states import JointStates, Reading


class Fault(NamedTuple):
    """Why the state cannot be used.

    Attributes:
        text: the reason, in words.
        is_incomplete: whether a value is only missing or old, so that it may be on its way.
    """

    text: str
    is_incomplete: bool = True


class StateReader:
    """Reads the signals of one gain out of the `JointStates`.

    A driver may split a state over messages: one for each joint, or one for the positions and one
    for the velocities. A state is whole once every reading has been renewed. Evaluating a law more
    often than that would run its integrators and filters too fast.
    """

    def __init__(
        self, states: JointStates, signals: Sequence[Signal], period: float, stale: float
    ) -> None:
        """`period` is the gain's, and `stale` the age past which a value is not used, in s."""
        self._states = states
        self._signals = signals
        self._sources = [(signal.joint, signal.kind is Kind.POSITION) for signal in signals]
        self._period = period
        self._stale = stale
        self._last_whole = -math.inf
        self._has_realigned = False

    def readings(self) -> list[Reading]:
        """Return the newest reading of each signal."""
        joints = self._states.joints
        return [
            joints[name].position if is_position else joints[name].velocity
            for name, is_position in self._sources
        ]

    def usable_values(self, readings: Sequence[Reading], now: Moment) -> list[float] | None:
        """Return the values, or None if one is missing, stale or not finite."""
        values = []
        for reading in readings:
            value = reading.value
            if value is None or not abs(value) < ABSURD or now.since(reading.arrived) > self._stale:
                return None
            values.append(value)
        return values

    def completes_state(self, readings: Sequence[Reading]) -> bool:
        """Return whether the readings are a whole new state. If so, they no longer count as new."""
        for reading in readings:
            if not reading.is_new:
                return False

        arrivals = sorted({reading.arrived.wall for reading in readings})
        if len(arrivals) > 1 and self._realign(readings, arrivals):
            return False

        for reading in readings:
            reading.is_new = False
        self._last_whole = arrivals[-1]
        self._has_realigned = False
        return True

    def fault(self, now: Moment) -> Fault:
        """Return what is wrong with the state. A bad value comes before one that is missing."""
        fault = Fault("no joint states yet")
        for signal, reading in reversed(list(zip(self._signals, self.readings(), strict=True))):
            if reading.value is None:
                fault = Fault(f"no {signal.kind.value} of {signal.joint} yet")
            elif now.since(reading.arrived) > self._stale:
                fault = Fault(f"the state of {signal.joint} is stale")
            elif not abs(reading.value) < ABSURD:
                return Fault(describe_unusable(signal, reading.value), is_incomplete=False)
        return fault

    def age(self, now: Moment) -> float:
        """Return the seconds since the oldest reading arrived."""
        return now.since(min(reading.arrived for reading in self.readings()))

    def interval(self) -> float:
        """Return the usual seconds between whole states, or 0 while there are too few to tell."""
        joints = self._states.joints
        return max(
            joints[name].interval(with_velocity=not is_position)
            for name, is_position in self._sources
        )

    def estimated_joints(self) -> list[str]:
        """Return the joints whose velocities the gain reads, and the driver does not send."""
        joints = self._states.joints
        needed = [name for name, is_position in self._sources if not is_position]
        return [name for name in needed if joints[name].is_estimated]

    def _realign(self, readings: Sequence[Reading], arrivals: Sequence[float]) -> bool:
        """Wait for newer values of any readings that belong to the state before. Return if so.

        A controller that starts between two messages of one state would otherwise pair the end of
        each state with the start of the next, for ever. The sign of that is a pause among the
        readings that is much longer than the pause before them.
        """
        stamps = {reading.stamp for reading in readings}
        share_a_stamp = len(stamps) == 1 and 0 not in stamps
        if share_a_stamp or self._has_realigned:  # No timing may hold back two states in a row.
            return False

        pause_began, pause_ended = max(
            itertools.pairwise(arrivals), key=lambda pair: pair[1] - pair[0]
        )
        pause_before = arrivals[0] - self._last_whole
        if pause_ended - pause_began <= max(2 * pause_before, self._period / 2):
            return False

        for reading in readings:
            if reading.arrived.wall <= pause_began:
                reading.is_new = False
        self._has_realigned = True
        return True
