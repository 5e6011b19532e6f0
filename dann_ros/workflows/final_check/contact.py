"""What annealing a balancer adds: starts that are pushes, and a check where it can slip."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from ...analysis.basin import Basin, estimate
from ...analysis.robustness import requirements
from ...errors import NoGainError
from ...law.compensator import Compensator
from ...law.records.wheel_settings import WheelSettings
from ...law.signals import DISTANCE, HEADING, PITCH
from ...loop.batch import Batch
from ...loop.criterion import RecoveryCriterion
from ...loop.loop import Loop
from ...numerics.arrays import Array
from ...numerics.rounding import round_down
from ...numerics.sampling import generator
from ...supervisor.wheels.reference_model import ReferenceModel
from ..design.plan import Plan

WEAKEST_DIRECTIONS = 3

DIRECTIONS = 1000

PRECISION = 0.04
"""Of a basin that is searched for in contact."""

ROBOTS_PER_WORLD = 64

PUSH_SHARE = 0.8

PUSHED_STARTS = 0.25
"""The share of the starts that are stretched. With all, the slow motions would hardly count."""

LONGEST_STRETCH = 60.0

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
    if not loop.properties.may_slip:
        return loop
    return replace(loop, system=loop.plant.in_form(in_contact=True))


def as_judged(loop: Loop) -> Loop:
    """Return the loop `in_contact`, where it need only come to rest: no encoder sees a slip."""
    if not loop.properties.may_slip:
        return loop
    return replace(in_contact(loop), unjudged=(DISTANCE, HEADING))


def judged_by(plan: Plan) -> RecoveryCriterion:
    """Return the criterion for that loop. Contact adds a jitter that the model's band lacks."""
    if not plan.loop.properties.may_slip:
        return plan.criterion
    tolerance = max(plan.criterion.tolerance, round_down(plan.starts.radius / 20))
    return replace(plan.criterion, tolerance=tolerance)


def stretched_along_push(plan: Plan, K: Array, batch: Batch) -> Batch:
    """Return the training starts, some stretched to reach most of the push that K survives.

    A push is what topples a balancer, and it is many times the radius: a pitch rate of some rad/s.
    """
    loop = plan.loop
    (push,) = loop.properties.pushes
    direction = push / loop.size(push)
    sizes = plan.starts.radius * np.geomspace(1, LONGEST_STRETCH, 48)
    with closing(plan.basin_search()) as search:
        recovered = search.recovers(K)(np.outer(sizes, direction / loop.scale))
    survived = sizes[~recovered].min(initial=sizes[-1])

    stretch = max(PUSH_SHARE * survived / plan.starts.radius, 1.0)
    along = (batch.starts / loop.scale) @ (direction / loop.scale)
    along[round(PUSHED_STARTS * len(batch)) :] = 0
    return replace(batch, starts=batch.starts + (stretch - 1) * np.outer(along, direction))


def confirm_in_contact(plan: Plan, loop: Loop, K: Array, basin: Basin) -> Confirmed:
    """Return the model's basin, shrunk until K recovers in contact from its weakest directions.

    Raises:
        NoGainError: if it does not even come to rest from a small lean.
    """
    loop = in_contact(loop)
    lean = np.eye(len(loop.Q))[PITCH]
    criterion = requirements.criterion_for_builds(plan.criterion, plan.starts.radius)
    small_lean = Batch(plan.starts.radius / 2 * loop.scale * lean[None])
    if not loop.simulate(K, small_lean, criterion).recovered.all():
        raise NoGainError(
            "the gain holds on the rolling model, but not in PyBullet with real contact. Check "
            "ground_friction, and that nothing but the wheels touches the ground.",
            1.0,
        )

    caught = _caught(plan, basin)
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


def require_following(loop: Loop, K: Array) -> None:
    """Raise `NoGainError` if K holds the robot only with its feedback of distance and heading."""
    law = loop.law
    if isinstance(law, Compensator) and not ReferenceModel(law, K).is_stable:
        raise NoGainError(
            "the gain stands, but could not follow a speed. Lower the weights on base/distance "
            "and base/heading in q.",
            1.0,
        )


def basin_in_contact(plan: Plan, loop: Loop, K: Array, on_model: Basin) -> Basin:
    """Return the basin of K as it is searched for in contact alone, starting from the model's."""
    if not 0 < on_model.radius < np.inf:
        return on_model
    loop = in_contact(loop)
    caught = _caught(plan, on_model)

    def recovers(starts: Array) -> Array:
        """Return which starts recover."""
        worlds = np.array_split(starts * loop.scale, -(-len(starts) // ROBOTS_PER_WORLD))
        return np.concatenate([loop.simulate(K, Batch(each), caught).recovered for each in worlds])

    rng = generator(plan.starts.seed, "basin")
    return estimate(recovers, len(loop.Q), 1.05 * on_model.radius, rng, DIRECTIONS, PRECISION)


def _caught(plan: Plan, basin: Basin) -> RecoveryCriterion:
    """Return the criterion of a run that ends once it is back within a third of the basin.

    Slip is over by then, so the model's basin holds from there on.
    """
    return RecoveryCriterion(
        max(basin.radius, 3 * plan.criterion.tolerance), plan.criterion.deadline
    )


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
