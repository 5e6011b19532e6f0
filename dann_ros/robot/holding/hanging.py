"""Where a robot comes to rest once it has fallen from its pose."""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Array, wrap_angles
from . import scales
from .held import HeldRobot

CLEARANCE = 0.1
"""A joint that falls towards a stop is kept this share of its travel from it."""

_ITERATIONS = 400
_LONGEST_STEP = 0.1


def hanging_offsets(robot: HeldRobot) -> Array:
    """Return each joint's offset from the pose where the potential energy is least, in rad or m.

    That is found by sliding downhill from just beside the pose. Free joints stay at the pose.
    """
    lowest, highest = clear_range(robot)
    moves = ~robot.free_joints
    # The second term breaks any symmetry that would end the slide on a saddle.
    tilt = 0.05 * scales.falling_direction(robot) + 0.01 / np.arange(1, len(moves) + 1)
    offsets = moves * tilt
    stiffness = np.full(len(moves), 1e-30)
    for _ in range(_ITERATIONS):
        position = robot.pose + offsets
        stiffness = np.maximum(stiffness, np.abs(robot.statics.stiffness(position)).sum(axis=1))
        step = -robot.statics.holding_efforts(position) / stiffness
        step = moves * np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        before, offsets = offsets, np.clip(offsets + step, lowest, highest)
        if np.abs(offsets - before).max() < 1e-9:
            break
    wraps = np.array([name in robot.wrap for name in robot.states[: len(moves)]])
    return np.asarray(wrap_angles(offsets, wraps).round(6) + 0.0)


def clear_range(robot: HeldRobot) -> tuple[Array, Array]:
    """Return the lowest and the highest offset of each joint that is well clear of its stops."""
    lower, upper = (robot.split(stops)[0] for stops in robot.stops)
    clearance = np.where(np.isfinite(upper - lower), CLEARANCE * (upper - lower), 0.0)
    return np.minimum(lower + clearance, 0), np.maximum(upper - clearance, 0)
