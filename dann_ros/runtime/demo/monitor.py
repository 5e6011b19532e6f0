"""Watching joint states, and saying whether the robot was caught."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ...gain import Gain
from ...law import Kind, Signal
from ...loop.criterion import RecoveryCriterion, outside
from ...numerics.arrays import Array
from ...report.console import Console
from ...settings import values
from ...supervisor.setpoint import Setpoint
from ..control.joint_states import Sample
from .tour import Tour

HOLD = 0.5
"""For how many seconds the error must have stayed small."""

DEFAULT_CRITERION = RecoveryCriterion(tolerance=0.01, deadline=15.0)
"""For a gain whose task states none."""


def monitor_for(gain: Gain, duration: float | None, console: Console) -> Monitor | Tour:
    """Return what judges a run of this gain."""
    if gain.wheel_settings is not None:
        return Tour(gain.wheel_settings, duration, console)
    return Monitor(gain, duration, console)


class Monitor:
    """Judges a live run by the gain's own recovery criterion. Times are since the first command.

    The robot is caught if it never leaves the envelope or reaches a stop, and its error stays
    within the tolerance for `HOLD` seconds. If a `duration` cuts the run short, a tenth of the
    error's peak will do too. Where the tolerance is a band, the run lasts until the deadline.
    Under a swing-up it may be outside its envelope, and has as long as that may take.

    Attributes:
        time: of the last state, in s.
        peak: the largest size of the error so far.
        fall: how the robot fell, in words; empty if it has not.
    """

    def __init__(self, gain: Gain, duration: float | None, console: Console) -> None:
        self.regulator = gain.regulator()
        self.duration = duration
        self.console = console
        self._wiring = gain.guard_settings
        band = gain.task.get("band")
        tolerance = band or gain.task.get("tolerance") or DEFAULT_CRITERION.tolerance
        self.criterion = RecoveryCriterion(
            tolerance=values.positive(tolerance),
            is_band=bool(band),
            deadline=values.positive(gain.task.get("deadline") or DEFAULT_CRITERION.deadline),
        )
        self._setpoint = Setpoint(self.regulator)
        self._goal = self.regulator.x0.copy()
        self.time = 0.0
        self.peak = 0.0
        self.fall = ""

        self._envelope = np.array([gain.envelope.get(name, math.inf) for name in gain.readings])
        self._rising_time = self._swing_time = 0.0
        swing = gain.swing_settings
        if swing is not None:
            self._envelope[:] = math.inf
            self._rising_time = swing.tries * (swing.swing_limit + swing.settle_limit)
            self._swing_time = swing.duration
        self._recent_sizes: deque[tuple[float, float]] = deque()
        self._gauge_range = 0.0
        self._last_shown = -math.inf

    @property
    def error(self) -> float:
        """The largest size of the error in the last `HOLD` seconds."""
        return max((size for _, size in self._recent_sizes), default=math.inf)

    @property
    def finished(self) -> bool:
        """Whether the run may end."""
        if self.duration is not None:
            return self.time >= self.duration
        # A run over topics has more delay than the check had, so it gets longer.
        is_overdue = self.time > self._rising_time + 2 * self.criterion.deadline + HOLD
        earliest = self.criterion.deadline if self.criterion.is_band else HOLD
        has_settled = self.time > self._swing_time + earliest and bool(
            self.criterion.is_met(self.error)
        )
        return bool(self.fall) or is_overdue or has_settled

    def expect(self, names: Sequence[str], positions: Sequence[float]) -> None:
        """Judge by a new setpoint. Raises `InputError` if the controller refuses that."""
        self._goal[self._setpoint.movable[self._setpoint.slots(names, positions, ())]] = positions

    def observe(self, sample: Sample, time: float) -> None:
        """Take a state in. One that lacks any of the gain's states is another robot's."""
        readings = self._readings(sample)
        if readings is None:
            return
        error = self.regulator.error(readings, self._goal)
        size = float(np.linalg.norm(error[~self.regulator.ignored]))

        self.time = time
        self.peak = max(self.peak, size)
        self._recent_sizes.append((time, size))
        while self._recent_sizes[0][0] < time - HOLD:
            self._recent_sizes.popleft()
        self.fall = self.fall or self._describe_fall(readings, error)

        if time - self._last_shown >= (0.04 if self.console.is_terminal else 0.5):
            self._last_shown = time
            self.console.live(f"{time:5.1f} s  {self._gauges(error.tolist())}")

    def verdict(self) -> tuple[bool, str]:
        """Return whether the robot was caught, and a line that says so."""
        if self.fall:
            return False, f"not caught: {self.fall}."
        is_caught = bool(self.criterion.is_met(self.error))
        if self.duration is not None and self.error < 0.1 * self.peak:
            is_caught = True
        return is_caught, (
            f"{'caught' if is_caught else 'not caught'}: the error is {self.error:.2g} (SI) after "
            f"{self.time:.1f} s, from a peak of {self.peak:.2g} (SI)."
        )

    def _readings(self, sample: Sample) -> Array | None:
        """Return the gain's readings out of a message, or None if it lacks one."""
        by_name = {}
        for kind, numbers in (
            (Kind.POSITION, sample.positions),
            (Kind.VELOCITY, sample.velocities),
        ):
            for joint, number in zip(sample.names, numbers, strict=False):
                by_name[Signal.of_joint(joint, kind).name] = number
        names = [signal.name for signal in self.regulator.readings]
        if not by_name.keys() >= set(names):
            return None
        raw = np.array([by_name[name] for name in names])
        return raw if self._wiring is None else self._wiring.in_joints(raw)

    def _describe_fall(self, readings: Array, error: Array) -> str:
        """Return which state is outside its envelope or at a stop, in words; empty if none is."""
        has_fallen = outside(error, -self._envelope, self._envelope)
        for index, signal in enumerate(self.regulator.readings):
            if has_fallen[index]:
                return (
                    f"{signal.describe_error(error[index])} from the pose after {self.time:.1f} s"
                )
            lowest, highest = signal.bounds
            if not lowest < readings[index] < highest:
                return f"{signal.joint} hit its stop after {self.time:.1f} s"
        return ""

    def _gauges(self, errors: Sequence[float]) -> str:
        """Return a bar for each position, on which a mark shows its error."""
        if self.criterion.is_band:  # The first state may be from before the plant knew its start.
            self._gauge_range = max(self._gauge_range, self.peak, 1e-3)
        self._gauge_range = self._gauge_range or (1 if self._swing_time else 2.5) * max(
            *map(abs, errors), 1e-3
        )
        positions = [
            (signal, error)
            for signal, error in zip(self.regulator.readings, errors, strict=True)
            if signal.kind is Kind.POSITION
        ]
        half_width = max(2, 16 // max(len(positions), 1))

        gauges = []
        for signal, error in positions:
            share = float(np.clip(np.nan_to_num(error / self._gauge_range), -1, 1))
            cells = list(" " * half_width + "|" + " " * half_width)
            cells[half_width + round(half_width * share)] = "o"
            gauges.append(f"{signal.joint} [{''.join(cells)}] {error:+.3f} {signal.unit}".rstrip())
        return "  ".join(gauges)
