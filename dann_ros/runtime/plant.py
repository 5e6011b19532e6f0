"""The plant's logic: the check's simulator, behind a limit, a delay and a command timeout."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..errors import InputError, prefix_errors
from ..gain import Gain
from ..loop.delay import DelayLine
from ..numerics.arrays import Array
from ..numerics.sampling import generator
from ..robot.world import World
from ..settings import values
from ..settings.task import Task
from ..systems.build import load_robot
from ..systems.robot_simulator import RobotSimulator
from .clock import stale_after


class Plant:
    """A robot that holds its start until the first command. With a `spread`, it is one variant.

    A task that leaves `period` or `start` on `auto` takes them from the gain; see `adopt`.

    Attributes:
        joints: the order of a command.
        start: the error at which it begins.
        time: the seconds that have been simulated.
        holding: whether it still waits for a first command.
        stale: whether the last command is too old, so that no effort is applied.
        efforts: what each moving joint got in the last period, in N or N m.
    """

    def __init__(self, task: Task, joints: Sequence[str] = (), window: bool = False) -> None:
        """Load the task's robot.

        Args:
            task: its robot, delay, spread and start.
            joints: the order of a command, which may name more joints than are driven. By default
                it is the driven ones.
            window: whether to show the robot.

        Raises:
            InputError: if the task names no robot, or `joints` lacks a driven one.
        """
        self.task = task
        self.system = load_robot(task)
        self.robot = self.system.robot
        traits = self.system.traits()
        small_radius = 0.05 * traits.first_radius(np.ones(len(self.system.states)))
        self._nudge = small_radius * traits.falling_direction()
        with prefix_errors(task.origin):
            self.start = self._nudge if task.start is None else traits.start_error(task.start)

        driven = [self.robot.tree.joints[index] for index in self.robot.driven]
        self.joints = list(joints) or driven
        lacking = [name for name in driven if name not in self.joints]
        if lacking:
            raise InputError(f"joints: lacks the driven joints {', '.join(lacking)}.")
        self._slots = [self.joints.index(name) for name in driven]

        self._factors = None
        if task.spread:
            self._factors = self.system.variants(task.spread, 1, generator(task.seed, "plant"))
        self.world = World(self.robot.tree, self.robot.gravity, stops=True, window=window)
        if window:
            self._aim_camera()
        self._simulator = self._new_simulator()
        self.time = 0.0
        self.reset()

    @property
    def state(self) -> list[float]:
        """Every position and then every velocity."""
        state: list[float] = self._simulator.states[0].tolist()
        return state

    @property
    def needs_gain(self) -> bool:
        """Whether the task leaves something for `adopt` to settle."""
        return self.task.start is None or self.task.period is None

    def adopt(self, gain: Gain) -> None:
        """Take the period and the start from a gain, as far as the task leaves them open."""
        if not set(gain.states) <= set(self.system.states):
            joints = ", ".join(self.robot.tree.joints)
            raise InputError(f"the gain is for other joints than {joints}.")

        recorded_start = gain.task.get("start")
        if self.task.start is None and isinstance(recorded_start, Mapping):
            offsets = values.named(recorded_start, lambda offset: values.number(offset, angle=True))
            self.start = self.robot.start_error(offsets)

        if self.task.period is None and gain.period != self.system.period:
            errors = self._simulator.states - self.system.x0
            self.system = self.system.at_period(gain.period, self.task)
            self._simulator = self._new_simulator()
            self._simulator.reset(errors, self._factors)
        if self.holding:
            self.reset()

    def reset(self) -> None:
        """Return to the start, and hold it until the next command."""
        self._simulator.reset(self.start[None], self._factors)
        self.holding = True
        self.stale = False
        self.efforts = [0.0] * len(self.robot.pose)
        self._command: Array = self.system.u0
        self._command_age = 0
        self._line = DelayLine([self.system.u0] * self.task.delay)

    def push(self, kick: Mapping[str, float]) -> None:
        """Add to joint velocities, in m/s or rad/s. With none named, nudge along the start."""
        if kick:
            velocities = np.zeros(len(self.robot.pose))
            for name, velocity in kick.items():
                velocities[self.robot.tree.index(name)] = velocity
        else:
            offsets, _ = self.robot.split(self.start if self.start.any() else self._nudge)
            velocities = offsets * 0.5 * max(self.robot.growth_rate, 1.0)
        self._simulator.push(velocities[None] @ self.system.traits().pushes())

    def command(self, data: Sequence[float]) -> None:
        """Take a command. Raises `InputError`, and keeps the last one, if it is malformed."""
        if len(data) != len(self.joints):
            raise InputError(
                f"a command has {len(data)} numbers, not one for each of: {', '.join(self.joints)}."
            )
        if not all(map(math.isfinite, data)):
            raise InputError("a command is not finite.")
        limit = self.system.effort_limit
        self._command = np.clip([data[slot] for slot in self._slots], -limit, limit)
        self._command_age = 0
        self.holding = False

    def step(self) -> None:
        """Advance one period."""
        period = self.system.period
        self.time += period
        if self.holding:
            return

        self.stale = self._command_age * period >= stale_after(period)
        self._command_age += 1
        efforts = self._line.exchange(np.zeros_like(self._command) if self.stale else self._command)
        for joint, effort in zip(self.robot.driven, efforts.tolist(), strict=True):
            self.efforts[joint] = effort
        self._simulator.step((efforts - self.system.u0)[None])

    def joint_state(self) -> tuple[list[str], list[float], list[float], list[float]]:
        """Return names, positions, velocities and efforts. Locked joints are there for a viewer."""
        tree = self.robot.tree
        positions, velocities = self.robot.split(self._simulator.states[0])
        zeros = [0.0] * len(tree.locked)
        return (
            [*tree.joints, *tree.locked],
            [*positions.tolist(), *map(float, tree.locked.values())],
            [*velocities.tolist(), *zeros],
            [*self.efforts, *zeros],
        )

    def _new_simulator(self) -> RobotSimulator:
        """Return the simulator on which gains are checked, in this plant's own world."""
        validated = self.system.traits().for_validation()
        return validated.traits().bearing_own_weight().simulator(self.world)

    def _aim_camera(self) -> None:
        """Point the window's camera at the robot, from a little off its side."""
        tree = self.robot.tree
        frames = tree.frames(self.robot.pose)
        centres = [
            frame.apply(body.inertia.centre)
            for frame, body in zip(frames, tree.bodies, strict=True)
        ]
        view = tree.side_view(self.robot.pose)
        yaw = math.degrees(math.atan2(view[0], -view[1])) + 15
        self.world.aim_camera(np.mean(centres, axis=0), 4 * tree.size, yaw)
