"""A balancer's answers to what planning and checking ask. `Traits` explains each question."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.transform import Rotation

from ..errors import InputError, prefix_errors, unknown
from ..law import Kind
from ..law.signals import DISTANCE, HEADING, PITCH, SPEED
from ..law.wheel_settings import WheelSettings
from ..numerics.arrays import Array
from ..numerics.rounding import round_down, significant
from ..robot.scales import NaturalScales, period_within
from ..robot.sketch import Sketch, sketch_balancer
from ..robot.wheeled import rolling, scales
from ..robot.wheeled.balancer import has_losses
from ..robot.wheeled.rolling import BODIES
from ..settings.task import Task
from .compensation import Compensation
from .driven_traits import STIFFER, DrivenTraits, command_size
from .hardware import Hardware
from .robot_traits import SHORTEST_PERIOD
from .simulator import PeriodCompiler, Simulator
from .speed_limiter import SpeedLimiter

if TYPE_CHECKING:
    from .rolling import RollingRobot

FALLEN = 1.2
"""A pitch past this is a fall, in rad."""

LARGEST_RADIUS = 0.3
"""In SI units. Training on larger errors would mostly train on slipping wheels."""

STILL_RATE = 0.3
"""It does not engage while it is tipped faster than this, as when it is stood up, in rad/s."""

READABLE_TURN = 1.5
"""A wheel must be stopped before it turns much more than this in a period, in rad."""

FINEST_READINGS = (2e-4, 1e-3, 1e-3, 5e-3)
"""An observer trusts no reading beyond this share of its state's size. Tyres flex and slip."""


