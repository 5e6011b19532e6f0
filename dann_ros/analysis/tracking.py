"""How a balancer follows speeds: its whole law, from raw readings, in contact."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..gain import Gain
from ..law.signals import SPEED, TURN_RATE
from ..loop.delay import DelayLine
from ..loop.loop import Loop
from ..numerics.arrays import Array
from ..supervisor.running import BALANCING

ASKED = (0.5, 1.0)
"""The speed and the turn rate that are asked for, as far as the gain allows, in m/s and rad/s."""

DRIVING_TIME = 6.0
STOPPING_TIME = 3.0

SETTLING_TIME = 2.5
"""The error is measured from this many seconds after the speeds are asked for."""


@dataclass(frozen=True, eq=False)
class Tracking:
    """One run. `asked` and `speeds` hold the speed and the turn rate, one row to a period."""

    period: float
    asked: Array
    speeds: Array
    stays_up: bool

    @property
    def errors(self) -> Array:
        """The largest error of the speed and of the turn rate once settled, as shares."""
        settled = slice(round(SETTLING_TIME / self.period), round(DRIVING_TIME / self.period))
        return np.asarray(np.abs(self.speeds[settled] / self.asked[settled] - 1).max(axis=0))


def track(gain: Gain, loop: Loop) -> Tracking:
    """Drive a balancer's gain on the loop's robot, which must be in contact, and then stop it."""
    simulator: Any = loop.system.simulator()
    simulator.reset(np.zeros((1, len(loop.Q))), None)
    settings = gain.wheel_settings
    assert settings is not None
    driving, stopping = (round(each / gain.period) for each in (DRIVING_TIME, STOPPING_TIME))
    asked = np.repeat([np.minimum(ASKED, settings.max_speeds), (0, 0)], [driving, stopping], axis=0)

    law = gain.start()
    for _ in range(round(1 / gain.period)):
        law.evaluate(simulator.raw()[0].tolist(), gain.period)

    line = DelayLine([np.zeros(2)] * loop.delay)
    speeds = []
    stays_up = True
    for wanted in asked.tolist():
        law.drive(*wanted)
        commands = settings.command_signs * law.evaluate(simulator.raw()[0].tolist(), gain.period)
        states, _ = simulator.step(line.exchange(commands)[None])
        speeds.append(states[0, [SPEED, TURN_RATE]])
        stays_up = stays_up and law.mode == BALANCING
    return Tracking(gain.period, asked, np.array(speeds), stays_up)
