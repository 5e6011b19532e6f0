"""The plant of a balancer: its model rolls without slip, and its simulator has real contact."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial.transform import Rotation

from ...errors import InputError, prefix_errors, unknown
from ...law import Kind
from ...law.records.wheel_settings import WheelSettings
from ...law.signals import BALANCER_STATES, DISTANCE, HEADING, PITCH, PITCH_RATE, SPEED
from ...numerics.arrays import Array
from ...numerics.rounding import round_down, significant
from ...robot.equations.dynamics import SX
from ...robot.hardware import parameters
from ...robot.hardware.parameters import Coefficients, Parameter
from ...robot.holding.scales import NaturalScales
from ...robot.sketch import Sketch, sketch_balancer
from ...robot.wheeled import rolling, scales
from ...robot.wheeled.balancer import Balancer, has_losses
from ...robot.wheeled.rolling import BODIES
from ...settings.task import Task
from ..channel import Channel
from ..properties import Compensation
from ..simulator import Simulator
from .commands import drive_facts, stiffened, within_limits
from .plant import Form, Plant

if TYPE_CHECKING:
    from ...robot.wheeled.contact import Ground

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


class TwoWheels(Plant):
    """Its commands are positive forwards. Its bodies are the two wheels, and then the body."""

    body_count = BODIES
    may_slip = True

    def __init__(self, balancer: Balancer, task: Task) -> None:
        period = task.period or scales.default_period(balancer)
        substeps = task.substeps or scales.default_substeps(balancer, period)
        self.balancer = balancer
        self.chassis = chassis = balancer.chassis
        self.equipment = equipment = balancer.within_traction
        super().__init__(
            [signal.name for signal in BALANCER_STATES],
            [drive.command.name for drive in equipment.drives],
            effort_limit=[max(-drive.lowest, drive.highest) for drive in equipment.drives],
        )
        self.free = [self.states[DISTANCE], self.states[HEADING]]
        self.joint_units = dict.fromkeys(chassis.joints, "rad")
        self.notes = balancer.notes
        self.warnings = balancer.warnings

        self.name = chassis.tree.description.name
        self.scene = chassis.tree.description.scene
        self.source = chassis.tree.description.label
        self.joint_rates = np.hstack([np.zeros((2, BODIES)), chassis.wheel_rates])
        self.speed_limits = np.full(len(self.states), np.inf)
        self.falling_direction = np.eye(len(self.states))[PITCH]
        self.widest_envelope = np.where(self.falling_direction, FALLEN, np.inf)

        # A push is a level blow through the body's centre of mass, of the robot's mass times 1 m/s.
        impulse = chassis.mass * np.array([1.0, chassis.height, 0.0])
        kick = np.linalg.solve(rolling.upright_matrices(balancer)[0], impulse)
        self.pushes = np.concatenate([np.zeros(BODIES), kick])[None]

        self._shared = {}
        self._take_form(Form(period, substeps, task.delay, task.spread or {}))
        self._commanded_scales = self._scales_of_commands()
        self.natural_scales = stiffened(self, self._commanded_scales)

    def _take_form(self, form: Form) -> None:
        if not form.has_graph:  # Contact is too slow and too rough to train on.
            raise InputError("engine: a robot on two wheels is trained on its rolling model.")
        super()._take_form(form)
        self.simulator_name = "PyBullet" if form.in_contact else ""

    def record(self) -> dict[str, Any]:
        """Return the settings that rebuild the robot with no file: its XML, and how it was read."""
        chassis = self.chassis
        return {
            "urdf": chassis.tree.description.solid_urdf,
            "xacro_args": None,
            "base": "wheels",
            "wheels": chassis.joints,
            "wheel_radius": chassis.radius,
            "imu": chassis.imu_link,
            "imu_pose": chassis.imu_pose if any(chassis.imu_pose) else None,
            "lock": dict(chassis.tree.locked) or None,
            "actuated": None,
            "drives": self.balancer.equipment.datasheets,
            "effort_limit": self.balancer.equipment.joint_limits.tolist(),
            "substeps": self.substeps,
        }

    # Its model and its simulator

    def _own_parameters(self) -> Iterator[Parameter]:
        """Yield them. The body's centre is in the frame of `Chassis`, and a wheel's on its axis."""
        chassis, imu = self.chassis, self.balancer.imu
        for index, wheel in enumerate(chassis.wheels):
            link = wheel.body.joint.child
            yield from parameters.of_link(link, wheel.inertia, index, has_centre=False)
            yield from parameters.of_joint(wheel.body, index, self.balancer.equipment, self.period)
        yield from parameters.of_link(chassis.tree.root, chassis.body, 2)
        yield parameters.of_offset("imu/offset", "rad", imu.offset, 2)
        yield parameters.of_offset("imu/gyro_bias", "rad/s", imu.gyro_bias, 1)

    def _channel(self) -> Channel:
        """Return its channel, which reads what the odometer gives."""
        chassis = self.chassis
        encoders = self.equipment.sensors[:2]

        # The distance and the heading come from the sum and the difference of the two angles.
        by_angle = np.array([chassis.radius / 2, 0, chassis.radius / chassis.track, 0])
        count = max(sensor.resolution for sensor in encoders)
        noise = math.hypot(*(sensor.noise for sensor in encoders))
        return self._channel_with(
            [DISTANCE, PITCH, HEADING, PITCH_RATE],
            resolution=math.sqrt(2) * count * by_angle,
            noise=noise * by_angle + [0, 0, 0, self.balancer.imu.gyro_noise],
            offset_names=[None, "imu/offset", None, "imu/gyro_bias"],
        )

    def _next_error(self, error: SX, commands: SX, numbers: Coefficients, dt: SX) -> SX:
        return rolling.step(self.balancer, error, commands, numbers, dt)

    def simulator(self, ground: Ground | None = None) -> Simulator:
        """Return a new simulator: on the model, unless it is in contact or is given a `ground`."""
        if ground is None and not self.form.in_contact:
            return self.model_simulator()
        from .contact_simulator import ContactSimulator  # It loads PyBullet.

        wiring = self.guard(1.0, np.ones(len(self.states)), 0)
        return ContactSimulator(self, self.balancer, wiring, ground)

    # Planning

    def _scales_of_commands(self) -> NaturalScales:
        """Return its scales with commands that it can really give, against its wheels' damping."""
        natural = scales.natural_scales(self.balancer)
        angle = natural.state[DISTANCE] / self.chassis.radius
        efforts = natural.effort + rolling.felt_damping(self.balancer) * natural.rate * angle
        return within_limits(self, replace(natural, effort=efforts), [angle, angle])

    def first_radius(self, scale: Array) -> float:
        """Return a radius well inside its effort limits and the ground's traction."""
        recoverable = scales.recoverable_radius(self.balancer, scale)
        return round_down(min(LARGEST_RADIUS / scale[PITCH], recoverable / 2))

    def recoverable_radius(self, scale: Array) -> float:
        """Return the first-order bound, with room: sin x < x leaves a pendulum a little more."""
        return 1.2 * scales.recoverable_radius(self.balancer, scale)

    def _compensation(self) -> Compensation:
        natural = self._commanded_scales
        A, B = self._observer_model()

        W = self.chassis.wheel_rates
        mobility = np.diag(W @ np.linalg.solve(rolling.upright_matrices(self.balancer)[0], W.T))
        traction = np.zeros(2)
        back_emf = np.zeros(self.joint_rates.shape)
        gripping_speed = scales.gripping_acceleration(self.balancer) / 2 * self.period
        for index, drive in self.equipment.pairs:
            if has_losses(self.chassis, self.equipment) and not drive.prescribes_motion:
                # The command that adds as much speed in a period as the ground's traction can.
                # Back-EMF and damping rise meanwhile, and the rotor takes some of the effort.
                damping = drive.damping + self.chassis.damping[index]
                traction[index] = gripping_speed / B[SPEED, index]
                back_emf[index] = self.joint_rates[index] * damping / drive.strength

        finest = FINEST_READINGS * (self.channel.C @ natural.state)
        reading_sizes = np.maximum(self.channel.deviation, finest)
        accelerating = np.vstack([np.eye(BODIES) / 2, np.eye(BODIES) / self.period])
        return Compensation(
            A=A,
            B=B,
            reading_sizes=reading_sizes,
            disturbances=accelerating * reading_sizes[:BODIES],
            integrated=list(self.free),
            own_inputs=[None, None],
            servo=np.zeros(self.joint_rates.shape),
            holding=np.zeros(2),
            traction=traction,
            back_emf=back_emf,
            **drive_facts(self, natural, B, mobility),
        )

    def guard(self, radius: float, scale: Array, delay: int) -> WheelSettings:
        """Return the settings of a pilot that engages within `radius`, in units of `scale`."""
        balancer = self.balancer
        chassis = self.chassis
        equipment = balancer.equipment
        rate = self.natural_scales.rate
        max_speeds = scales.max_speeds(balancer)
        pitch = radius * scale[PITCH]

        # In the air a wheel has only its own inertia. A speed or a voltage of 0 brakes by itself.
        brake_time = (10 + 4 * delay) * self.period + 0.1
        inertia = min(wheel.spin_inertia for wheel in chassis.wheels) + equipment.drives[0].inertia
        brakes = {Kind.EFFORT: inertia / brake_time, Kind.ACCELERATION: 1 / brake_time}
        readable = chassis.radius * READABLE_TURN / self.period
        if equipment.drives[0].kind is Kind.ACCELERATION:  # Its command may have no limit to reach.
            readable = min(readable, 0.9 * scales.top_speed(balancer))
        return WheelSettings(
            joints=chassis.joints,
            radius=chassis.radius,
            track=chassis.track,
            gravity=balancer.gravity,
            reading_signs=np.array([float(sensor.sign) for sensor in equipment.sensors[:2]]),
            command_signs=np.array([float(drive.sign) for drive in equipment.drives]),
            lowest=self.channel.lowest,
            highest=self.channel.highest,
            has_orientation=balancer.imu.orientation,
            imu_rotation=chassis.imu.rotation.round(12),
            imu_position=chassis.imu.translation.round(12),
            root_link=chassis.tree.root,
            root_position=chassis.root.translation.round(12),
            root_orientation=Rotation.from_matrix(chassis.root.rotation).as_quat().round(12),
            max_speeds=significant(max_speeds, 3),
            max_accelerations=significant(scales.max_accelerations(balancer), 3),
            engage=significant(np.array([pitch, radius * scale[SPEED], STILL_RATE, 1.0]), 3),
            grip=round_down(scales.grip(balancer, self.period)),
            runaway_speed=round_down(min(max_speeds[0] + 2 * balancer.gravity / rate, readable)),
            brake=float(f"{brakes.get(equipment.drives[0].kind, 0.0):.3g}"),
            stall_time=round_down(max(0.5, 5 / rate)),
            max_together=round_down(scales.max_together(balancer)),
        )

    # Falls and disturbances

    def envelope(self, peak_errors: Array) -> dict[str, float]:
        """Return twice the pitch's peak, but from 0.8 rad to `FALLEN`."""
        bound = min(max(2 * float(peak_errors[PITCH]), 0.8), FALLEN)
        return {self.states[PITCH]: round(bound, 3)}

    def start_error(self, start: Mapping[str, float]) -> Array:
        """Return the error with these states, which may be named without "base/"."""
        error = np.zeros(len(self.states))
        with prefix_errors("start"):
            for name, value in start.items():
                state = name if name in self.states else f"base/{name}"
                if state not in self.states:
                    raise unknown("state", name, self.states)
                error[self.states.index(state)] = value
        return error

    def sketch(self) -> Sketch:
        """Return its shapes, seen from the side."""
        return sketch_balancer(self.chassis)
