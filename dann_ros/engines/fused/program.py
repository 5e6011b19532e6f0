"""One period of the damped closed loop and its adjoint, as tapes for the fused engines.

A rollout's frame holds its error, then the efforts that wait out the delay, then (with substeps) the effort in force.
Every tape takes the arguments (frame, target, sums, factors, shared), and writes `target` and `sums`:

- forward: `target` becomes the next frame, and `sums[0]` gains the period's cost;
- adjoint: `target` holds the cost's gradient by the next frame and becomes that by this one, and `sums` gains that by
  K.

Weights, limits, the gain and the time step are in `shared`, so new values seldom compile anything.
"""

from __future__ import annotations

import math
from typing import Any

import casadi as ca
import numpy as np

from ...loop.problem import Problem, Run
from ...numerics.arrays import Array
from .tape import Tape, record

SX = Any
SHARED = 4
"""The index of the argument that holds one number for all rollouts, where the others hold one for each."""


class Program:
    """The tapes of a problem: `tapes` is [first forward, first adjoint, later forward, later adjoint].

    A period is `phases` calls: the first tape once, then the later one, which is a physics substep. With one substep
    the first tape does it all. Only the last call of a period damps.
    """

    def __init__(self, problem: Problem, varied: bool) -> None:
        self.problem = problem
        system, (m, n) = problem.system, problem.shape
        split = system.substeps > 1
        self.phases = system.substeps + 1 if split else 1
        self.rows = n + m * (problem.delay + split)
        step = system.graph(varied)
        self._numbers: list[float] = [1.0, *[0.0] * (m * n)]
        self._symbols = [ca.SX.sym("damping"), ca.SX.sym("K", m * n)]
        damping, gain = self._symbols
        frame, factors = ca.SX.sym("frame", self.rows), ca.SX.sym("factors", step.numel_in(2))
        error, queue = frame[:n], frame[n : n + m * problem.delay, 0]
        dt = self._share(system.period / system.substeps)

        effort = self._clip(-ca.mtimes(ca.reshape(gain, n, m).T, error))
        cost = self._quadratic(problem.weights, ca.vertcat(error, effort))
        line = ca.vertcat(queue, effort)
        applied, waiting = line[:m, 0], line[m:, 0]
        if split:
            held = frame[self.rows - m :]
            moved = self._wrap(step.call([error, held, factors, dt], True, False)[0])
            phases = [
                (ca.vertcat(error, waiting, applied), cost),
                (ca.vertcat(damping * ca.vertcat(moved, queue), held), None),
            ]
        else:
            moved = self._wrap(step.call([error, applied, factors, dt], True, False)[0])
            phases = [(damping * ca.vertcat(moved, waiting), cost)]
        penalty = self._stops(error)

        shared, target = ca.vertcat(*self._symbols), ca.SX.sym("target", self.rows)
        total, sums = ca.SX.sym("total"), ca.SX.sym("sums", m * n)
        self.tapes: list[Tape] = []
        for after, paid in phases:
            objective = ca.dot(target, after) + (0 if paid is None else paid)
            slopes = ca.gradient(objective, ca.vertcat(frame, gain))
            forward = [after] if paid is None else [after, total + (paid + penalty)]
            adjoint = (
                [slopes[: self.rows]]
                if paid is None
                else [slopes[: self.rows], sums + slopes[self.rows :]]
            )
            for accumulator, outputs in ((total, forward), (sums, adjoint)):
                dense = [ca.densify(output) for output in outputs]
                self.tapes.append(
                    record(
                        ca.Function(
                            "f", [frame, target, accumulator, factors, shared], dense, {"cse": True}
                        )
                    )
                )

    def shared(self, run: Run, dtype: Any) -> Array:
        """Return the shared numbers of a run: row 0 does not damp, and row 1 does."""
        numbers = np.array([self._numbers] * 2, dtype=dtype)
        numbers[1, 0] = math.sqrt(run.discount)
        with np.errstate(over="ignore"):
            numbers[:, 1 : 1 + run.K.size] = run.K.ravel()
        return numbers

    def _share(self, number: float) -> SX:
        self._numbers.append(float(number))
        self._symbols.append(ca.SX.sym("number"))
        return self._symbols[-1]

    def _quadratic(self, weights: Array, vector: SX) -> SX:
        sums: dict[float, SX] = {}  # Terms of one weight share their multiplication by it.
        for i, j in np.argwhere(np.triu(weights)).tolist():
            weight = float(weights[i, j]) * (1 if i == j else 2)
            sums[weight] = sums.get(weight, 0) + vector[i] * vector[j]
        return sum(self._share(weight) * terms for weight, terms in sums.items())

    def _clip(self, effort: SX) -> SX:
        # CasADi differentiates fmin and fmax through a division, to split ties.
        for i, (low, high) in enumerate(zip(*self.problem.effort_range, strict=True)):
            if math.isfinite(high):
                lowest, highest = self._share(low), self._share(high)
                below, above = effort[i] < lowest, highest < effort[i]
                effort[i] = (1 - below - above) * effort[i] + below * lowest + above * highest
        return effort

    def _wrap(self, error: SX) -> SX:
        for i in np.flatnonzero(self.problem.system.wrapped).tolist():
            error[i] -= 2 * math.pi * ca.floor(error[i] * (0.5 / math.pi) + 0.5)
        return error

    def _stops(self, error: SX) -> SX:
        beyond = ca.SX(0)
        for i, (lower, upper) in enumerate(zip(*self.problem.bounds, strict=True)):
            if math.isfinite(lower) or math.isfinite(upper):
                lowest, highest = self._share(max(lower, -1e30)), self._share(min(upper, 1e30))
                beyond = beyond + (error[i] < lowest) + (highest < error[i])
        return ca.if_else(beyond, math.inf, 0)
