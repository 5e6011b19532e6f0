"""The answers that all robots with drives and sensors share. `Traits` explains each question."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from ..law import Kind
from ..numerics.arrays import Array
from ..robot import variants
from ..robot.drives import Drive
from ..robot.equipment import Equipment
from ..robot.scales import NaturalScales
from .compensation import Compensation
from .traits import Traits

if TYPE_CHECKING:
    from .driven import DrivenSystem

STIFFER = 5.0
"""Against friction a command counts as this many times smaller, since a stiff loop hunts less."""

SMOOTH_ACCELERATION = 4.0
"""A drive that follows a speed or a position may accelerate by this many times ω² s."""

MODEL_SUBSTEPS = 16
"""The least physics steps in a period of the observer's model."""

UNKNOWN_DEAD_ZONE = 0.3
"""The share of a drive's friction and deadband that is taken to be left after compensating."""

UNKNOWN_COMMAND = 0.01
"""What else a command's effect is taken to be off by, as a share of a large one."""


class DrivenTraits(Traits, ABC):
    """The traits of a `DrivenSystem`, whether it is held or on wheels."""

    system: DrivenSystem

    # Planning

    def instructions_per_period(self) -> int:
        """Return the instructions of its graph with friction, over all substeps."""
        return int(self.system.substeps * self.system.graph(varied=True).n_instructions())

    def compensation(self) -> Compensation:
        """Return the facts from which its compensator is designed."""
        return self.system.cached("compensation", self._compensation)

    @abstractmethod
    def _compensation(self) -> Compensation:
        """Return `compensation`, computed anew."""

    def _observer_model(self) -> tuple[Array, Array]:
        """Return A and B of one period, in finer steps than training takes."""
        return self.system.changed(
            substeps=max(MODEL_SUBSTEPS, self.system.physics_steps)
        ).linearization

    def _drive_facts(
        self,
        equipment: Equipment,
        natural: NaturalScales,
        B: Array,
        joint_rates: Array,
        mobility: Array,
    ) -> dict[str, Any]:
        """Return those fields of a `Compensation` that follow from the drives alone.

        Args:
            joint_rates: takes the state to each joint's rate, shaped (joints, states).
            mobility: each joint's acceleration for a unit of effort on it.
        """
        period = self.system.period
        count = len(equipment.drives)
        friction = np.zeros(count)
        speeds = np.zeros((count, len(B)))
        change_ratios = np.ones(count)
        slew = np.zeros(count)
        for index, (joint, drive) in enumerate(equipment.pairs):
            if equipment.friction[joint] and not drive.prescribes_motion:
                friction[index] = equipment.friction[joint] / drive.strength
                speeds[index] = joint_rates[joint] / (joint_rates[joint] @ B[:, index])
            if drive.kind in (Kind.VELOCITY, Kind.POSITION):
                change_ratios[index] = (SMOOTH_ACCELERATION * natural.rate * period) ** -2
            if drive.kind is Kind.VELOCITY and drive.prescribes_motion:
                fastest = min(drive.acceleration_limit, drive.effort_limit * mobility[joint])
                slew[index] = fastest * period

        deadband = equipment.by_joint("deadband")[equipment.driven]
        noise = UNKNOWN_DEAD_ZONE * (friction + deadband) + UNKNOWN_COMMAND * natural.effort
        return {
            "command_noise": noise,
            "command_sizes": natural.effort,
            "change_ratios": change_ratios,
            "speeds": speeds,
            "friction": friction,
            "slew": np.where(np.isfinite(slew), slew, 0.0),
            "deadband": deadband,
        }

    # Other forms of it

    def for_validation(self) -> Any:
        """Return the robot at twice the physics substeps, with real counts in its model too."""
        return self.system.changed(substeps=max(4, 2 * self.system.physics_steps), rounds=True)

    def variant(self, **factors: Array | float) -> Array:
        """Return the factors of one variant; see `variants.KINDS`."""
        return variants.variant(self.body_count, **factors)

    def linearization_of(self, factors: Array) -> tuple[Array, Array]:
        """Return A and B of a variant."""
        return self.system.linearization_of(factors)

    def held_longer(self, share: float) -> tuple[Array, Array]:
        """Return A and B where each command is held for `share` times the period."""
        substeps = round(share * self.system.physics_steps + 0.5)
        return self.system.changed(
            period=share * self.system.period, substeps=substeps
        ).linearization

    # Disturbances

    def mass_variants(self, masses: Array) -> Array:
        """Return the factors of variants that differ only in their masses."""
        return np.array([self.variant(mass=row) for row in masses])


def command_size(drive: Drive, position: float, rate: float, effort: float) -> float:
    """Return the command that swings a joint by `position` at the natural rate, given `effort`."""
    if drive.kind is Kind.VELOCITY and drive.prescribes_motion:
        return rate * position
    if drive.kind is Kind.ACCELERATION:
        return rate**2 * position
    command = (effort + drive.damping * rate * position) / drive.strength
    return command + position if drive.kind is Kind.POSITION else command
