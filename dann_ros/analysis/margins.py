"""Closed-loop poles, and the gain and phase margins at each input with the other loops closed."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..loop.linear import LinearLoop
from ..loop.problem import Problem
from ..numerics.arrays import Array


def poles(problem: Problem, K: Array) -> list[list[float]]:
    """Return the closed loop's discrete poles as [real, imaginary], slowest first."""
    found = sorted(
        np.linalg.eigvals(LinearLoop(problem).closed(K)).tolist(),
        key=lambda pole: (-abs(pole), -pole.imag),
    )
    return [[pole.real, pole.imag] for pole in found]


def _edge(stable: Callable[[float], bool], path: Iterable[float], beyond: float) -> float:
    """Walk a path that starts stable, and return where stability is first lost, or `beyond`."""
    steps = iter(path)
    good = next(steps)
    for bad in steps:
        if not stable(bad):
            for _ in range(20):
                middle = (good + bad) / 2
                good, bad = (middle, bad) if stable(middle) else (good, middle)
            return float(good)
        good = bad
    return beyond


def margins(problem: Problem, K: Array) -> dict[str, Any]:
    """Return the factors between which any one input's gain may lie, and the degrees that it may lag or lead."""
    loop = LinearLoop(problem)
    if loop.radius(K) >= 1:
        return {"gain_margin": None, "phase_margin": None}
    closed, feedback = loop.closed(K), np.pad(K, ((0, 0), (0, len(loop.A) - K.shape[1])))

    def stable(factor: complex) -> bool:
        changes = (
            (factor - 1) * np.outer(column, row)
            for column, row in zip(loop.B.T, feedback, strict=True)
        )
        return all(np.abs(np.linalg.eigvals(closed - change)).max() < 1 for change in changes)

    return {
        "gain_margin": [
            _edge(stable, np.linspace(1, 1e-4, 40), 0.0),
            _edge(stable, np.geomspace(1, 1e3, 80), math.inf),
        ],
        "phase_margin": _edge(
            lambda angle: stable(cmath.exp(-1j * math.radians(angle))),
            np.linspace(0, 180, 61),
            180.0,
        ),
    }
