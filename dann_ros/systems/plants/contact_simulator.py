"""A balancer in PyBullet with real contact, read through its own encoders and IMU."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from ...law import NUMPY, odometer
from ...law.records.wheel_settings import WheelSettings
from ...law.symbols import split
from ...numerics.arrays import Array
from ...robot.geometry import rotation_about
from ...robot.wheeled import scales
from ...robot.wheeled.balancer import Balancer
from ...robot.wheeled.contact import Bodies, Ground, cross
from ...robot.wheeled.rolling import BODIES
from .plant import Plant
from .plant_simulator import PlantSimulator

NOISES = 8
"""How many noisy numbers are read in a period: two encoders, a gyro and an accelerometer."""


class ContactSimulator(PlantSimulator):
    """The `Simulator` of a balancer. Its readings are the odometer's, from the raw ones below.

    The true distance is that which the axle has travelled forwards, slip included.

    Attributes:
        ground: its PyBullet world.
        bodies: where the robots are.
        encoders, gyro, accelerometer: this period's raw readings, one row for each robot.
    """

    def __init__(
        self, plant: Plant, balancer: Balancer, wiring: WheelSettings, ground: Ground | None
    ) -> None:
        super().__init__(plant)
        self._balancer = balancer
        self.ground = ground or Ground(balancer)
        self._substeps = scales.contact_substeps(balancer, plant.period)
        self._odometer = odometer.Odometer(wiring, plant.period)
        self._imu_position = balancer.chassis.imu.translation

    def _become(self, builds: Array) -> None:
        super()._become(builds)
        self.ground.become(self._parameters.coefficients(builds))

    def _begin(self, errors: Array) -> None:
        """Put the robots at these errors, rolling."""
        _, tilts, _, biases = self._offsets.T
        self._biases = np.outer(biases, np.ones(3))
        self._mountings = np.array([rotation_about(np.eye(3)[1], tilt) for tilt in tilts])
        self._mountings = self._mountings @ self._balancer.chassis.imu.rotation

        self.ground.reset(errors)
        self.bodies = self.ground.bodies()
        self._imu_velocities = self._velocities_at_imu(self.bodies)
        self._accelerations = np.zeros((len(errors), 3))
        self._memory = self._first_memory(errors, tilts)

    def _advance(self, commands: Array) -> Array:
        self.ground.step(commands, self._system.period, self._substeps)
        before, self.bodies = self.bodies, self.ground.bodies()
        velocities = self._velocities_at_imu(self.bodies)
        self._accelerations = (velocities - self._imu_velocities) / self._system.period
        self._imu_velocities = velocities
        return self._true_states(before)

    def push(self, impulses: Array) -> None:
        """Add to the rates, with the wheels rolling along. The accelerometer feels that."""
        self.ground.push(impulses[:, BODIES:])

    def damp(self, factor: float) -> tuple[Array, Array]:
        """Raise `NotImplementedError`: nothing is trained in contact."""
        raise NotImplementedError

    def keep(self, is_kept: Array) -> None:
        """Drop the copies that are not marked."""
        super().keep(is_kept)
        self.ground.keep(is_kept)
        self.bodies = Bodies(*(part[is_kept] for part in self.bodies))
        for name in ("_biases", "_mountings", "_imu_velocities", "_accelerations", "_memory"):
            setattr(self, name, getattr(self, name)[is_kept])

    def step_raw(self, commands: Array) -> Array:
        """Hold the commands for one period, with no odometer. Return the next `raw` readings."""
        self.move(commands)
        self.sense()
        return self.raw()

    def read(self, errors: Array) -> Array:
        """Take this period's raw readings, and return what the odometer makes of them."""
        self.sense()
        old = odometer.Memory(*split(self._memory, odometer.SIZES))
        motion, new = self._odometer.step(old, self.raw(), np.ones(1), np.ones(1), NUMPY)
        self._memory = NUMPY.join(new)
        return self._odometer.signals(new, motion, NUMPY)

    def raw(self) -> Array:
        """Return this period's raw readings, in the order of `WheelSettings.numbers`."""
        last = self.orientations() if self._balancer.imu.orientation else self.accelerometer
        return np.hstack([self.encoders, self.gyro, last])

    def sense(self) -> None:
        """Take the raw readings, with new noise."""
        balancer = self._balancer
        self._noise_places = self._noise_places + NOISES
        encoder_noise, gyro_noise, accelerometer_noise = split(self.noise(NOISES), [2, 3, 3])

        self.encoders = np.empty(self.bodies.angles.shape)
        for index, sensor in enumerate(balancer.equipment.sensors[:2]):
            angles = self.bodies.angles[:, index] + sensor.noise * encoder_noise[:, index]
            if sensor.resolution:
                angles = sensor.resolution * np.round(angles / sensor.resolution)
            self.encoders[:, index] = sensor.sign * angles + sensor.zero

        to_imu = (self.bodies.rotations @ self._mountings).swapaxes(1, 2)
        forces = self._accelerations + np.array([0, 0, balancer.gravity])
        self.gyro = NUMPY.linear(to_imu, self.bodies.spins) + self._biases
        self.gyro += balancer.imu.gyro_noise * gyro_noise
        self.accelerometer = NUMPY.linear(to_imu, forces)
        self.accelerometer += balancer.imu.accelerometer_noise * accelerometer_noise

    def orientations(self) -> Array:
        """Return each IMU's orientation in the world, as (x, y, z, w)."""
        return np.asarray(Rotation.from_matrix(self.bodies.rotations @ self._mountings).as_quat())

    def _velocities_at_imu(self, bodies: Bodies) -> Array:
        """Return the velocity of each IMU."""
        arms = bodies.rotations @ self._imu_position
        return np.asarray(bodies.velocities + cross(bodies.spins, arms))

    def _first_memory(self, errors: Array, tilts: Array) -> Array:
        """Return the memory of an odometer that has followed each robot up to these errors."""
        chassis = self._balancer.chassis
        memory = np.zeros((len(errors), sum(odometer.SIZES)))
        parts = odometer.Memory(*split(memory, odometer.SIZES))
        distance, pitch, heading, speed, pitch_rate, _ = errors.T
        period = self._system.period

        # These are one period early, since the first reading moves them on.
        signs = self._odometer.settings.reading_signs
        zeros = [sensor.zero for sensor in self._balancer.equipment.sensors[:2]]
        parts.samples[:] = 1e6
        parts.wheels[:] = self.bodies.angles - period * self.bodies.rates + signs * zeros
        parts.spins[:] = self.bodies.rates + pitch_rate[:, None]
        parts.pitch[:, 0] = pitch - period * pitch_rate + tilts
        parts.rolled[:, 0] = distance - period * speed - chassis.radius * parts.pitch[:, 0]
        parts.heading[:, 0] = heading - period * errors[:, 5]
        forward = cross(self.bodies.rotations[:, :, 1], np.eye(3)[None, 2])
        parts.imu_speed[:, 0] = (self._imu_velocities * forward).sum(axis=1)
        return memory

    def _true_states(self, before: Bodies) -> Array:
        """Return the states, with the distance and the heading carried on from the last ones."""
        now = self.bodies
        left = now.rotations[:, :, 1]
        left_before = before.rotations[:, :, 1]
        forward = cross(left, self.ground.normal[None])

        def along(first: Array, second: Array) -> Array:
            """Return the dot product of each pair of rows."""
            return np.asarray((first * second).sum(axis=1))

        states = np.empty(self.states.shape)
        states[:, 0] = self.states[:, 0] + along(now.places - before.places, forward)
        states[:, 1] = np.arctan2(-now.rotations[:, 2, 0], now.rotations[:, 2, 2])
        turn = np.arctan2(along(left_before, forward), along(left_before, left))
        states[:, 2] = self.states[:, 2] + turn
        states[:, 3] = along(now.velocities, forward)
        states[:, 4] = along(now.spins, left)
        states[:, 5] = now.spins @ self.ground.normal
        return states
