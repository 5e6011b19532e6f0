"""Watching joint states, and saying whether the robot was caught."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np

from ..gain import Gain
from ..report.console import Console
from ..settings import values
from .joint_states import Sample
from .setpoint import Setpoint

HOLD = 0.5
"""For how many seconds the error must have stayed small."""


class Referee:
    """Times are seconds since the first command.

    The robot is caught if it never leaves the envelope or reaches a stop, and its error ends within `tolerance`, or
    within a tenth of its peak when a `duration` cuts the run short.
    """

    def __init__(self, gain: Gain, duration: float | None, console: Console) -> None:
        self.gain, self.duration, self.console = gain, duration, console
        self.tolerance = values.positive(gain.task.get("tolerance") or 0.01)
        self.patience = 2 * values.positive(gain.task.get("deadline") or 15) + HOLD
        self.setpoint = Setpoint(gain)
        self.fall = ""
        self.time = self.peak = 0.0
        self._shown = -np.inf
        self._recent: deque[tuple[float, float]] = deque()
        self._first: list[float] = []

    def see(self, sample: Sample, time: float) -> None:
        """Take a state in. One that lacks any of the gain's states is another robot's."""
        gain = self.gain
        named = {
            f"{name}/position": value
            for name, value in zip(sample.names, sample.positions, strict=False)
        }
        named |= {
            f"{name}/velocity": value
            for name, value in zip(sample.names, sample.velocities, strict=False)
        }
        if not named.keys() >= set(gain.states):
            return
        error = gain.error(np.array([named[name] for name in gain.states]) - self.setpoint.goal)
        size = float(np.linalg.norm(error[~gain.ignored]))
        self.time, self.peak, self._first = (
            time,
            max(self.peak, size),
            self._first or error.tolist(),
        )
        self._recent.append((time, size))
        while self._recent[0][0] < time - HOLD:
            self._recent.popleft()
        for index, name in enumerate(gain.states):
            lower, upper = gain.stops.get(name, (-np.inf, np.inf))
            if not self.fall and not abs(error[index]) <= gain.envelope.get(name, np.inf):
                self.fall = (
                    f"{gain.describe_error(index, error[index])} from the pose after {time:.1f} s"
                )
            if not self.fall and not lower < named[name] < upper:
                self.fall = f"{name.rpartition('/')[0]} hit its stop after {time:.1f} s"
        if time - self._shown >= (0.04 if self.console.is_terminal else 0.5):
            self._shown = time
            self.console.live(f"{time:5.1f} s  {self._gauges(error.tolist())}")

    def _gauges(self, error: Sequence[float]) -> str:
        shown = [index for index, name in enumerate(self.gain.states) if name.endswith("/position")]
        reach, width = 2.5 * max(*map(abs, self._first), 1e-3), max(2, 16 // max(len(shown), 1))
        gauges = []
        for index in shown:
            cells = list(" " * width + "|" + " " * width)
            cells[
                width + round(width * float(np.clip(np.nan_to_num(error[index] / reach), -1, 1)))
            ] = "o"
            gauges.append(
                f"{self.gain.states[index].rpartition('/')[0]} [{''.join(cells)}] {error[index]:+.3f}"
            )
        return "  ".join(gauges)

    @property
    def error(self) -> float:
        """The largest error of the last `HOLD` seconds."""
        return max((size for _, size in self._recent), default=np.inf)

    @property
    def finished(self) -> bool:
        """Whether the run may end."""
        if self.duration is not None:
            return self.time >= self.duration
        return (
            bool(self.fall)
            or self.time > self.patience
            or (self.time > HOLD and self.error < self.tolerance)
        )

    def verdict(self) -> tuple[bool, str]:
        """Return whether the robot was caught, and a line that says so."""
        if self.fall:
            return False, f"not caught: {self.fall}."
        course = (
            f"the error is {self.error:.2g} after {self.time:.1f} s, from a peak of {self.peak:.2g}"
        )
        caught = self.error < max(self.tolerance, 0 if self.duration is None else 0.1 * self.peak)
        return caught, f"{'caught' if caught else 'not caught'}: {course}."
