"""The plant of a robot that is fixed to the world, and held at a pose."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import quote
from ...law import Kind
from ...law.records.guard_settings import GuardSettings
from ...numerics.arrays import Array
from ...robot.checks import stabilizability
from ...robot.equations import driven_dynamics
from ...robot.equations.dynamics import SX
from ...robot.hardware import parameters
from ...robot.hardware.parameters import Coefficients, Parameter
from ...robot.holding import scales
from ...robot.holding.held import HeldRobot
from ...robot.holding.scales import NaturalScales
from ...robot.sketch import Sketch, sketch_held
from ...settings.task import Task
from ..channel import Channel
from ..properties import Compensation
from ..simulator import Simulator
from .commands import drive_facts, stiffened, within_limits
from .plant import Form, Plant

if TYPE_CHECKING:
    from ...robot.bullet.world import World

MANY_SUBSTEPS = 12
"""With more physics steps than this in a period, annealing is slow enough for a warning."""

WIDEST_SWING = 3.0
"""In rad: no envelope of a joint that turns fully is wider, so that hanging is always a fall.

Gains are judged within it, since the controller would stop a robot that whirls back up.
"""

ARM_SPEED_UP = 3.0
"""A robot with no passive joint is held this much faster than it would swing, to bear loads."""

EXACT_READING = 1e-6
"""An observer takes a perfect reading to be good to this share of its state's size."""

FILTER_PHASE = 0.1
"""The guard's filters lag the robot's natural motion by this many rad."""


