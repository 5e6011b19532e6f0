"""The plant's logic: a PyBullet robot behind a limit, a delay and a command timeout."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from ..errors import InputError, blame
from ..gain import Gain
from ..numerics.sampling import generator
from ..robot import scales
from ..robot.world import World
from ..settings import values
from ..settings.task import Task
from ..systems.build import load
from ..systems.robot import RobotSystem
from .clock import stale_after


class Plant:
    """Holds its starting pose until the first command. It runs at the finer physics step at which gains are checked.

    A task that leaves `period` or `start` on `auto` takes them from the gain; see `adopt`. With a `spread`, the robot
    is one variant, drawn from the seed.
    """

    def __init__(self, task: Task, joints: Sequence[str] = (), window: bool = False) -> None:
        """`joints` is the order of a command, which may be longer than the driven joints. By default it is those."""
        self.task, system = load(task, {})
        with blame(task.origin):
            if not isinstance(system, RobotSystem):
                raise InputError("only a robot (urdf) can be simulated as a plant.")
            self.system, self.robot = system, system.robot
            radius = scales.first_radius(
                self.robot, scales.natural_scales(self.robot), np.ones(len(system.states))
            )
            self._nudge = 0.05 * radius * scales.falling_direction(self.robot)
            self.start = (
                self.robot.at_rest(self._nudge)
                if task.start is None
                else self.robot.offset(task.start)
            )
        driven = [self.robot.tree.joints[index] for index in self.robot.driven]
        self.joints = list(joints) or driven
        if lacking := [name for name in driven if name not in self.joints]:
            raise InputError(f"joints: lacks the driven joints {', '.join(lacking)}.")
        self._slots = [self.joints.index(name) for name in driven]
        self.world = World(self.robot.tree, self.robot.gravity, stops=True, window=window)
        if task.spread:
            self.world.vary(system.variants(task.spread, 1, generator(task.seed, "plant"))[0])
        if window:
            self._aim()
        self.time = 0.0
        self.substeps = system.finer().substeps
        self.reset()

    def _aim(self) -> None:
        tree = self.robot.tree
        frames = tree.frames(self.robot.pose)
        centres = [
            frame.apply(body.inertia.centre)
            for frame, body in zip(frames, tree.bodies, strict=True)
        ]
        view = tree.side_view(self.robot.pose)
        self.world.aim(
            np.mean(centres, axis=0),
            4 * tree.size,
            math.degrees(math.atan2(view[0], -view[1])) + 15,
        )

    @property
    def needs_gain(self) -> bool:
        """Whether the task leaves something for `adopt` to settle."""
        return self.task.start is None or self.task.period is None

    def adopt(self, gain: Gain) -> None:
        """Take the period and the start from a gain, as far as the task leaves them open."""
        if not set(gain.states) <= set(self.system.states):
            raise InputError(
                f"the gain is for other joints than {', '.join(self.robot.tree.joints)}."
            )
        if self.task.start is None and isinstance(start := gain.task.get("start"), Mapping):
            self.start = self.robot.offset(
                values.named(start, lambda offset: values.number(offset, angle=True))
            )
        if self.task.period is None and gain.period != self.system.period:
            substeps = self.task.substeps or scales.substeps(
                self.robot, gain.period, self.task.spread
            )
            self.system = self.system.timed(gain.period, substeps)
            self.substeps = self.system.finer().substeps
        if self.holding:
            self.reset()

    def reset(self) -> None:
        """Return to the start, and hold it until the next command."""
        self.state: list[float] = self.system.state(self.start).tolist()
        self.world.reset(self.state)
        self.holding, self.stale = True, False
        self.efforts = [0.0] * len(self.robot.pose)
        self._command, self._age = self.system.u0, 0
        self._waiting = deque([self.system.u0] * self.task.delay)

    def push(self, kick: Mapping[str, float]) -> None:
        """Add to the joints' velocities. With no joint named, nudge along the most unstable motion."""
        change = np.zeros(len(self.robot.pose))
        for name, velocity in kick.items():
            change[self.robot.tree.index(name)] = velocity
        if not kick:
            start = self.robot.split(self.start)[0]
            change = (
                (start if start.any() else self._nudge) * 0.5 * max(self.robot.growth_rate, 1.0)
            )
        positions, velocities = self.robot.split(np.array(self.state))
        self.state = [*positions.tolist(), *(velocities + change).tolist()]
        self.world.reset(self.state)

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
        self.holding, self._age = False, 0

    def step(self) -> None:
        """Advance one period."""
        period = self.system.period
        self.time += period
        if self.holding:
            return
        self.stale, self._age = self._age * period >= stale_after(period), self._age + 1
        self._waiting.append(0 * self._command if self.stale else self._command)
        for index, value in zip(self.robot.driven, self._waiting.popleft().tolist(), strict=True):
            self.efforts[index] = value
        self.state = self.world.step(self.efforts, period, self.substeps)

    def joint_state(self) -> tuple[list[str], list[float], list[float], list[float]]:
        """Return names, positions, velocities and efforts. Locked joints are included, for a viewer."""
        tree, count = self.robot.tree, len(self.robot.pose)
        still = [0.0] * len(tree.locked)
        positions = self.state[:count] + [float(position) for position in tree.locked.values()]
        return (
            [*tree.joints, *tree.locked],
            positions,
            self.state[count:] + still,
            self.efforts + still,
        )
