"""From a balancer's encoders and IMU to its distance, pitch, heading and pitch rate.

An encoder reads its wheel against the body, so the distance is r (mean angle + pitch).

Without an orientation, the pitch is the integral of the gyro, corrected by the accelerometer. That
also feels the robot accelerate, so it is compared with the speed that the encoders give. With the
difference e between that speed and the accelerometer's integral u,

    u̇ = a + 3 ω e        pitch' = gyro - bias + 3 ω² e / g        bias' = -ω³ e / g

The error of the pitch then has three poles at -ω, whatever the robot does.

It is written against `Trigonometry`, so a simulator, the node and the C export run the same text.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .operations import Trigonometry
from .records.wheel_settings import WheelSettings
from .symbols import split

FILTER_RATE = 1.0
"""ω above, in rad/s."""

LARGEST_SLIP = 0.2
"""In m/s. A larger e is a wheel that slips, and tells no more of the pitch than this does."""

HELD_RATE = 5.0
"""Off the ground the encoders tell nothing, and the pitch follows the accelerometer this fast."""

TURNING = 0.1
"""In rad/s. Below this the heading is the encoders', which do not drift. Above twice this it is the
gyro's, since tyres scrub in a turn."""

BIAS_RATE = 0.5
"""How fast the encoders teach it the gyro's bias about the vertical, in 1/s."""


class Memory(NamedTuple):
    """The parts of an odometer's memory. All zero, it has read nothing yet.

    Attributes:
        samples: how many readings it has had, up to a limit.
        wheels: their last angles, with forwards positive.
        spins: their rates against the ground, had they not slipped.
        rolled: the distance, but for the part that the pitch gives.
        roll: the sine of the angle by which it leans to the right.
        imu_speed: u above.
    """

    samples: Array
    wheels: Array
    spins: Array
    rolled: Array
    heading: Array
    pitch: Array
    roll: Array
    imu_speed: Array
    pitch_bias: Array
    turn_bias: Array


SIZES = [2 if name in ("wheels", "spins") else 1 for name in Memory._fields]


class Motion(NamedTuple):
    """What an odometer makes of one period's readings.

    Attributes:
        wheel_rates: each wheel's mean rate over the period, in rad/s with forwards positive.
        sensed_pitch: what the orientation, or else the accelerometer alone, says of the pitch.
    """

    wheel_rates: Array
    pitch_rate: Array
    turn_rate: Array
    sensed_pitch: Array


