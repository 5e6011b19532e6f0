"""A robot with its drives and sensors: in PyBullet, or on its own model."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from ..law import NUMPY
from ..law.symbols import split
from ..numerics.arrays import Array
from ..robot.driven_step import DrivenStep
from ..robot.world import World
from .base import System
from .hardware import SEEDS, Hardware, noise_seeds
from .simulator import Period

if TYPE_CHECKING:
    from .equipped import EquippedRobot

JOINTS_PER_WORLD = 96
"""The most joints of all the copies in one world. PyBullet allows 128."""

WORLDS_KEPT = 8

SMALLEST_FADE = 1e-150
"""Counts shrink no further than this, so that they can be divided by."""

_thread_local = threading.local()


@cache
def _white_noise() -> Array:
    """Return standard normal numbers, through which each rollout walks from its own seed."""
    return np.random.default_rng(0).standard_normal(SEEDS)


class HardwareSimulator(ABC):
    """The `Simulator` of an equipped robot, but for its physics.

    Its readings have real counts, offsets and noise. Damping shrinks those, and friction too.

    Attributes:
        states: every position and then every velocity, one row for each copy. Angles are not
            wrapped, as an encoder's are not.
    """

    states: Array

    def __init__(self, system: System, hardware: Hardware) -> None:
        self._system = system
        self._hardware = hardware
        self._lag_matrix = hardware.lag_matrix(system.period)
        self._passed_sizes = [len(system.inputs), len(hardware.lagging)]
        self._lateness = hardware.late_factors
        self._is_noisy = hardware.noise.any()
        self._limiter = system.traits().speed_limiter

    def reset(self, errors: Array, factors: Array | None) -> tuple[Array, Array]:
        """Begin at these errors, each in its own variant. Return the errors and the readings."""
        count = len(errors)
        self._factors = np.tile(self._hardware.nominal, (count, 1)) if factors is None else factors
        self._fade = 1.0
        self._noise_places = noise_seeds(errors).astype(int)
        self._last_commands = np.zeros((count, len(self._system.inputs)))
        self._lag_states = np.zeros((count, len(self._hardware.lagging)))
        self.states = self._system.state(errors)
        return errors, self.read(errors)

    def step(self, commands: Array) -> tuple[Array, Array]:
        """Hold u0 + `commands` for one period. Return the errors and the readings."""
        self.move(commands)
        errors = self._system.error(self.states)
        return errors, self.read(errors)

    def move(self, commands: Array) -> None:
        """Hold u0 + `commands` for one period, and read nothing."""
        late = self._factors[:, self._lateness]
        arriving = commands + late * (self._last_commands - commands)
        self._last_commands = commands
        passed_on = np.concatenate([self._lag_states, arriving], axis=1) @ self._lag_matrix.T
        acting, self._lag_states = split(passed_on, self._passed_sizes)
        if self._limiter is not None:
            acting = self._limiter.limited(self.states - self._system.x0, acting, NUMPY)

        faded = self._factors
        if self._fade != 1:
            faded = np.where(self._hardware.fading, self._fade * faded, faded)
        self.states = self.advance(acting, faded)
        self._noise_places = self._noise_places + len(self._hardware.readings)

    def damp(self, factor: float) -> tuple[Array, Array]:
        """Multiply all deviations and imperfections by `factor`. Return errors and readings."""
        errors = factor * self._system.error(self.states)
        self.states = self._system.state(errors)
        self._last_commands = factor * self._last_commands
        self._lag_states = factor * self._lag_states
        self._fade = max(factor * self._fade, SMALLEST_FADE)
        return errors, self.read(errors)

    def push(self, impulses: Array) -> None:
        """Add to the states."""
        self.states = self.states + impulses

    def keep(self, is_kept: Array) -> None:
        """Drop the copies that are not marked."""
        self.states = self.states[is_kept]
        self._factors = self._factors[is_kept]
        self._noise_places = self._noise_places[is_kept]
        self._last_commands = self._last_commands[is_kept]
        self._lag_states = self._lag_states[is_kept]

    def read(self, errors: Array) -> Array:
        """Return this period's readings of these errors, less the readings at the pose."""
        hardware = self._hardware
        mistakes = hardware.offsets(self._factors)
        if self._is_noisy:
            mistakes = mistakes + hardware.noise * self.noise(len(hardware.readings))
        readings = errors @ hardware.C.T + self._fade * mistakes

        counts = self._fade * hardware.resolution
        is_counted = counts > 0
        readings[:, is_counted] = counts[is_counted] * np.round(
            readings[:, is_counted] / counts[is_counted]
        )
        return np.asarray(readings)

    def noise(self, count: int) -> Array:
        """Return this period's standard normal numbers, `count` for each copy."""
        return np.asarray(_white_noise()[(self._noise_places[:, None] + np.arange(count)) % SEEDS])

    @abstractmethod
    def advance(self, commands: Array, factors: Array) -> Array:
        """Return the states after one period under these deviations of the commands."""