class RollingTraits(DrivenTraits):
    """The traits of a robot on two wheels."""

    system: RollingRobot
    hardware: Hardware
    is_deployable = True
    body_count = BODIES

    def __init__(self, system: RollingRobot) -> None:
        super().__init__(system)
        self.balancer = system.balancer
        self.chassis = system.balancer.chassis
        self.name = self.chassis.tree.description.name
        self.source = self.chassis.tree.description.label
        self.simulator_name = "PyBullet" if system.form.in_contact else ""
        self.hardware = system.hardware
        self.is_rough = system.hardware.is_rough
        self.has_friction = bool(self.balancer.within_traction.friction.any())
        self._wheel_rates = np.hstack([np.zeros((2, BODIES)), self.chassis.wheel_rates])
        drives = self.balancer.equipment.drives
        self.speed_limiter = SpeedLimiter.of(drives, self._wheel_rates, system.u0)

    # Planning

    def natural_scales(self) -> NaturalScales:
        """Return its scales, with the size of each input in the unit of its command."""
        natural = self._scales_within_limits()
        return replace(natural, effort=(STIFFER if self.has_friction else 1.0) * natural.effort)

    def _scales_within_limits(self) -> NaturalScales:
        """Return its scales with commands that it can really give."""
        natural = self.system.cached("scales", lambda: scales.natural_scales(self.balancer))
        angle = natural.state[DISTANCE] / self.chassis.radius
        efforts = natural.effort + rolling.felt_damping(self.balancer) * natural.rate * angle
        pairs = zip(self.balancer.within_traction.drives, efforts, strict=True)
        sizes = [command_size(drive, angle, natural.rate, effort) for drive, effort in pairs]
        room = np.minimum(self.hardware.highest, -self.hardware.lowest)
        return replace(natural, effort=np.minimum(sizes, room))

    def first_radius(self, scale: Array) -> float:
        """Return a radius well inside its effort limits and the ground's traction."""
        recoverable = scales.recoverable_radius(self.balancer, scale)
        return round_down(min(LARGEST_RADIUS / scale[PITCH], recoverable / 2))

    def recoverable_radius(self, scale: Array) -> float:
        """Return the first-order bound, with room: sin x < x leaves a pendulum a little more."""
        return 1.2 * scales.recoverable_radius(self.balancer, scale)

    def with_shorter_period(self, task: Task) -> RollingRobot | None:
        """Return the robot at the next of 10, 5, 2 and 1 ms."""
        if self.system.period <= SHORTEST_PERIOD:
            return None
        return self.system.changed(period=period_within(0.99 * self.system.period))

    def _compensation(self) -> Compensation:
        """Return `compensation`, computed anew."""
        system = self.system
        equipment = self.balancer.within_traction
        natural = self._scales_within_limits()
        A, B = self._observer_model()

        W = self.chassis.wheel_rates
        wheel_rates = self._wheel_rates
        mobility = np.diag(W @ np.linalg.solve(rolling.upright_matrices(self.balancer)[0], W.T))
        traction = np.zeros(2)
        back_emf = np.zeros(wheel_rates.shape)
        gripping_speed = scales.gripping_acceleration(self.balancer) / 2 * system.period
        for index, drive in equipment.pairs:
            if has_losses(self.chassis, equipment) and not drive.prescribes_motion:
                # The command that adds as much speed in a period as the ground's traction can.
                # Back-EMF and damping rise meanwhile, and the rotor takes some of the effort.
                damping = drive.damping + self.chassis.damping[index]
                traction[index] = gripping_speed / B[SPEED, index]
                back_emf[index] = wheel_rates[index] * damping / drive.strength

        finest = FINEST_READINGS * (self.hardware.C @ natural.state)
        reading_sizes = np.maximum(self.hardware.deviation, finest)
        accelerating = np.vstack([np.eye(BODIES) / 2, np.eye(BODIES) / system.period])
        return Compensation(
            A=A,
            B=B,
            rate=natural.rate,
            reading_sizes=reading_sizes,
            disturbances=accelerating * reading_sizes[:BODIES],
            integrated=[system.states[DISTANCE], system.states[HEADING]],
            own_inputs=[None, None],
            servo=np.zeros(wheel_rates.shape),
            holding=np.zeros(2),
            traction=traction,
            back_emf=back_emf,
            **self._drive_facts(equipment, natural, B, wheel_rates, mobility),
        )

    def guard(self, radius: float, scale: Array, delay: int) -> WheelSettings:
        """Return the settings of a pilot that engages within `radius`, in units of `scale`."""
        balancer = self.balancer
        chassis = self.chassis
        equipment = balancer.equipment
        rate = self._scales_within_limits().rate
        max_speeds = scales.max_speeds(balancer)
        pitch = radius * scale[PITCH]

        # In the air a wheel has only its own inertia. A speed or a voltage of 0 brakes by itself.
        brake_time = (10 + 4 * delay) * self.system.period + 0.1
        inertia = min(wheel.spin_inertia for wheel in chassis.wheels) + equipment.drives[0].inertia
        brakes = {Kind.EFFORT: inertia / brake_time, Kind.ACCELERATION: 1 / brake_time}
        readable = chassis.radius * READABLE_TURN / self.system.period
        if equipment.drives[0].kind is Kind.ACCELERATION:  # Its command may have no limit to reach.
            readable = min(readable, 0.9 * scales.top_speed(balancer))
        return WheelSettings(
            joints=chassis.joints,
            radius=chassis.radius,
            track=chassis.track,
            gravity=balancer.gravity,
            reading_signs=np.array([float(sensor.sign) for sensor in equipment.sensors[:2]]),
            command_signs=np.array([float(drive.sign) for drive in equipment.drives]),
            lowest=self.hardware.lowest,
            highest=self.hardware.highest,
            has_orientation=balancer.imu.orientation,
            imu_rotation=chassis.imu.rotation.round(12),
            imu_position=chassis.imu.translation.round(12),
            root_link=chassis.tree.root,
            root_position=chassis.root.translation.round(12),
            root_orientation=Rotation.from_matrix(chassis.root.rotation).as_quat().round(12),
            max_speeds=significant(max_speeds, 3),
            max_accelerations=significant(scales.max_accelerations(balancer), 3),
            engage=significant(np.array([pitch, radius * scale[SPEED], STILL_RATE, 1.0]), 3),
            grip=round_down(scales.grip(balancer, self.system.period)),
            runaway_speed=round_down(min(max_speeds[0] + 2 * balancer.gravity / rate, readable)),
            brake=float(f"{brakes.get(equipment.drives[0].kind, 0.0):.3g}"),
            stall_time=round_down(max(0.5, 5 / rate)),
            max_together=round_down(scales.max_together(balancer)),
        )

    # Other forms of it

    def fast_simulator(self, compile_period: PeriodCompiler) -> Simulator:
        """Return a simulator that runs its graph."""
        return self.system.model_simulator(compile_period(self.system))

    def in_contact(self) -> RollingRobot:
        """Return the robot whose simulator is PyBullet, with a free base."""
        return self.system.changed(in_contact=True)

    def without_model(self) -> RollingRobot:
        """Raise `InputError`: contact is too slow and too rough to train on."""
        raise InputError("engine: a robot on two wheels is trained on its rolling model.")

    # Falls

    def widest_envelope(self) -> Array:
        """Return `FALLEN` for the pitch, and infinity elsewhere."""
        return np.where(np.arange(2 * BODIES) == PITCH, FALLEN, np.inf)

    def envelope(self, peak_errors: Array) -> dict[str, float]:
        """Return twice the pitch's peak, but from 0.8 rad to `FALLEN`."""
        bound = min(max(2 * float(peak_errors[PITCH]), 0.8), FALLEN)
        return {self.system.states[PITCH]: round(bound, 3)}

    # Disturbances

    def start_error(self, start: Mapping[str, float]) -> Array:
        """Return the error with these states, which may be named without "base/"."""
        states = self.system.states
        error = np.zeros(len(states))
        with prefix_errors("start"):
            for name, value in start.items():
                state = name if name in states else f"base/{name}"
                if state not in states:
                    raise unknown("state", name, states)
                error[states.index(state)] = value
        return error

    def falling_direction(self) -> Array:
        """Return a pitch of 1 rad."""
        return np.asarray(np.eye(2 * BODIES)[PITCH])

    def pushes(self) -> Array:
        """Return what a level blow through the body's centre of mass does to a rolling robot.

        Its impulse is the robot's mass times 1 m/s.
        """
        mass_matrix, _, _ = rolling.upright_matrices(self.balancer)
        impulse = self.chassis.mass * np.array([1.0, self.chassis.height, 0.0])
        return np.concatenate([np.zeros(BODIES), np.linalg.solve(mass_matrix, impulse)])[None]

    def sketch(self) -> Sketch:
        """Return its shapes, seen from the side."""
        return sketch_balancer(self.chassis)