class Odometer:
    """Turns raw readings, in the order of `WheelSettings.numbers`, into a `Motion`."""

    def __init__(self, settings: WheelSettings, period: float) -> None:
        self.settings = settings
        self.period = period

    def step(
        self, old: Memory, raw: Array, on_ground: Array, is_whole: Array, xp: Trigonometry
    ) -> tuple[Motion, Memory]:
        """Return the motion, and the next memory.

        `on_ground` is 1 while the robot balances. `is_whole` is 0 if any of the readings is only a
        guess, from which the filter is to learn nothing.
        """
        settings = self.settings
        period = self.period
        has_read = 1.0 * xp.less(np.full(1, 0.5), old.samples)
        wheels = settings.reading_signs * raw[..., :2]
        turns = has_read * xp.wrap(wheels - old.wheels, np.ones(2, dtype=bool))

        # On a slope the robot leans sideways, and then some of a turn changes its pitch.
        about_x, about_y, about_z = split(xp.linear(settings.imu_rotation, raw[..., 2:5]), [1] * 3)
        sin, cos = xp.sin(old.pitch), xp.cos(old.pitch)
        turn_rate = cos * about_z - sin * about_x - old.turn_bias
        pitch_rate = about_y - old.roll * turn_rate - old.pitch_bias

        # A wheel that speeds up faster than the ground allows is slipping, and is not believed.
        spins = turns * (1 / period) + pitch_rate
        grip = np.full(2, settings.grip)
        spins = xp.where(on_ground, old.spins + xp.clip(spins - old.spins, -grip, grip), spins)
        left, right = split(period * (spins - pitch_rate), [1, 1])
        rolled = (left + right) * (settings.radius / 2)

        if settings.has_orientation:
            new = self._from_orientation(old, raw[..., 5:], xp)
            sensed_pitch = new.pitch
        else:
            roll_rate = cos * about_x + sin * about_z
            rates = xp.join([rolled * (1 / period), roll_rate, pitch_rate, turn_rate])
            rolls = on_ground * has_read
            new = self._from_acceleration(old, raw[..., 5:], rates, rolls, is_whole, xp)
            sensed_pitch, _ = tilt(xp.linear(settings.imu_rotation, raw[..., 5:]), xp)

        by_wheels = (right - left) * (settings.radius / settings.track)
        gyro_share = xp.clip(xp.absolute(turn_rate) * (1 / TURNING) - 1, np.zeros(1), np.ones(1))
        gyro_excess = on_ground * has_read * (period * turn_rate - by_wheels)
        new = new._replace(
            samples=xp.clip(old.samples + 1, np.zeros(1), np.full(1, 1e6)),
            wheels=wheels,
            spins=spins,
            rolled=old.rolled + on_ground * rolled,
            heading=old.heading + on_ground * by_wheels + gyro_share * gyro_excess,
            turn_bias=old.turn_bias + BIAS_RATE * (1 - gyro_share) * gyro_excess,
        )
        return Motion(turns * (1 / period), pitch_rate, turn_rate, sensed_pitch), new

    def signals(self, memory: Memory, motion: Motion, xp: Trigonometry) -> Array:
        """Return the distance, the pitch, the heading and the pitch rate, for the compensator."""
        distance = memory.rolled + self.settings.radius * memory.pitch
        return xp.join([distance, memory.pitch, memory.heading, motion.pitch_rate])

    def _from_orientation(self, old: Memory, quaternion: Array, xp: Trigonometry) -> Memory:
        """Return the memory with the pitch and the roll of a quaternion of any length."""
        x, y, z, w = split(quaternion, [1] * 4)
        up = xp.join([2 * (x * z - w * y), 2 * (y * z + w * x), w * w - x * x - y * y + z * z])
        pitch, roll = tilt(xp.linear(self.settings.imu_rotation, up), xp)
        return old._replace(pitch=pitch, roll=roll)

    def _from_acceleration(
        self,
        old: Memory,
        force: Array,
        rates: Array,
        on_ground: Array,
        is_whole: Array,
        xp: Trigonometry,
    ) -> Memory:
        """Return the memory after one step of the filter.

        `rates` holds the rims' speed, the roll rate, the pitch rate and the turn rate.
        """
        settings = self.settings
        period = self.period
        g = settings.gravity
        rim_speed, roll_rate, pitch_rate, turn_rate = split(rates, [1] * 4)
        force = xp.linear(settings.imu_rotation, force)
        along_x, along_y, along_z = split(force, [1] * 3)
        pitch = old.pitch + period * pitch_rate
        roll = old.roll + period * roll_rate

        # How the IMU moves forwards, by the encoders and the gyro and by the accelerometer.
        sin, cos = xp.sin(pitch), xp.cos(pitch)
        x, y, z = settings.imu_position.tolist()
        ahead = x * cos + z * sin
        above_ground = settings.radius + z * cos - x * sin
        speed = rim_speed + above_ground * pitch_rate - y * turn_rate
        acceleration = cos * along_x + sin * along_z + ahead * turn_rate * turn_rate
        imu_speed = xp.where(is_whole, old.imu_speed + period * acceleration, speed)
        correction = period * FILTER_RATE * (speed - imu_speed)
        limit = np.full(1, period * FILTER_RATE * LARGEST_SLIP)
        trusted = xp.clip(correction, -limit, limit)
        felt_roll = (along_y - turn_rate * imu_speed) * (1 / g)

        # While it is held, the first readings are averaged, and later ones filtered.
        still_pitch, still_roll = tilt(force, xp)
        share = xp.clip(1 / (old.samples + 1), np.full(1, period * HELD_RATE), np.ones(1))
        held_pitch = pitch + share * xp.wrap(still_pitch - pitch, np.ones(1, dtype=bool))

        return old._replace(
            pitch=xp.where(on_ground, pitch + (3 * FILTER_RATE / g) * trusted, held_pitch),
            roll=xp.where(
                on_ground,
                roll + period * FILTER_RATE * (felt_roll - roll),
                roll + share * (still_roll - roll),
            ),
            imu_speed=on_ground * (imu_speed + 3 * correction),
            pitch_bias=old.pitch_bias - on_ground * (FILTER_RATE**2 / g) * trusted,
        )


def tilt(up: Array, xp: Trigonometry) -> tuple[Array, Array]:
    """Return the pitch and the sine of the roll, from a vector of the body that points up."""
    x, y, z = split(up, [1] * 3)
    pitch = xp.atan2(-x, z)
    return pitch, xp.sin(xp.atan2(y, z * xp.cos(pitch) - x * xp.sin(pitch)))
