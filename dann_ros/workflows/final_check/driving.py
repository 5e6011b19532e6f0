"""Finding how fast a balancer may drive: whatever it accepts, it must stand."""

from __future__ import annotations

import logging
import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...analysis.tracking import manoeuvres, schedule, stands_through
from ...errors import NoGainError, warn
from ...gain import Gain
from ...law.records.wheel_settings import WheelSettings
from ...loop.loop import Loop
from ...numerics.rounding import round_down, significant
from ...settings.task import Task
from ...supervisor.running import BALANCING
from ...supervisor.wheels.pilot import HARDEST
from ...systems.plants.plant import Plant

log = logging.getLogger("dann_ros")

MARGIN = 1.05
"""It is tried this many times as fast as it will be allowed to go."""

SHRINK = 0.8
"""Where it falls, a limit becomes this much smaller."""

MOST_FALLS = 16

SCENE_TRIES = 4
"""The last of these is at half its speeds."""

MOST_SCENE_STEPS = 40_000
"""MuJoCo runs a file for no more of its time steps than this, which takes about a second."""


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


def within_own_scene(
    settings: WheelSettings, gain_with: Callable[[WheelSettings], Gain], plant: Plant, task: Task
) -> tuple[WheelSettings, list[str]]:
    """Return settings at whose speeds it also stands when MuJoCo runs its file, or a failure."""
    slower = settings
    for _ in range(SCENE_TRIES):
        faster = replace(slower, max_speeds=MARGIN * slower.max_speeds)
        if not _falls_in_own_scene(gain_with(faster), plant, task):
            return slower, []
        slower = replace(slower, max_speeds=significant(SHRINK * slower.max_speeds, 3))
    return settings, [
        "it stands in PyBullet, but not when MuJoCo runs its file. There, joints that are taken as "
        "locked can give, contact is soft and may have rolling friction (condim), and a stiff "
        "<velocity> servo can shake. Stiffen such joints, or `lock` those that you hold yourself; "
        "use condim 3 and <motor>s; or set `as_stated: true`."
    ]


def _falls_in_own_scene(gain: Gain, plant: Plant, task: Task) -> bool:
    """Return whether MuJoCo drops it. It is not tried where the task changes the file's robot."""
    scene, settings = plant.scene, gain.wheel_settings
    stated = (task.drives, task.friction, task.lock, task.imu_pose, task.as_stated)
    if scene.floor is None or settings is None or any(stated):
        return False
    commands = [f"{name}/{scene.servos.get(name, {}).get('command')}" for name in settings.joints]
    is_wired_oddly = any(sensor.get("sign") == -1 for sensor in (task.sensors or {}).values())
    steps = gain.period / scene.timestep
    if commands != gain.inputs or is_wired_oddly or not math.isclose(steps, round(steps)):
        return False

    floor = scene.floor(settings.joints, gain.task["imu"], settings.imu_rotation, task.pose or {})
    law = gain.start()
    at_rest = floor.read(gain.period, settings.has_orientation)
    for _ in range(round(1 / gain.period)):
        law.evaluate(at_rest, gain.period)

    in_flight = deque([gain.u0] * task.delay)
    wishes = np.vstack([(0, 0), manoeuvres(settings)["together"]])
    for wanted in schedule(gain, wishes, 1.0)[: MOST_SCENE_STEPS // round(steps)].tolist():
        law.drive(*wanted)
        readings = floor.read(gain.period, settings.has_orientation)
        in_flight.append(np.array(law.evaluate(readings, gain.period)))
        floor.step(in_flight.popleft(), gain.period)
        if law.mode != BALANCING:
            return True
    return False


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
