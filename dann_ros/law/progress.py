"""Where a running law is heading, and how far the robot is from there."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .setpoint import Setpoint
from .signals import Kind, Signal


class Progress(NamedTuple):
    """Arrays are in the order of the gain's states, and in the joints' own directions.

    Attributes:
        target: the state that the law is heading for now.
        error: the state less the target, with angles wrapped. What is not read is estimated.
        has_arrived: whether the target has come to the setpoint.
    """

    target: Array
    error: Array
    has_arrived: bool


def target_velocities(setpoint: Setpoint, states: Sequence[Signal]) -> Array:
    """Return for each state the setpoint's velocity, if it is a joint's velocity, and else 0."""
    readings = setpoint.regulator.readings
    by_name = {
        Signal.of_joint(signal.joint, Kind.VELOCITY).name: velocity
        for signal, velocity in zip(readings, setpoint.velocity.tolist(), strict=True)
        if signal.free and signal.kind is Kind.POSITION
    }
    return np.array([by_name.get(signal.name, 0.0) for signal in states])
