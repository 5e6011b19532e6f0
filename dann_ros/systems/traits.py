"""What planning and checking may know of a system, beyond its step and its model.

The answers here suit a system of which nothing more is known, such as A and B or a step function.
A robot gives its own, in `robot_traits`. So no other layer needs to ask what kind a system is.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..numerics.arrays import Array

if TYPE_CHECKING:
    from ..law.guard_settings import GuardSettings
    from ..law.wheel_settings import WheelSettings
    from ..robot.scales import NaturalScales
    from ..robot.sketch import Sketch
    from ..settings.task import Task
    from .base import System
    from .compensation import Compensation
    from .equipped import EquippedRobot
    from .hardware import Hardware
    from .simulator import PeriodCompiler, Simulator
    from .speed_limiter import SpeedLimiter


class Traits:
    """The traits of one system.

    Attributes:
        name: what the system calls itself; empty if it has no name.
        source: the file that its warnings begin with; empty if they begin with none.
        simulator_name: the physics engine that runs it apart from its model, such as "PyBullet".
            It is empty if the model and the simulator are one.
        is_deployable: whether the controller node can run its gain. Such a gain must have a delay
            margin, and records its envelope, its stops and its slowest period.
        fixed_link: the part that is taken as fixed to the world; empty if it has no parts.
        body_count: how many bodies have a mass that may be wrong.
        hardware: its sensors and drives; None if its law gets the true errors and acts at once.
        speed_limiter: what cuts its efforts at speed, if anything does.
        has_friction: whether any joint's friction is modelled.
        is_rough: whether friction, counts or noise keep its errors from decaying to zero.
    """

    name = ""
    source = ""
    simulator_name = ""
    is_deployable = False
    fixed_link = ""
    body_count = 0
    hardware: Hardware | None = None
    speed_limiter: SpeedLimiter | None = None
    has_friction = False
    is_rough = False

    def __init__(self, system: System) -> None:
        self.system = system

    # Planning

    def natural_scales(self) -> NaturalScales | None:
        """Return the scales to derive defaults from, or None if `System.defaults` states them."""
        return None

    def first_radius(self, scale: Array) -> float:
        """Return a first guess at the training radius, in units of `scale`."""
        return float(self.system.defaults()["radius"])

    def recoverable_radius(self, scale: Array) -> float:
        """Return the radius past which no controller can recover within the effort limits."""
        return math.inf

    def require_stabilizable(self) -> None:
        """Raise `NoGainError` if it is known that the inputs cannot reach an unstable motion."""

    def with_shorter_period(self, task: Task) -> System | None:
        """Return the system at the next shorter control period, or None if it has only one."""
        return None

    def instructions_per_period(self) -> int:
        """Return the work of its model in a period, or 0 if that is too little to plan for."""
        return 0

    def training_warnings(self, task: Task) -> list[str]:
        """Return what its owner should know before annealing begins."""
        return []

    # What is asked only where there is `hardware`

    def compensation(self) -> Compensation:
        """Return the facts from which its compensator is designed."""
        raise NotImplementedError

    def guard(
        self, radius: float, scale: Array, delay: int
    ) -> GuardSettings | WheelSettings | None:
        """Return the settings of a guard that engages within `radius`; None if it needs none."""
        return None

    # What is asked only where that hardware has variants

    def variant(self, **factors: Array | float) -> Array:
        """Return the factors of the variant that is nominal but for these kinds."""
        raise NotImplementedError

    def linearization_of(self, factors: Array) -> tuple[Array, Array]:
        """Return A and B of a variant."""
        raise NotImplementedError

    def held_longer(self, share: float) -> tuple[Array, Array]:
        """Return A and B where each command is held for `share` times the period."""
        raise NotImplementedError

    # Other forms of it

    def fast_simulator(self, compile_period: PeriodCompiler) -> Simulator:
        """Return a new simulator for long runs, which need be no second opinion."""
        return self.system.simulator()

    def for_validation(self) -> System:
        """Return the system on which gains are validated."""
        return self.system

    def for_swinging(self) -> EquippedRobot:
        """Return the form on which a swing-up is planned. Only a fixed-base robot has one."""
        raise InputError("swing_up: applies only to a robot with a fixed base.")

    def in_contact(self) -> System | None:
        """Return the system in a simulator where it can slip, if in its model it cannot."""
        return None

    def without_model(self) -> System:
        """Return the system whose linearization is its simulator's, by differences."""
        return self.system

    def for_one_substep(self) -> System:
        """Return the system whose period is one of this one's physics steps."""
        return self.system

    def bearing_own_weight(self) -> System:
        """Return the system whose variants get no help with their weight, as real ones get none."""
        return self.system

    # Falls

    def widest_envelope(self) -> Array | None:
        """Return the largest error of each state that can ever be no fall, or None for no limit."""
        return None

    def envelope(self, peak_errors: Array) -> dict[str, float]:
        """Return by state the error that means a fall, given the peaks of some recoveries."""
        return {}

    def speed_limits(self) -> Array:
        """Return each state's largest rated |value|. The model has only `speed_limiter`'s."""
        return np.full(len(self.system.states), np.inf)

    # Disturbances

    def start_error(self, start: Mapping[str, float]) -> Array:
        """Return the error that the setting `start` means. Raises `InputError` if it is bad."""
        return np.zeros(len(self.system.states))

    def falling_direction(self) -> Array | None:
        """Return the error, at rest, from which it falls fastest. None if it has no such notion."""
        return None

    def pushes(self) -> Array:
        """Return a unit jump in each joint's velocity, one to a row."""
        return np.empty((0, len(self.system.states)))

    def mass_variants(self, masses: Array) -> Array:
        """Return the factors of variants, from a factor on each body's mass, one row for each."""
        return masses

    def sags(self, factors: Array) -> bool:
        """Return whether any of these variants needs other efforts than `u0` to hold the pose."""
        return False

    def displacements(self, error: Array) -> list[tuple[str, float]]:
        """Return how far each named part is from where it is at the equilibrium, in m."""
        return []

    def sketch(self) -> Sketch | None:
        """Return what it looks like, or None if it has no shape."""
        return None
