"""Telling when a balancer whose wheels ran away is on the ground again, without spinning them.

In the air a braked wheel turns only as far as the body is tilted about it. On the ground it is
rolled further, and a robot that is let go falls ever faster.
"""

from __future__ import annotations

import math

from ...law.source import SourceOperations
from ...numerics.arrays import Array
from ..memory import ONE, Memory

STOPPED = 0.05
"""In rad/s. Wheels have stopped below this, or when they turn back."""

ROLLED = 0.03
"""In rad. Wheels that turn this much further than the tilting explains are on the ground."""

MEMORY_TIME = 1.0
"""The time constant with which turning and tilting are forgotten, in s."""

RATE_LAG = 0.04
"""The time constant of the filter whose lag gives the pitch's acceleration, in s."""

LEAST_LEAN = 0.02
"""In rad. Nearer to upright than this, the pitch says too little of a fall."""

SLOWEST_FALL = 0.1
"""On stiff wheels a robot falls with as little as this share of its model's acceleration."""

PARTS = dict.fromkeys(("have_stopped", "turned", "tilted", "lagging_rate", "falling_for"), ONE)
"""What it adds to the memory. `turned` and `tilted` are in rad, since the wheels have stopped."""


def is_set_down(
    old: Memory, new: Memory, growth_rate: float, period: float, xp: SourceOperations
) -> Array:
    """Return whether a robot whose wheels are being braked shows that it is on the ground."""
    pitch, pitch_rate = new.readings[1:2], new.readings[3:]
    rate, rate_before = (0.5 * xp.sum(memory.wheel_rates) for memory in (new, old))
    stop = xp.any(1 - xp.exceeds(rate, STOPPED), xp.less(rate * rate_before, 0.0))
    is_watched = old.brakes * (1 - xp.any(new.missing, new.has_jumped))
    new.have_stopped = is_watched * xp.any(old.have_stopped, stop)

    kept = math.exp(-period / MEMORY_TIME)
    new.turned = new.have_stopped * (kept * old.turned + period * rate)
    new.tilted = new.have_stopped * (kept * old.tilted + period * xp.absolute(pitch_rate))
    is_rolled = xp.exceeds(new.turned, ROLLED + new.tilted)

    share = 1 - math.exp(-period / RATE_LAG)
    new.lagging_rate = old.lagging_rate + share * (pitch_rate - old.lagging_rate)
    acceleration = (new.lagging_rate - old.lagging_rate) * (1 / period)
    leans_out = xp.exceeds(pitch, LEAST_LEAN) * xp.less(0.0, pitch * pitch_rate)
    falls = leans_out * xp.less(SLOWEST_FALL * growth_rate**2 * pitch * pitch, pitch * acceleration)
    new.falling_for = new.have_stopped * falls * (old.falling_for + period)
    return xp.any(is_rolled, xp.less(1 / growth_rate, new.falling_for))
