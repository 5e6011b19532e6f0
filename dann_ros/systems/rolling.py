"""A balancer as a system: its model rolls without slip, and its simulator has real contact."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..law.signals import BALANCER_STATES
from ..numerics.arrays import Array
from ..robot import variants
from ..robot.batched import slopes
from ..robot.wheeled import rolling, scales
from ..robot.wheeled.balancer import Balancer
from ..robot.wheeled.rolling import BODIES
from ..settings.task import Task
from .driven import DrivenSystem
from .hardware import Hardware
from .rolling_traits import RollingTraits
from .signals import state_signals
from .simulator import Simulator, step_once

MEASURED = [0, 1, 2, 4]
"""The states that the odometer gives: the three positions and the pitch rate."""


@dataclass(frozen=True, eq=False)
class Form:
    """How a balancer is simulated.

    Attributes:
        rounds: whether its model rounds readings to counts; see `Hardware`.
        in_contact: whether its simulator is PyBullet. Otherwise it is the model.
        cache: what all the forms of one robot share.
    """

    period: float
    substeps: int
    rounds: bool = False
    in_contact: bool = False
    cache: dict[tuple[Any, ...], Any] = field(default_factory=dict)


class RollingRobot(DrivenSystem):
    """A balancer whose inputs are its wheels' commands, with forwards positive.

    Its factors are those of `robot.variants`, for the left wheel, the right wheel and the body. Of
    the offsets, the body's is that of the IMU's mounting, and the right wheel's is the gyro's bias.
    """

    has_model = True
    has_graph = True
    batched = False

    def __init__(self, balancer: Balancer, form: Form) -> None:
        drives = balancer.within_traction.drives
        super().__init__(
            [signal.name for signal in BALANCER_STATES],
            [drive.command.name for drive in drives],
            period=form.period,
            effort_limit=[max(-drive.lowest, drive.highest) for drive in drives],
        )
        self.balancer = balancer
        self.form = form
        self.substeps = self.physics_steps = form.substeps
        self.free = [self.states[0], self.states[2]]
        self.joint_units = dict.fromkeys(balancer.chassis.joints, "rad")
        self.notes = balancer.notes
        self.warnings = balancer.warnings

    def changed(self, **changes: Any) -> RollingRobot:
        """Return the same robot, with other values in its `Form`."""
        return RollingRobot(self.balancer, replace(self.form, **changes))

    @cached_property
    def hardware(self) -> Hardware:
        """The errors of the odometer's signals, and what happens to a command on its way."""
        balancer = self.balancer
        chassis = balancer.chassis
        imu = balancer.imu
        equipment = balancer.within_traction
        encoders = equipment.sensors[:2]

        # The distance and the heading come from the sum and the difference of the two angles.
        by_angle = np.array([chassis.radius / 2, 0, chassis.radius / chassis.track, 0])
        count = max(sensor.resolution for sensor in encoders)
        noise = math.hypot(*(sensor.noise for sensor in encoders))
        signals = state_signals(self)
        return Hardware(
            readings=tuple(signals[index] for index in MEASURED),
            C=np.eye(len(signals))[MEASURED],
            resolution=math.sqrt(2) * count * by_angle,
            noise=noise * by_angle + [0, 0, 0, imu.gyro_noise],
            offset=np.array([0, imu.offset, 0, imu.gyro_bias]),
            lags=np.array([drive.effort_lag for drive in equipment.drives]),
            lowest=np.array([drive.lowest for drive in equipment.drives]),
            highest=np.array([drive.highest for drive in equipment.drives]),
            has_dead_zone=bool(equipment.friction.any() or equipment.by_joint("deadband").any()),
            rounds=self.form.rounds,
            nominal=variants.variant(BODIES),
            fading=np.repeat([kind in variants.FADING for kind in variants.KINDS], BODIES),
            offset_factors=variants.columns("offset", BODIES).start + np.array([0, 2, 0, 1]),
            late_factors=variants.columns("late", BODIES).start + np.arange(2),
        )

    @property
    def _shared(self) -> dict[tuple[Any, ...], Any]:
        return self.form.cache

    def _step_graph(self, dt: float) -> Any:
        return rolling.step_graph(self.balancer, dt, self.period)

    def linearization_of(self, factors: Array) -> tuple[Array, Array]:
        """Return A and B of one period of a variant, without friction, deadband or lag."""
        smooth = self.hardware.smooth(factors)
        return slopes(self.period_function, len(self.states), len(self.inputs), smooth)

    def simulator(self) -> Simulator:
        """Return a new simulator: in contact or on the model, as its form says."""
        from .contact_simulator import ContactSimulator  # It loads PyBullet.

        return ContactSimulator(self) if self.form.in_contact else self.model_simulator()

    def step(self, errors: Array, efforts: Array, factors: Array | None = None) -> Array:
        """Return the states after one period in its simulator."""
        return step_once(self.simulator(), errors, efforts, factors)

    def variants(self, spread: dict[str, float], count: int, rng: np.random.Generator) -> Array:
        """Return random factors. The keys of `spread` are among `variants.KINDS`."""
        return variants.draw(BODIES, spread, count, rng)

    def traits(self) -> RollingTraits:
        """Return what planning and checking may know of it."""
        return RollingTraits(self)

    def record(self) -> dict[str, Any]:
        """Return the settings that rebuild the robot with no file: its XML, and how it was read."""
        balancer = self.balancer
        chassis = balancer.chassis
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
            "drives": balancer.equipment.datasheets,
            "effort_limit": balancer.equipment.joint_limits.tolist(),
            "substeps": self.substeps,
        }


def rolling_robot(balancer: Balancer, task: Task) -> RollingRobot:
    """Return the balancer at the task's period and substeps, or else at its own."""
    period = task.period or scales.default_period(balancer)
    substeps = task.substeps or scales.default_substeps(balancer, period)
    return RollingRobot(balancer, Form(period, substeps))
