"""The feedback of a swing-up: its filter, its settling and tracking laws, and its brake.

Both laws have the form

    command = base - K (the error; the last few corrections)        correction = command - base

All is a deviation from the pose. The state is every position and then every velocity, and a gain
is one vector that holds its rows one after another. Training runs this text with symbols as gains.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .base import Ports
from .operations import Trigonometry
from .signals import Kind, Signal
from .symbols import split

BRAKING_ZONE = 0.05
"""The brake begins to act where a joint could stop only within this share of its travel."""

FULL_BRAKE = 0.4
"""It acts in full within this share of that zone."""


@dataclass(frozen=True, eq=False)
class Reflexes:
    """The numbers that settling and tracking share.

    Attributes:
        past: how many past corrections the gains act on.
        filter_time: the time constant of the differences that stand for unread velocities, in s.
        reaction_time: the seconds from a reading until the brake acts.
        decelerations: what each drive can be relied on to brake its joint with.
        brake_commands: the size of the command that does so.
    """

    past: int
    filter_time: float
    reaction_time: float
    decelerations: Array
    brake_commands: Array


class Settler(NamedTuple):
    """The settling law. It blends two gains by how far the robot is from hanging.

    Attributes:
        near_gain, far_gain: in full where Σ far_weights error² is below ½, and above 1.
        sines: for each joint, 1 if `far_gain` takes the sine of its error, and that sine's rate.
    """

    near_gain: Array
    far_gain: Array
    far_weights: Array
    sines: Array


class SwingFeedback:
    """Connects those laws to a robot. The bounds of its `states` are the errors at its stops.

    Attributes:
        columns: of each gain.
        needed_readings: how many give a whole state: 2 if a velocity is not read, and otherwise 1.
    """

    def __init__(self, states: Sequence[Signal], ports: Ports, reflexes: Reflexes) -> None:
        self.states = states
        self.ports = ports
        self.reflexes = reflexes
        self.joints = len(states) // 2
        self.columns = len(states) + reflexes.past * len(ports.commands)
        self.wraps = np.array([signal.wraps for signal in states])

        names = [signal.name for signal in states]
        self._read = np.eye(len(names))[:, [names.index(each.name) for each in ports.readings]]
        self._is_unread = ~self._read[self.joints :].any(axis=1)
        self.needed_readings = 1 + int(self._is_unread.any())
        joints = [signal.joint for signal in states]
        self.driven = [joints.index(command.joint) for command in ports.commands]

    def first_memory(self, readings: Array, xp: Trigonometry) -> Array:
        """Return the filter's memory, the last positions and their rates, for a robot at rest."""
        positions = xp.linear(self._read[: self.joints], readings)
        return xp.join([positions, np.zeros(self.joints)])

    def observe(
        self, memory: Array, readings: Array, xp: Trigonometry, is_new: Array | float = 0.0
    ) -> tuple[Array, Array]:
        """Return the state, and the filter's next memory.

        A filter that `is_new` takes the first difference whole, so that the brake need not wait.
        """
        period = self.ports.period
        last_positions, rates = split(memory, [self.joints] * 2)
        positions, velocities = split(xp.linear(self._read, readings), [self.joints] * 2)

        moves = xp.wrap(positions - last_positions, self.wraps[: self.joints])
        share = 1 - (1 - is_new) * math.exp(-period / self.reflexes.filter_time)
        rates = rates + share * (moves * (1 / period) - rates)
        state = xp.join([positions, velocities + self._is_unread * rates])
        return state, xp.join([positions, rates])

    def settle(self, law: Settler, error: Array, corrections: Array, xp: Trigonometry) -> Array:
        """Return the correction for this error from hanging."""
        positions, velocities = split(error, [self.joints] * 2)
        far_positions = positions + law.sines * (xp.sin(positions) - positions)
        far_velocities = velocities + law.sines * (xp.cos(positions) - 1) * velocities
        far = self.correct(law.far_gain, xp.join([far_positions, far_velocities]), corrections, xp)
        near = self.correct(law.near_gain, error, corrections, xp)

        distance = xp.linear(np.ones((1, len(self.states))), law.far_weights * error * error)
        far_share = xp.clip(2 * distance - 1, np.zeros(1), np.ones(1))
        return np.asarray(near + far_share * (far - near))

    def correct(self, gain: Array, error: Array, corrections: Array, xp: Trigonometry) -> Array:
        """Return -K (error; corrections)."""
        commands = len(self.ports.commands)
        row_sums = np.kron(np.eye(commands), np.ones(self.columns))
        return -xp.linear(row_sums, gain * xp.join([error, corrections] * commands))

    def split_row(self, row: Array) -> list[Array]:
        """Return the state, the commands and the gain in one row of a path."""
        commands = len(self.ports.commands)
        return split(row, [len(self.states), commands, commands * self.columns])

    def limited(self, commands: Array, state: Array, xp: Trigonometry) -> Array:
        """Return the commands within their limits, and braking any joint that nears its stop."""
        commands = xp.clip(commands, self.ports.lowest, self.ports.highest)
        braked = split(commands, [1] * len(self.driven))
        for index, joint in enumerate(self.driven):
            for stop in filter(math.isfinite, self.states[joint].bounds):
                braked[index] = self._braked(index, braked[index], stop, state, xp)
        return xp.join(braked)

    def _braked(
        self, index: int, command: Array, stop: float, state: Array, xp: Trigonometry
    ) -> Array:
        """Return one command, blended with its brake as its joint needs all the room to a stop."""
        reflexes = self.reflexes
        joint = self.driven[index]
        side = math.copysign(1.0, stop)
        lowest, highest = self.states[joint].bounds
        zone = min(BRAKING_ZONE * (highest - lowest), abs(stop) / 2)

        position = state[joint : joint + 1]
        speed = side * state[self.joints + joint : self.joints + joint + 1]
        braking_time = xp.absolute(speed) * (1 / reflexes.decelerations[index])
        spare_room = (
            abs(stop) - side * position - speed * (reflexes.reaction_time + braking_time / 2)
        )
        share = (zone - spare_room) * (1 / (zone * (1 - FULL_BRAKE)))

        is_servo = self.ports.commands[index].kind is Kind.POSITION
        brake = float(is_servo) * position - side * reflexes.brake_commands[index]
        limits = (self.ports.lowest[index : index + 1], self.ports.highest[index : index + 1])
        change = xp.clip(brake, *limits) - command
        adds_braking = xp.less(side * change, np.zeros(1))
        return np.asarray(command + adds_braking * xp.clip(share, np.zeros(1), np.ones(1)) * change)
