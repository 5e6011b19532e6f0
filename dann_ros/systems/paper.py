"""The cart-pole of the paper's appendix: unit masses, length and gravity, stepped by forward Euler."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..numerics.arrays import Array
from ..settings.task import PAPER_CARTPOLE
from .base import System


def advance(state: Any, force: Any, dt: Any, math: Any) -> list[Any]:
    """Take one step of (x, theta, dx, dtheta), with `sin` and `cos` from the module `math`."""
    x, theta, dx, dtheta = (state[index] for index in range(4))
    sin, cos = math.sin(theta), math.cos(theta)
    ddx = (force + sin * (cos - dtheta * dtheta)) / (2 - cos * cos)
    return [x + dt * dx, theta + dt * dtheta, dx + dt * ddx, dtheta + dt * (sin + cos * ddx)]


class PaperCartpole(System):
    """The system of the paper's experiments."""

    has_model = has_graph = True

    def __init__(self, period: float = 0.05) -> None:
        super().__init__(["x", "theta", "dx", "dtheta"], ["u"], period=period)

    def step(self, errors: Array, efforts: Array, factors: Array | None = None) -> Array:
        return np.stack(advance(errors.T, efforts[:, 0], self.period, np), axis=1)

    def graph(self, varied: bool = False) -> Any:
        import casadi as ca

        error, effort, dt = ca.SX.sym("e", 4), ca.SX.sym("v"), ca.SX.sym("dt")
        return ca.Function(
            "step",
            [error, effort, ca.SX.sym("p", 0), dt],
            [ca.vertcat(*advance(error, effort, dt, ca))],
        )

    def defaults(self) -> dict[str, Any]:
        return {
            "q": self.period,
            "r": self.period,
            "radius": 0.5,
            "tolerance": 0.02,
            "deadline": 1500 * self.period,
        }

    def record(self) -> dict[str, Any]:
        return {"system": PAPER_CARTPOLE}
