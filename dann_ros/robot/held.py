"""A robot held at a pose by its driven joints: what a task's robot settings amount to."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..errors import InputError, blame, quote, unknown
from ..numerics.arrays import Array
from ..settings import values
from ..settings.task import Task
from . import actuation, lint, urdf
from .balance import Balance
from .dynamics import Statics
from .tree import Body, Tree, build


@dataclass(frozen=True, eq=False)
class HeldRobot:
    """A tree, its equilibrium and its actuators. The state is every position, then every velocity."""

    tree: Tree
    statics: Statics
    gravity: float
    pose: Array
    driven: list[int]
    effort_limit: Array
    free_joints: Array
    notes: list[str]
    warnings: list[str]
    drive_warnings: list[str] = field(default_factory=list)

    @property
    def states(self) -> list[str]:
        """State names, as ros2_control writes them."""
        return [
            f"{joint}/{part}" for part in ("position", "velocity") for joint in self.tree.joints
        ]

    @property
    def inputs(self) -> list[str]:
        """Input names, as ros2_control writes them."""
        return [f"{self.tree.joints[index]}/effort" for index in self.driven]

    @property
    def x0(self) -> Array:
        """The equilibrium state."""
        return self.at_rest(self.pose)

    @cached_property
    def u0(self) -> Array:
        """The efforts that hold the pose."""
        weight = self.statics.weight(self.pose)[self.driven]
        return np.where(
            np.abs(weight) < 1e-13 * np.abs(self.statics.stiffness(self.pose)).max(), 0.0, weight
        )

    @property
    def wrap(self) -> list[str]:
        """The positions of the joints that turn without a stop, and have no spring to wind up."""
        turns = [not body.slides and math.isinf(body.stops[0]) for body in self.tree.bodies]
        sprung = [bool(body.joint.spring.stiffness) for body in self.tree.bodies]
        return self._positions(
            [turning and not spring for turning, spring in zip(turns, sprung, strict=True)]
        )

    @property
    def free(self) -> list[str]:
        """The positions that can move with the holding efforts unchanged."""
        return self._positions(self.free_joints.tolist())

    @property
    def stops(self) -> tuple[Array, Array]:
        """The lowest and the highest error of each state."""
        lower, upper = np.array([body.stops for body in self.tree.bodies]).T - self.pose
        endless = np.full(len(self.pose), np.inf)
        return np.concatenate([lower, -endless]), np.concatenate([upper, endless])

    @property
    def damping(self) -> Array:
        """Each joint's viscous damping."""
        return np.array([body.joint.damping for body in self.tree.bodies])

    @cached_property
    def linearization(self) -> tuple[Array, Array]:
        """A and B of the continuous-time linearization at the pose."""
        count = len(self.pose)
        inverse = np.linalg.inv(self.statics.mass_matrix(self.pose))
        lower = np.hstack([-inverse @ self.statics.stiffness(self.pose), -inverse * self.damping])
        B = np.vstack([np.zeros((count, len(self.driven))), inverse[:, self.driven]])
        return np.vstack([np.eye(count, 2 * count, count), lower]), B

    @property
    def growth_rate(self) -> float:
        """The largest real part, in 1/s, of the open-loop eigenvalues."""
        return float(np.linalg.eigvals(self.linearization[0]).real.max())

    def at_rest(self, positions: Array) -> Array:
        """Return the state with these positions and no velocity."""
        return np.concatenate([positions, np.zeros_like(positions)])

    def split(self, state: Array) -> tuple[Array, Array]:
        """Return the positions and the velocities of a state, or of a batch of them."""
        return state[..., : len(self.pose)], state[..., len(self.pose) :]

    def offset(self, start: Mapping[str, float]) -> Array:
        """Return the error at which a plant with the setting `start` begins."""
        positions = np.zeros(len(self.pose))
        with blame("start"):
            for name, value in start.items():
                index = self.tree.index(name)
                lower, upper = self.tree.bodies[index].stops
                if not lower < self.pose[index] + value < upper:
                    raise InputError(
                        f"{quote(name)} would begin on or past its stop ({lower:g} to {upper:g})."
                    )
                positions[index] = value
        return self.at_rest(positions)

    def _positions(self, chosen: list[bool]) -> list[str]:
        return [
            f"{joint}/position"
            for joint, keep in zip(self.tree.joints, chosen, strict=True)
            if keep
        ]


