"""An equipped robot's answers to what planning and checking ask. `Traits` explains each."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..law import Kind
from ..law.guard_settings import GuardSettings
from ..numerics.arrays import Array
from ..robot import scales, variants
from ..robot.drives import Drive
from ..robot.scales import NaturalScales
from .compensation import Compensation
from .hardware import Hardware
from .robot_traits import RobotTraits
from .simulator import Simulator

if TYPE_CHECKING:
    from .equipped import EquippedRobot

ARM_SPEED_UP = 3.0
"""A robot with no passive joint is held this much faster than it would swing, to bear loads."""

STIFFER = 5.0
"""Against friction a command counts as this many times smaller, since a stiff loop hunts less."""

SMOOTH_ACCELERATION = 4.0
"""A drive that follows a speed or a position may accelerate by this many times ω² s."""

MODEL_SUBSTEPS = 16
"""The least physics steps in a period of the observer's model."""

EXACT_READING = 1e-6
"""An observer takes a perfect reading to be good to this share of its state's size."""

UNKNOWN_DEAD_ZONE = 0.3
"""The share of a drive's friction and deadband that is taken to be left after compensating."""

UNKNOWN_COMMAND = 0.01
"""What else a command's effect is taken to be off by, as a share of a large one."""

FILTER_PHASE = 0.1
"""The guard's filters lag the robot's natural motion by this many rad."""


