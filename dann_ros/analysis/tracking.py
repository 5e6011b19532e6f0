"""How a balancer follows speeds: its whole law, from raw readings, in contact."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..gain import Gain
from ..law.records.wheel_settings import WheelSettings
from ..law.signals import DISTANCE, SPEED, TURN_RATE
from ..loop.batch import Batch
from ..loop.loop import Loop
from ..numerics.arrays import Array
from ..supervisor.running import BALANCING
from ..supervisor.wheels.pilot import HARDEST

ASKED = (0.5, 1.0)
"""The speed and the turn rate that are asked for, as far as the gain allows, in m/s and rad/s."""

DRIVING_TIME = 6.0
STOPPING_TIME = 3.0

SETTLING_TIME = 2.5
"""The error is measured from this many seconds after the speeds are asked for."""

HOLDING_TIME = 1.5
"""The seconds for which each limit is held, once its target has got there."""


@dataclass(frozen=True, eq=False)
class Tracking:
    """A run at `ASKED`, and a stop from the top speed.

    Attributes:
        asked, speeds: the speed and the turn rate in that run, one row to a period.
        stays_up: whether it balanced through those runs, and at all of its limits.
        top_speed: in m/s.
        stopping_distance: the furthest that it then rolls, from when it is told to stop, in m.
    """

    period: float
    asked: Array
    speeds: Array
    stays_up: bool
    top_speed: float
    stopping_distance: float

    @property
    def errors(self) -> Array:
        """The largest error of the speed and of the turn rate once settled, as shares."""
        settled = slice(round(SETTLING_TIME / self.period), round(DRIVING_TIME / self.period))
        return np.asarray(np.abs(self.speeds[settled] / self.asked[settled] - 1).max(axis=0))


def track(gain: Gain, loop: Loop) -> Tracking:
    """Drive a balancer's gain on the loop's robot, which must be in contact, and then stop it."""
    assert gain.wheel_settings is not None
    max_speeds = gain.wheel_settings.max_speeds
    driving, stopping = (round(each / gain.period) for each in (DRIVING_TIME, STOPPING_TIME))
    asked, flat_out = (
        np.repeat([speeds, (0, 0)], [driving, stopping], axis=0)
        for speeds in (np.minimum(ASKED, max_speeds), (max_speeds[0], 0))
    )
    states, stays_up = _drive(gain, loop, asked)
    fast_states, stops_safely = _drive(gain, loop, flat_out)
    stays_up = stays_up and stops_safely
    for haste in (1.0, HARDEST):
        for wishes in manoeuvres(gain.wheel_settings).values():
            stays_up = stays_up and stands_through(gain, loop, wishes, haste)

    distances = fast_states[driving - 1 :, DISTANCE]
    rolled = float(distances.max() - distances[0]) if stops_safely else math.inf
    return Tracking(
        gain.period, asked, states[:, [SPEED, TURN_RATE]], stays_up, float(max_speeds[0]), rolled
    )


def manoeuvres(settings: WheelSettings) -> dict[str, Array]:
    """Return the wishes that take it to the limit of its speed, of its turn rate, and of both.

    Each row is a speed and a turn rate, as shares of those limits.
    """
    rest = settings.max_together - 1
    return {
        "speed": np.array([(1, 0), (-1, 0), (0, 0)]),
        "turn_rate": np.array([(0, 1), (0, -1)]),
        "together": np.array([(1, 1), (1, -rest), (rest, 1), (-1, -1), (0, 0)]),
    }


def stands_through(gain: Gain, loop: Loop, wishes: Array, haste: float) -> bool:
    """Return whether it balances through `manoeuvres`, at `haste` times its own accelerations."""
    _, stays_up = _drive(gain, loop, schedule(gain, wishes, haste), haste, to_first_fall=True)
    return stays_up


def schedule(gain: Gain, wishes: Array, haste: float) -> Array:
    """Return the speeds to ask for in each period, so that each wish is reached and then held."""
    settings = gain.wheel_settings
    assert settings is not None
    speeds = wishes * settings.max_speeds
    changes = np.abs(np.diff(speeds, axis=0, prepend=0))
    ramps = (changes / (haste * settings.max_accelerations)).max(axis=1)
    periods = np.ceil((ramps + HOLDING_TIME * changes.any(axis=1)) / gain.period).astype(int)
    return np.repeat(speeds, periods, axis=0)


def _drive(
    gain: Gain, loop: Loop, asked: Array, haste: float = 1.0, to_first_fall: bool = False
) -> tuple[Array, bool]:
    """Return the true state after each row of speeds, and whether it balanced throughout."""
    simulator: Any = loop.system.simulator()
    at_rest = Batch(np.zeros((1, len(loop.Q))))
    simulator.reset(at_rest.starts, None)
    law = gain.start()
    assert gain.wheel_settings is not None
    law.limit_accelerations(*(haste * gain.wheel_settings.max_accelerations).tolist())
    raw = simulator.raw()
    for _ in range(round(1 / gain.period)):
        law.evaluate(raw[0].tolist(), gain.period)

    signs = law.supervisor.regulator.command_signs
    in_flight = loop.in_flight(at_rest)
    states = []
    stays_up = True
    for wanted in asked.tolist():
        law.drive(*wanted)
        commands = signs * law.evaluate(raw[0].tolist(), gain.period)
        raw = simulator.step_raw(in_flight.exchange(commands[None], simulator.states))
        states.append(simulator.states[0])
        stays_up = stays_up and law.mode == BALANCING
        if to_first_fall and not stays_up:
            break
    return np.array(states), stays_up
