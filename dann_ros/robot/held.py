"""A robot held at a pose by its driven joints, and how one is made from a task's settings."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..errors import InputError, prefix_errors, prefixed, quote
from ..law import Kind
from ..numerics.arrays import Array
from ..settings.declarations import SETTINGS, WHEEL_SETTINGS
from ..settings.task import Task
from . import actuation, datasheet_lint, lint, urdf
from .assembly import build_tree, stated_locks
from .balance import Balance
from .equipment import Equipment, equip
from .fixed_base import require_fixed_base
from .parameters import Coefficients
from .statics import Statics
from .tree import Tree

_SMALLEST_REPORTED_SNAP = 1e-7
"""The change in a joint's position, in rad or m, below which snapping the pose gets no note."""

_SLOWEST_FALL = 1e-3
"""The growth rate in 1/s below which a robot is not falling from its pose."""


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


def read_robot(task: Task) -> tuple[Task, urdf.Description]:
    """Return the task with what its file settles, and the robot as that file states it.

    Raises:
        InputError: The task names no robot, or one that cannot be read.
    """
    if task.urdf is None:
        raise InputError("names no robot: give urdf.")
    locked = task.lock if isinstance(task.lock, dict) else {}
    description = urdf.read(
        task.urdf, task.xacro_args, task.allows_xacro, (task.pose or {}) | locked
    )

    stated = description.scene.settings
    changes = {key: stated[key] for key in stated if getattr(task, key) == SETTINGS[key].default}
    if "pose" in stated:
        unlocked = {name: at for name, at in stated["pose"].items() if name not in locked}
        changes["pose"] = unlocked | (task.pose or {})
    return replace(task, **changes), description


def read_tree(task: Task, description: urdf.Description | None = None) -> Tree:
    """Return the tree of the task's robot, with its locked joints frozen.

    Pass `description` if it has been read already.

    Raises:
        InputError: The task names no robot, or one that cannot be read or is not supported.
    """
    return build_tree(description or read_robot(task)[1], stated_locks(task))


def hold(task: Task, tree: Tree | None = None) -> HeldRobot:
    """Return the task's robot, held at its pose. Pass `tree` if it has been read already.

    Raises:
        InputError: The robot cannot be modelled, or the pose cannot be held.
    """
    tree = tree or read_tree(task)
    label = tree.description.label
    statics = Statics(tree, task.gravity)

    with prefix_errors("pose"):
        requested_pose = _requested_pose(task, tree)
    with prefix_errors(label):
        lint.require_masses(tree, statics.mass_matrix(requested_pose))
        if task.base != "fixed":
            require_fixed_base(tree)
    for name in WHEEL_SETTINGS:
        if getattr(task, name) is not None:
            raise InputError(f"{name}: applies only to a robot on two wheels.")
    actuation.require_one_reading(task, tree, statics, requested_pose)
    equipment = equip(task, tree)

    balance = Balance(tree, statics, equipment.by_joint("effort_limit"), task.gravity)
    with prefix_errors("pose"):
        pose = balance.equilibrium_near(requested_pose)

    warnings = prefixed(label, lint.warnings(tree))
    if len(equipment.driven) == len(tree.bodies):  # Feedback holds an arm whose model is off.
        warnings = [str(warning) for warning in warnings]
    warnings += lint.angles_in_degrees(tree, task)
    robot = HeldRobot(
        tree=tree,
        statics=statics,
        gravity=task.gravity,
        pose=pose,
        equipment=equipment,
        free_joints=balance.free_joints(pose),
        notes=[],
        warnings=warnings,
    )

    # These depend on the assembled robot.
    datasheet_lint.require_workable(robot, task)
    robot.drive_warnings.extend(
        prefixed(label, actuation.warnings(task, tree, statics, pose, equipment))
    )
    robot.drive_warnings.extend(datasheet_lint.implausible_values(robot, task))
    robot.notes.extend(_notes(robot, task, requested_pose))
    return robot


def _requested_pose(task: Task, tree: Tree) -> Array:
    """Return each moving joint's position as the task gives it, or 0 where it gives none."""
    pose = np.zeros(len(tree.bodies))
    for name, position in (task.pose or {}).items():
        is_locked_there = tree.locked.get(name) == position
        if not is_locked_there:
            pose[tree.index(name)] = position
    return pose


def _notes(robot: HeldRobot, task: Task, requested_pose: Array) -> Iterator[str]:
    """Yield what the user should know about how the base and the pose were interpreted."""
    tree = robot.tree
    yield f"{tree.description.label}: the link {quote(tree.root)} is taken as fixed to the world."
    yield from prefixed(tree.description.label, tree.description.scene.notes)

    moves = []
    for name, requested, snapped in zip(tree.joints, requested_pose, robot.pose, strict=True):
        if abs(snapped - requested) > _SMALLEST_REPORTED_SNAP:
            moves.append(f"{name} from {requested:.8g} to {snapped:.8g}")
    if moves:
        yield f"pose: snapped to the equilibrium: {', '.join(moves)}."

    if _may_hang_by_default(robot, task):
        yield (
            "pose: nothing falls from the zero pose. If it hangs there, give the upright one, as "
            "in pose={JOINT: pi}."
        )


def _may_hang_by_default(robot: HeldRobot, task: Task) -> bool:
    """Return whether this looks like a pendulum that hangs only because no pose was given."""
    is_underactuated = len(robot.driven) < len(robot.pose)
    has_springs = any(body.joint.spring.stiffness for body in robot.tree.bodies)
    return (
        is_underactuated
        and robot.growth_rate < _SLOWEST_FALL
        and task.pose is None
        and task.gravity != 0
        and not has_springs
    )
