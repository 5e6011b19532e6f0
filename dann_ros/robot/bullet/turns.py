"""Stepping a batch of robots in PyBullet, in worlds that each hold several copies of the robot."""

from __future__ import annotations

import math
import threading

import numpy as np

from ...numerics.arrays import Array
from ..hardware.parameters import Inertias
from ..tree import Tree
from .world import World

WORLDS_KEPT = 8
"""Each thread keeps the worlds that it used last: this many, or as many as one batch needs."""

_thread_local = threading.local()


class Turns:
    """A batch whose robots take turns in the worlds that their thread shares.

    A robot's row holds parts, such as its positions and its velocities. A world's row holds the
    first part of all its copies, then the second part, and so on. The last robot fills up.
    """

    def __init__(
        self,
        tree: Tree,
        gravity: float,
        inertias: Inertias,
        damping: Array,
        most_joints: int,
        own_world: World | None = None,
    ) -> None:
        """The arrays have a row for each robot. A world holds `most_joints`, or else one robot."""
        robots, joints = damping.shape
        next_power_of_two = 1 << (robots - 1).bit_length()
        copies = min(next_power_of_two, max(1, most_joints // joints))
        turns = math.ceil(robots / copies)

        rows = np.minimum(np.arange(turns * copies), robots - 1).reshape(turns, 1, copies, 1)
        self._of_efforts = (joints * rows + np.arange(joints)).reshape(turns, -1)
        in_row = np.arange(2 * joints).reshape(2, 1, joints)
        self._of_states = (2 * joints * rows + in_row).reshape(turns, -1)
        _, first_places = np.unique(self._of_states, return_index=True)
        self._of_worlds = first_places.reshape(robots, -1)

        bodies = np.dstack([inertias.mass, inertias.moment, damping]).reshape(-1, 3)
        self._bodies = bodies[self._of_efforts].tolist()
        centres = inertias.centre.reshape(-1, 3)[self._of_efforts]
        self._worlds = [own_world or _world(tree, gravity, each, turns) for each in centres]
        if own_world is not None:
            own_world.move_centres(centres[0])

    def step(self, states: Array, efforts: Array, seconds: float, steps: int) -> Array:
        """Return the states after PyBullet has applied the efforts for a while."""
        by_turn = (states.take(self._of_states).tolist(), efforts.take(self._of_efforts).tolist())
        next_states = []
        for world, bodies, state, effort in zip(self._worlds, self._bodies, *by_turn, strict=True):
            world.become(bodies)
            world.reset(state)
            next_states.append(world.step(effort, seconds, steps))
        return np.array(next_states).take(self._of_worlds)


def _world(tree: Tree, gravity: float, centres: Array, turns: int) -> World:
    """Return a world of this thread's, with as many copies as have these centres of mass."""
    worlds: dict[object, World] = vars(_thread_local).setdefault("worlds", {})
    key = (tree.description.pruned_urdf, tuple(tree.locked.items()), gravity, centres.tobytes())
    world = worlds.pop(key, None) or World(tree.repeated(len(centres) // len(tree.bodies)), gravity)
    world.move_centres(centres)
    worlds[key] = world
    while len(worlds) > max(WORLDS_KEPT, turns):
        del worlds[next(iter(worlds))]
    return world
