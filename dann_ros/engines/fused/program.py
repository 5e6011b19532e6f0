"""One period of the damped closed loop and its adjoint, as tapes for the fused engines.

A rollout's state begins with the loop's. Where friction, counts or noise act, two numbers follow:
the fade, which is what damping has multiplied those by so far, and the seed of the noise. Where
substeps have a tape of their own, the command in force comes last.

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

from ...law.symbols import entrywise, split, vector_of
from ...loop.batch import Batch
from ...loop.loop import Loop
from ...loop.symbolic import CasadiOperations, column_of, entries_of
from ...numerics.arrays import Array
from ...systems.channel import SEED_INCREMENT, SEED_MULTIPLIER, SEEDS, noise_seeds
from ..engine import Run
from .tape import Tape, record

SX = Any

SHARED = 4
"""The argument that holds one number for all rollouts, where the others hold one for each."""

INLINED_SUBSTEPS = 2
"""A loop with a compensator takes up to this many substeps within its first tape.

Most of its state is the law's, which each call of a second tape would only copy and store.
"""


class _Phase(NamedTuple):
    """One call within a period: the state after it, and its cost if it has one."""

    next_state: SX
    cost: SX | None


class Program:
    """The tapes of a loop.

    A period is `phases` calls. With few substeps, the first tape does it all. Otherwise the first
    evaluates the law, and a second is called once for each substep. Only the last call damps.

    Attributes:
        tapes: [first forward, first adjoint], and with substeps [later forward, later adjoint].
        rows: the entries of a rollout's state.
        factor_rows, shared_count: the sizes of a tape's last two arguments.
        residual_weights: for each entry that `first_states` gives, what its square is
            multiplied by in the size of the error. The other entries start at zero.
    """

    def __init__(self, loop: Loop, varied: tuple[int, ...] | None) -> None:
        """`varied` holds the parameters of which each rollout has its own; None for no builds."""
        self.loop = loop
        self._varied = list(varied or ())
        has_substeps = loop.system.substeps > (1 if loop.channel.is_exact else INLINED_SUBSTEPS)
        self.phases = loop.system.substeps + 1 if has_substeps else 1
        self._sizes = [*loop.state_sizes, *[int(loop.is_rough)] * 2, has_substeps * len(loop.R)]
        self.rows = sum(self._sizes)
        given_rows = sum(self._sizes[:-1] if loop.is_rough else self._sizes[:2])
        self.residual_weights = np.pad(loop.residual_weights, (0, given_rows - len(loop.Q)))

        self._state = ca.SX.sym("state", self.rows)
        *_, fade, _, _ = split(entries_of(self._state), self._sizes)
        self._fade = fade[0] if loop.is_rough else ca.SX(1)

        # Even the nominal robot has friction, which fades.
        parameters = loop.channel.parameters
        self._inputs = list(varied or loop.system.varied(None))
        self._step = loop.system.graph(tuple(self._inputs))
        self._factors = ca.SX.sym("parameters", len(self._varied))
        self._build = parameters.nominal.astype(object)
        self._build[self._varied] = entries_of(self._factors)
        for index in np.flatnonzero(parameters.fading):
            self._build[index] = self._fade * self._build[index]

        self._damping = ca.SX.sym("damping")
        self._gain = ca.SX.sym("K", math.prod(loop.shape))
        self._shared_symbols = [self._damping, self._gain]
        self._shared_numbers = [1.0, *[0.0] * self._gain.numel()]
        self._xp = CasadiOperations(self._share, self._fade)
        self._dt = self._share(loop.system.period / loop.system.substeps)

        phases = self._period(has_substeps)
        penalty = self._penalty(self._state[: len(loop.Q)])
        self.factor_rows = int(self._factors.numel())
        self.shared_count = len(self._shared_numbers)
        self.tapes: list[Tape] = []
        for phase in phases:
            self.tapes += self._record(phase, penalty)

    def shared(self, run: Run, dtype: Any) -> Array:
        """Return a run's shared numbers, shaped (gains, 2, `shared_count`).

        Of each gain's two rows, the second is for a call that damps, and the first for others.
        """
        gains = run.K[None] if run.gains is None else run.gains
        numbers = np.empty((len(gains), 2, self.shared_count), dtype)
        numbers[:] = self._shared_numbers
        numbers[:, 1, 0] = math.sqrt(run.discount)
        with np.errstate(over="ignore"):
            numbers[:, :, 1 : 1 + run.K.size] = gains.reshape(len(gains), 1, -1)
        return numbers

    def parameters(self, batch: Batch) -> Array:
        """Return the values that the tapes take of each rollout's build."""
        return batch.starts[:, :0] if batch.builds is None else batch.builds[:, self._varied]

    def first_states(self, batch: Batch) -> Array:
        """Return the leading entries of each rollout's first state. The others start at zero."""
        loop = self.loop
        if loop.channel.is_exact or not loop.is_rough:
            return loop.with_memory(batch.starts)
        readings = loop.channel.read(batch.starts, loop.channel.offsets(batch.builds))
        given = loop.with_memory(batch.starts, readings)
        at_rest = np.zeros((len(batch), sum(loop.state_sizes[2:])))
        return np.column_stack([given, at_rest, np.ones(len(batch)), noise_seeds(batch.starts)])

    def _period(self, has_substeps: bool) -> list[_Phase]:
        """Return the phases of one period."""
        loop = self.loop
        channel = loop.channel
        m, columns = loop.shape
        parts = split(entries_of(self._state), self._sizes)
        error, memory, lags, *kept, fade, seed, in_force = parts

        readings, next_seed = self._measure(error, seed)

        K = ca.reshape(self._gain, columns, m).T  # CasADi fills a matrix column by column.
        command, next_memory = loop.law.step(K, memory, readings, np.zeros(len(readings)), self._xp)
        cost = self._quadratic(loop.weights, self._column(error, command))
        extra_terms = loop.extra_terms(memory, command, kept[-1] if kept else command)
        cost += self._quadratic(np.diag(loop.extra_weights), column_of(extra_terms))

        line = [*kept, command]
        timing = channel.timing(self._build)
        applied, next_lags = channel.pass_on(line[: channel.slack + 1], lags, timing, self._xp)
        applied = channel.within_speed_limits(error, applied, self._xp)

        after_law = [next_memory, next_lags, *line[1:], fade]
        if not has_substeps:
            for _ in range(loop.system.substeps):
                error = self._substep(error, applied)
            damped = self._damping * self._column(error, *after_law)
            return [_Phase(ca.vertcat(damped, column_of(next_seed)), cost)]

        moved = self._column(self._substep(error, in_force), memory, lags, *kept, fade)
        after_substep = ca.vertcat(self._damping * moved, self._column(seed, in_force))
        return [
            _Phase(self._column(error, *after_law, next_seed, applied), cost),
            _Phase(after_substep, None),
        ]

    def _measure(self, error: Array, seed: Array) -> tuple[Array, Array]:
        """Return the readings of an error, and the next seed. The noise is uniform.

        `seed` has one entry, or none if nothing is rough.
        """
        channel = self.loop.channel
        mistakes = channel.offsets(self._build, self._xp)
        for index in np.flatnonzero(channel.model_noise):
            product = ca.floor(SEED_MULTIPLIER * seed[0] + SEED_INCREMENT)
            seed = vector_of([product - SEEDS * ca.floor(product * (1 / SEEDS))])
            width = math.sqrt(12) * float(channel.model_noise[index])
            mistakes[index] += self._fade * width * (seed[0] * (1 / SEEDS) - 0.5)

        readings = channel.read(error, mistakes, self._xp)
        if channel.rounds:  # Only an undamped loop does.
            readings = channel.counted(readings, lambda counts: entrywise(ca.floor, counts))
        return readings, seed

    def _substep(self, error: Array, command: Array) -> Array:
        """Return the wrapped error after one step of the system's graph."""
        arguments = [
            column_of(error),
            column_of(command),
            column_of(self._build[self._inputs]),
            self._dt,
        ]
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

        # No gain moves the fade or the seed, so nothing needs the gradient by them.
        first_fixed = sum(self.loop.state_sizes)
        for row in range(first_fixed, self.rows - self._sizes[-1]):
            gradient[row] = 0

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
