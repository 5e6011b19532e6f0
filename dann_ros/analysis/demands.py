"""What a gain for a robot with drives and sensors must bear, and what it does bear."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..loop.batch import Batch
from ..loop.criterion import RecoveryCriterion
from ..loop.linear import LinearLoop
from ..loop.linearization import Linearization, linearize
from ..loop.loop import Loop
from ..loop.starts import Starts
from ..numerics.arrays import Array
from ..robot.parameters import TOLERANCES

SHARES = (1.0, 0.6, 0.3)
"""The shares of a demand that are tried in turn, where a robot cannot give all of it."""

WIDER_BAND = 3.0
"""A variant hunts more than the nominal robot does. Its band is this many times as wide."""

START_SHARE = 0.5
"""A variant must recover from this share of the training radius."""

STARTS_OF_EACH = 2


class Case(NamedTuple):
    """One variant that a demand calls for: its kind, the share of that demand, and its builds."""

    kind: str
    share: float
    builds: Array


def describe(kind: str, width: float) -> str:
    """Return a demand of this half-width in words."""
    if kind == "strength":
        return f"drive strength off by a factor of {1 + width:.3g}"
    if kind == "late":
        return "one more period of delay" if width == 1 else f"{width:.2g} periods more delay"
    return f"{'masses' if kind == 'mass' else kind} off by {width:.0%}"


def spread_at(share: float, stated: Mapping[str, float]) -> dict[str, float]:
    """Return the spread to train on: this share of the demands, and at least what is stated."""
    spread = {kind: share * width for kind, width in TOLERANCES.items()}
    return spread | {kind: max(width, spread.get(kind, 0.0)) for kind, width in stated.items()}


def criterion_for_variants(criterion: RecoveryCriterion, radius: float) -> RecoveryCriterion:
    """Return what counts as recovering in a variant, from starts of up to this radius.

    A variant may also be slower, so it need only shrink its error tenfold.
    """
    widening = WIDER_BAND if criterion.is_band else 1.0
    return replace(criterion, tolerance=max(widening * criterion.tolerance, radius / 20))


def kinds_for(loop: Loop) -> list[str]:
    """Return the kinds of demand on a loop. There is none on a parameter that is zero."""
    parameters = loop.properties.parameters
    sizes = {kind: parameters.nominal[parameters.columns(kind)] for kind in TOLERANCES}
    return [kind for kind in TOLERANCES if kind == "late" or sizes[kind].any()]


def borne(loop: Loop, K: Array, starts: Starts, criterion: RecoveryCriterion) -> dict[str, float]:
    """Return the largest half-width of each demand under which K recovers in the simulator.

    Each kind is varied alone. Its linearization must be stable too.
    """
    kinds = kinds_for(loop)
    criterion = criterion_for_variants(criterion, starts.radius)
    near = Starts(START_SHARE * starts.radius, starts.seed)
    widths = dict.fromkeys(kinds, 0.0)

    for share in SHARES:
        open_kinds = [kind for kind in kinds if not widths[kind]]
        tried = [case for kind in open_kinds for case in cases(loop, kind, share)]
        if not tried:
            break
        builds = np.repeat([case.builds for case in tried], STARTS_OF_EACH, axis=0)
        batch = Batch(near.draw(loop, len(builds), "check").starts, builds)
        recovered = loop.simulate(K, batch, criterion).recovered.reshape(len(tried), -1)

        failed = {
            case.kind
            for case, each in zip(tried, recovered, strict=True)
            if not (each.all() and is_stable(loop, K, case.builds))
        }
        widths |= {kind: share * TOLERANCES[kind] for kind in open_kinds if kind not in failed}
    return widths


def shortfall(widths: Mapping[str, float]) -> list[str]:
    """Return a warning that says what a gain bears, if that is less than is demanded."""
    clauses = [
        f"{describe(kind, TOLERANCES[kind])} "
        f"({f'it bears {describe(kind, width)}' if width else 'nor a third of that'})"
        for kind, width in widths.items()
        if width < TOLERANCES[kind]
    ]
    if not clauses:
        return []
    return [
        f"the gain does not bear {'; nor '.join(clauses)}. It holds the robot as it is stated. "
        "Finer sensors, less delay or a shorter period would give more margin."
    ]


def cases(loop: Loop, kind: str, share: float) -> list[Case]:
    """Return the variants at both ends of one demand, each with its sensors' zeros off too."""
    properties = loop.properties
    width = share * TOLERANCES[kind]
    alternating = (-1.0) ** np.arange(properties.body_count)
    ends: list[Array | float] = [1 + width, 1 - width]
    if kind == "late":
        ends = [width, width]
    elif kind == "strength":
        ends = [1 + width, 1 / (1 + width)]
    elif kind == "mass" and properties.body_count > 1:
        ends += [1 + width * alternating, 1 - width * alternating]
    return [
        Case(kind, share, properties.parameters.scaled(offset=(-1.0) ** index, **{kind: end}))
        for index, end in enumerate(ends)
    ]


def corners(loop: Loop, share: float) -> list[Array]:
    """Return the nominal variant, and those in which a share of the demands add up to the worst."""
    strength, mass, late = (share * TOLERANCES[kind] for kind in ("strength", "mass", "late"))
    variant = loop.properties.parameters.scaled
    alternating = (-1.0) ** np.arange(loop.properties.body_count)
    return [
        variant(),
        variant(strength=1 / (1 + strength), mass=1 + mass, late=late),
        variant(strength=1 + strength, mass=1 - mass, late=late),
        variant(mass=1 + mass * alternating),
        variant(mass=1 - mass * alternating),
    ]


def linearization_of(loop: Loop, builds: Array) -> Linearization:
    """Return the loop's linearization in one variant of its system."""
    return linearize(loop, loop.plant.linearization_of(builds), builds)


def all_stable(loop: Loop, K: Array) -> bool:
    """Return whether the linearized loop is stable under each demand, in full."""
    tried = [case for kind in ("strength", "mass", "late") for case in cases(loop, kind, 1.0)]
    return all(is_stable(loop, K, case.builds) for case in tried)


def is_stable(loop: Loop, K: Array, builds: Array) -> bool:
    """Return whether the linearized loop is stable in one variant."""
    return LinearLoop(loop, linearization=linearization_of(loop, builds)).is_stable(K)
