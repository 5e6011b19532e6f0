"""A robot as a system: its model is a graph of its tree, and its simulator is PyBullet."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics.arrays import Array
from ..robot import dynamics, scales
from ..robot.held import HeldRobot
from ..settings.task import Task
from .base import System
from .robot_traits import RobotTraits
from .simulator import step_once

if TYPE_CHECKING:
    from ..robot.world import World
    from .equipped import EquippedRobot
    from .simulator import Simulator


@dataclass(eq=False)
class _Cache:
    """What takes long to compute, and is the same for every form of one robot."""

    graphs: dict[tuple[bool, bool], Any] = field(default_factory=dict)
    by_steps: dict[tuple[Any, ...], Any] = field(default_factory=dict)
    gravity_mismatches: dict[bytes, Array] = field(default_factory=dict)


class RobotSystem(System):
    """A held robot, controlled every `period` and simulated in `substeps` steps of that.

    Where only damping calls for many steps, the model takes fewer, and integrates it implicitly.
    The argument is then kept as `physics_steps`, and the attribute `substeps` is the model's.

    Attributes:
        carries_extra_weight: whether the simulator gives a variant its `gravity_mismatch`, as the
            graph always does; see `dynamics.step_graph`.
        identity: equal for two systems if one PyBullet world can serve both.
    """

    has_model = True
    batched = False

    def __init__(
        self,
        robot: HeldRobot,
        period: float,
        substeps: int,
        *,
        has_graph: bool = True,
        carries_extra_weight: bool = True,
        cache: _Cache | None = None,
    ) -> None:
        super().__init__(
            robot.states,
            robot.inputs,
            period=period,
            x0=robot.x0,
            u0=robot.u0,
            effort_limit=robot.effort_limit,
            wrap=robot.wrap,
        )
        self.robot = robot
        self.physics_steps = substeps
        self.substeps = scales.implicit_substeps(robot, period, substeps) or substeps
        self.has_graph = has_graph
        self.carries_extra_weight = carries_extra_weight
        self._cache = cache or _Cache()

        tree = robot.tree
        self.lower, self.upper = robot.stops
        self.free = robot.free
        self.joint_units = {body.joint.name: body.unit for body in tree.bodies}
        self.notes = robot.notes
        self.warnings = [*robot.warnings, *robot.drive_warnings]
        self.identity = (tree.description.pruned_urdf, tuple(tree.locked.items()), robot.gravity)

    @property
    def is_implicit(self) -> bool:
        """Whether its joints' damping is taken at the end of each substep."""
        return self.substeps < self.physics_steps

    def changed(self, **changes: Any) -> RobotSystem:
        """Return the same robot, with other values for some of the constructor's arguments."""
        return RobotSystem(self.robot, **self._arguments() | changes)

    def _arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments, but for the robot."""
        return {
            "period": self.period,
            "substeps": self.physics_steps,
            "has_graph": self.has_graph,
            "carries_extra_weight": self.carries_extra_weight,
            "cache": self._cache,
        }

    def equipped(self) -> EquippedRobot:
        """Return the robot with its friction, and with the variants of one that has drives."""
        from .equipped import EquippedRobot

        return EquippedRobot(self.robot, rounds=True, **self._arguments())

    def at_period(self, period: float, task: Task) -> RobotSystem:
        """Return the same robot at another period, with the substeps that the task then gives."""
        substeps = task.substeps or scales.default_substeps(self.robot, period, task.spread)
        return self.changed(period=period, substeps=substeps)

    def graph(self, varied: bool = False) -> Any:
        """Return one semi-implicit Euler step, as PyBullet takes it, or with implicit damping."""
        graphs = self._cache.graphs
        form = (varied, self.is_implicit)
        if form not in graphs:
            robot = self.robot
            rotors = robot.equipment.rotors
            graphs[form] = dynamics.step_graph(
                robot.tree, robot.pose, robot.gravity, robot.driven, self.u0, rotors, *form
            )
        return graphs[form]

    def simulator(self, world: World | None = None) -> Simulator:
        """Return a new simulator: for a batch, or for one robot in a `world` of its own."""
        from .equipped_simulator import GearedSimulator  # These load PyBullet.
        from .robot_simulator import RobotSimulator

        if self.robot.equipment.rotors.any():
            return GearedSimulator(self.equipped(), world)
        return RobotSimulator(self, world)

    def step(self, errors: Array, efforts: Array, factors: Array | None = None) -> Array:
        """Return the errors after one period in PyBullet."""
        return step_once(self.simulator(), errors, efforts, factors)

    def variants(self, spread: dict[str, float], count: int, rng: np.random.Generator) -> Array:
        """Return factors that are uniform within the spread, laid out as `dynamics.FACTORS`."""
        by_kind = [spread.get(kind, 0.0) for kind in dynamics.FACTORS]
        widths = np.repeat(by_kind, len(self.robot.pose))
        return np.asarray(1 + widths * rng.uniform(-1, 1, (count, len(widths))))

    def gravity_mismatch(self, factors: Array) -> Array:
        """Return the effort at each joint that a variant needs at the pose, beyond the nominal."""
        known = self._cache.gravity_mismatches
        key = factors.tobytes()
        if key not in known:
            statics = self.robot.statics
            nominal = statics.holding_efforts(self.robot.pose)
            known[key] = statics.holding_efforts(self.robot.pose, factors) - nominal
        return known[key]

    def traits(self) -> RobotTraits:
        """Return what planning and checking may know of a robot."""
        return RobotTraits(self)

    def record(self) -> dict[str, Any]:
        """Return the settings that rebuild the robot: its XML, and how it was read."""
        robot = self.robot
        return {
            "urdf": robot.tree.description.pruned_urdf,
            "xacro_args": None,
            "base": "fixed",
            "lock": dict(robot.tree.locked) or None,
            "actuated": [robot.tree.joints[index] for index in robot.driven],
            "pose": dict(zip(robot.tree.joints, robot.pose.tolist(), strict=True)),
            "substeps": self.physics_steps,
        }
