"""An equipped robot's answers to what planning and checking ask. `Traits` explains each."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..law import Kind
from ..law.guard_settings import GuardSettings
from ..numerics.arrays import Array
from ..robot import scales
from ..robot.scales import NaturalScales
from .compensation import Compensation
from .driven_traits import STIFFER, DrivenTraits, command_size
from .hardware import Hardware
from .robot_traits import RobotTraits
from .simulator import PeriodCompiler, Simulator

if TYPE_CHECKING:
    from .equipped import EquippedRobot

ARM_SPEED_UP = 3.0
"""A robot with no passive joint is held this much faster than it would swing, to bear loads."""

EXACT_READING = 1e-6
"""An observer takes a perfect reading to be good to this share of its state's size."""

FILTER_PHASE = 0.1
"""The guard's filters lag the robot's natural motion by this many rad."""


class EquippedTraits(DrivenTraits, RobotTraits):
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

    def _compensation(self) -> Compensation:
        """Return `compensation`, computed anew."""
        system = self.system
        equipment = self.equipment
        hardware = self.hardware
        natural = self._scales_within_limits()
        count = self.body_count
        A, B = self._observer_model()

        joint_rates = np.eye(2 * count)[count:]
        mobility = np.diag(np.linalg.inv(self.robot.mass_matrix))
        servo = np.zeros((len(equipment.drives), 2 * count))
        for index, (joint, drive) in enumerate(equipment.pairs):
            servo[index, joint] = drive.kind is Kind.POSITION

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
            disturbances=accelerating * position_sizes,
            integrated=[system.states[joint] for joint in equipment.integrated],
            own_inputs=[
                equipment.driven.index(joint) if joint in equipment.driven else None
                for joint in equipment.integrated
            ],
            servo=servo,
            traction=np.zeros(len(servo)),
            back_emf=np.zeros(servo.shape),
            holding=np.array(
                [
                    drive.net_command(effort)
                    for drive, effort in zip(equipment.drives, self.robot.u0, strict=True)
                ]
            ),
            **self._drive_facts(equipment, natural, B, joint_rates, mobility),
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

    def fast_simulator(self, compile_period: PeriodCompiler) -> Simulator:
        """Return a simulator that runs its graph, if it may use one that suits it.

        The graph always carries a variant's extra weight.
        """
        system = self.system
        bears_weight = not system.carries_extra_weight and system.robot.u0.any()
        if system.has_graph and not bears_weight:
            return system.model_simulator(compile_period(system))
        return system.simulator()
