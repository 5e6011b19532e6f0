"""The sizes of a plant's commands, and what its compensator is told of its drives."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ...law import Kind
from ...numerics.arrays import Array
from ...robot.hardware.drives import Drive
from ...robot.holding.scales import NaturalScales
from .plant import Plant

STIFFER = 5.0
"""Against friction a command counts as this many times smaller, since a stiff loop hunts less."""

SMOOTH_ACCELERATION = 4.0
"""A drive that follows a speed or a position may accelerate by this many times ω² s."""

UNKNOWN_DEAD_ZONE = 0.3
"""The share of a drive's friction and deadband that is taken to be left after compensating."""

UNKNOWN_COMMAND = 0.01
"""What else a command's effect is taken to be off by, as a share of a large one."""


def within_limits(plant: Plant, natural: NaturalScales, sizes: Iterable[float]) -> NaturalScales:
    """Return the scales with the commands that swing each driven joint by its size.

    `natural` has efforts in their place. No command is larger than its limit leaves room for.
    """
    drives = zip(plant.equipment.drives, sizes, natural.effort, strict=True)
    commands = [_command_size(drive, size, natural.rate, effort) for drive, size, effort in drives]
    room = np.minimum(plant.channel.highest - plant.u0, plant.u0 - plant.channel.lowest)
    return replace(natural, effort=np.minimum(commands, room))


def stiffened(plant: Plant, natural: NaturalScales) -> NaturalScales:
    """Return the scales with larger commands for each drive that works against friction."""
    friction = plant.equipment.friction
    rubs = [friction[j] > 0 and not drive.prescribes_motion for j, drive in plant.equipment.pairs]
    return replace(natural, effort=np.where(rubs, STIFFER, 1.0) * natural.effort)


def drive_facts(plant: Plant, natural: NaturalScales, B: Array, mobility: Array) -> dict[str, Any]:
    """Return those fields of a `Compensation` that follow from the drives alone.

    `mobility` is each joint's acceleration for a unit of effort on it.
    """
    equipment = plant.equipment
    count = len(equipment.drives)
    friction = np.zeros(count)
    speeds = np.zeros((count, len(B)))
    change_ratios = np.ones(count)
    slew = np.zeros(count)
    for index, (joint, drive) in enumerate(equipment.pairs):
        if equipment.friction[joint] and not drive.prescribes_motion:
            friction[index] = equipment.friction[joint] / drive.strength
            speeds[index] = plant.joint_rates[joint] / (plant.joint_rates[joint] @ B[:, index])
        if drive.kind in (Kind.VELOCITY, Kind.POSITION):
            change_ratios[index] = (SMOOTH_ACCELERATION * natural.rate * plant.period) ** -2
        if drive.kind is Kind.VELOCITY and drive.prescribes_motion:
            fastest = min(drive.acceleration_limit, drive.effort_limit * mobility[joint])
            slew[index] = fastest * plant.period

    deadband = equipment.by_joint("deadband")[equipment.driven]
    noise = UNKNOWN_DEAD_ZONE * (friction + deadband) + UNKNOWN_COMMAND * natural.effort
    return {
        "rate": natural.rate,
        "command_noise": noise,
        "command_sizes": natural.effort,
        "change_ratios": change_ratios,
        "speeds": speeds,
        "friction": friction,
        "slew": np.where(np.isfinite(slew), slew, 0.0),
        "deadband": deadband,
    }


def _command_size(drive: Drive, position: float, rate: float, effort: float) -> float:
    """Return the command that swings a joint by `position` at the natural rate, given `effort`."""
    if drive.kind is Kind.VELOCITY and drive.prescribes_motion:
        return rate * position
    if drive.kind is Kind.ACCELERATION:
        return rate**2 * position
    command = (effort + drive.damping * rate * position) / drive.strength
    return command + position if drive.kind is Kind.POSITION else command
