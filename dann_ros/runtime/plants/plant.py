"""The plant's logic for a robot with a fixed base, and the choice between that and a balancer's."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...robot.bullet.world import World
from ...robot.holding.hanging import hanging_offsets
from ...settings.task import Task
from ...systems.build import load_robot
from ...systems.plants.two_wheels import TwoWheels
from .held_plant import HeldPlant
from .rolling_plant import RollingPlant

if TYPE_CHECKING:
    from ...systems.plants.fixed_base import FixedBase


def open_plant(
    task: Task, joints: Sequence[str] = (), window: bool = False, guard: bool = False
) -> HeldPlant:
    """Return the plant of the task's robot.

    Args:
        task: its robot, delay, spread and start.
        joints: the order of a command, which may name more joints than are driven. By default
            it is the driven ones.
        window: whether to show the robot.
        guard: whether even a static gain runs under a guard.

    Raises:
        InputError: if the task names no robot, or `joints` lacks a driven one.
    """
    system = load_robot(task)
    if isinstance(system, TwoWheels):
        return RollingPlant(task, system, joints, window)
    return FixedBasePlant(task, system, joints, window, guard)


class FixedBasePlant(HeldPlant):
    """A robot with a fixed base. `open_plant` explains the arguments.

    Attributes:
        efforts: what each moving joint got in the last period, in N or N m.
    """

    system: FixedBase
    world: World

    def __init__(
        self, task: Task, system: FixedBase, joints: Sequence[str], window: bool, guard: bool
    ) -> None:
        self.robot = system.robot
        small_radius = 0.05 * system.first_radius(np.ones(len(system.states)))
        self._nudge = small_radius * system.falling_direction
        super().__init__(task, system, self.robot.equipment.drives, joints, self._nudge, guard)
        if task.swing_up:
            self.hanging = self.robot.at_rest(hanging_offsets(self.robot))

        self.world = World(self.robot.tree, self.robot.gravity, stops=True, window=window)
        if window:
            self._aim_camera()
        self._simulator = self._new_simulator()
        self.reset()

    def reset(self) -> None:
        """Return to the start, and hold it until a law takes over again."""
        super().reset()
        self.efforts = [0.0] * len(self.robot.pose)

    def push(self, kick: Mapping[str, float]) -> None:
        """Add to joint velocities, in m/s or rad/s. With none named, nudge along the start."""
        if kick:
            velocities = np.zeros(len(self.robot.pose))
            for name, velocity in kick.items():
                velocities[self.robot.tree.index(name)] = velocity
        else:
            offsets, _ = self.robot.split(self.start if self.start.any() else self._nudge)
            velocities = offsets * 0.5 * max(self.robot.growth_rate, 1.0)
        self._simulator.push(velocities[None] @ self.system.pushes)

    def step(self) -> None:
        """Advance one period."""
        super().step()
        if self.holding:
            return
        self.efforts = self._simulator.efforts[0].tolist()

    def joint_state(self) -> tuple[list[str], list[float], list[float], list[float]]:
        """Return names, positions, velocities and efforts. Locked joints are there for a viewer.

        A velocity that no sensor gives is NaN, as `joint_state_broadcaster` has it.
        """
        tree = self.robot.tree
        positions, velocities = self.robot.split(self._simulator.states[0])
        if not self.system.form.is_ideal:
            sensors = self.robot.equipment.sensors
            signs = np.array([sensor.sign for sensor in sensors])
            deviations = self._simulator.read(self._simulator.states - self.system.x0)[0]
            read = self.robot.pose + deviations[: len(sensors)]
            positions = signs * read + [sensor.zero for sensor in sensors]
            is_given = [sensor.has_velocity for sensor in sensors]
            velocities = np.where(is_given, signs * velocities, np.nan)
        zeros = [0.0] * len(tree.locked)
        return (
            [*tree.joints, *tree.locked],
            [*positions.tolist(), *map(float, tree.locked.values())],
            [*velocities.tolist(), *zeros],
            [*self.efforts, *zeros],
        )

    def _new_simulator(self) -> Any:
        """Return the simulator on which gains are checked, in this plant's own world."""
        validated = self.system.for_validation().in_form(carries_extra_weight=False)
        return validated.simulator(self.world)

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
