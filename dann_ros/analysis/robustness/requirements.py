"""What a gain for a robot with drives and sensors must tolerate, and what it does tolerate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...loop.batch import Batch
from ...loop.criterion import RecoveryCriterion
from ...loop.linear import LinearLoop
from ...loop.linearization import Linearization, linearize
from ...loop.loop import Loop
from ...loop.starts import Starts
from ...numerics.arrays import Array
from ...robot.hardware.parameters import TOLERANCES

SHARES = (1.0, 0.6, 0.3)
"""The shares of a requirement that are tried in turn, where a robot cannot give all of it."""

WIDER_BAND = 3.0
"""A build hunts more than the nominal robot does. Its band is this many times as wide."""

START_SHARE = 0.5
"""A build must recover from this share of the training radius."""

STARTS_OF_EACH = 2


class Case(NamedTuple):
    """One build that a requirement calls for: its kind, its share of that, and its values."""

    kind: str
    share: float
    builds: Array


def describe(kind: str, width: float) -> str:
    """Return a requirement of this half-width in words."""
    if kind == "strength":
        return f"drive strength off by a factor of {1 + width:.3g}"
    if kind == "late":
        return "one more period of delay" if width == 1 else f"{width:.2g} periods more delay"
    return f"{'masses' if kind == 'mass' else kind} off by {width:.0%}"


def spread_at(share: float, stated: Mapping[str, float]) -> dict[str, float]:
    """Return the spread to train on: this share of the requirements, or any wider one stated."""
    spread = {kind: share * width for kind, width in TOLERANCES.items()}
    return spread | {kind: max(width, spread.get(kind, 0.0)) for kind, width in stated.items()}


def criterion_for_builds(criterion: RecoveryCriterion, radius: float) -> RecoveryCriterion:
    """Return what counts as recovering in a build, from starts of up to this radius.

    A build may also be slower, so it need only shrink its error tenfold.
    """
    widening = WIDER_BAND if criterion.is_band else 1.0
    return replace(criterion, tolerance=max(widening * criterion.tolerance, radius / 20))


def kinds_for(loop: Loop) -> list[str]:
    """Return the kinds of requirement on a loop. There is none on a parameter that is zero."""
    parameters = loop.properties.parameters
    sizes = {kind: parameters.nominal[parameters.columns(kind)] for kind in TOLERANCES}
    return [kind for kind in TOLERANCES if kind == "late" or sizes[kind].any()]


def tolerated(
    loop: Loop, K: Array, starts: Starts, criterion: RecoveryCriterion
) -> dict[str, float]:
    """Return the largest half-width of each requirement under which K recovers in the simulator.

    Each kind is varied alone. Its linearization must be stable too.
    """
    kinds = kinds_for(loop)
    criterion = criterion_for_builds(criterion, starts.radius)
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
    """Return a warning that says what a gain tolerates, if that is less than is required."""
    clauses = [
        f"{describe(kind, TOLERANCES[kind])} "
        f"({f'it tolerates {describe(kind, width)}' if width else 'nor a third of that'})"
        for kind, width in widths.items()
        if width < TOLERANCES[kind]
    ]
    if not clauses:
        return []
    return [
        f"the gain does not tolerate {'; nor '.join(clauses)}. It holds the robot as it is stated. "
        "Finer sensors, less delay or a shorter period would give more margin."
    ]


def cases(loop: Loop, kind: str, share: float) -> list[Case]:
    """Return the builds at both ends of one requirement, each with its sensors' zeros off too."""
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
    """Return the nominal build, and the worst ones within a share of the requirements."""
    strength, mass, late = (share * TOLERANCES[kind] for kind in ("strength", "mass", "late"))
    build = loop.properties.parameters.scaled
    alternating = (-1.0) ** np.arange(loop.properties.body_count)
    return [
        build(),
        build(strength=1 / (1 + strength), mass=1 + mass, late=late),
        build(strength=1 + strength, mass=1 - mass, late=late),
        build(mass=1 + mass * alternating),
        build(mass=1 - mass * alternating),
    ]


def linearization_of(loop: Loop, builds: Array) -> Linearization:
    """Return the loop's linearization in one build of its system."""
    return linearize(loop, loop.plant.linearization_of(builds), builds)


def all_stable(loop: Loop, K: Array) -> bool:
    """Return whether the linearized loop is stable under each requirement, in full."""
    tried = [case for kind in ("strength", "mass", "late") for case in cases(loop, kind, 1.0)]
    return all(is_stable(loop, K, case.builds) for case in tried)


def is_stable(loop: Loop, K: Array, builds: Array) -> bool:
    """Return whether the linearized loop is stable in one build."""
    return LinearLoop(loop, linearization=linearization_of(loop, builds)).is_stable(K)
