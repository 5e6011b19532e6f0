"""What the next readings should be, so that the law can go on where one is missing.

    expected = the model's step from the last readings + its usual error

A robot that stands or rolls steadily has a steady error: a slope, a sensor's offset, or friction.
With that added, the law goes on commanding what it did.
"""

from __future__ import annotations

import math

import numpy as np

from ..law import Kind
from ..law.compensator import Compensator
from ..law.regulator import Regulator
from ..law.source import SourceOperations
from ..numerics.arrays import Array
from .matrices import unread_rates
from .memory import Memory, labels

RIDE_GROWTH = 4.0
"""It predicts for this many of the robot's fastest time constants of falling."""

LONGEST_RIDE = 0.5
"""In s. No robot is driven blind for longer, however slowly it falls."""

UNMODELLED_RIDE = 0.1
"""In s. Without a model the command is nearly held, which any robot tolerates for this long."""

ERROR_TIME = 0.5
"""The time constant with which the model's usual error is learned, in s."""


class Prediction:
    """Keeps these parts of the memory, as deviations from the pose:

        readings: what the law got, whether it was read or predicted.
        change: what they are expected to change by in a period.
        surprise: what they differed from that by. `model_error` is its usual part.
        law: the law's own memory.
        in_flight: the commands that have yet to act, if the law does not keep them.

    Attributes:
        growth_rate: of the robot's fastest way of falling, in 1/s; 0 if that is not known.
        ride_time: the seconds for which the law may run on predictions.
        observed: the law, if it has an observer.
    """

    def __init__(self, regulator: Regulator) -> None:
        law, model = regulator.law, regulator.model
        self.regulator = regulator
        self.period = law.ports.period
        self.observed = law if isinstance(law, Compensator) else None
        self.memory_rates = unread_rates(law.memory, regulator.readings)

        self.growth_rate = 0.0
        ride_time = max(UNMODELLED_RIDE, 5 * self.period)
        if model is not None:
            radius = max(np.abs(np.linalg.eigvals(model.A)).max(), 1.0)
            self.growth_rate = math.log(radius) / self.period
            ride_time = RIDE_GROWTH / max(self.growth_rate, RIDE_GROWTH / LONGEST_RIDE)
        self.ride_time = self.period * (max(round(ride_time / self.period), 1) + 0.5)

        readings = labels(regulator.readings)
        delay = 0 if model is None or self.observed else model.delay
        ages = range(delay, 0, -1)
        self.parts = {
            **dict.fromkeys(("readings", "change", "surprise", "model_error"), readings),
            "law": labels(law.memory),
            "in_flight": [f"{name}/{age}" for age in ages for name in labels(law.ports.commands)],
        }

    def expected(self, old: Memory, elapsed: Array, xp: SourceOperations) -> Array:
        """Return the readings that are expected `elapsed` seconds after the last."""
        periods = xp.minimum(elapsed * (1 / self.period), 5.0)
        return np.asarray(old.readings + periods * old.change)

    def caught_up(self, old: Memory, new: Memory, xp: SourceOperations) -> Array:
        """Return the law's memory, brought up to the first readings after a blind time t.

        An observer would take the surprise for one period's, and so for a great speed. It has
        gathered over all of t, and at the end it grows at its own size times 1 / t + λ / 2.
        """
        if self.observed is None:
            return np.asarray(old.law)
        share = old.blind_for / (old.blind_for + 2 * self.period)
        rate = 1 / (old.blind_for + self.period) + self.growth_rate / 2
        surprise = share * new.surprise
        moved = self.observed.start(surprise, xp) + xp.linear(self.memory_rates, rate * surprise)
        return np.asarray(old.law + moved)

    def look_ahead(
        self, old: Memory, new: Memory, command: Array, drift: Array, xp: SourceOperations
    ) -> None:
        """Set `change`, from the law's `command`. While that is not sent, `drift` is expected."""
        regulator, model = self.regulator, self.regulator.model
        wraps = regulator.law.ports.wraps
        is_sighted = xp.less(old.blind_for + new.blind_for, self.period / 2) * (1 - new.has_jumped)
        learned = is_sighted * old.is_running * min(self.period / ERROR_TIME, 1.0) * new.surprise
        new.model_error = new.is_running * (old.model_error + learned)

        if self.observed is not None:
            C = self.observed.design.C
            modelled = xp.wrap(xp.linear(C, new.law[: C.shape[1]]) - new.readings, wraps)
        elif model is not None:
            line = xp.join([old.in_flight, xp.where(new.is_running, command, 0.0)])
            acting, new.in_flight = line[: len(command)], line[len(command) :]
            change = np.hstack([model.A - np.eye(len(model.A)), model.B])
            modelled = xp.linear(change, xp.join([xp.wrap(new.readings, wraps), acting]))
        else:
            fading = [signal.kind is Kind.VELOCITY for signal in regulator.readings]
            modelled = drift - np.multiply(fading, self.period / self.ride_time) * new.readings
            new.model_error = np.zeros(len(drift))
        change = xp.where(new.is_running, modelled + new.model_error, drift)
        new.change = xp.where(xp.are_usable(change) * (1 - new.is_lost), change, 0.0)
