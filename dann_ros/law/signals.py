"""A named quantity that a law reads, remembers or commands."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum

ABSURD = 1e12
"""A reading past this is as unusable as NaN, and could overflow a law."""


class Kind(Enum):
    """What a signal measures. The values are ros2_control's names for its interfaces."""

    POSITION = "position"
    VELOCITY = "velocity"
    EFFORT = "effort"
    VOLTAGE = "voltage"
    ACCELERATION = "acceleration"
    OTHER = "other"


_JOINT_KINDS = {kind.value: kind for kind in Kind if kind is not Kind.OTHER}
_EFFORT_UNITS = {"m": "N", "rad": "N m"}


@dataclass(frozen=True)
class Signal:
    """One entry of a state, a command or a law's memory.

    Attributes:
        name: such as "hinge/position", or any text for a system that has no joints.
        kind: what it measures.
        unit: such as "rad/s"; empty if it is not known.
        wraps: whether it is an angle whose error is taken modulo 2 pi.
        free: whether its equilibrium may move while the holding efforts stay the same.
        bounds: the lowest and the highest value, at which a joint reaches its stops.
    """

    name: str
    kind: Kind = Kind.OTHER
    unit: str = ""
    wraps: bool = False
    free: bool = False
    bounds: tuple[float, float] = (-math.inf, math.inf)

    @classmethod
    def named(cls, name: str) -> Signal:
        """Return the signal of this name. One of the form JOINT/KIND gets that kind."""
        if name in _OF_BALANCER:
            return _OF_BALANCER[name]
        joint, _, suffix = name.rpartition("/")
        if joint and suffix in _JOINT_KINDS:
            return cls(name, _JOINT_KINDS[suffix])
        return cls(name)

    @classmethod
    def of_joint(cls, joint: str, kind: Kind, position_unit: str = "") -> Signal:
        """Return a joint's signal. Its unit follows from the position's, "rad" or "m"."""
        if kind is Kind.VELOCITY and position_unit:
            unit = f"{position_unit}/s"
        elif kind is Kind.ACCELERATION and position_unit:
            unit = f"{position_unit}/s²"
        elif kind is Kind.VOLTAGE:
            unit = "V"
        elif kind is Kind.EFFORT:
            unit = _EFFORT_UNITS.get(position_unit, "")
        else:
            unit = position_unit
        return cls(f"{joint}/{kind.value}", kind, unit)

    @property
    def joint(self) -> str:
        """The joint that it belongs to; empty if none. A balancer's states each stand alone."""
        if self.name in _OF_BALANCER:
            return self.name
        if self.kind is Kind.OTHER:
            return ""
        return self.name.rpartition("/")[0]

    @property
    def rate_name(self) -> str:
        """The name of the velocity of a position; empty for any other signal."""
        if self.kind is not Kind.POSITION:
            return ""
        return f"{self.name}_rate" if self.name in _OF_BALANCER else f"{self.joint}/velocity"

    @property
    def has_stop(self) -> bool:
        """Whether either bound is finite."""
        return any(map(math.isfinite, self.bounds))

    def describe_error(self, error: float) -> str:
        """Return the size of an error in words, such as "hinge is 3.14 rad"."""
        subject = self.joint if self.kind is Kind.POSITION else self.name
        return f"{subject} is {abs(error):.2f} {self.unit}".rstrip()


BALANCER_STATES = (
    Signal("base/distance", Kind.POSITION, "m"),
    Signal("base/pitch", Kind.POSITION, "rad"),
    Signal("base/heading", Kind.POSITION, "rad"),
    Signal("base/distance_rate", Kind.VELOCITY, "m/s"),
    Signal("base/pitch_rate", Kind.VELOCITY, "rad/s"),
    Signal("base/heading_rate", Kind.VELOCITY, "rad/s"),
)
"""The states of a robot on two wheels."""

DISTANCE, PITCH, HEADING, SPEED, PITCH_RATE, TURN_RATE = range(6)
"""Their indices."""

_OF_BALANCER = {signal.name: signal for signal in BALANCER_STATES}
