"""Confirming a balancer's gain in PyBullet, where its wheels can slip and lift."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..analysis import demands
from ..analysis.basin import Basin
from ..errors import NoGainError
from ..law.pilot import PITCH
from ..law.wheel_settings import WheelSettings
from ..loop.criterion import RecoveryCriterion
from ..loop.loop import Loop
from ..loop.starts import Batch
from ..numerics.arrays import Array
from ..numerics.rounding import round_down
from .plan import Plan

WEAKEST_DIRECTIONS = 3

SHRINK = 0.9
"""Where a start falls, the next is this much smaller."""

PITCHES = (0.7, 0.6, 0.5, 0.45, 0.4, 0.35, 0.3, 0.25, 0.2, 0.15, 0.1)
"""The leans from which it is let go, in rad, to find where it may engage."""


@dataclass(frozen=True)
class Confirmed:
    """The basin in contact, and the largest lean that it recovers from at rest, in rad."""

    basin: Basin
    pitch: float

    def engaging(self, settings: WheelSettings) -> WheelSettings:
        """Return a pilot's settings that engage up to that lean."""
        engage = settings.engage.copy()
        engage[0] = max(engage[0], self.pitch)
        return replace(settings, engage=engage)


def in_contact(loop: Loop) -> Loop:
    """Return the loop in the simulator where it can slip, or as it is if it has none."""
    return replace(loop, system=loop.traits.in_contact() or loop.system)


def confirm_in_contact(plan: Plan, loop: Loop, K: Array, basin: Basin) -> Confirmed:
    """Return the model's basin, shrunk until K recovers in contact from its weakest directions.

    Raises:
        NoGainError: if it does not even come to rest from a small lean.
    """
    loop = in_contact(loop)
    lean = np.eye(len(loop.Q))[PITCH]
    criterion = demands.criterion_for_variants(plan.criterion, plan.starts.radius)
    small_lean = Batch(plan.starts.radius / 2 * loop.scale * lean[None])
    if not loop.simulate(K, small_lean, criterion).recovered.all():
        raise NoGainError(
            "the gain holds on the rolling model, but not in PyBullet with real contact. Check "
            "ground_friction, and that nothing but the wheels touches the ground.",
            1.0,
        )

    # Slip is over long before the error is within the band.
    caught = RecoveryCriterion(max(basin.radius, 3 * criterion.tolerance), criterion.deadline)
    directions = np.vstack([basin.weakest[:WEAKEST_DIRECTIONS], lean, -lean])
    radius = basin.radius
    weakest = basin.weakest
    while radius > plan.starts.radius / 10:
        recovered = loop.simulate(K, Batch(radius * loop.scale * directions), caught).recovered
        if recovered.all():
            break
        weakest = directions = directions[~recovered]
        radius *= SHRINK
    return Confirmed(Basin(radius, weakest), _largest_lean(loop, K, caught, radius))


def _largest_lean(loop: Loop, K: Array, criterion: RecoveryCriterion, known: float) -> float:
    """Return the lean up to which it recovers either way. It does so up to `known`."""
    lean = np.eye(len(loop.Q))[PITCH]
    pitches = np.array([pitch for pitch in PITCHES if pitch > known])
    if len(pitches):
        starts = Batch(np.outer(np.concatenate([pitches, -pitches]), lean))
        recovered = loop.simulate(K, starts, criterion).recovered.reshape(2, -1).all(axis=0)
        first_fall = pitches[~recovered].min(initial=np.inf)
        known = pitches[pitches < first_fall].max(initial=known)
    return round_down(float(known))
