"""From a balancer's raw readings to its law's, with a prediction for each one that is bad."""

from __future__ import annotations

import math

import numpy as np

from ...law import odometer
from ...law.odometer import Motion, Odometer
from ...law.records.wheel_settings import WheelSettings
from ...law.source import SourceOperations
from ...law.symbols import split
from ...numerics.arrays import Array
from ..memory import ONE, Memory
from ..prediction import Prediction

SPEED_FILTER_TIME = 0.03
"""The time constant of the wheels' filtered rates, in s."""

FASTEST_GYRO = 35.0
"""In rad/s: 2000 deg/s, the widest range of the usual gyros. A reading past it is not usable."""

LARGEST_FORCE = 500.0
"""The same for an accelerometer, in m/s²."""

TILT_JUMP = 0.1
"""In rad. An orientation that moves this much further than its gyro has jumped."""

BELIEVED_JUMP = 0.3
"""In rad. A smaller jump is believed once the next reading confirms it, as after a reset."""


class WheelSensors:
    """Sets the law's `readings`. Beside the odometer's, it keeps these parts of the memory:

    wheel_rates: filtered, with forwards positive.
    turn_rate: the gyro's.
    sensed_pitch: what the orientation, or else the accelerometer alone, last said.
    x, y: where the middle of the axle is, from where the law began.
    """

    def __init__(self, prediction: Prediction, settings: WheelSettings) -> None:
        self.prediction = prediction
        self.settings = settings
        self.period = prediction.period
        self.odometer = Odometer(settings, self.period)
        sizes = zip(odometer.Memory._fields, odometer.SIZES, strict=True)
        self.parts = {
            **{name: settings.joints if size == 2 else ONE for name, size in sizes},
            **dict.fromkeys(("turn_rate", "sensed_pitch", "x", "y"), ONE),
            "wheel_rates": settings.joints,
        }

        # Each wheel's turn, from a change of the distance, the pitch and the heading.
        half_track = settings.track / 2
        turns = [[1, -settings.radius, -half_track, 0], [1, -settings.radius, half_track, 0]]
        self._turns = np.array(turns) / settings.radius

    def sense(self, old: Memory, new: Memory, raw: Array, xp: SourceOperations) -> Motion:
        """Take a period's raw readings in. The motion is 0 where the readings are missing."""
        is_first = xp.less(old.age, self.period / 2)
        before = odometer.Memory(*(getattr(old, name) for name in odometer.Memory._fields))
        before = before._replace(samples=(1 - is_first) * old.samples)
        has_wheels, has_gyro, has_tilt = self._usable(raw, xp)

        wheels, skipped, travelled = self._wheels(old, raw[:2], has_wheels, xp)
        gyro = xp.where(has_gyro, raw[2:5], self._expected_gyro(old, xp))
        numbers = xp.join(
            [self.settings.reading_signs * wheels, gyro, xp.where(has_tilt, raw[5:], 0.0)]
        )
        is_whole = 1 - xp.any(1 - has_wheels, 1 - has_gyro, 1 - has_tilt, old.missing)
        before = before._replace(wheels=old.wheels + skipped)
        motion, after = self.odometer.step(before, numbers, old.engaged, is_whole, xp)

        new.sensed_pitch = xp.where(has_tilt, motion.sensed_pitch, old.sensed_pitch)
        has_tilt = has_tilt * (1 - self._doubts_tilt(old, new, motion, after, has_tilt, xp))
        new.missing = 1 - xp.join([has_wheels, has_gyro, has_tilt])
        left, right = split(old.engaged * self.settings.radius * travelled, [1, 1])
        after = after._replace(
            rolled=after.rolled + (left + right) * 0.5,
            heading=after.heading + (right - left) * (1 / self.settings.track),
            pitch=self._pitch(old, after, motion, has_gyro, has_tilt, xp),
            roll=xp.where(has_tilt, after.roll, old.roll),
        )
        vars(new).update(after._asdict())

        new.readings = self.odometer.signals(after, motion, xp)
        new.surprise = new.readings - old.readings - old.change
        new.turn_rate = motion.turn_rate
        takes_whole = xp.less(0.0, old.grace) * xp.less(old.age, 1.5 * self.period)
        share = xp.where(takes_whole, 1.0, 1 - math.exp(-self.period / SPEED_FILTER_TIME))
        new.wheel_rates = old.wheel_rates + share * (motion.wheel_rates - old.wheel_rates)

        # The robot has moved along the chord of the period's arc.
        chord = old.engaged * (new.readings[:1] - old.readings[:1])
        direction = (old.heading + new.heading) * 0.5
        new.x = old.x + chord * xp.cos(direction)
        new.y = old.y + chord * xp.sin(direction)
        return motion

    def _usable(self, raw: Array, xp: SourceOperations) -> tuple[Array, Array, Array]:
        """Return whether each encoder is usable, whether the gyro is, and whether the rest is."""
        wheels, gyro, last = split(xp.are_usable(raw), [2, 3, len(raw) - 5])
        if self.settings.has_orientation:  # A quaternion of zeros would pass for upright.
            is_odd = xp.less(xp.sum(raw[5:] * raw[5:]), 0.25)
        else:
            is_odd = xp.exceeds(raw[5:], LARGEST_FORCE)
        is_too_fast = xp.exceeds(raw[2:5], FASTEST_GYRO)
        return wheels, 1 - xp.any(1 - gyro, is_too_fast), 1 - xp.any(1 - last, is_odd)

    def _wheels(
        self, old: Memory, raw: Array, are_usable: Array, xp: SourceOperations
    ) -> tuple[Array, Array, Array]:
        """Return each wheel's angle, the part of its turn to skip, and the travel in that part.

        That part is a jump, as of a counter that wraps, which is no travel. Or it has gathered
        while the wheel was predicted, and would pass for slip.
        """
        turns = xp.where(
            old.is_running, xp.linear(self._turns, old.change), self.period * old.wheel_rates
        )
        expected = old.wheels + turns
        wheels = xp.where(are_usable, self.settings.reading_signs * raw, expected)
        surprise = xp.wrap(wheels - expected, True)

        # A driver may wrap an angle by a turn or two. That is no jump.
        leeway = xp.where(
            xp.exceeds(wheels - expected, 5 * math.pi), 0.02, 0.5 + 10 * old.blind_for
        )
        has_jumped = xp.exceeds(wheels - expected, math.pi) * xp.exceeds(surprise, leeway)
        gathered = old.missing[:2] * old.blind_for / (old.blind_for + self.period) * surprise
        return wheels, xp.where(has_jumped, surprise, gathered), (1 - has_jumped) * gathered

    def _expected_gyro(self, old: Memory, xp: SourceOperations) -> Array:
        """Return what the gyro would read, if the robot moved as it is expected to."""
        _, _, turn, change = split(old.change, [1] * 4)
        turn_rate = turn * (1 / self.period)
        about_y = old.readings[3:] + change + old.roll * turn_rate + old.pitch_bias
        about_up = turn_rate + old.turn_bias
        in_body = xp.join([-xp.sin(old.pitch) * about_up, about_y, xp.cos(old.pitch) * about_up])
        return xp.linear(self.settings.imu_rotation.T, in_body)

    def _doubts_tilt(
        self,
        old: Memory,
        new: Memory,
        motion: Motion,
        after: odometer.Memory,
        has_tilt: Array,
        xp: SourceOperations,
    ) -> Array:
        """Return whether to pass the orientation over. Set `has_jumped` if a jump is believed."""
        rate = xp.maximum(xp.absolute(motion.pitch_rate), xp.absolute(old.readings[3:]))
        leeway = TILT_JUMP + 0.1 * rate  # An orientation may lag, or come more seldom.
        jump = xp.wrap(after.pitch - old.pitch - self.period * motion.pitch_rate, True)
        is_unforeseen = old.missing[2:3] * old.missing[3:]
        jumps = xp.any(
            xp.exceeds(jump, leeway + 2 * is_unforeseen * old.blind_for),
            xp.exceeds(after.roll - old.roll, 2 * leeway),
        )
        jumps = self.settings.has_orientation * has_tilt * xp.less(self.period / 2, old.age) * jumps

        stays = 1 - xp.exceeds(after.pitch - old.sensed_pitch, leeway / 5)
        is_small = 1 - xp.any(xp.exceeds(xp.join([jump, after.roll - old.roll]), BELIEVED_JUMP))
        is_doubted = old.engaged * jumps * (1 - old.missing[3:] * stays * is_small)
        new.has_jumped = jumps * (1 - is_doubted)
        return np.asarray(is_doubted)

    def _pitch(
        self,
        old: Memory,
        after: odometer.Memory,
        motion: Motion,
        has_gyro: Array,
        has_tilt: Array,
        xp: SourceOperations,
    ) -> Array:
        """Return the pitch: the odometer's, or the best that is left of it.

        After a gap, a bare IMU must tell from its rate how much further the robot has fallen.
        """
        by_gyro = old.pitch + self.period * motion.pitch_rate
        expected = old.pitch + old.change[1:2]
        if self.settings.has_orientation:
            return xp.where(has_tilt, after.pitch, xp.where(has_gyro, by_gyro, expected))

        growth_rate = max(self.prediction.growth_rate, 1.0)
        surprise = motion.pitch_rate - old.readings[3:] - old.change[3:]
        gathered = old.missing[2:3] * old.blind_for / (2 + growth_rate * old.blind_for) * surprise
        # An accelerometer feels nothing of a free fall.
        is_second = xp.less(0.0, old.grace) * xp.equals(after.samples, 2.0)
        unfelt = xp.where(old.engaged, gathered, is_second * motion.pitch_rate * (1 / growth_rate))
        return xp.where(has_gyro, xp.where(has_tilt, after.pitch, by_gyro) + unfelt, expected)