class EquippedTraits(RobotTraits):
    """The traits of a robot with drives and sensors."""

    system: EquippedRobot
    hardware: Hardware

    def __init__(self, system: EquippedRobot) -> None:
        super().__init__(system)
        self.hardware = system.hardware
        self.equipment = system.robot.equipment
        self.is_rough = system.hardware.is_rough
        self.has_friction = bool(self.equipment.friction.any())

    # Planning

    def natural_scales(self) -> NaturalScales:
        """Return its scales, with the size of each input in the unit of its command."""
        natural = self._scales_within_limits()
        rubs = [
            self.equipment.friction[joint] > 0 and not drive.prescribes_motion
            for joint, drive in self.equipment.pairs
        ]
        return replace(natural, effort=np.where(rubs, STIFFER, 1.0) * natural.effort)

    def _scales_within_limits(self) -> NaturalScales:
        """Return its scales with commands that it can really give."""
        has_passive_joints = len(self.robot.driven) < self.body_count
        natural = scales.natural_scales(self.robot, 1.0 if has_passive_joints else ARM_SPEED_UP)

        sizes = []
        for (joint, drive), effort in zip(self.equipment.pairs, natural.effort, strict=True):
            sizes.append(command_size(drive, natural.state[joint], natural.rate, effort))
        u0 = self.system.u0
        room = np.minimum(self.hardware.highest - u0, u0 - self.hardware.lowest)
        return replace(natural, effort=np.minimum(sizes, room))

    def instructions_per_period(self) -> int:
        """Return the instructions of its graph with friction, over all substeps."""
        return int(self.system.substeps * self.system.graph(varied=True).n_instructions())

    def compensation(self) -> Compensation:
        """Return the facts from which its compensator is designed."""
        return self.system.cached("compensation", self._compensation)

    def _compensation(self) -> Compensation:
        """Return `compensation`, computed anew."""
        system = self.system
        equipment = self.equipment
        hardware = self.hardware
        natural = self._scales_within_limits()
        count = self.body_count
        A, B = system.changed(substeps=max(MODEL_SUBSTEPS, system.substeps)).linearization

        friction = np.zeros(len(equipment.drives))
        change_ratios = np.ones(len(equipment.drives))
        slew = np.full(len(equipment.drives), np.inf)
        mobility = np.linalg.inv(self.robot.mass_matrix)
        servo = np.zeros((len(equipment.drives), 2 * count))
        speeds = np.zeros(servo.shape)
        for index, (joint, drive) in enumerate(equipment.pairs):
            if equipment.friction[joint] and not drive.prescribes_motion:
                friction[index] = equipment.friction[joint] / drive.strength
                speeds[index, count + joint] = 1 / B[count + joint, index]
            if drive.kind in (Kind.VELOCITY, Kind.POSITION):
                change_ratios[index] = (SMOOTH_ACCELERATION * natural.rate * system.period) ** -2
            if drive.kind is Kind.VELOCITY:
                fastest = min(drive.acceleration_limit, drive.effort_limit * mobility[joint, joint])
                slew[index] = fastest * system.period
            servo[index, joint] = drive.kind is Kind.POSITION
        deadband = equipment.by_joint("deadband")[equipment.driven]

        # A driver's velocity is taken to be as good as its position, at the natural rate.
        position_sizes = np.maximum(
            hardware.deviation[:count], EXACT_READING * natural.state[:count]
        )
        state_sizes = np.concatenate([position_sizes, natural.rate * position_sizes])
        accelerating = np.vstack([np.eye(count) / 2, np.eye(count) / system.period])

        return Compensation(
            A=A,
            B=B,
            rate=natural.rate,
            reading_sizes=hardware.C @ state_sizes,
            command_noise=UNKNOWN_DEAD_ZONE * (friction + deadband)
            + UNKNOWN_COMMAND * natural.effort,
            disturbances=accelerating * position_sizes,
            command_sizes=natural.effort,
            change_ratios=change_ratios,
            integrated=[system.states[joint] for joint in equipment.integrated],
            own_inputs=[
                equipment.driven.index(joint) if joint in equipment.driven else None
                for joint in equipment.integrated
            ],
            servo=servo,
            speeds=speeds,
            friction=friction,
            slew=np.where(np.isfinite(slew), slew, 0.0),
            deadband=deadband,
            traction=np.zeros(len(deadband)),
            back_emf=np.zeros(servo.shape),
            holding=np.array(
                [
                    drive.net_command(effort)
                    for drive, effort in zip(equipment.drives, self.robot.u0, strict=True)
                ]
            ),
        )

    def guard(self, radius: float, scale: Array, delay: int) -> GuardSettings:
        """Return the settings of a guard that engages within `radius`, in units of `scale`."""
        hardware = self.hardware
        period = self.system.period
        sensors = self.equipment.sensors
        signs = np.tile([float(sensor.sign) for sensor in sensors], 2)
        zeros = np.pad([sensor.zero for sensor in sensors], (0, len(sensors)))
        bears_weight = self.compensation().holding != 0
        return GuardSettings(
            radius=radius,
            scale=scale,
            filter_time=max(period, FILTER_PHASE / self.natural_scales().rate),
            brake_time=(10 + 4 * delay) * period,
            reading_signs=hardware.C @ signs,
            reading_zeros=hardware.C @ zeros,
            reading_errors=hardware.resolution + 3 * hardware.noise + hardware.offset,
            command_signs=np.array([float(drive.sign) for drive in self.equipment.drives]),
            lowest=hardware.lowest,
            highest=hardware.highest,
            may_stall=1.0 - bears_weight,
        )

    # Other forms of it

    def for_validation(self) -> EquippedRobot:
        """Return the robot at twice the physics substeps, with real counts in its model too."""
        return self.system.changed(substeps=max(4, 2 * self.system.substeps), rounds=True)

    def fast_simulator(self) -> Simulator:
        """Return a simulator that runs its graph, if it may use one that suits it.

        The graph always carries a variant's extra weight.
        """
        system = self.system
        bears_weight = not system.carries_extra_weight and system.robot.u0.any()
        return (
            system.model_simulator()
            if system.has_graph and not bears_weight
            else system.simulator()
        )

    def variant(self, **factors: Array | float) -> Array:
        """Return the factors of one variant; see `variants.KINDS`."""
        return variants.variant(self.body_count, **factors)

    def linearization_of(self, factors: Array) -> tuple[Array, Array]:
        """Return A and B of a variant."""
        return self.system.linearization_of(factors)

    def held_longer(self, share: float) -> tuple[Array, Array]:
        """Return A and B where each command is held for `share` times the period."""
        substeps = round(share * self.system.substeps + 0.5)
        return self.system.changed(
            period=share * self.system.period, substeps=substeps
        ).linearization

    # Disturbances

    def mass_variants(self, masses: Array) -> Array:
        """Return the factors of variants that differ only in their masses."""
        return np.array([self.variant(mass=row) for row in masses])


def command_size(drive: Drive, position: float, rate: float, effort: float) -> float:
    """Return the command that swings a joint by `position` at the natural rate, given `effort`."""
    if drive.kind is Kind.VELOCITY:
        return rate * position
    if drive.kind is Kind.ACCELERATION:
        return rate**2 * position
    command = (effort + drive.damping * rate * position) / drive.strength
    return command + position if drive.kind is Kind.POSITION else command
