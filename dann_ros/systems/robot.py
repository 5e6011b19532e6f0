"""A robot as a system: its graph comes from the tree, and its `step` is PyBullet's."""

from __future__ import annotations

import copy
import threading
from typing import Any

import numpy as np

from ..numerics.arrays import Array
from ..robot import dynamics
from ..robot.held import HeldRobot
from .base import System

_local = threading.local()


def _regrouped(rows: Array, outer: int, inner: int, joints: int) -> Array:
    """Swap two levels of grouping: from copies that each hold parts, to parts that each hold all copies, or back."""
    return rows.reshape(-1, outer, inner, joints).swapaxes(1, 2).reshape(-1, outer * inner * joints)


class RobotSystem(System):
    """A held robot, controlled every `period` and simulated in `substeps` steps of it."""

    has_model = has_graph = True
    batched = False
    carries_extra_weight = True

    def __init__(self, robot: HeldRobot, period: float, substeps: int) -> None:
        super().__init__(
            robot.states,
            robot.inputs,
            period=period,
            x0=robot.x0,
            u0=robot.u0,
            effort_limit=robot.effort_limit,
            wrap=robot.wrap,
        )
        self.robot, self.substeps, self.free = robot, substeps, robot.free
        self.lower, self.upper = robot.stops
        self.notes, self.warnings = robot.notes, [*robot.warnings, *robot.drive_warnings]
        self.joint_units = {body.joint.name: body.unit for body in robot.tree.bodies}
        self._graphs: dict[bool, Any] = {}
        self._identity = (
            robot.tree.description.essence,
            tuple(robot.tree.locked.items()),
            robot.gravity,
        )
        self._burdens: dict[bytes, Array] = {}

    def timed(self, period: float, substeps: int) -> RobotSystem:
        """Return the same robot with another period and physics step."""
        other = copy.copy(self)
        other.period, other.substeps = period, substeps
        vars(other).pop("linearization", None)
        return other

    def finer(self) -> RobotSystem:
        """Return the same robot at the physics step at which gains are checked and the plant runs."""
        return self.timed(self.period, max(4, 2 * self.substeps))

    def widest_envelope(self) -> Array:
        """Return 3 rad for each joint that can swing round, so that hanging is a fall."""
        swings = [name in self.wrap and name not in self.free for name in self.states]
        return np.where(swings, 3.0, np.inf)

    def as_black_box(self) -> RobotSystem:
        """Return the same robot with no graph, so that its linearization is PyBullet's, by differences."""
        other = self.timed(self.period, self.substeps)
        other.has_graph = False
        return other

    def unaided(self) -> RobotSystem:
        """Return the same robot, whose variants in `step` bear their own weight, as real ones do; see `burden`."""
        other = copy.copy(self)
        other.carries_extra_weight = False
        return other

    def graph(self, varied: bool = False) -> Any:
        if varied not in self._graphs:
            robot = self.robot
            self._graphs[varied] = dynamics.step_graph(
                robot.tree, robot.pose, robot.gravity, robot.driven, self.u0, varied
            )
        return self._graphs[varied]

    def step(self, errors: Array, efforts: Array, factors: Array | None = None) -> Array:
        world, joints = self._world(), len(self.robot.pose)
        copies = len(world.joints) // joints
        rows = -(-len(errors) // copies) * copies
        states, torques = np.zeros((rows, 2 * joints)), np.zeros((rows, joints))
        states[: len(errors)], torques[: len(errors), self.robot.driven] = (
            self.x0 + errors,
            self.u0 + efforts,
        )
        variants: Any = [None] * (rows // copies)
        if factors is not None:
            if self.carries_extra_weight:
                torques[: len(errors)] += [self.burden(row) for row in factors]
            variants = _regrouped(
                np.vstack([factors, np.ones((rows - len(errors), 3 * joints))]), copies, 3, joints
            )
        after = []
        groups = (
            _regrouped(states, copies, 2, joints).tolist(),
            torques.reshape(-1, copies * joints).tolist(),
            variants,
        )
        for state, torque, variant in zip(*groups, strict=True):
            world.vary(variant)
            world.reset(state)
            after.append(world.step(torque, self.period, self.substeps))
        return self.error(
            _regrouped(np.array(after), 2, copies, joints).reshape(rows, -1)[: len(errors)]
        )

    def burden(self, factors: Array) -> Array:
        """Return the extra efforts that a variant needs at the pose; see `dynamics.step_graph`."""
        key, statics, pose = factors.tobytes(), self.robot.statics, self.robot.pose
        if key not in self._burdens:
            self._burdens[key] = statics.weight(pose, factors) - statics.weight(pose)
        return self._burdens[key]

    def _world(self) -> Any:
        """Each thread keeps the world of the robot that it stepped last: `step` leaves no state in it."""
        if getattr(_local, "identity", None) != self._identity:
            from ..robot.world import World

            # Most of a small robot's step is the cost of the calls, so several are stepped as one.
            tree = self.robot.tree.repeated(max(1, 8 // len(self.robot.pose)))
            _local.world, _local.identity = World(tree, self.robot.gravity), self._identity
        return _local.world

    def variants(self, spread: dict[str, float], count: int, rng: np.random.Generator) -> Array:
        widths = np.repeat(
            [spread.get(part, 0.0) for part in dynamics.FACTORS], len(self.robot.pose)
        )
        return np.asarray(1 + widths * rng.uniform(-1, 1, (count, len(widths))))

    def record(self) -> dict[str, Any]:
        robot = self.robot
        return {
            "urdf": robot.tree.description.essence,
            "xacro_args": None,
            "base": "fixed",
            "lock": dict(robot.tree.locked) or None,
            "actuated": [robot.tree.joints[index] for index in robot.driven],
            "pose": dict(zip(robot.tree.joints, robot.pose.tolist(), strict=True)),
            "substeps": self.substeps,
        }
