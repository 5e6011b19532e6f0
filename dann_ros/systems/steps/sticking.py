"""A step function with dry friction, a deadband or the like.

Near its equilibrium such a function is stuck, so small gains have no gradient, and no rollout
settles. Damping would shrink the friction, but a step function cannot be told to. So its response
to inputs that overcome the friction is measured, and annealed first.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ..base import System
from ..properties import Properties
from ..simulator import Simulator

SAMPLES = 32

INPUT_SIZES = np.geomspace(1e-6, 1e6, 49)
"""The inputs that are tried, to find one that moves the system by its radius in a period."""


def sticks(system: System, radius: float, K: Array | None) -> bool:
    """Return whether `step` is further from linear near the equilibrium than away from it.

    A smooth one is the other way round. K tells how large the efforts get.
    """
    n = len(system.states)
    effort_size = 1.0 if K is None else max(1.0, float(np.abs(K).max()))
    samples = np.random.default_rng(0).uniform(-1, 1, (SAMPLES, n + len(system.inputs)))

    def slope(size: float) -> Array:
        """Return the step from samples of this size, divided by it."""
        errors, efforts = np.hsplit(size * samples, [n])
        with np.errstate(all="ignore"):
            return system.step(errors, effort_size * efforts) / size

    outer, middle, inner = (slope(share * radius) for share in (1.0, 0.1, 1e-3))
    near = np.linalg.norm(middle - inner)
    return bool(near > max(0.3 * np.linalg.norm(outer - middle), 1e-3 * np.linalg.norm(outer)))


class StickingSystem(System):
    """Another system as a black box whose errors do not decay to zero."""

    def __init__(self, system: System, radius: float) -> None:
        """`radius` is the size of the errors that it is trained on."""
        super().__init__(
            system.states,
            system.inputs,
            period=system.period,
            x0=system.x0,
            u0=system.u0,
            effort_limit=system.effort_limit,
            wrap=system.wrap,
        )
        self.lower, self.upper, self.free = system.lower, system.upper, system.free
        self.batched = system.batched
        self.inner = system
        self.radius = radius

    def step(self, errors: Array, efforts: Array, builds: Array | None = None) -> Array:
        """Return the other system's errors one period later."""
        return self.inner.step(errors, efforts)

    @cached_property
    def linearization(self) -> tuple[Array, Array]:
        """A and B while it slides: by differences about large inputs, averaged over both signs."""
        n = len(self.states)
        m = len(self.inputs)
        sliding = np.array([self._sliding_input(index) for index in range(m)])
        sizes = np.concatenate([np.full(n, self.radius), sliding / 4])
        nudges = np.vstack([np.diag(sizes), -np.diag(sizes)])

        jacobians = []
        for sign in (1, -1):
            responses = self.step(nudges[:, :n], sign * sliding + nudges[:, n:])
            ahead, behind = np.vsplit(responses, 2)
            jacobians.append((ahead - behind).T / (2 * sizes))
        jacobian = np.mean(jacobians, axis=0)
        return jacobian[:, :n], jacobian[:, n:]

    def _sliding_input(self, index: int) -> float:
        """Return a size of one input that leaves friction well behind, within its limit."""
        room = 0.75 * (self.effort_limit[index] - abs(self.u0[index]))
        sizes = np.minimum(INPUT_SIZES, room)
        efforts = np.outer(sizes, np.eye(len(self.inputs))[index])

        # One at a time, so that the step is never asked about an absurd input.
        moves = []
        for effort in efforts:
            moves.append(np.linalg.norm(self.step(np.zeros((1, len(self.states))), effort[None])))
            if moves[-1] >= self.radius:
                return float(effort[index])
        return float(sizes[np.argmax(moves / sizes)])  # It clips its input by itself.

    def simulator(self) -> Simulator:
        """Return the other system's."""
        return self.inner.simulator()

    def defaults(self) -> dict[str, Any]:
        """Return the other system's."""
        return self.inner.defaults()

    def fault(self, radius: float, K: Array | None) -> str:
        """Return the other system's."""
        return self.inner.fault(radius, K)

    def plant_properties(self) -> Properties:
        """Return that it is rough."""
        properties = super().plant_properties()
        properties.is_rough = True
        return properties