def read_tree(task: Task) -> Tree:
    """Read the task's robot and freeze its locked joints."""
    if task.urdf is None:
        raise InputError("names no robot: give urdf.")
    pose = task.pose or {}
    lock = (
        task.lock
        if isinstance(task.lock, dict)
        else {name: pose.get(name) for name in task.lock or []}
    )
    return build(urdf.read(task.urdf, task.xacro_args, task.runs_xacro), lock)


def hold(task: Task, tree: Tree | None = None) -> HeldRobot:
    """Resolve a task's robot, driven joints and pose. Raises `InputError` for what cannot be modelled or held."""
    tree = tree or read_tree(task)
    statics = Statics(tree, task.gravity)
    asked = np.zeros(len(tree.bodies))
    with blame("pose"):
        for name, position in (task.pose or {}).items():
            if tree.locked.get(name) != position:
                asked[tree.index(name)] = position
    with blame(tree.description.label):
        lint.require_masses(tree, statics.mass_matrix(asked))
        if task.base != "fixed":
            lint.require_fixed_base(tree)
    with blame("actuated"):
        driven = _driven(task, tree)
    with blame("effort_limit"):
        effort_limit = _effort_limits(task, tree, driven)
    limits = np.zeros(len(asked))
    limits[driven] = effort_limit
    balance = Balance(tree, statics, limits, task.gravity)
    with blame("pose"):
        pose = balance.hold(asked)
    notes = [
        f"{tree.description.label}: the link {quote(tree.root)} is taken as fixed to the world."
    ]
    snapped = zip(tree.joints, asked, pose, strict=True)
    if moves := [
        f"{name} from {old:.8g} to {new:.8g}" for name, old, new in snapped if abs(new - old) > 1e-7
    ]:
        notes.append(f"pose: snapped to the equilibrium: {', '.join(moves)}.")
    label = tree.description.label
    warnings = [f"{label}: {warning}" for warning in lint.warnings(tree, statics.mass_matrix(pose))]
    warnings += lint.angles_in_degrees(tree, task)
    free_joints = balance.free_joints(pose)
    robot = HeldRobot(
        tree, statics, task.gravity, pose, driven, effort_limit, free_joints, notes, warnings
    )
    robot.drive_warnings.extend(
        f"{label}: {warning}" for warning in actuation.warnings(robot, task)
    )
    sprung = any(body.joint.spring.stiffness for body in tree.bodies)
    if (
        len(driven) < len(pose)
        and robot.growth_rate < 1e-3
        and task.pose is None
        and task.gravity
        and not sprung
    ):
        notes.append(
            "pose: nothing falls from the zero pose. If it hangs there, give the upright one, as in pose={JOINT: pi}."
        )
    return robot


def _driven(task: Task, tree: Tree) -> list[int]:
    drives = tree.description.drives
    names = (
        [name for name in drives.efforts if name not in tree.locked]
        if task.actuated is None
        else task.actuated
    )
    if not names:
        others = (
            f" ({', '.join(drives.others)} take other commands than effort)"
            if drives.others
            else ""
        )
        raise InputError(
            f"no joint is driven{others}. Name the driven joints, as in --set 'actuated=[{tree.joints[0]}]'. "
            f"The moving joints of {tree.description.label} are: {', '.join(tree.joints)}."
        )
    return [tree.index(name) for name in names]


def stated_limit(tree: Tree, body: Body) -> float:
    """Return the tighter of a joint's `<limit>` and its command interface's. CAD exporters write 0 for "not set"."""
    own = body.joint.effort if body.joint.effort and body.joint.effort > 0 else math.inf
    return min(own, tree.description.drives.efforts.get(body.joint.name, math.inf))


def _effort_limits(task: Task, tree: Tree, driven: list[int]) -> Array:
    stated = {tree.joints[index]: stated_limit(tree, tree.bodies[index]) for index in driven}
    given = task.effort_limit
    if isinstance(given, dict):
        for key, limit in given.items():
            name = key if key in stated else key.removesuffix("/effort")
            if name not in stated:
                raise unknown("driven joint", key, stated)
            stated[name] = limit
    elif given is not None:
        return values.vector(
            given if values.is_list(given) else [given] * len(driven), len(driven), values.limit
        )
    return np.array(list(stated.values()))
