"""One period of the damped closed loop and its adjoint, as tapes for the fused engines.

A rollout's state is the loop's: the error, the law's memory and the commands in flight. Where a
period has substeps, the command in force follows those.

Every tape takes the arguments (state, target, sums, factors, shared), and writes `target` and
`sums`:

- forward: `target` becomes the next state, and `sums[0]` gains the period's cost.
- adjoint: `target` holds the cost's gradient by the next state, and becomes that by this one.
  `sums` gains the gradient by K.

The weights, the limits, the gain and the time step are in `shared`, so new values seldom compile
anything.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...loop.delay import DelayLine
from ...loop.loop import Loop
from ...loop.symbolic import CasadiOperations, column_of, entries_of
from ...numerics.arrays import Array
from ..engine import Run
from .tape import Tape, record

SX = Any

SHARED = 4
"""The argument that holds one number for all rollouts, where the others hold one for each."""


class _Phase(NamedTuple):
    """One call within a period: the state after it, and its cost if it has one."""

    next_state: SX
    cost: SX | None


class Program:
    """The tapes of a loop.

    A period is `phases` calls. With one substep, the first tape does it all. Otherwise the first
    evaluates the law, and a second is called once for each substep. Only the last call damps.

    Attributes:
        tapes: [first forward, first adjoint], and with substeps [later forward, later adjoint].
        rows: the entries of a rollout's state.
        residual_weights: for each entry that `loop.with_memory` starts, what its square is
            multiplied by in the size of the error. The other entries start at zero.
    """

    def __init__(self, loop: Loop, varied: bool) -> None:
        """With `varied`, each rollout is in a variant of the system."""
        self.loop = loop
        m = len(loop.R)
        remembered = len(loop.law.memory)
        has_substeps = loop.system.substeps > 1
        self.phases = loop.system.substeps + 1 if has_substeps else 1
        self.rows = len(loop.Q) + remembered + m * loop.delay + (m if has_substeps else 0)
        self.residual_weights = np.concatenate([loop.residual_weights, np.zeros(remembered)])

        self._step = loop.system.graph(varied)
        self._state = ca.SX.sym("state", self.rows)
        self._factors = ca.SX.sym("factors", self._step.numel_in(2))
        self._damping = ca.SX.sym("damping")
        self._gain = ca.SX.sym("K", math.prod(loop.shape))
        self._shared_symbols = [self._damping, self._gain]
        self._shared_numbers = [1.0, *[0.0] * self._gain.numel()]
        self._xp = CasadiOperations(self._share)
        self._dt = self._share(loop.system.period / loop.system.substeps)

        phases = self._period(has_substeps)
        penalty = self._penalty(self._state[: len(loop.Q)])
        self.tapes: list[Tape] = []
        for phase in phases:
            self.tapes += self._record(phase, penalty)

    def shared(self, run: Run, dtype: Any) -> Array:
        """Return a run's shared numbers. Row 1 is for a call that damps, and row 0 for others."""
        numbers = np.array([self._shared_numbers] * 2, dtype=dtype)
        numbers[1, 0] = math.sqrt(run.discount)
        with np.errstate(over="ignore"):
            numbers[:, 1 : 1 + run.K.size] = run.K.ravel()
        return numbers

    def _period(self, has_substeps: bool) -> list[_Phase]:
        """Return the phases of one period."""
        loop = self.loop
        n = len(loop.Q)
        m, columns = loop.shape
        ends = np.cumsum([n, len(loop.law.memory), *[m] * loop.delay])
        error, memory, *in_flight, in_force = np.split(entries_of(self._state), ends)

        K = ca.reshape(self._gain, columns, m).T  # CasADi fills a matrix column by column.
        command, next_memory = loop.law.step(K, memory, error, np.zeros(n), self._xp)
        cost = self._quadratic(loop.weights, self._column(error, command))
        line = DelayLine(in_flight)
        applied = line.exchange(command)

        if not has_substeps:
            next_state = self._column(self._substep(error, applied), next_memory, *line.in_flight)
            return [_Phase(self._damping * next_state, cost)]

        after_law = self._column(error, next_memory, *line.in_flight, applied)
        moved = self._damping * self._column(self._substep(error, in_force), memory, *in_flight)
        after_substep = ca.vertcat(moved, column_of(in_force))
        return [_Phase(after_law, cost), _Phase(after_substep, None)]

    def _substep(self, error: Array, command: Array) -> Array:
        """Return the wrapped error after one step of the system's graph."""
        arguments = [column_of(error), column_of(command), self._factors, self._dt]
        (next_error,) = self._step.call(arguments, True, False)  # Inlined.
        return self._xp.wrap(entries_of(next_error), self.loop.wraps)

    def _record(self, phase: _Phase, penalty: SX) -> list[Tape]:
        """Return the forward tape and the adjoint tape of a phase."""
        target = ca.SX.sym("target", self.rows)
        total_cost = ca.SX.sym("total")
        total_gradient = ca.SX.sym("sums", self._gain.numel())

        objective = ca.dot(target, phase.next_state)
        if phase.cost is not None:
            objective = objective + phase.cost
        gradient = ca.gradient(objective, ca.vertcat(self._state, self._gain))

        forward = [phase.next_state]
        adjoint = [gradient[: self.rows]]
        if phase.cost is not None:
            forward.append(total_cost + (phase.cost + penalty))
            adjoint.append(total_gradient + gradient[self.rows :])

        tapes = []
        shared = ca.vertcat(*self._shared_symbols)
        for sums, outputs in ((total_cost, forward), (total_gradient, adjoint)):
            inputs = [self._state, target, sums, self._factors, shared]
            dense = [ca.densify(output) for output in outputs]
            tapes.append(record(ca.Function("phase", inputs, dense, {"cse": True})))
        return tapes

    def _column(self, *vectors: Array) -> SX:
        """Return the vectors one after another, as a CasADi column."""
        return column_of(self._xp.join(vectors))

    def _share(self, number: float) -> SX:
        """Return a new symbol, whose value in every run is `number`."""
        self._shared_numbers.append(float(number))
        self._shared_symbols.append(ca.SX.sym("number"))
        return self._shared_symbols[-1]

    def _quadratic(self, weights: Array, vector: SX) -> SX:
        """Return x'Wx. Terms of equal weight share their multiplication by it."""
        terms_by_weight: dict[float, SX] = {}
        for i, j in np.argwhere(np.triu(weights)).tolist():
            weight = float(weights[i, j]) * (1 if i == j else 2)
            terms_by_weight[weight] = terms_by_weight.get(weight, 0) + vector[i] * vector[j]
        return sum(self._share(weight) * terms for weight, terms in terms_by_weight.items())

    def _penalty(self, error: SX) -> SX:
        """Return infinity if the error is outside the loop's bounds, and otherwise 0."""
        violations = ca.SX(0)
        for row, (lower, upper) in enumerate(zip(*self.loop.bounds, strict=True)):
            if math.isfinite(lower) or math.isfinite(upper):
                lowest = self._share(max(lower, -1e30))
                highest = self._share(min(upper, 1e30))
                violations = violations + (error[row] < lowest) + (highest < error[row])
        return ca.if_else(violations, math.inf, 0)
