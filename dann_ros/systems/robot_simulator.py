"""A robot in PyBullet. Black-box training, every check and the plant node all run this."""

from __future__ import annotations

import math
import threading
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ..law import NUMPY
from ..numerics.arrays import Array
from ..robot.dynamics import FACTORS
from ..robot.world import World

if TYPE_CHECKING:
    from .robot import RobotSystem

JOINTS_PER_WORLD = 8
"""Calls take most of a small robot's step, so a world holds copies of it up to this size."""

_thread_local = threading.local()


class RobotSimulator:
    """The `Simulator` of a robot. Its readings are the true errors.

    A batch takes turns in a world that its thread shares, in which joints pass through their stops
    and the caller judges that. A single robot may instead have a `world` of its own, in which it
    stays between steps, and can so hit its stops and be watched.

    Attributes:
        states: every position and then every velocity, one row for each copy. Angles are not
            wrapped, as an encoder's are not.
    """

    states: Array
    _errors: Array
    _factors: Array | None
    _extra_efforts: Array

    def __init__(self, system: RobotSystem, world: World | None = None) -> None:
        self._system = system
        self._own_world = world
        self._joints = len(system.robot.pose)
        self._limiter = system.traits().speed_limiter

    def reset(self, errors: Array, factors: Array | None) -> tuple[Array, Array]:
        """Begin at these errors, each in its own variant. Return the errors and the readings."""
        system = self._system
        self._factors = factors
        self._extra_efforts = np.zeros((len(errors), self._joints))
        if factors is not None and system.carries_extra_weight:
            self._extra_efforts[:] = [system.gravity_mismatch(row) for row in factors]
        if self._own_world is not None:
            self._own_world.set_variant(None if factors is None else factors[0])
        return self._start_from(errors)

    def step(self, commands: Array) -> tuple[Array, Array]:
        """Hold the efforts u0 + `commands` for one period. Return the errors and the readings."""
        system = self._system
        if self._limiter is not None:
            commands = self._limiter.limited(self._errors, commands, NUMPY)
        efforts = self._extra_efforts.copy()
        efforts[:, system.robot.driven] += system.u0 + commands
        if self._own_world is None:
            self.states = self._step_in_turns(efforts)
        else:
            state = self._own_world.step(efforts[0].tolist(), system.period, system.physics_steps)
            self.states = np.array([state])
        self._errors = system.error(self.states)
        return self._errors, self._errors

    def damp(self, factor: float) -> tuple[Array, Array]:
        """Multiply the errors by `factor`. Return the errors and the readings."""
        return self._start_from(factor * self._errors)

    def push(self, impulses: Array) -> None:
        """Add to the states."""
        self._put_at(self.states + impulses)
        self._errors = self._system.error(self.states)

    def keep(self, is_kept: Array) -> None:
        """Drop the copies that are not marked."""
        self.states = self.states[is_kept]
        self._errors = self._errors[is_kept]
        self._extra_efforts = self._extra_efforts[is_kept]
        if self._factors is not None:
            self._factors = self._factors[is_kept]

    def _start_from(self, errors: Array) -> tuple[Array, Array]:
        """Move the robots to these errors at once. Return the errors and the readings."""
        self._put_at(self._system.state(errors))
        self._errors = errors
        return errors, errors

    def _put_at(self, states: Array) -> None:
        """Move the robots at once."""
        self.states = states
        if self._own_world is not None:
            self._own_world.reset(states[0].tolist())

    def _step_in_turns(self, efforts: Array) -> Array:
        """Return the next states, from as many turns in the shared world as the batch needs."""
        system = self._system
        world = _shared_world(system)
        turns = _turns(len(self.states), self._joints, len(world.joints))

        states = turns.split(self.states, filler=0.0).tolist()
        efforts_by_turn = turns.split(efforts, filler=0.0).tolist()
        variants: Any = [None] * len(states)
        if self._factors is not None:
            variants = turns.split(self._factors, filler=1.0)

        next_states = []
        for state, effort, variant in zip(states, efforts_by_turn, variants, strict=True):
            world.set_variant(variant)
            world.reset(state)
            next_states.append(world.step(effort, system.period, system.physics_steps))
        return turns.merge(np.array(next_states))


class _Turns:
    """How a batch of robots takes turns in a world that holds several copies of the robot.

    A robot's row holds parts, such as its positions and its velocities. A world's row holds the
    first part of all its copies, then the second part, and so on.
    """

    def __init__(self, robots: int, joints: int, world_joints: int) -> None:
        copies = world_joints // joints
        turns = math.ceil(robots / copies)

        # By the length of a row: where each entry of the robots' rows lies among the worlds' rows.
        self._places = {}
        for parts in (1, 2, len(FACTORS)):
            in_worlds = np.arange(turns * parts * world_joints).reshape(turns, parts, copies, -1)
            by_robot = in_worlds.swapaxes(1, 2).reshape(turns * copies, -1)
            self._places[parts * joints] = by_robot[:robots]
        self._turns = turns
        self._copies = copies

    def split(self, rows: Array, filler: float) -> Array:
        """Return a row for each turn, from a row for each robot. Spare copies get `filler`."""
        length = rows.shape[1]
        by_turn = np.empty(self._turns * self._copies * length)
        by_turn.fill(filler)
        by_turn[self._places[length]] = rows
        return by_turn.reshape(self._turns, -1)

    def merge(self, by_turn: Array) -> Array:
        """Return a row for each robot, from a row for each turn."""
        return by_turn.take(self._places[by_turn.shape[1] // self._copies])


_turns = lru_cache(maxsize=64)(_Turns)


def _shared_world(system: RobotSystem) -> World:
    """Return this thread's world for the robot. Each thread keeps the one that it used last."""
    if getattr(_thread_local, "identity", None) != system.identity:
        robot = system.robot
        copies = max(1, JOINTS_PER_WORLD // len(robot.pose))
        _thread_local.world = World(robot.tree.repeated(copies), robot.gravity)
        _thread_local.identity = system.identity
    world: World = _thread_local.world
    return world
