"""Where a robot comes to rest when its masses are not those of its file.

The law has no integrator, and `u0` holds up the file's masses. So at a pose that gravity loads, a
heavier robot sags until the feedback makes up the difference.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...law import Kind
from ...loop.batch import Batch
from ...loop.criterion import RecoveryCriterion
from ...loop.loop import Loop
from ...numerics.arrays import Array

MASS_ERROR = 0.1
"""The mass error at which `dann check` reports the offset."""


@dataclass(frozen=True)
class Sag:
    """The rest of a robot whose links are all heavier, or all lighter, whichever is worse.

    Attributes:
        mass_error: by what share they are.
        settles: whether both came to rest. If not, the other attributes are None.
        link: the link that is furthest from where it should be.
        distance: how far that is, in m.
        joints: each joint's offset from the pose, in rad or m.
    """

    mass_error: float
    settles: bool
    link: str | None = None
    distance: float | None = None
    joints: dict[str, float] | None = None


def resting_errors(loop: Loop, K: Array, builds: Array, criterion: RecoveryCriterion) -> Array:
    """Return the error at which each variant rests, one to a row; NaN if it falls or moves on."""
    at_pose = np.zeros((len(builds), len(loop.Q)))
    if not loop.properties.sags(builds):
        return at_pose

    batch = Batch(at_pose, builds)
    runs = loop.bearing_own_weight().simulate(K, batch, criterion, to_deadline=True)
    is_velocity = [signal.kind is Kind.VELOCITY for signal in loop.signals]
    top_speeds = np.abs(runs.final[:, is_velocity]).max(axis=1)
    is_at_rest = criterion.is_met(top_speeds, runs.stopped)
    return np.where(is_at_rest[:, None], runs.final, np.nan)


def sag(loop: Loop, K: Array, criterion: RecoveryCriterion, mass_error: float = MASS_ERROR) -> Sag:
    """Return the worse rest of the heavier and the lighter robot, simulated to the deadline."""
    plant = loop.plant
    masses = np.array([[1 + mass_error], [1 - mass_error]]).repeat(plant.body_count, axis=1)
    errors = resting_errors(loop, K, plant.parameters.scaled(mass=masses), criterion)
    if np.isnan(errors).any():
        return Sag(mass_error, settles=False)

    candidates = []
    for error in errors:
        offsets = {
            signal.joint: offset
            for signal, offset in zip(loop.signals, error.tolist(), strict=True)
            if signal.kind is Kind.POSITION
        }
        for link, distance in plant.displacements(error):
            candidates.append(Sag(mass_error, True, link, distance, offsets))
    return max(candidates, key=lambda candidate: candidate.distance or 0.0)
