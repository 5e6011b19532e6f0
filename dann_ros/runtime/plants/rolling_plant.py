"""The plant's logic for a robot on two wheels: the contact world, behind its drivers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ...robot.wheeled.contact import Ground
from ...settings.task import Task
from ...systems.plants.contact_simulator import ContactSimulator
from ...systems.plants.two_wheels import TwoWheels
from ..control.steering import ImuSample
from .held_plant import HeldPlant

FIRST_LEAN = 0.05
"""It is held at this pitch until the task or a gain gives it a start, in rad."""

NUDGE = 0.15
"""The default push would stop a fall from about this pitch, in rad."""


class RollingPlant(HeldPlant):
    """A balancer that is held at its start until its law engages. `HeldPlant` explains the rest."""

    system: TwoWheels
    _simulator: ContactSimulator

    def __init__(
        self, task: Task, system: TwoWheels, joints: Sequence[str] = (), window: bool = False
    ) -> None:
        start = FIRST_LEAN * system.falling_direction
        super().__init__(task, system, system.balancer.equipment.drives, joints, start, guard=True)
        self.world = self._ground = Ground(system.balancer, window=window)
        self._has_window = window
        self._simulator = self._new_simulator()
        self.reset()

    def push(self, kick: Mapping[str, float]) -> None:
        """Add to the rates that are named, such as "pitch_rate". With none, strike the body."""
        system = self.system
        speed = NUDGE * self.system.balancer.gravity / system.natural_scales.rate
        self._simulator.push(system.start_error(kick)[None] if kick else speed * system.pushes)

    def step(self) -> None:
        """Advance one period."""
        super().step()
        if self.holding:
            self._simulator.sense()
        if self._has_window:
            chassis = self.system.balancer.chassis
            distance = 5 * max(chassis.height + chassis.radius, chassis.track)
            self._ground.aim_camera(self._simulator.bodies.places[0], distance, yaw=30)

    def joint_state(self) -> tuple[list[str], list[float], list[float], list[float]]:
        """Return names, positions, velocities and efforts, as `HeldPlant.joint_state` does."""
        balancer = self.system.balancer
        chassis = balancer.chassis
        sensors = balancer.equipment.sensors[:2]
        signs = [sensor.sign if sensor.has_velocity else np.nan for sensor in sensors]
        velocities: Array = signs * self._simulator.bodies.rates[0]
        efforts: Array = [wheel.sign for wheel in chassis.wheels] * self._ground.efforts[0]

        locked = chassis.tree.locked
        zeros = [0.0] * len(locked)
        return (
            [*chassis.joints, *locked],
            [*self._simulator.encoders[0].tolist(), *map(float, locked.values())],
            [*velocities.tolist(), *zeros],
            [*efforts.tolist(), *zeros],
        )

    def imu(self) -> ImuSample:
        """Return what the IMU's driver reports, in the frame of `imu_link`."""
        simulator = self._simulator
        has_orientation = self.system.balancer.imu.orientation
        return ImuSample(
            simulator.orientations()[0].tolist() if has_orientation else None,
            simulator.gyro[0].tolist(),
            simulator.accelerometer[0].tolist(),
        )

    @property
    def imu_link(self) -> str:
        """The link that carries the IMU."""
        return self.system.balancer.chassis.imu_link

    def _new_simulator(self) -> Any:
        return self.system.simulator(self._ground)
