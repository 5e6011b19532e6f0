"""A gain in use by the controller."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..gain import Gain
from ..law import Kind
from ..law.driving import DrivingLaw
from ..law.guarded import GuardedLaw
from ..law.running import BALANCING, WAITING
from ..law.swinging import SwingingLaw
from . import commands
from .arrival import Arrival
from .pacing import Pacer
from .state_reader import StateReader


class Loaded:
    """A gain's running law, its readings, and the place of each of its inputs in a command.

    Attributes:
        messages: for each kind of input, the entries of a command that its message holds.
        swinging_law: the law again, if it has a swing-up.
        pacer: None for a law that may run faster than its period.
        passed_over: the newest readings that the pacer has passed over.
        awaiting_imu: the readings that are to be answered when the next IMU message comes.
        balanced_for: the seconds for which it has balanced since it last engaged.
        fell_after: what that was when the robot last fell; None if it has not, or that is known.
    """

    def __init__(
        self,
        gain: Gain,
        joints: Sequence[str],
        safe_command: Sequence[float],
        reader: StateReader,
        guard: bool,
    ) -> None:
        """`safe_command` holds one number for each of the `joints`. `Gain.start` has `guard`."""
        self.gain = gain
        self.fingerprint = gain.fingerprint
        self.joints = list(joints)
        self.arrival = Arrival(gain)
        self.balanced_for = 0.0
        self.fell_after: float | None = None
        self._borrowed_envelope: dict[int, float] = {}
        self.reader = reader
        self.max_period = gain.max_period
        self.messages = commands.messages(joints, gain.input_signals)
        self._slots = [joints.index(signal.joint) for signal in gain.input_signals]
        self._others = list(safe_command)
        self.law = gain.start(
            safe_command=[safe_command[slot] for slot in self._slots], guard=guard
        )
        self.swinging_law = self.law if isinstance(self.law, SwingingLaw) else None
        self.is_guarded = isinstance(self.law, GuardedLaw | DrivingLaw)
        self.pacer = Pacer(gain.period) if gain.design or gain.swing_settings else None
        self.passed_over: list[float] = []
        self.awaiting_imu: list[float] = []

        ends = [-gain.effort_limit, gain.effort_limit]
        own = gain.guard_settings or gain.wheel_settings
        if own is not None:
            ends = [own.command_signs * own.lowest, own.command_signs * own.highest]
        self._limits = [
            sorted(pair) for pair in zip(ends[0].tolist(), ends[1].tolist(), strict=True)
        ]

    @property
    def is_balancing(self) -> bool:
        """Whether the last command came from the balancing law."""
        return self.law.mode == BALANCING

    @property
    def is_driving(self) -> bool:
        """Whether the last command was any but the safe one: it balances, settles or swings."""
        return self.law.mode != WAITING

    @property
    def unlimited_inputs(self) -> str:
        """The names of the inputs that have no limit. A position needs none."""
        inputs = zip(self.gain.input_signals, self._limits, strict=True)
        return ", ".join(
            signal.name
            for signal, (lowest, highest) in inputs
            if math.isinf(highest - lowest) and signal.kind is not Kind.POSITION
        )

    def take_over_from(self, previous: Loaded) -> None:
        """Carry on where another gain has got to, with no period lost or run twice."""
        self.law.take_over_from(previous.law)
        self.arrival.take_over_from(previous.arrival)
        if previous.gain.readings == self.gain.readings:
            self.awaiting_imu = previous.awaiting_imu
            if self.pacer and previous.pacer and previous.gain.period == self.gain.period:
                self.pacer, self.passed_over = previous.pacer, previous.passed_over

        # A gain with no envelope of its own would never be seen to fall.
        if not self.gain.envelope:
            states = enumerate(self.gain.states)
            envelope = previous.gain.envelope
            self._borrowed_envelope = {i: envelope[name] for i, name in states if name in envelope}

    def follow_trial(self, last_mode: str, elapsed: float) -> None:
        """Take note of a step of the law, `elapsed` seconds after one in `last_mode`."""
        if last_mode != BALANCING:
            self.balanced_for = 0.0
        elif not self.is_balancing or self._has_left_borrowed_envelope():
            if self.fell_after is None:
                self.fell_after = self.balanced_for
            self.balanced_for = 0.0
        else:
            self.balanced_for += elapsed

    def _has_left_borrowed_envelope(self) -> bool:
        """Return whether the gain before would count the robot as fallen."""
        progress = self.law.progress() if self._borrowed_envelope else None
        if progress is None:
            return False
        return any(abs(progress.error[i]) > bound for i, bound in self._borrowed_envelope.items())

    def is_saturated(self, inputs: Sequence[float]) -> bool:
        """Return whether any of the law's inputs is at a limit."""
        for value, (lowest, highest) in zip(inputs, self._limits, strict=True):
            if not lowest < value < highest:
                return True
        return False

    def command(self, inputs: Sequence[float]) -> list[float]:
        """Return a whole command. Joints that the gain does not drive get their safe one."""
        command = self._others.copy()
        for slot, value in zip(self._slots, inputs, strict=True):
            command[slot] = value
        return command
