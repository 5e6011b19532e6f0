"""Putting a gain's state together from the joints' readings, once for each whole new state."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

from ...law import Kind, Signal
from .clock import Moment
from .joint_states import JointStates, Reading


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
        self.stale = stale
        self._last_whole = -math.inf
        self._has_realigned = False

    def readings(self) -> list[Reading]:
        """Return the newest reading of each signal."""
        joints = self._states.joints
        return [
            joints[name].position if is_position else joints[name].velocity
            for name, is_position in self._sources
        ]

    def values(self, readings: Sequence[Reading]) -> list[float]:
        """Return their values. A velocity that cannot be estimated yet is NaN."""
        return [math.nan if reading.value is None else reading.value for reading in readings]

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

    def describe_absence(self) -> str:
        """Return which reading is missing, or else is the oldest."""
        pairs = list(zip(self._signals, self.readings(), strict=True))
        for signal, reading in pairs:
            if reading.value is None:
                return f"no {signal.kind.value} of {signal.joint} yet"
        signal, _ = min(pairs, key=lambda pair: pair[1].arrived)
        return f"the state of {signal.joint} is stale"

    def age(self, now: Moment, readings: Sequence[Reading] = ()) -> float:
        """Return the seconds since the oldest reading arrived. Pass them if they are at hand."""
        return now.since(min(reading.arrived for reading in readings or self.readings()))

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