class FixedBase(Plant):
    """Its state is every joint's position, and then every velocity.

    Where only damping calls for many physics steps, its model takes fewer `substeps`, and
    integrates that damping implicitly.
    """

    simulator_name = "PyBullet"

    def __init__(self, robot: HeldRobot, task: Task) -> None:
        period = task.period or scales.default_period(robot)
        substeps = task.substeps or scales.default_substeps(robot, period, task.spread)
        self.robot = robot
        self.equipment = equipment = robot.equipment
        super().__init__(
            robot.states,
            robot.inputs,
            x0=robot.x0,
            u0=robot.holding_commands,
            effort_limit=[max(-drive.lowest, drive.highest) for drive in equipment.drives],
            wrap=robot.wrap,
        )
        tree = robot.tree
        self.lower, self.upper = robot.stops
        self.free = robot.free
        self.joint_units = {body.joint.name: body.unit for body in tree.bodies}
        self.notes = robot.notes
        self.warnings = [*robot.warnings, *robot.drive_warnings]

        self.name = tree.description.name
        self.scene = tree.description.scene
        self.source = tree.description.label
        self.fixed_link = tree.root
        self.body_count = count = len(tree.bodies)
        self.joint_rates = self.pushes = np.eye(2 * count)[count:]
        self.speed_limits = np.array([np.inf] * count + [b.joint.velocity for b in tree.bodies])
        self.falling_direction = robot.at_rest(scales.falling_direction(robot))
        swings = [name in self.wrap and name not in self.free for name in self.states]
        self.widest_envelope = np.where(swings, WIDEST_SWING, np.inf)

        self._shared = {}
        self._take_form(Form(period, substeps, task.delay, task.spread or {}, equipment.is_ideal))

    def _take_form(self, form: Form) -> None:
        super()._take_form(form)
        fewer = scales.implicit_substeps(self.robot, form.period, form.substeps)
        self.substeps = fewer or form.substeps
        if form.is_ideal:
            self.natural_scales = scales.against_friction(self.robot, self._scales(1), form.period)
        else:
            self.natural_scales = stiffened(self, self._commanded_scales())

    def at_period(self, period: float, substeps: int | None) -> FixedBase:
        """Return the robot at another period, with the task's substeps or else its own."""
        substeps = substeps or scales.default_substeps(self.robot, period, dict(self.form.spread))
        return self.in_form(period=period, substeps=substeps)

    def record(self) -> dict[str, Any]:
        """Return the settings that rebuild the robot: its XML, and how it was read."""
        robot = self.robot
        settings = {
            "urdf": robot.tree.description.pruned_urdf,
            "xacro_args": None,
            "base": "fixed",
            "lock": dict(robot.tree.locked) or None,
            "actuated": [robot.tree.joints[index] for index in robot.driven],
            "pose": dict(zip(robot.tree.joints, robot.pose.tolist(), strict=True)),
            "substeps": self.physics_steps,
        }
        if not self.form.is_ideal:
            settings["drives"] = self.equipment.datasheets
            settings["effort_limit"] = self.equipment.joint_limits.tolist()
        return settings

    # Its model and its simulator

    def _own_parameters(self) -> Iterator[Parameter]:
        for index, body in enumerate(self.robot.tree.bodies):
            largest = self.equipment.sensors[index].offset
            yield from parameters.of_link(body.joint.child, body.inertia, index)
            yield from parameters.of_joint(body, index, self.equipment, self.period)
            yield parameters.of_offset(f"{body.joint.name}/offset", body.unit, largest, index)

    def _channel(self) -> Channel:
        """Return its channel. It reads every position, and the velocities that a driver gives."""
        sensors = self.equipment.sensors
        count = len(sensors)
        velocities = [count + index for index, sensor in enumerate(sensors) if sensor.has_velocity]
        exact = [0.0] * len(velocities)
        return self._channel_with(
            [*range(count), *velocities],
            resolution=np.array([sensor.resolution for sensor in sensors] + exact),
            noise=np.array([sensor.noise for sensor in sensors] + exact),
            offset_names=[f"{joint}/offset" for joint in self.robot.tree.joints],
        )

    def _next_error(self, error: SX, commands: SX, numbers: Coefficients, dt: SX) -> SX:
        is_implicit = self.substeps < self.physics_steps
        carries = self.form.carries_extra_weight
        return driven_dynamics.step(self.robot, error, commands, numbers, dt, is_implicit, carries)

    def simulator(self, world: World | None = None) -> Simulator:
        """Return a new simulator: for a batch, or for one robot in a `world` of its own."""
        from .fixed_base_simulator import FixedBaseSimulator  # It loads PyBullet.

        return FixedBaseSimulator(self, self.robot, world)

    def sags(self, builds: Array) -> bool:
        """Return whether gravity loads the pose by more than rounding, in any of the builds."""
        extra = self.robot.extra_weight(self.parameters.coefficients(builds))
        stiffness = self.robot.statics.stiffness(self.robot.pose)
        return bool(np.abs(extra).max() > 1e-6 * np.abs(stiffness).max())

    # Planning

    def _scales(self, speed_up: float) -> NaturalScales:
        """Return the scales that follow from its masses, its lengths and its effort limits."""
        return self._once(speed_up, make=lambda: scales.natural_scales(self.robot, speed_up))

    def _commanded_scales(self) -> NaturalScales:
        """Return the scales of a robot with drives, with commands that it can really give."""
        natural = self._scales(ARM_SPEED_UP if len(self.inputs) == self.body_count else 1)
        return within_limits(self, natural, natural.state[self.robot.driven])

    def first_radius(self, scale: Array) -> float:
        """Return a radius well inside its stops, its effort limits and its linear range."""
        return scales.first_radius(self.robot, self._scales(1), scale)

    def recoverable_radius(self, scale: Array) -> float:
        """Return the first-order bound, with room: sin x < x leaves a pendulum a little more."""
        return 1.2 * scales.effort_radius(self.robot, scale)

    def require_stabilizable(self) -> None:
        """Raise `NoGainError` if the driven joints cannot reach a motion that does not decay."""
        stabilizability.require_stabilizable(self.robot, self._scales(1), self.period)

    def training_warnings(self, substeps: int | None) -> list[str]:
        """Return a warning if a joint's damping has called for many substeps."""
        is_plain = not (self.equipment.friction.any() or self.equipment.rotors.any())
        steps = self.physics_steps if is_plain and self.form.is_ideal else self.substeps
        if substeps is not None or steps <= MANY_SUBSTEPS or not self.robot.damping.any():
            return []
        joint = quote(scales.stiffest_joint(self.robot))
        return [
            f"a period takes {steps} physics steps, so this will be slow. The damping of "
            f"{joint} is large for its inertia: check it in the file, or set `lock: [{joint}]`."
        ]

    def _compensation(self) -> Compensation:
        equipment = self.equipment
        natural = self._commanded_scales()
        count = self.body_count
        A, B = self._observer_model()
        mobility = np.diag(np.linalg.inv(self.robot.mass_matrix))
        servo = np.zeros((len(equipment.drives), 2 * count))
        for index, (joint, drive) in enumerate(equipment.pairs):
            servo[index, joint] = drive.kind is Kind.POSITION

        # A driver's velocity is taken to be as good as its position, at the natural rate.
        exact = EXACT_READING * natural.state[:count]
        position_sizes = np.maximum(self.channel.deviation[:count], exact)
        state_sizes = np.concatenate([position_sizes, natural.rate * position_sizes])
        accelerating = np.vstack([np.eye(count) / 2, np.eye(count) / self.period])

        inputs = {joint: index for index, joint in enumerate(equipment.driven)}
        return Compensation(
            A=A,
            B=B,
            reading_sizes=self.channel.C @ state_sizes,
            disturbances=accelerating * position_sizes,
            integrated=[self.states[joint] for joint in equipment.integrated],
            own_inputs=[inputs.get(joint) for joint in equipment.integrated],
            servo=servo,
            traction=np.zeros(len(servo)),
            back_emf=np.zeros(servo.shape),
            holding=self.robot.net_commands,
            **drive_facts(self, natural, B, mobility),
        )

    def guard(self, radius: float, scale: Array, delay: int) -> GuardSettings | None:
        """Return the settings of a guard that engages within `radius`, in units of `scale`."""
        if self.form.is_ideal:
            return None
        channel = self.channel
        sensors = self.equipment.sensors
        signs = np.tile([float(sensor.sign) for sensor in sensors], 2)
        zeros = np.pad([sensor.zero for sensor in sensors], (0, len(sensors)))
        return GuardSettings(
            radius=radius,
            scale=scale,
            filter_time=max(self.period, FILTER_PHASE / self.natural_scales.rate),
            brake_time=(10 + 4 * delay) * self.period,
            reading_signs=channel.C @ signs,
            reading_zeros=channel.C @ zeros,
            reading_errors=channel.resolution + 3 * channel.noise + channel.offset,
            command_signs=np.array([float(drive.sign) for drive in self.equipment.drives]),
            lowest=channel.lowest,
            highest=channel.highest,
            may_stall=1.0 - (self.robot.net_commands != 0),
        )

    # Falls and disturbances

    def envelope(self, peak_errors: Array) -> dict[str, float]:
        """Return twice each position's peak, and at least 1 rad or the robot's length.

        A free joint has none, since being far along it is no fall.
        """
        envelope = {}
        for index, body in enumerate(self.robot.tree.bodies):
            if self.states[index] not in self.free:
                narrowest = self.robot.tree.size if body.is_prismatic else 1.0
                bound = min(max(2 * peak_errors[index], narrowest), self.widest_envelope[index])
                envelope[self.states[index]] = round(float(bound), 3)
        return envelope

    def start_error(self, start: Mapping[str, float]) -> Array:
        """Return the error with these joint offsets, at rest."""
        return self.robot.start_error(start)

    def displacements(self, error: Array) -> list[tuple[str, float]]:
        """Return how far each link's origin, and its centre of mass, has moved."""
        offsets, _ = self.robot.split(error)
        at_pose = self.robot.tree.link_points(self.robot.pose)
        displaced = self.robot.tree.link_points(self.robot.pose + offsets)
        return [
            (link, float(np.linalg.norm(here - there)))
            for (link, there), (_, here) in zip(at_pose, displaced, strict=True)
        ]

    def sketch(self) -> Sketch:
        """Return its shapes, seen from the side."""
        return sketch_held(self.robot)
