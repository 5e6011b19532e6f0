"""A robot as it is: with its drives, its sensors and its friction."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics.arrays import Array
from ..robot import driven_dynamics, dynamics, variants
from ..robot.batched import slopes
from ..robot.held import HeldRobot
from .driven import DrivenSystem
from .equipped_traits import EquippedTraits
from .hardware import Hardware
from .robot import RobotSystem
from .signals import state_signals

if TYPE_CHECKING:
    from ..robot.world import World
    from .equipped_simulator import EquippedSimulator


class EquippedRobot(DrivenSystem, RobotSystem):
    """A robot whose inputs are its drives' commands, and whose law gets its sensors' readings.

    Its factors are those of `robot.variants`. Its linearization has neither friction nor deadband,
    and so holds for motions that are large beside those.

    Attributes:
        rounds: whether its model rounds readings to counts; see `Hardware`.
    """

    def __init__(
        self, robot: HeldRobot, period: float, substeps: int, rounds: bool = False, **options: Any
    ) -> None:
        super().__init__(robot, period, substeps, **options)
        self.rounds = rounds
        self.u0 = robot.holding_commands
        drives = robot.equipment.drives
        self.effort_limit = np.array([max(-drive.lowest, drive.highest) for drive in drives])

    def changed(self, **changes: Any) -> EquippedRobot:
        """Return the same robot, with other values for some of the constructor's arguments."""
        arguments = self._arguments() | {"rounds": self.rounds} | changes
        return EquippedRobot(self.robot, **arguments)

    @cached_property
    def hardware(self) -> Hardware:
        """Its sensors, and what happens to a command on its way to a joint."""
        equipment = self.robot.equipment
        sensors = equipment.sensors
        count = len(sensors)
        with_velocity = [index for index, sensor in enumerate(sensors) if sensor.has_velocity]
        measured = [*range(count), *(count + index for index in with_velocity)]
        signals = state_signals(self)

        def of_positions(attribute: str) -> Array:
            """Return one of the sensors' errors for each reading. Velocities have none."""
            sizes = [getattr(sensor, attribute) for sensor in sensors]
            return np.array(sizes + [0.0] * len(with_velocity))

        return Hardware(
            readings=tuple(signals[index] for index in measured),
            C=np.eye(2 * count)[measured],
            resolution=of_positions("resolution"),
            noise=of_positions("noise"),
            offset=of_positions("offset"),
            lags=np.array([drive.effort_lag for drive in equipment.drives]),
            lowest=np.array([drive.lowest for drive in equipment.drives]),
            highest=np.array([drive.highest for drive in equipment.drives]),
            has_dead_zone=bool(equipment.friction.any() or equipment.by_joint("deadband").any()),
            rounds=self.rounds,
            nominal=variants.variant(count),
            fading=np.repeat([kind in variants.FADING for kind in variants.KINDS], count),
            offset_factors=variants.columns("offset", count).start + np.array(measured) % count,
            late_factors=variants.columns("late", count).start + np.array(equipment.driven),
        )

    @property
    def _shared(self) -> dict[tuple[Any, ...], Any]:
        return self._cache.by_steps

    def _step_graph(self, dt: float) -> Any:
        return driven_dynamics.step_graph(self.robot, dt, self.period, self.is_implicit)

    def linearization_of(self, factors: Array) -> tuple[Array, Array]:
        """Return A and B of one period of a variant, without friction, deadband or lag.

        They are central differences: of PyBullet, if the robot has no graph.
        """
        step = self.period_function if self.has_graph else self._period_in_pybullet
        return slopes(step, len(self.states), len(self.inputs), self.hardware.smooth(factors))

    def _period_in_pybullet(self, errors: Array, commands: Array, factors: Array) -> Array:
        """Return the states after one period, with no lag."""
        simulator = self.changed(carries_extra_weight=True).simulator()
        simulator.reset(errors, factors)
        return simulator.advance(commands, factors)

    def simulator(self, world: World | None = None) -> EquippedSimulator:
        """Return a new simulator: for a batch, or for one robot in a `world` of its own."""
        from .equipped_simulator import EquippedSimulator  # It loads PyBullet.

        return EquippedSimulator(self, world)

    def variants(self, spread: dict[str, float], count: int, rng: np.random.Generator) -> Array:
        """Return random factors. The keys of `spread` are among `variants.KINDS`."""
        return variants.draw(len(self.robot.pose), spread, count, rng)

    def gravity_mismatch(self, factors: Array) -> Array:
        """Return the effort at each joint that a variant needs at the pose, beyond the nominal."""
        return super().gravity_mismatch(factors[: len(dynamics.FACTORS) * len(self.robot.pose)])

    def traits(self) -> EquippedTraits:
        """Return what planning and checking may know of it."""
        return EquippedTraits(self)

    def record(self) -> dict[str, Any]:
        """Return the settings that rebuild the robot, with each drive's command spelled out."""
        equipment = self.robot.equipment
        return super().record() | {
            "drives": equipment.datasheets,
            "effort_limit": equipment.joint_limits.tolist(),
        }
