"""Replaying a plant in open loop: what these commands do to it, and how its parameters matter."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..engines.fused.period import compiled_period
from ..numerics.arrays import Array
from ..systems.channel import InFlight
from ..systems.plants.plant import Plant

STEP = 1e-6
"""A derivative is taken over this share of a parameter, or over this much of one that is 0."""


class Replay(NamedTuple):
    """What a replay gives after each period. Both are shaped (periods, rollouts, any).

    Attributes:
        errors: x - x0. Angles are wrapped as the plant wraps them.
        readings: with the errors of the sensors' zeros, but with no noise and no counts.
    """

    errors: Array
    readings: Array


def replay(
    plant: Plant, starts: Array, commands: Array, builds: Array, on_model: bool = True
) -> Replay:
    """Return what the commands do, through each build's delay, lag, deadband and friction.

    Args:
        plant: the robot.
        starts: the errors, shaped (rollouts, states).
        commands: u - u0 as sent, shaped (periods, rollouts, inputs). Before them it was sent u0.
        builds: shaped (rollouts, parameters).
        on_model: whether to run its graph. Otherwise its simulator runs, which is slower.
    """
    plant = plant.in_form(is_ideal=False, carries_extra_weight=False)
    longest_delay = builds[:, plant.parameters.index("delay")].max()
    drives = plant.equipment.drives
    channel = replace(
        plant.channel,
        slack=max(1, math.ceil(longest_delay / plant.period)),
        lagging=[i for i, drive in enumerate(drives) if not drive.prescribes_motion],
    )
    at_rest = np.zeros(commands.shape[1:])
    in_flight = InFlight(channel, 0, channel.timing(builds, from_zero=True), at_rest)

    simulator = plant.model_simulator(compiled_period) if on_model else plant.simulator()
    errors = np.empty((len(commands) + 1, *starts.shape))
    errors[0], _ = simulator.reset(starts, builds)
    for period, sent in enumerate(commands):
        errors[period + 1], _ = simulator.step(in_flight.exchange(sent, errors[period]))
    return Replay(errors[1:], channel.read(errors[1:], channel.offsets(builds)))


def replay_slopes(
    plant: Plant, starts: Array, commands: Array, builds: Array, names: Sequence[str]
) -> Replay:
    """Return the derivatives of `replay` by these parameters, along a new first axis.

    They are central differences, all in one batch. At a value of 0 they are taken forwards, since
    no friction, lag or delay is negative.
    """
    columns = [plant.parameters.index(name) for name in names]
    values = builds[:, columns].T
    higher = values + STEP * np.where(values == 0, 1.0, np.abs(values))
    lower = values - STEP * np.abs(values)

    nudged = np.tile(builds, (2, len(names), 1, 1))
    for place, column in enumerate(columns):
        nudged[:, place, :, column] = higher[place], lower[place]
    copies = 2 * len(names)
    both = replay(
        plant,
        np.tile(starts, (copies, 1)),
        np.tile(commands, (1, copies, 1)),
        nudged.reshape(-1, builds.shape[1]),
    )

    def slopes(signals: Array) -> Array:
        """Return the differences of signals, shaped (names, periods, rollouts, any)."""
        by_side = signals.reshape(len(commands), 2, len(names), len(builds), -1)
        above, below = by_side.transpose(1, 2, 0, 3, 4)
        return np.asarray((above - below) / (higher - lower)[:, None, :, None])

    return Replay(slopes(both.errors), slopes(both.readings))
