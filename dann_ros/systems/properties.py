"""What planning and checking may know of a system, beyond its step and its model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..numerics.arrays import Array
from .channel import Channel

if TYPE_CHECKING:
    from ..law.records.guard_settings import GuardSettings
    from ..law.records.wheel_settings import WheelSettings
    from ..robot.holding.scales import NaturalScales
    from ..robot.sketch import Sketch


@dataclass(frozen=True, eq=False)
class Compensation:
    """What the designer of a compensator is told of n states, m commands and p readings.

    `Design` explains the attributes that it shares.

    Attributes:
        A, B: the most accurate model of one period, without friction, deadband or lag.
        rate: the natural rate, in 1/s.
        reading_sizes: the standard deviation that an observer assumes of each reading. None is 0.
        command_noise: the standard deviation that it assumes of each command's effect.
        disturbances: shaped (n, any). Each column is what one random disturbance does in a period,
            at the size for which an observer's bandwidth is 1 / period.
        command_sizes: what counts as a large command.
        change_ratios: the weight on each command's change in a period, over that on the command.
            It is empty for no such term.
        integrated: the readings that get an integrator.
        own_inputs: for each of those, the index of its joint's command; None if it has none.
    """

    A: Array
    B: Array
    rate: float
    reading_sizes: Array
    command_noise: Array
    disturbances: Array
    command_sizes: Array
    change_ratios: Array
    integrated: list[str]
    own_inputs: list[int | None]
    servo: Array
    speeds: Array
    friction: Array
    slew: Array
    deadband: Array
    holding: Array
    traction: Array
    back_emf: Array


class Properties:
    """The properties of a system of which nothing more is known. A `Plant` has its own.

    Attributes:
        name: what the system calls itself; empty if it has no name.
        source: the file that its warnings begin with; empty if they begin with none.
        simulator_name: the physics engine that runs it apart from its model, such as "PyBullet".
            It is empty if the model and the simulator are one.
        is_deployable: whether the controller node can run its gain. Such a gain must have a delay
            margin, and records its envelope, its stops and its slowest period.
        fixed_link: the part that is taken as fixed to the world; empty if it has no parts.
        body_count: how many bodies have a mass that may be wrong.
        may_slip: whether it has a form `in_contact`, whose wheels can slip as the model's cannot.
        has_friction: whether any joint's friction is modelled.
        has_dead_zone: whether that, or any drive's deadband, is.
        is_rough: whether those, counts or noise keep its errors from decaying to zero.
        natural_scales: from which its defaults are derived; None if `System.defaults` states them.
        widest_envelope: the largest error of each state that can ever be no fall; None for any.
        speed_limits: each state's largest rated |value|. The model has only the channel's.
        falling_direction: the error, at rest, from which it falls fastest, if it has one.
        pushes: the jumps in its state under a unit blow, one to a row.
    """

    name = ""
    source = ""
    simulator_name = ""
    is_deployable = False
    fixed_link = ""
    body_count = 0
    may_slip = False
    has_friction = False
    has_dead_zone = False
    is_rough = False
    natural_scales: NaturalScales | None = None
    widest_envelope: Array | None = None
    falling_direction: Array | None = None

    def __init__(self, channel: Channel) -> None:
        states = channel.C.shape[1]
        self.channel = channel
        self.parameters = channel.parameters
        self.speed_limits: Array = np.full(states, np.inf)
        self.pushes: Array = np.empty((0, states))

    def recoverable_radius(self, scale: Array) -> float:
        """Return the radius past which no controller can recover within the effort limits."""
        return math.inf

    def require_stabilizable(self) -> None:
        """Raise `NoGainError` if it is known that no law can reach or see an unstable motion."""

    def compensation(self) -> Compensation:
        """Return the facts from which its compensator is designed, unless its channel is exact."""
        raise NotImplementedError

    def guard(
        self, radius: float, scale: Array, delay: int
    ) -> GuardSettings | WheelSettings | None:
        """Return the settings under which a compensator engages within `radius`, if it has any."""
        return None

    def start_error(self, start: Mapping[str, float]) -> Array:
        """Return the error that the setting `start` means. Raises `InputError` if it is bad."""
        return np.zeros(len(self.speed_limits))

    def sags(self, builds: Array) -> bool:
        """Return whether any of these builds needs other commands than `u0` to hold the pose."""
        return False

    def sketch(self) -> Sketch | None:
        """Return what it looks like, or None if it has no shape."""
        return None
