"""The numbers of a balancer's law beside its compensator, as a gain file holds them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...errors import InputError
from ...numerics.arrays import Array
from ...settings import datasheets, values
from ..signals import Kind, Signal
from .guard_settings import read_fields, read_limits, read_signs, write_fields

ORIENTATION = "imu/orientation"
ANGULAR_VELOCITY = "imu/angular_velocity"
LINEAR_ACCELERATION = "imu/linear_acceleration"

IMU_AXES = {ORIENTATION: "xyzw", ANGULAR_VELOCITY: "xyz", LINEAR_ACCELERATION: "xyz"}

UNCOUPLED = 2.0


@dataclass(frozen=True, eq=False)
class WheelSettings:
    """A balancer's geometry, wiring and limits. Pairs are the left wheel's and the right's.

    The body's frame has its origin on the axle, x forwards, y to the left, and z up at balance.

    Attributes:
        joints: the wheels'.
        radius, track: in m.
        gravity: in m/s².
        reading_signs, command_signs: -1 where the positive direction rolls a wheel backwards.
        lowest, highest: the limits of each command, with forwards positive.
        has_orientation: whether the IMU's orientation is read, in place of its acceleration.
        imu_rotation: takes a vector from the IMU's frame to the body's.
        imu_position: in the body's frame, in m.
        root_link: the name of the robot's root link.
        root_position, root_orientation: its pose in the body's frame, in m and as (x, y, z, w).
        max_speeds: the largest speed and turn rate that are followed, in m/s and rad/s.
        max_accelerations: how fast those change, in m/s² and rad/s².
        engage: it engages where the pitch, the speed, the pitch rate and the turn rate, each
            divided by its entry here, have a norm below 1.
        grip: a wheel whose rate changes by more than this in a period is slipping, in rad/s.
        runaway_speed: wheels whose rims run faster than this are off the ground, in m/s.
        brake: the command that stops a wheel, for each rad/s of it.
        stall_time: the seconds for which a command may stay at its limit.
        max_together: the largest sum of the speed and the turn rate, each as a share of its entry
            in `max_speeds`. At `UNCOUPLED` it limits nothing, and a file leaves it out. A release
            that lacks it refuses a file that has it.
    """

    key: ClassVar[str] = "wheels"

    joints: list[str]
    radius: float
    track: float
    gravity: float
    reading_signs: Array
    command_signs: Array
    lowest: Array
    highest: Array
    has_orientation: bool
    imu_rotation: Array
    imu_position: Array
    root_link: str
    root_position: Array
    root_orientation: Array
    max_speeds: Array
    max_accelerations: Array
    engage: Array
    grip: float
    runaway_speed: float
    brake: float
    stall_time: float
    max_together: float = UNCOUPLED

    @property
    def encoders(self) -> list[Signal]:
        """The wheels' positions. A driver may wrap them."""
        return [Signal.of_joint(joint, Kind.POSITION, "rad") for joint in self.joints]

    @property
    def imu_readings(self) -> list[str]:
        """The names of what is read of the IMU."""
        return [ANGULAR_VELOCITY, ORIENTATION if self.has_orientation else LINEAR_ACCELERATION]

    @property
    def readings(self) -> list[str]:
        """The names of all that is read."""
        return [*(signal.name for signal in self.encoders), *self.imu_readings]

    @property
    def numbers(self) -> list[str]:
        """A name for each number in those readings, such as "imu/orientation.x"."""
        of_imu = [f"{name}.{axis}" for name in self.imu_readings for axis in IMU_AXES[name]]
        return [*(signal.name for signal in self.encoders), *of_imu]

    def to_dict(self) -> dict[str, Any]:
        """Return the settings as a gain file holds them, with null for no limit."""
        content = write_fields(self)
        if self.max_together >= UNCOUPLED:
            del content["max_together"]
        return content

    @classmethod
    def read(cls, content: Any) -> WheelSettings:
        """Return the settings in a gain file. Raises `InputError`, which names a bad key."""
        readers: dict[str, Callable[[Any], Any]] = {
            "joints": datasheets.read_wheels,
            "reading_signs": lambda value: read_signs(value, 2),
            "command_signs": lambda value: read_signs(value, 2),
            "lowest": lambda value: read_limits(value, 2, -math.inf),
            "highest": lambda value: read_limits(value, 2, math.inf),
            "has_orientation": values.boolean,
            "imu_rotation": _rotation,
            "imu_position": lambda value: values.vector(value, 3),
            "root_link": str,
            "root_position": lambda value: values.vector(value, 3),
            "root_orientation": lambda value: values.vector(value, 4),
            "max_speeds": lambda value: values.vector(value, 2, values.positive),
            "max_accelerations": lambda value: values.vector(value, 2, values.positive),
            "engage": lambda value: values.vector(value, 4, values.positive),
            "brake": values.number,
        }
        content = {"max_together": UNCOUPLED} | values.named(content, lambda value: value)
        return cls(**read_fields(cls, content, readers))


def _rotation(value: Any) -> Array:
    """Return a rotation matrix."""
    matrix = values.matrix(value, 3, 3)
    if not np.allclose(matrix @ matrix.T, np.eye(3), atol=1e-3) or np.linalg.det(matrix) < 0:
        raise InputError("is not a rotation matrix.")
    return matrix
