"""Refusing a robot that has a motion which its driven joints cannot bring to rest."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ...errors import NoGainError
from ...numerics.arrays import Array
from ..holding.scales import NaturalScales, undecaying_modes

if TYPE_CHECKING:
    from ..holding.held import HeldRobot

_NEAR_ZERO_POLE = 1e-2
"""The size, relative to the natural rate, below which a computed pole may really be 0."""

_RANK_TOLERANCE = 1e-6
"""The singular value below which the scaled matrix of the PBH test has lost rank."""


def require_stabilizable(robot: HeldRobot, scales: NaturalScales, period: float) -> None:
    """Check that the robot is stabilizable, by the Popov-Belevitch-Hautus (PBH) test.

    [A - λ I, B] must have full row rank at every pole λ that does not decay. States, inputs and
    time are scaled first, so that the test does not depend on units.

    Raises:
        NoGainError: The driven joints cannot affect such a mode. The message names its joints.
    """
    A, B = robot.linearization
    A = A * scales.state / scales.state[:, None] / scales.rate
    B = B / scales.state[:, None]
    B = B / np.linalg.norm(B, axis=0)

    for pole, _ in undecaying_modes(robot.linearization[0]):
        scaled_poles = [pole / scales.rate]
        if abs(pole) < _NEAR_ZERO_POLE * scales.rate:
            # A repeated pole at 0 is computed only to the square root of the rounding in the file.
            scaled_poles.append(0)

        for scaled_pole in scaled_poles:
            pbh_matrix = np.hstack([A - scaled_pole * np.eye(len(A)), B])
            left_vectors, singular_values, _ = np.linalg.svd(pbh_matrix)
            if singular_values[-1] < _RANK_TOLERANCE:
                null_space = left_vectors[:, singular_values < _RANK_TOLERANCE]
                raise _unreachable_mode_error(robot, scales, period, pole, null_space)


def _unreachable_mode_error(
    robot: HeldRobot, scales: NaturalScales, period: float, pole: complex, null_space: Array
) -> NoGainError:
    """Return the error for a mode that fails the PBH test with this left null space.

    The mode's cost is finite only below the discount exp(-2 Re λ period), so annealing ends there.
    """
    position_share, velocity_share = robot.split(np.abs(null_space).max(axis=1))
    share = np.maximum(position_share, velocity_share)
    # A driven joint takes part in the mode only through what it cannot pass on to the others.
    share[robot.driven] = 0
    involved = np.array(robot.tree.joints)[share > 0.05 * share.max()]
    driven = [robot.tree.joints[index] for index in robot.driven]

    if pole.real > _NEAR_ZERO_POLE * scales.rate:
        behaviour = f"grows at {pole.real:.3g}/s"
    else:
        behaviour = "never dies out"

    discount = min(1.0, math.exp(-2 * pole.real * period))
    return NoGainError(
        f"a motion of {', '.join(involved)} {behaviour} and is out of reach of the driven joints "
        f"({', '.join(driven)}), so annealing would stall at discount {discount:.6g}. "
        "Drive another joint (actuated), or freeze one (lock).",
        discount,
    )
