"""The cart-pole of the paper's appendix, with unit masses, length and gravity.

The cart is at x, the pole is at the angle θ from upright, and u is the force on the cart:

    x'' = (u + sin θ (cos θ - θ'²)) / (2 - cos² θ)
    θ'' = sin θ + x'' cos θ
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..numerics.arrays import Array
from ..settings.task import PAPER_CARTPOLE
from .base import System

_DEADLINE_PERIODS = 1500


def advance(state: Any, force: Any, dt: Any, math: Any) -> list[Any]:
    """Return [x, θ, x', θ'] after one forward Euler step of `dt` seconds from `state`.

    `math` is the module whose `sin` and `cos` suit the arguments, such as NumPy or CasADi.
    """
    x = state[0]
    theta = state[1]
    dx = state[2]
    dtheta = state[3]

    sin = math.sin(theta)
    cos = math.cos(theta)
    ddx = (force + sin * (cos - dtheta * dtheta)) / (2 - cos * cos)

    return [
        x + dt * dx,
        theta + dt * dtheta,
        dx + dt * ddx,
        dtheta + dt * (sin + cos * ddx),
    ]


class PaperCartpole(System):
    """The system of the paper's experiments. Its equilibrium is zero, so an error is a state."""

    has_model = True
    has_graph = True

    def __init__(self, period: float = 0.05) -> None:
        super().__init__(["x", "theta", "dx", "dtheta"], ["u"], period=period)

    def step(self, errors: Array, efforts: Array, builds: Array | None = None) -> Array:
        """Return the states one period later, shaped (rows, 4)."""
        columns = advance(errors.T, efforts[:, 0], self.period, np)
        return np.stack(columns, axis=1)

    def graph(self, varied: Sequence[int] = ()) -> Any:
        """Return one step as a CasADi function of (state, force, no parameters, dt)."""
        import casadi as ca

        error = ca.SX.sym("e", 4)
        effort = ca.SX.sym("v")
        dt = ca.SX.sym("dt")
        values = ca.SX.sym("p", 0)

        next_error = ca.vertcat(*advance(error, effort, dt, ca))
        return ca.Function("step", [error, effort, values, dt], [next_error])

    def defaults(self) -> dict[str, Any]:
        """Return the values of the settings left on `auto`. Q and R are the period times I."""
        return {
            "q": self.period,
            "r": self.period,
            "radius": 0.5,
            "tolerance": 0.02,
            "deadline": _DEADLINE_PERIODS * self.period,
        }

    def record(self) -> dict[str, Any]:
        """Return the setting that names this system."""
        return {"system": PAPER_CARTPOLE}
