"""Finding how fast a balancer may drive: whatever it accepts, it must stand."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace

from ..analysis.tracking import manoeuvres, stands_through
from ..errors import NoGainError, warn
from ..gain import Gain
from ..law.wheel_settings import WheelSettings
from ..loop.loop import Loop
from ..numerics.rounding import round_down, significant
from ..settings.task import Task
from ..supervisor.pilot import HARDEST

log = logging.getLogger("dann_ros")

MARGIN = 1.05
"""It is tried this many times as fast as it will be allowed to go."""

SHRINK = 0.8
"""Where it falls, a limit becomes this much smaller."""

MOST_FALLS = 16


def within_reach(
    settings: WheelSettings, gain_with: Callable[[WheelSettings], Gain], loop: Loop
) -> WheelSettings:
    """Return the settings with limits at which it stands, at its hardest accelerations.

    `gain_with` gives the gain that has some settings, and `loop` must be in contact.

    Raises:
        NoGainError: if it falls however slowly it drives.
    """
    falls = 0
    for limit in manoeuvres(settings):
        while not _stands(settings, gain_with, loop, limit, 1.0):
            falls += 1
            if falls == MOST_FALLS:
                raise NoGainError("the gain stands, but falls as soon as it drives.", 1.0)
            if _stands(settings, gain_with, loop, limit, 1 / HARDEST):
                gentler = significant(SHRINK * settings.max_accelerations, 3)
                settings = replace(settings, max_accelerations=gentler)
            else:
                settings = _slower(settings, limit)
    return settings


def describe_limits(settings: WheelSettings, task: Task) -> None:
    """Say how fast it drives, and warn where that is less than the task asks."""
    speed, turn_rate = settings.max_speeds.tolist()
    text = f"it follows up to {speed:g} m/s and {turn_rate:g} rad/s"
    if settings.max_together < 2:
        text += f", and up to {settings.max_together / 2:.0%} of each when it has both"
    log.info("%s.", text)
    for name, limit in (("max_speed", speed), ("max_turn_rate", turn_rate)):
        if limit < 0.99 * (getattr(task, name) or 0):
            warn(f"{name}: it could not stand at {getattr(task, name):g}, so it follows {limit:g}.")


def _stands(
    settings: WheelSettings,
    gain_with: Callable[[WheelSettings], Gain],
    loop: Loop,
    limit: str,
    haste: float,
) -> bool:
    """Return whether it stands a little past one limit, at a share of its hardest accelerations."""
    faster = replace(settings, max_speeds=MARGIN * settings.max_speeds)
    return stands_through(gain_with(faster), loop, manoeuvres(settings)[limit], haste * HARDEST)


def _slower(settings: WheelSettings, limit: str) -> WheelSettings:
    """Return the settings with one limit lowered. Both are, once they cannot be coupled more."""
    if limit == "together" and settings.max_together > 1:
        return replace(settings, max_together=max(round_down(SHRINK * settings.max_together), 1.0))
    shares = [1 if limit == "turn_rate" else SHRINK, 1 if limit == "speed" else SHRINK]
    return replace(settings, max_speeds=significant(settings.max_speeds * shares, 3))
