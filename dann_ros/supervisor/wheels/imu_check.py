"""Whether a balancer's IMU can be believed. Each of its readings is held against another."""

from __future__ import annotations

import numpy as np

from ...law.odometer import Motion, tilt
from ...law.records.wheel_settings import WheelSettings
from ...law.source import SourceOperations
from ...law.symbols import split
from ...numerics.arrays import Array
from ..frozen import FrozenSensors
from ..memory import ONE, Memory
from ..reasons import Findings, Reason
from .wheel_sensors import FASTEST_GYRO

MEAN_TIME = 0.5
"""The time constant of the means that are compared, in s."""

LARGEST_BIAS = 0.08
"""In rad/s. The odometer learns a smaller bias, and would take a larger one for a turn."""

LARGEST_DISAGREEMENT = 0.25
"""The most, in rad, that an orientation's pitch may differ from the accelerometer's."""

OVERSTATING_TIME = 0.1
"""A gyro is in other units once it has read ten times too much for this many seconds."""

DOUBTFUL_TIME = 3.0
"""The seconds for which a robot that stands is left standing on a sensor that is in doubt."""

LIFELESS_TIME = 2.0
"""No IMU on a robot that balances gives the same tilt to the last bit for this many seconds."""

_CHECKSUM = np.array([1.0, 2**0.5, 3**0.5, 5**0.5])


