"""A robot's answers to what planning and checking ask. `Traits` explains each question."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..errors import quote
from ..numerics.arrays import Array
from ..robot import scales, stabilizability
from ..robot.scales import NaturalScales
from ..robot.sketch import Sketch, sketch_held
from ..settings.task import Task
from .speed_limiter import SpeedLimiter
from .traits import Traits

if TYPE_CHECKING:
    from .equipped import EquippedRobot
    from .robot import RobotSystem

SHORTEST_PERIOD = 0.001
"""A period is not shortened below this many seconds: few robot stacks run faster."""

MANY_SUBSTEPS = 12
"""With more physics steps than this in a period, annealing is slow enough for a warning."""

WIDEST_SWING = 3.0
"""In rad: no envelope of a joint that turns fully is wider, so that hanging is always a fall."""


class RobotTraits(Traits):
    """The traits of a robot that is held at a pose."""

    system: RobotSystem
    simulator_name = "PyBullet"
    is_deployable = True

    def __init__(self, system: RobotSystem) -> None:
        super().__init__(system)
        self.robot = system.robot
        self.name = self.robot.tree.description.name
        self.source = self.robot.tree.description.label
        self.fixed_link = self.robot.tree.root
        self.body_count = count = len(self.robot.tree.bodies)
        speeds = np.eye(count, 2 * count, k=count)[self.robot.driven]
        self.speed_limiter = SpeedLimiter.of(self.robot.equipment.drives, speeds, system.u0)

    # Planning

    def natural_scales(self) -> NaturalScales:
        """Return the scales that follow from its masses, its lengths and its limits."""
        natural = scales.natural_scales(self.robot)
        return scales.against_friction(self.robot, natural, self.system.period)

    def first_radius(self, scale: Array) -> float:
        """Return a radius well inside its stops, its effort limits and its linear range."""
        return scales.first_radius(self.robot, scales.natural_scales(self.robot), scale)

    def recoverable_radius(self, scale: Array) -> float:
        """Return the first-order bound, with room: sin x < x leaves a pendulum a little more."""
        return 1.2 * scales.effort_radius(self.robot, scale)

    def require_stabilizable(self) -> None:
        """Raise `NoGainError` if the driven joints cannot reach a motion that does not decay."""
        stabilizability.require_stabilizable(
            self.robot, scales.natural_scales(self.robot), self.system.period
        )

    def with_shorter_period(self, task: Task) -> RobotSystem | None:
        """Return the robot at the next of 10, 5, 2 and 1 ms."""
        if self.system.period <= SHORTEST_PERIOD:
            return None
        return self.system.at_period(scales.period_within(0.99 * self.system.period), task)

    def instructions_per_period(self) -> int:
        """Return the instructions of its graph, over all substeps."""
        return int(self.system.substeps * self.system.graph().n_instructions())

    def training_warnings(self, task: Task) -> list[str]:
        """Return a warning if a joint's damping has called for many substeps."""
        is_plain = not (self.robot.equipment.friction.any() or self.robot.equipment.rotors.any())
        runs_explicitly = is_plain and self.hardware is None
        substeps = self.system.physics_steps if runs_explicitly else self.system.substeps
        if task.substeps is not None or substeps <= MANY_SUBSTEPS or not self.robot.damping.any():
            return []
        joint = quote(scales.stiffest_joint(self.robot))
        return [
            f"a period takes {substeps} physics steps, so this will be slow. The damping of "
            f"{joint} is large for its inertia: check it in the file, or set `lock: [{joint}]`."
        ]

    # Other forms of it

    def for_validation(self) -> RobotSystem:
        """Return the robot at twice the physics substeps, and at least 4. The plant runs so too.

        It has the file's friction too, which a static gain is trained without.
        """
        finer = self.system.changed(substeps=max(4, 2 * self.system.physics_steps))
        return finer.equipped() if self.robot.equipment.friction.any() else finer

    def for_swinging(self) -> EquippedRobot:
        """Return the robot as it is validated, with the variants of one that has drives."""
        return self.for_validation().equipped()

    def without_model(self) -> RobotSystem:
        """Return the robot with no graph, so that its linearization is PyBullet's."""
        return self.system.changed(has_graph=False)

    def for_one_substep(self) -> RobotSystem:
        """Return the robot whose period is one physics step."""
        return self.system.changed(
            period=self.system.period / self.system.physics_steps, substeps=1
        )

    def bearing_own_weight(self) -> RobotSystem:
        """Return the robot whose simulator adds no `gravity_mismatch` to a variant's efforts."""
        return self.system.changed(carries_extra_weight=False)

    # Falls

    def widest_envelope(self) -> Array:
        """Return `WIDEST_SWING` for each joint that can swing round, and infinity elsewhere.

        Gains are judged within it, since the controller would stop a robot that whirls back up.
        """
        system = self.system
        swings = [name in system.wrap and name not in system.free for name in system.states]
        return np.where(swings, WIDEST_SWING, np.inf)

    def envelope(self, peak_errors: Array) -> dict[str, float]:
        """Return twice each position's peak, and at least 1 rad or the robot's length.

        A free joint has none, since being far along it is no fall.
        """
        widest = self.widest_envelope().tolist()
        envelope = {}
        for index, body in enumerate(self.robot.tree.bodies):
            name = self.system.states[index]
            if name not in self.system.free:
                narrowest = self.robot.tree.size if body.is_prismatic else 1.0
                bound = max(2 * float(peak_errors[index]), narrowest)
                envelope[name] = round(min(bound, widest[index]), 3)
        return envelope

    def speed_limits(self) -> Array:
        """Return each joint's `<limit velocity>`, after infinity for the positions."""
        velocities = [body.joint.velocity for body in self.robot.tree.bodies]
        return np.concatenate([np.full(self.body_count, np.inf), velocities])

    # Disturbances

    def start_error(self, start: Mapping[str, float]) -> Array:
        """Return the error with these joint offsets, at rest."""
        return self.robot.start_error(start)

    def falling_direction(self) -> Array:
        """Return the joint offsets of its most unstable motion, at rest, of length 1."""
        return self.robot.at_rest(scales.falling_direction(self.robot))

    def pushes(self) -> Array:
        """Return a jump of 1 m/s or rad/s in each joint's velocity."""
        return np.eye(2 * self.body_count)[self.body_count :]

    def mass_variants(self, masses: Array) -> Array:
        """Return the factors, with inertia and damping as they are; see `dynamics.FACTORS`."""
        return np.hstack([masses, np.ones((len(masses), 2 * self.body_count))])

    def sags(self, factors: Array) -> bool:
        """Return whether gravity loads the pose by more than rounding, in any of the variants."""
        mismatch = np.array([self.system.gravity_mismatch(row) for row in factors])
        stiffness = self.robot.statics.stiffness(self.robot.pose)
        return bool(np.abs(mismatch).max() > 1e-6 * np.abs(stiffness).max())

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
