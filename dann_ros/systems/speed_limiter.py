"""What ros2_control does, from Kilted on, to the effort of a joint that is past its speed limit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..law.operations import Operations
from ..numerics.arrays import Array

if TYPE_CHECKING:
    from ..robot.drives import Drive


@dataclass(frozen=True, eq=False)
class SpeedLimiter:
    """Zeroes, for a period, each effort that would speed such a joint up.

    Attributes:
        shares: takes the error to each driven joint's speed over its limit; (inputs, states).
        u0: the commands that hold the pose.
    """

    shares: Array
    u0: Array

    @classmethod
    def of(cls, drives: Sequence[Drive], speeds: Array, u0: Array) -> SpeedLimiter | None:
        """Return it, or None if no drive is limited. `speeds` takes the error to their joints'."""
        limits = np.array([drive.speed_limit for drive in drives])
        return cls(speeds / limits[:, None], u0) if np.isfinite(limits).any() else None

    def limited(self, errors: Array, commands: Array, xp: Operations) -> Array:
        """Return what is left of these deviations of the commands."""
        shares = xp.linear(self.shares, errors)
        efforts = commands + xp.constant(self.u0, like=commands)
        is_too_fast = xp.less(np.ones(len(self.u0)), shares * shares)
        speeds_up = xp.less(np.zeros(len(self.u0)), efforts * shares)
        return np.asarray(commands - is_too_fast * speeds_up * efforts)