class ImuCheck:
    """The wish may hold a `force`, for a gain that reads an orientation. The memory gets:

    gyro_means, other_means: the pitch rate and the turn rate, by the gyro and by the others.
    tilt_speed: the mean size of the others' pitch rate.
    mean_force: the accelerometer's. `disagreement` is its pitch less the orientation's.
    suspicion: the seconds for which the gyro has read far too much.
    biased: the seconds for which the gyro is still taken to have a bias.
    doubtful_for: the seconds for which the robot has stood on a sensor that is in doubt.
    """

    def __init__(self, settings: WheelSettings, period: float, speed_worth: float) -> None:
        """`speed_worth` is the pitch that the gain equals to 1 m/s, in rad."""
        self.settings = settings
        self.period = period
        worth = np.full((2, 2), speed_worth * settings.radius / 2)
        self.frozen = FrozenSensors(settings.imu_readings, worth, np.zeros(2))
        self.wishes = {"force": "xyz", "has_force": ONE}
        self.parts = {
            **dict.fromkeys(("gyro_means", "other_means"), ("pitch", "turn")),
            **dict.fromkeys(
                ("tilt_speed", "disagreement", "suspicion", "doubtful_for", "biased"), ONE
            ),
            "mean_force": "xyz",
            **self.frozen.parts,
        }

    def watch(
        self,
        old: Memory,
        new: Memory,
        raw: Array,
        motion: Motion,
        wish: Memory,
        xp: SourceOperations,
    ) -> None:
        """Take a period's readings in."""
        settings, period = self.settings, self.period
        checksums = [xp.sum(part * _CHECKSUM[: len(part)]) for part in (raw[2:5], raw[5:])]
        self.frozen.watch(old, new, xp.join(checksums), wish.elapsed, xp)

        # The first readings are averaged, and later ones filtered.
        is_whole = 1 - xp.any(new.missing, old.missing * old.engaged, new.has_jumped)
        share = is_whole * xp.maximum(1 / new.samples, period / MEAN_TIME)
        has_difference = xp.less(1.5, new.samples)
        rate_share = (
            is_whole * has_difference * xp.maximum(1 / xp.maximum(new.samples - 1, 1.0), share)
        )

        tilt_rate = xp.wrap(new.sensed_pitch - old.sensed_pitch, True) * (1 / period)
        left, right = split(motion.wheel_rates * (settings.radius / settings.track), [1, 1])
        by_gyro = xp.join([motion.pitch_rate, motion.turn_rate])
        by_others = xp.join([tilt_rate, right - left])
        new.gyro_means = has_difference * _towards(old.gyro_means, by_gyro, rate_share)
        new.other_means = has_difference * _towards(old.other_means, by_others, rate_share)
        speed_share = is_whole * has_difference * min(4 * period / MEAN_TIME, 1.0)
        new.tilt_speed = _towards(old.tilt_speed, xp.absolute(tilt_rate), speed_share)
        new.suspicion = self._suspicion(old, new, raw, motion, xp)

        force = wish.force if settings.has_orientation else raw[5:]
        force = xp.where(xp.are_usable(force), force, 0.0)
        new.mean_force = _towards(old.mean_force, xp.saturate(force, 4 * settings.gravity), share)
        felt_pitch, _ = tilt(xp.linear(settings.imu_rotation, force), xp)
        in_either_unit = xp.any(
            *(self._is_gravity(force * unit, 0.3, xp) for unit in (1, settings.gravity))
        )
        is_felt = settings.has_orientation * in_either_unit
        # The sine is blind to a driver that gives gravity the other sign.
        apart = is_felt * (1 - old.engaged) * xp.sin(felt_pitch - new.pitch)
        new.disagreement = settings.has_orientation * _towards(old.disagreement, apart, share)

    def judge(
        self, old: Memory, new: Memory, wish: Memory, xp: SourceOperations
    ) -> tuple[Findings, Findings, Findings]:
        """Return the faults, the blockages and the objections."""
        lacks_gravity = (not self.settings.has_orientation) * (
            1 - self._is_gravity(new.mean_force, 0.5, xp)
        )
        gyro, others = xp.absolute(new.gyro_means), xp.absolute(new.other_means)
        excess = xp.exceeds(new.gyro_means - new.other_means, 0.75 * LARGEST_BIAS + 0.5 * others)
        seems_biased = xp.any(xp.less(xp.maximum(others, LARGEST_BIAS), gyro) * excess)
        # A trembling hand hides a bias now and then.
        has_means = xp.less(0.05, old.age)
        new.biased = xp.where(
            seems_biased * has_means * (1 - old.engaged),
            MEAN_TIME,
            xp.maximum(old.biased - self.period, 0.0),
        )
        is_biased = xp.less(0.0, new.biased)

        # A robot turns if it follows a biased gyro or a dead encoder, and the other one tells.
        apart = new.gyro_means[1:] - new.other_means[1:]
        allowed = LARGEST_BIAS + 0.5 * xp.minimum(gyro[1:], others[1:])
        turns_unasked = xp.exceeds(apart, allowed) * xp.equals(old.followed[1:], 0.0)
        is_doubtful = old.engaged * xp.any(lacks_gravity, turns_unasked)
        new.doubtful_for = is_doubtful * (old.doubtful_for + self.period)
        has_had_its_time = xp.less(DOUBTFUL_TIME, new.doubtful_for)

        # An exact simulation may rest so. It is left to move off when it is asked to.
        is_lifeless = xp.less(LIFELESS_TIME, new.unchanged_for[1:]) * (
            1 - xp.any(xp.exceeds(wish.speeds, 0.0))
        )
        overstates = xp.less(OVERSTATING_TIME, new.suspicion)
        is_stuck = xp.less(OVERSTATING_TIME, new.unchanged_for[1:])
        faults = {
            Reason.FROZEN_IMU: xp.any(is_lifeless, overstates * is_stuck),
            Reason.GYRO_UNITS: overstates,
            Reason.NO_GRAVITY: lacks_gravity * xp.any(has_had_its_time, 1 - old.engaged),
        }

        # This is what `sensor_msgs/Imu` holds before a driver has filled it.
        is_blank = wish.has_force * (
            1 - xp.any(xp.exceeds(xp.join([new.mean_force, new.last_value[:1]]), 0.0))
        )
        is_blank = (
            self.settings.has_orientation * is_blank * xp.equals(new.last_value[1:], _CHECKSUM[3])
        )
        is_at_leisure = xp.equals(old.grace, 0.0)
        objections = {
            Reason.BLANK_IMU: is_blank,
            Reason.WRONG_ORIENTATION: is_at_leisure
            * xp.exceeds(new.disagreement, LARGEST_DISAGREEMENT),
            Reason.GYRO_BIAS: is_at_leisure * is_biased,
        }
        return faults, {Reason.TURNS_UNASKED: has_had_its_time}, objections

    def _suspicion(
        self, old: Memory, new: Memory, raw: Array, motion: Motion, xp: SourceOperations
    ) -> Array:
        """Return the seconds for which the gyro has overstated. Only agreement ends a verdict."""
        gyro = xp.where(xp.are_usable(raw[2:5]), raw[2:5], 0.0)
        is_level = 1 - xp.any(new.missing, xp.exceeds(new.roll, 0.5))
        exaggerates = is_level * xp.exceeds(motion.pitch_rate, 1 + 10 * new.tilt_speed)
        overstates = xp.any(xp.exceeds(gyro, FASTEST_GYRO), exaggerates)

        by_gyro, by_others = new.gyro_means[:1], new.other_means[:1]
        agrees = xp.exceeds(by_others, 0.2) * (
            1 - xp.exceeds(by_gyro - by_others, 0.5 * xp.absolute(by_others))
        )
        was_stuck = xp.less(OVERSTATING_TIME, old.unchanged_for[1:]) * xp.equals(
            new.unchanged_for[1:], 0.0
        )
        fading = 0.1 * self.period * (1 - xp.less(OVERSTATING_TIME, old.suspicion))
        suspicion = old.suspicion + overstates * self.period - fading
        is_cleared = xp.any(agrees * (1 - xp.any(new.missing)), was_stuck)
        return np.asarray((1 - is_cleared) * xp.clip(suspicion, 0.0, 2 * OVERSTATING_TIME))

    def _is_gravity(self, force: Array, share: float, xp: SourceOperations) -> Array:
        """Return whether a force is within this share of gravity's."""
        square = xp.sum(force * force) * (1 / self.settings.gravity**2)
        return np.asarray(xp.less((1 - share) ** 2, square) * xp.less(square, (1 + share) ** 2))


def _towards(mean: Array, values: Array, share: Array) -> Array:
    """Return a mean that has moved this share of the way to the values."""
    return np.asarray(mean + share * (values - mean))
