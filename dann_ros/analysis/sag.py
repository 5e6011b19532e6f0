"""Where a robot comes to rest when its masses are not those of its file.

The law has no integrator, and `u0` holds up the file's masses. So at a pose that gravity loads, a heavier robot sags
until the feedback makes up the difference.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..loop.criterion import RecoveryCriterion
from ..loop.loop import Loop
from ..loop.starts import Batch
from ..numerics.arrays import Array
from ..systems.robot import RobotSystem

MASS_ERROR = 0.1
"""The mass error at which `dann check` reports the offset."""


@dataclass(frozen=True)
class Sag:
    """The rest of a robot whose links are all heavier, or all lighter, by the share `mass_error`, whichever is worse.

    Attributes:
        settles: whether both came to rest. If not, the other figures mean nothing, and are None.
        link, distance: the link that is furthest from where it should be, and how far that is in m.
        joints: each joint's offset from the pose, in rad or m.
    """

    mass_error: float
    settles: bool
    link: str | None = None
    distance: float | None = None
    joints: dict[str, float] | None = None


def unaided(loop: Loop) -> Loop:
    """Return the problem in which a variant of a robot bears its own weight, as a real one does."""
    system = loop.system
    return replace(loop, system=system.unaided()) if isinstance(system, RobotSystem) else loop


def resting_errors(loop: Loop, K: Array, factors: Array, rule: RecoveryCriterion) -> Array:
    """Return the error at which each variant rests, one to a row of `factors`; NaN where it falls or keeps moving."""
    system = loop.system
    at_pose = np.zeros((len(factors), len(loop.Q)))
    if not isinstance(system, RobotSystem):
        return at_pose
    extra_weight = np.array([system.burden(row) for row in factors])
    if (
        np.abs(extra_weight).max()
        <= 1e-6 * np.abs(system.robot.statics.stiffness(system.robot.pose)).max()
    ):
        return at_pose
    runs = unaided(loop).simulate(K, Batch(at_pose, factors), rule, to_deadline=True)
    velocities = system.robot.split(runs.final)[1]
    rests = ~runs.stopped & (np.abs(velocities).max(axis=1) < rule.tolerance)
    return np.where(rests[:, None], runs.final, np.nan)


def sag(
    loop: Loop,
    system: RobotSystem,
    K: Array,
    rule: RecoveryCriterion,
    mass_error: float = MASS_ERROR,
) -> Sag:
    """Simulate the heavier and the lighter robot from the pose until the deadline, in PyBullet."""
    robot = system.robot
    factors = np.ones((2, 3 * len(robot.pose)))
    factors[:, : len(robot.pose)] = [[1 + mass_error], [1 - mass_error]]
    offsets = robot.split(resting_errors(loop, K, factors, rule))[0]
    if np.isnan(offsets).any():
        return Sag(mass_error, settles=False)

    wanted = robot.tree.landmarks(robot.pose)
    found = []
    for offset in offsets:
        joints = dict(zip(robot.tree.joints, offset.tolist(), strict=True))
        for (link, there), (_, here) in zip(
            wanted, robot.tree.landmarks(robot.pose + offset), strict=True
        ):
            found.append(Sag(mass_error, True, link, float(np.linalg.norm(here - there)), joints))
    return max(found, key=lambda each: each.distance or 0.0)
