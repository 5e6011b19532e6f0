"""What `dann demo` has a balancer do, and whether it did."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...law.records.wheel_settings import WheelSettings
from ...report.console import Console
from ..control.joint_states import Sample
from ..control.steering import ImuSample

TILT_FILTER = 0.05
"""The share by which each IMU message moves the estimate of how upright the robot is."""

FALLEN = 0.5
"""It has fallen once less than this share of gravity is felt along its body."""

TOLERANCE = 0.2
"""The share by which the distance and the turn may differ from those that were asked for."""


class Leg(NamedTuple):
    """One part of the tour. Its speeds are shares of the gain's largest."""

    name: str
    seconds: float
    speed: float = 0.0
    turn_rate: float = 0.0


PUSHED = Leg("is pushed", 3.0)
LEGS = (
    Leg("stands", 2.5),
    PUSHED,
    Leg("drives", 3.0, 0.5),
    Leg("turns", 2.0, 0, 0.5),
    Leg("stops", 3.0),
)


class Tour:
    """Takes the place of a `Monitor`. It judges by the plant's encoders and accelerometer.

    Attributes:
        time: of the last state, in s since the robot was let go.
    """

    def __init__(self, settings: WheelSettings, duration: float | None, console: Console) -> None:
        self._settings = settings
        self._console = console
        self._ends = np.cumsum([leg.seconds for leg in LEGS])
        self._duration = duration or float(self._ends[-1])
        self.time = 0.0
        self._fell_at: float | None = None
        self._has_pushed = False
        self._upright = 1.0
        self._first_angles: list[float] = []
        self._travel = np.zeros(2)
        self._asked = np.zeros(2)
        self._last_shown = -math.inf

    @property
    def finished(self) -> bool:
        """Whether the run may end."""
        return self._fell_at is not None or self.time >= self._duration

    @property
    def leg(self) -> Leg | None:
        """What the robot is to do now. After the tour that is None, and anyone may drive it."""
        index = int(np.searchsorted(self._ends, self.time))
        return LEGS[index] if index < len(LEGS) else None

    def speeds(self) -> list[float] | None:
        """Return the speed and the turn rate to ask for now, if any."""
        leg = self.leg
        return None if leg is None else list(self._settings.max_speeds * [leg.speed, leg.turn_rate])

    def pushes(self) -> bool:
        """Return True once, when the robot is to be pushed."""
        is_due = self.leg is PUSHED and not self._has_pushed
        self._has_pushed |= is_due
        return is_due

    def observe(self, sample: Sample, time: float) -> None:
        """Take the wheels' positions in. A message that lacks one is another robot's."""
        settings = self._settings
        positions = dict(zip(sample.names, sample.positions, strict=False))
        if not positions.keys() >= set(settings.joints):
            return
        angles = [positions[joint] for joint in settings.joints]
        self._first_angles = self._first_angles or angles

        speeds = self.speeds()
        if speeds is not None:
            turned = settings.reading_signs * np.subtract(angles, self._first_angles)
            left, right = settings.radius * turned
            self._travel = np.array([(left + right) / 2, (right - left) / settings.track])
            self._asked += (time - self.time) * np.array(speeds)
        self.time = time

        if time - self._last_shown >= (0.04 if self._console.is_terminal else 0.5):
            self._last_shown = time
            doing = self.leg.name if self.leg else "follows cmd_vel"
            distance, heading = self._travel
            self._console.live(f"{time:5.1f} s  {distance:+.2f} m  {heading:+.2f} rad  it {doing}")

    def observe_imu(self, sample: ImuSample) -> None:
        """Take an IMU message in."""
        along_body = self._settings.imu_rotation[2] @ np.array(sample.linear_acceleration)
        self._upright += TILT_FILTER * (along_body / self._settings.gravity - self._upright)
        if self._upright < FALLEN and self._fell_at is None:
            self._fell_at = self.time

    def verdict(self) -> tuple[bool, str]:
        """Return whether the robot did all that it was asked to, and a line that says so."""
        if self._fell_at is not None:
            return False, f"not caught: it fell after {self._fell_at:.1f} s."
        if self.time < self._ends[-1]:
            return True, f"caught: it is still up after {self.time:.1f} s."
        follows = bool((np.abs(self._travel - self._asked) <= TOLERANCE * self._asked).all())
        tour = (
            f"it stood, was pushed, drove {self._travel[0]:.2f} m of {self._asked[0]:.2f}, "
            f"and turned {self._travel[1]:.2f} rad of {self._asked[1]:.2f}."
        )
        if follows:
            return True, f"caught: {tour}"
        return False, (
            f"not caught: {tour} That is over {TOLERANCE:.0%} off. "
            "A busy machine can cause it, since the plant then falls behind the clock."
        )
