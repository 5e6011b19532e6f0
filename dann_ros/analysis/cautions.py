"""What a gain that holds may still do to a real robot: pass a speed limit, sag, drift, or take very long."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..errors import quote
from ..loop.criterion import RecoveryCriterion
from ..loop.linear import LinearLoop, steps_to_decay
from ..loop.loop import Loop
from ..loop.starts import Batch
from ..numerics.arrays import Array
from ..systems.robot import RobotSystem
from .sag import sag

SLOW = 10_000
"""A closed loop whose slowest time constant is more periods than this gets a warning."""


def slow_settling(loop: Loop, K: Array) -> Iterator[str]:
    """Yield a warning that names the slowest motion of a stable linearized loop, if that is very slow."""
    linear, system = LinearLoop(loop), loop.system
    periods = steps_to_decay(linear.radius(K), math.e)
    if SLOW < periods < math.inf:
        poles, vectors = np.linalg.eig(linear.closed(K))
        mode = np.abs(vectors[: len(loop.Q), np.argmax(np.abs(poles))]) / loop.scale
        yield (
            f"the loop settles slowly: a motion mostly of {system.states[int(np.argmax(mode))]} has a time constant of "
            f"{periods * system.period:.3g} s, or {periods:.3g} periods. Raise that state's weight in q to speed it up."
        )


def drift_to_stops(loop: Loop) -> Iterator[str]:
    """Yield a warning for each joint that is left to drift between stops."""
    system = loop.system
    for index in loop.drifting:
        if math.isfinite(system.lower[index]) or math.isfinite(system.upper[index]):
            name = system.states[index]
            velocity = name.removesuffix("position") + "velocity"
            if velocity not in system.states or loop.Q[system.states.index(velocity)].any():
                yield f"{name} is left to drift, so repeated pushes can walk it into its stop."
            else:
                yield f"with no weight on its velocity either, {name} may coast into its stop. Set only {name} to 0."


def speed_limits(
    fine: Loop,
    system: RobotSystem,
    K: Array,
    rule: RecoveryCriterion,
    radius: float,
    weakest: Array,
) -> Iterator[str]:
    """Yield a warning if a recovery from just inside `radius` passes a joint's `<limit velocity>`.

    The starts are the basin's `weakest` directions, where the effort saturates, and for each joint that the
    linearization takes past a quarter of its limit, the start that makes it fastest.
    """
    bodies = system.robot.tree.bodies
    limits = np.array([body.joint.velocity for body in bodies])
    if np.isinf(limits).all():
        return
    linear_peaks, worst = (
        part[len(bodies) :]
        for part in LinearLoop(fine).peak(K, rule.periods(system.period) // 2 + 1)
    )
    suspects = worst[radius * linear_peaks > limits / 4]
    if not len(directions := np.vstack([suspects, -suspects, weakest])):
        return
    starts = 0.99 * radius * fine.scale * directions
    # The peak is over long before the error is within the tolerance.
    runs = fine.simulate(K, Batch(starts), replace(rule, tolerance=radius / 2))
    peaks = system.robot.split(runs.peak_error[runs.recovered].max(axis=0, initial=0.0))[1]
    passed = [
        f"{quote(body.joint.name)} reaches {peak:.3g} {body.unit}/s, past its velocity limit of {limit:g}"
        for body, peak, limit in zip(bodies, peaks, limits, strict=True)
        if peak > limit
    ]
    if passed:
        yield (
            f"in recoveries from a radius of {radius:.3g}, {'; '.join(passed)}. The model has no such limit. Where it "
            "is enforced, as by ros2_control from Kilted on, the basin is smaller."
        )


def sag_in_spread(
    fine: Loop, system: RobotSystem, K: Array, rule: RecoveryCriterion, mass_error: float
) -> Iterator[str]:
    """Yield a warning if the masses that training varied would leave a real robot off its pose."""
    found = sag(fine, system, K, rule, mass_error)
    if not found.settles:
        outcome = "does not come to rest"
    elif max(map(abs, (found.joints or {}).values())) > rule.tolerance:
        outcome = f"rests with {quote(found.link)} {1000 * (found.distance or 0.0):.3g} mm off"
    else:
        return
    yield (
        f"spread: with every mass off by {mass_error:.0%}, a real robot {outcome}, since the law has no integrator. "
        "Training and the basin carry each variant's extra weight for it."
    )
