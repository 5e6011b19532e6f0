"""A robot held at a pose by its driven joints."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...errors import InputError, prefix_errors, quote
from ...law import Kind
from ...numerics.arrays import Array
from ..equations.statics import Statics
from ..hardware.equipment import Equipment
from ..hardware.parameters import Coefficients
from ..tree import Tree


@dataclass(frozen=True, eq=False)
class HeldRobot:
    """A tree, its equilibrium and its equipment. The state is every position, then every velocity.

    Attributes:
        gravity: In m/s², along the base's -z.
        pose: Each joint's position at the equilibrium, in rad or m.
        free_joints: For each joint, whether it can move with the holding efforts unchanged.
        notes: How the settings were interpreted.
        warnings: What is suspicious about the model.
        drive_warnings: What is suspicious about the driven joints.
    """

    tree: Tree
    statics: Statics
    gravity: float
    pose: Array
    equipment: Equipment
    free_joints: Array
    notes: list[str]
    warnings: list[str]
    drive_warnings: list[str] = field(default_factory=list)

    @property
    def driven(self) -> list[int]:
        """The indices of the driven joints, in the order of the inputs."""
        return self.equipment.driven

    @property
    def effort_limit(self) -> Array:
        """The largest effort of each drive at rest, in N m or N, or infinity."""
        return np.array([drive.effort_limit for drive in self.equipment.drives])

    @property
    def states(self) -> list[str]:
        """The names of the states, as ros2_control writes them."""
        positions = [f"{joint}/position" for joint in self.tree.joints]
        velocities = [f"{joint}/velocity" for joint in self.tree.joints]
        return positions + velocities

    @property
    def inputs(self) -> list[str]:
        """The names of the inputs, as ros2_control writes them."""
        return [drive.command.name for drive in self.equipment.drives]

    @property
    def x0(self) -> Array:
        """The equilibrium state."""
        return self.at_rest(self.pose)

    @cached_property
    def u0(self) -> Array:
        """The efforts that hold the pose. One that is only rounding error is exactly 0."""
        efforts = self.statics.holding_efforts(self.pose)[self.driven]
        rounding_error = 1e-13 * np.abs(self.statics.stiffness(self.pose)).max()
        return np.where(np.abs(efforts) < rounding_error, 0.0, efforts)

    @property
    def holding_commands(self) -> Array:
        """The commands that give the efforts `u0`."""
        at_pose = zip(self.equipment.drives, self.pose[self.driven], self.u0, strict=True)
        return np.array([drive.holding_command(q, effort) for drive, q, effort in at_pose])

    @property
    def net_commands(self) -> Array:
        """The same beyond each deadband, and less a servo's own position."""
        pairs = zip(self.equipment.drives, self.u0, strict=True)
        return np.array([drive.net_command(effort) for drive, effort in pairs])

    def extra_weight(self, numbers: Coefficients) -> Array:
        """Return the effort at each joint that each build lacks at the pose, under its commands."""
        extra = np.zeros(numbers.damping.shape)
        strengths = self.equipment.by_joint("strength")
        extra[:, self.driven] = (strengths - numbers.strength)[:, self.driven] * self.net_commands
        own = self.statics.inertias
        if (numbers.inertias.mass != own.mass).any() or (
            numbers.inertias.centre != own.centre
        ).any():
            poses = np.tile(self.pose, (len(extra), 1))
            extra += self.statics.batch_holding_efforts(poses, numbers.inertias)
            extra -= self.statics.holding_efforts(self.pose)
        return extra

    @property
    def wrap(self) -> list[str]:
        """The names of the angles that wrap: those with no stop, and no spring to wind up.

        A position drive counts as a spring.
        """
        servos = [index for index, drive in self.equipment.pairs if drive.kind is Kind.POSITION]
        return [
            f"{body.joint.name}/position"
            for index, body in enumerate(self.tree.bodies)
            if body.turns_endlessly and not body.joint.spring.stiffness and index not in servos
        ]

    @property
    def free(self) -> list[str]:
        """The names of the positions that can move with the holding efforts unchanged."""
        joints = zip(self.tree.joints, self.free_joints, strict=True)
        return [f"{joint}/position" for joint, is_free in joints if is_free]

    @property
    def stops(self) -> tuple[Array, Array]:
        """The lowest and the highest error x - x0 that the joint stops allow each state."""
        lower, upper = np.array([body.stops for body in self.tree.bodies]).T - self.pose
        unbounded = np.full(len(self.pose), np.inf)
        return np.concatenate([lower, -unbounded]), np.concatenate([upper, unbounded])

    @property
    def damping(self) -> Array:
        """Each joint's viscous damping, in N m s/rad or N s/m."""
        return np.array([body.joint.damping for body in self.tree.bodies])

    @cached_property
    def mass_matrix(self) -> Array:
        """M at the pose, with the rotors' inertias."""
        rotors = np.diag(self.equipment.rotors)
        return np.asarray(self.statics.mass_matrix(self.pose) + rotors)

    @cached_property
    def linearization(self) -> tuple[Array, Array]:
        """A and B of the continuous-time linearization at the pose, with efforts as its inputs.

        With mass matrix M, stiffness K, damping D, and S the identity's columns that are driven:

            A = [   0       I   ]      B = [   0   ]
                [ -M⁻¹K   -M⁻¹D ]          [ M⁻¹ S ]
        """
        count = len(self.pose)
        inverse_mass = np.linalg.inv(self.mass_matrix)
        stiffness = self.statics.stiffness(self.pose)

        position_rows = np.eye(count, 2 * count, k=count)
        velocity_rows = np.hstack([-inverse_mass @ stiffness, -inverse_mass * self.damping])
        A = np.vstack([position_rows, velocity_rows])
        B = np.vstack([np.zeros((count, len(self.driven))), inverse_mass[:, self.driven]])
        return A, B

    @property
    def growth_rate(self) -> float:
        """The largest real part of the open-loop poles, in 1/s."""
        A, _ = self.linearization
        return float(np.linalg.eigvals(A).real.max())

    def at_rest(self, positions: Array) -> Array:
        """Return the state with these positions and no velocity."""
        return np.concatenate([positions, np.zeros_like(positions)])

    def split(self, state: Array) -> tuple[Array, Array]:
        """Return the positions and the velocities of a state, or of a batch of states."""
        count = len(self.pose)
        return state[..., :count], state[..., count:]

    def start_error(self, start: Mapping[str, float]) -> Array:
        """Return the error x - x0 at which a plant begins, given each joint's offset in `start`.

        Raises:
            InputError: A name is not a moving joint's, or a joint would begin on or past its stop.
        """
        offsets = np.zeros(len(self.pose))
        with prefix_errors("start"):
            for name, offset in start.items():
                index = self.tree.index(name)
                body = self.tree.bodies[index]
                lower, upper = body.stops
                if not lower < self.pose[index] + offset < upper:
                    raise InputError(
                        f"{quote(name)} would begin on or past its stop "
                        f"({lower:g} to {upper:g} {body.unit})."
                    )
                offsets[index] = offset
        return self.at_rest(offsets)