class ModelSimulator(HardwareSimulator):
    """Runs the robot's graph. It is much faster than PyBullet, but no second opinion."""

    def __init__(self, system: System, hardware: Hardware, period: Period) -> None:
        super().__init__(system, hardware)
        self._period = period

    def advance(self, commands: Array, factors: Array) -> Array:
        """Return the states after one period of the graph."""
        x0 = self._system.x0
        return np.asarray(x0 + self._period(self.states - x0, commands, factors))


class EquippedSimulator(HardwareSimulator):
    """Runs the robot in PyBullet. `RobotSimulator` explains a `world` of its own.

    Attributes:
        efforts: what each joint's drive gave at the end of the last period, in N or N m.
    """

    _system: EquippedRobot

    def __init__(self, system: EquippedRobot, world: World | None = None) -> None:
        super().__init__(system, system.hardware)
        self._own_world = world
        self._step = DrivenStep(
            system.robot, system.period, system.substeps, world is not None, system.is_implicit
        )

    def reset(self, errors: Array, factors: Array | None) -> tuple[Array, Array]:
        """Begin at these errors, each in its own variant. Return the errors and the readings."""
        system = self._system
        self.efforts = np.zeros((len(errors), len(system.robot.pose)))
        self._extra_efforts = np.zeros(self.efforts.shape)
        if factors is not None and system.carries_extra_weight:
            self._extra_efforts[:] = [system.gravity_mismatch(row) for row in factors]
        errors, readings = super().reset(errors, factors)
        if self._own_world is not None:
            self._own_world.reset(self.states[0].tolist())
        return errors, readings

    def keep(self, is_kept: Array) -> None:
        """Drop the copies that are not marked."""
        super().keep(is_kept)
        self._extra_efforts = self._extra_efforts[is_kept]

    def advance(self, commands: Array, factors: Array) -> Array:
        """Return the next states, from as many turns in a world as the batch needs."""
        system = self._system
        count, joints = self._extra_efforts.shape
        by_joint = np.zeros((count, joints))
        by_joint[:, system.robot.driven] = system.u0 + commands

        world = self._own_world or _shared_world(system, count)
        copies = len(world.joints) // joints
        turns = []
        for first in range(0, count, copies):
            rows = np.minimum(np.arange(first, first + copies), count - 1)  # The last fills up.
            arguments = (self.states, by_joint, factors, self._extra_efforts)
            turns.append(self._step(world, *(argument[rows] for argument in arguments)))

        self.efforts = np.vstack([turn.efforts for turn in turns])[:count]
        return np.vstack([turn.states for turn in turns])[:count]


class GearedSimulator(EquippedSimulator):
    """Runs an ideal robot with rotors, which PyBullet lacks. Its variants have fewer factors."""

    def reset(self, errors: Array, factors: Array | None) -> tuple[Array, Array]:
        """Begin at these errors, each in its own variant. Return the errors and the readings."""
        if factors is not None:
            others = self._hardware.nominal[factors.shape[1] :]
            factors = np.hstack([factors, np.tile(others, (len(factors), 1))])
        return super().reset(errors, factors)


def _shared_world(system: EquippedRobot, robots: int) -> World:
    """Return a world of this thread's for this many robots, or for as many as one can hold."""
    robot = system.robot
    next_power_of_two = 1 << (robots - 1).bit_length()
    copies = min(next_power_of_two, max(1, JOINTS_PER_WORLD // len(robot.pose)))

    worlds: dict[object, World] = vars(_thread_local).setdefault("worlds", {})
    key = (system.identity, copies)
    if key not in worlds:
        if len(worlds) == WORLDS_KEPT:
            del worlds[next(iter(worlds))]
        worlds[key] = World(robot.tree.repeated(copies), robot.gravity)
    return worlds[key]
