"""What a gain that holds may still do: pass a speed limit, sag, drift, or take very long.

Each function returns its warnings, which are usually none.
"""

from __future__ import annotations

import math

import numpy as np

from ..errors import quote
from ..law import Kind, Signal
from ..loop.batch import Batch
from ..loop.criterion import RecoveryCriterion
from ..loop.linear import LinearLoop, steps_to_decay
from ..loop.loop import Loop
from ..numerics.arrays import Array
from .basin import Basin
from .robustness.sag import sag

SLOW = 10_000
"""A closed loop whose slowest time constant is more periods than this gets a warning."""


def slow_settling(loop: Loop, K: Array) -> list[str]:
    """Return a warning that names the slowest motion of a stable loop, if that is very slow."""
    linear = LinearLoop(loop)
    time_constant = steps_to_decay(linear.radius(K), math.e)
    if not SLOW < time_constant < math.inf:
        return []

    poles, modes = np.linalg.eig(linear.closed(K))
    slowest_mode = modes[: len(loop.Q), np.argmax(np.abs(poles))]
    state = loop.signals[int(np.argmax(np.abs(slowest_mode) / loop.scale))]
    return [
        f"the loop settles slowly: a motion mostly of {state.name} has a time constant of "
        f"{time_constant * loop.system.period:.3g} s, or {time_constant:.3g} periods. "
        "Raise that state's weight in q to speed it up."
    ]


def drift_to_stops(loop: Loop) -> list[str]:
    """Return a warning for each state that is left to drift between stops."""
    weights = zip(loop.signals, loop.Q, strict=True)
    unweighted = [signal.name for signal, row in weights if not row.any()]

    warnings = []
    for index in loop.drifting:
        signal = loop.signals[index]
        if not signal.has_stop:
            continue
        if Signal.of_joint(signal.joint, Kind.VELOCITY).name in unweighted:
            warnings.append(
                f"with no weight on its velocity either, {signal.name} may coast into its stop. "
                f"Set only {signal.name} to 0."
            )
        else:
            warnings.append(
                f"{signal.name} is left to drift, so repeated pushes can walk it into its stop."
            )
    return warnings


def wide_band(loop: Loop, criterion: RecoveryCriterion, radius: float) -> list[str]:
    """Return why the band is more than a tenth of the training radius, if it is."""
    if not criterion.is_band or criterion.tolerance <= radius / 10:
        return []
    causes = "friction"
    if not loop.channel.is_exact and loop.design is None:
        return [
            f"band: under the file's friction, a static gain may stick or hunt up to "
            f"{criterion.tolerance:g} (SI) from the pose, from starts at {radius:g}. "
            "`friction: urdf` gives a law that compensates it."
        ]
    if not loop.channel.is_exact:
        present = {
            "friction or deadband": loop.properties.has_dead_zone,
            "counts": loop.channel.resolution.any(),
            "noise": loop.channel.noise.any(),
            "offsets": loop.channel.offset.any(),
        }
        causes = ", ".join(cause for cause, is_present in present.items() if is_present)
    if criterion.tolerance > radius:
        return [
            f"band: the system never comes to rest ({causes}), and hunts within "
            f"{criterion.tolerance:g} (SI), which is more than the radius of {radius:g} (SI). "
            "So the check shows that it stays up, and not that it settles. `dann check` shows how "
            "far it hunts."
        ]
    return [
        f"band: a start counts as recovered within {criterion.tolerance:g} (SI), which is more "
        f"than a tenth of the radius of {radius:g} (SI). The system never comes to rest "
        f"({causes}), and velocities count in the error too. That is usual, and `dann check` shows "
        "how far it hunts."
    ]


def speed_limits(loop: Loop, K: Array, criterion: RecoveryCriterion, basin: Basin) -> list[str]:
    """Return a warning if a recovery from just inside the basin passes a joint's velocity limit.

    A limit that the file's ros2_control enforces is in the model, and needs none.

    One start is the basin's worst direction, where the effort saturates. The others make a joint
    fastest in the linearization, for each joint that gets past a quarter of its limit there.
    """
    limits = loop.properties.speed_limits
    if loop.channel.speed_shares is not None:
        limits = np.where(loop.channel.speed_shares.any(axis=0), np.inf, limits)
    if np.isinf(limits).all():
        return []
    periods = criterion.periods(loop.system.period) // 2 + 1
    linear_peaks, fastest_starts = LinearLoop(loop).peak(K, periods)
    suspects = fastest_starts[basin.radius * linear_peaks > limits / 4]
    directions = np.vstack([suspects, -suspects, basin.weakest[:1]])
    if not len(directions):
        return []

    # The peak is over long before the error is within the tolerance.
    batch = Batch(0.99 * basin.radius * loop.scale * directions)
    runs = loop.simulate(K, batch, criterion.until_within(basin.radius / 2))
    peaks = runs.peak_error[runs.recovered].max(axis=0, initial=0.0)
    too_fast = [
        f"{quote(signal.joint)} reaches {peak:.3g} {signal.unit}, "
        f"past its velocity limit of {limit:g} {signal.unit}"
        for signal, peak, limit in zip(loop.signals, peaks, limits, strict=True)
        if peak > 1.01 * limit  # A velocity drive reaches its own limit, and no more.
    ]
    if not too_fast:
        return []
    return [
        f"in recoveries from a radius of {basin.radius:.3g} (SI), {'; '.join(too_fast)}. "
        "Nothing in the file enforces that, so the model has no such limit."
    ]


def sag_in_spread(
    loop: Loop, K: Array, criterion: RecoveryCriterion, mass_error: float
) -> list[str]:
    """Return a warning if the masses that training varied would leave a real robot off its pose."""
    found = sag(loop, K, criterion, mass_error)
    if found.joints is None or found.distance is None:
        outcome = "does not come to rest"
    elif max(map(abs, found.joints.values())) > criterion.tolerance:
        outcome = f"rests with {quote(found.link)} {1000 * found.distance:.3g} mm off"
    else:
        return []
    return [
        f"spread: with every mass off by {mass_error:.0%}, a real robot {outcome}, since the law "
        "has no integrator. Training and the basin carry each variant's extra weight for it."
    ]
