"""A robot with a fixed base in PyBullet. Black-box training, every check and the plant run this."""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Array
from ...robot.bullet.driven_step import DrivenStep
from ...robot.bullet.world import World
from ...robot.holding.held import HeldRobot
from .plant import Plant
from .plant_simulator import PlantSimulator


class FixedBaseSimulator(PlantSimulator):
    """A batch passes through its stops, and the caller judges that.

    A single robot may have a `world` of its own, in which it hits its stops and can be watched.

    Attributes:
        efforts: what each joint's drive gave at the end of the last period, in N or N m.
    """

    def __init__(self, plant: Plant, robot: HeldRobot, world: World | None = None) -> None:
        super().__init__(plant)
        self._robot = robot
        self._own_world = world
        self._carries = plant.form.carries_extra_weight
        self._step = DrivenStep(robot, plant.period, plant.substeps, plant.physics_steps, world)

    def _become(self, builds: Array) -> None:
        super()._become(builds)
        numbers = self._parameters.coefficients(builds)
        self._step.become(numbers, self._robot.extra_weight(numbers) * self._carries)

    def _begin(self, errors: Array) -> None:
        self.efforts = np.zeros((len(errors), len(self._robot.pose)))
        if self._own_world is not None:
            self._own_world.reset(self.states[0].tolist())

    def _advance(self, commands: Array) -> Array:
        states, self.efforts = self._step(self.states, self._system.u0 + commands, self._fade)
        return states
