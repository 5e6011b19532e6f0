"""A gain in use by the controller."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...gain import Gain
from ...law import Kind
from ...supervisor.running import BALANCING, WAITING
from . import commands
from .arrival import Arrival
from .gaps import Gaps
from .pacing import Pacer
from .state_reader import StateReader

if TYPE_CHECKING:
    from .frames import Frames


class Loaded:
    """A gain's running law, its readings, and the place of each of its inputs in a command.

    Attributes:
        messages: for each kind of input, the entries of a command that its message holds.
        frames: a balancer's.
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
        safe_command: Sequence[float] | None,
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
        self.max_period = gain.result.safety.max_period
        self.messages = commands.messages(joints, gain.input_signals)
        self._slots = [joints.index(signal.joint) for signal in gain.input_signals]
        self._others = list(safe_command or [0.0] * len(joints))
        own_safe_command = safe_command and [safe_command[slot] for slot in self._slots]
        self.law = gain.start(safe_command=own_safe_command, guard=guard)
        self.gaps = Gaps(self.law, reader.interval, reader.stale)
        self.pacer = Pacer(gain.period) if gain.design or gain.swing_settings else None
        self.passed_over: list[float] = []
        self.awaiting_imu: list[float] = []

        self.frames: Frames | None = None
        if gain.wheel_settings is not None:
            from . import frames  # Other robots need not pay for reading a URDF.

            self.frames = frames.Frames(gain)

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
        regulator = self.law.supervisor.regulator
        inputs = zip(self.gain.input_signals, regulator.highest - regulator.lowest, strict=True)
        return ", ".join(
            signal.name
            for signal, span in inputs
            if math.isinf(span) and signal.kind is not Kind.POSITION
        )

    def take_over_from(self, previous: Loaded) -> None:
        """Carry on where another gain has got to, with no period lost or run twice."""
        self.law.take_over_from(previous.law)
        self.arrival.take_over_from(previous.arrival)
        self.gaps.take_over_from(previous.gaps)
        if previous.gain.readings == self.gain.readings:
            self.awaiting_imu = previous.awaiting_imu
            if self.pacer and previous.pacer and previous.gain.period == self.gain.period:
                self.pacer, self.passed_over = previous.pacer, previous.passed_over

        # A gain with no envelope of its own would be seen to fall only once it whirls.
        if not self.gain.envelope:
            states = enumerate(self.gain.states)
            envelope = previous.gain.envelope
            self._borrowed_envelope = {i: envelope[name] for i, name in states if name in envelope}

    def follow_trial(self, last_mode: str, elapsed: float) -> None:
        """Take note of a step of the law, `elapsed` seconds after one in `last_mode`."""
        if last_mode != BALANCING or self.law.is_lost:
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

    def command(self, inputs: Sequence[float]) -> list[float]:
        """Return a whole command. Joints that the gain does not drive get their safe one."""
        command = self._others.copy()
        for slot, value in zip(self._slots, inputs, strict=True):
            command[slot] = float(value)
        return command
