"""Fast rollouts of a swing's feedback, with the robot's counts, noise, friction and delay.

A period is one step of the law and then the physics substeps. Each is compiled, and acts on the
same state. The law's numbers come in anew each period, so they may vary along a path.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..engines.fused.layout import LANES
from ..engines.fused.steps import compile_steps
from ..law.swing_feedback import Settler
from ..law.symbols import entrywise, split, vector_of
from ..loop.batch import Batch
from ..loop.symbolic import CasadiOperations, column_of, entries_of
from ..numerics.arrays import Array
from ..robot.equations.nonsmooth import frozen
from .problem import Problem

NOISE_PERIODS = 251
"""A rollout's noise repeats after this many periods."""

CORRECTION_WEIGHT = 0.02
"""On the square of a correction, in natural sizes. The error's weight is 1."""

SAFE_TRAVEL = 0.8
"""A joint that uses more than this share of its travel to a stop adds to the cost."""

_BYTES = 8 * LANES
"""Of one row of a block."""


class State(NamedTuple):
    """The parts of a rollout's state, in order.

    Attributes:
        in_flight: the last commands, oldest first. One more is kept than the delay.
        acting: the commands that reach the drives in this period.
        has_arrived, has_failed: 1 once the error has been small; or has strayed or reached a stop.
        periods: until it arrived.
    """

    error: Array
    filter: Array
    corrections: Array
    in_flight: Array
    lags: Array
    acting: Array
    cost: Array
    has_arrived: Array
    has_failed: Array
    periods: Array


class Outcome(NamedTuple):
    """For each rollout: its cost, whether it arrived with no failure before, and when, in s."""

    costs: Array
    succeeded: Array
    failed: Array
    seconds: Array


class SwingRollouts:
    """Rolls out batches of a problem. A batch holds a multiple of `LANES` starts."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        feedback = problem.feedback
        channel = problem.system.channel
        states, commands = len(problem.rest), len(problem.rest_commands)
        past = feedback.reflexes.past * commands
        self._sizes = [states, states, past, past, len(channel.lagging), commands, 1, 1, 1, 1]
        self._gain_size = commands * feedback.columns
        self._trained = commands + self._gain_size
        self._xp: Any = CasadiOperations(lambda limit: limit)

        self._state = ca.SX.sym("z", sum(self._sizes))
        self._varied = problem.system.varied(problem.variants(8, np.random.default_rng(0)))
        self._factors = ca.SX.sym("p", len(self._varied) + len(channel.readings))
        values, self._noise = split(entries_of(self._factors), [len(self._varied), len(channel.C)])
        self._build = channel.parameters.with_symbols(self._varied, list(values))
        functions = [*self._tracking(), *self._physics(), self._settling()]
        steps = compile_steps(functions, sum(self._sizes))
        self._rows = steps.state_rows
        self._track, self._track_back, self._move, self._move_back, self._settle = steps.calls

    def track(self, batch: Batch, rows: Array, weights: Array, target: Array) -> Outcome:
        """Track a path that has one of `rows` for each period.

        Each period's cost is multiplied by its entry of `weights`. A rollout has arrived where
        Σ target error² is below 1.
        """
        return self._run(self._track, batch, self._shared(rows, weights, target))

    def settle(self, batch: Batch, law: Settler, periods: int) -> Outcome:
        """Settle until a swing may begin. Its cost counts only until then."""
        shared = np.concatenate(law)
        return self._run(self._settle, batch, np.broadcast_to(shared, (periods, len(shared))))

    def gradients(self, batch: Batch, rows: Array, weights: Array) -> tuple[Array, Array]:
        """Return each cost of `track`, and its gradient by each period's commands and gain.

        The gradients are shaped (periods, commands and gain, rollouts).
        """
        shared = self._shared(rows, weights, np.zeros(len(self.problem.rest)))
        substeps = self.problem.system.substeps
        stride = self._rows * _BYTES
        stored = np.empty((len(rows) * (1 + substeps) + 1, self._rows, LANES))
        costs, gradients = [], []
        for block in _blocks(batch):
            stored[0], factors = self._first(block)
            periods = _addresses(factors, shared)
            here = stored.ctypes.data
            for factors_now, shared_now in periods:
                self._track(here, here + stride, 0, factors_now, shared_now)
                here += stride
                for _ in range(substeps):
                    self._move(here, here + stride, 0, factors_now, 0)
                    here += stride
            costs.append(self._parts(stored[-1]).cost[:, 0].copy())

            adjoint = np.zeros((self._rows, LANES))
            self._parts(adjoint).cost[:] = 1
            gradient = np.empty((len(rows), self._trained, LANES))
            back, place = adjoint.ctypes.data, gradient.ctypes.data + gradient.nbytes
            for factors_now, shared_now in reversed(periods):
                for _ in range(substeps):
                    here -= stride
                    self._move_back(here, back, 0, factors_now, 0)
                here -= stride
                place -= self._trained * _BYTES
                self._track_back(here, back, place, factors_now, shared_now)
            gradients.append(gradient)
        return np.concatenate(costs), np.concatenate(gradients, axis=-1)

    # Running

    def _run(self, law: Callable[..., None], batch: Batch, shared: Array) -> Outcome:
        """Return what becomes of each start. A block ends once each has arrived or failed."""
        substeps = range(self.problem.system.substeps)
        ends = []
        for block in _blocks(batch):
            state, factors = self._first(block)
            parts = self._parts(state)
            here = state.ctypes.data
            for period, (factors_now, shared_now) in enumerate(_addresses(factors, shared)):
                law(here, here, 0, factors_now, shared_now)
                for _ in substeps:
                    self._move(here, here, 0, factors_now, 0)
                if period % 32 == 0 and (parts.has_arrived + parts.has_failed).all():
                    break
            ends.append(state)

        parts = self._parts(np.hstack(ends))
        failed = parts.has_failed[:, 0] > 0
        succeeded = (parts.has_arrived[:, 0] > 0) & ~failed
        seconds = self.problem.system.period * parts.periods[:, 0]
        return Outcome(parts.cost[:, 0], succeeded, failed, seconds)

    def _first(self, block: Batch) -> tuple[Array, Array]:
        """Return a block's first state, and its factors with the noise of each period."""
        problem = self.problem
        channel = problem.system.channel
        state = np.zeros((self._rows, LANES))
        parts = self._parts(state)
        positions, velocities = problem.robot.split(block.starts)
        parts.error[:] = block.starts
        offsets = channel.offsets(block.builds)[:, : problem.joints]
        parts.filter[:] = np.hstack(
            [positions + offsets - problem.system.period * velocities, velocities]
        )
        parts.in_flight[:] = np.tile(problem.rest_commands, problem.feedback.reflexes.past)
        parts.lags[:] = problem.rest_commands[channel.lagging]

        periods = NOISE_PERIODS if channel.noise.any() else 1
        noise = np.random.default_rng(0).standard_normal((periods, len(channel.readings), LANES))
        constant = np.tile(np.asarray(block.builds)[:, self._varied].T, (periods, 1, 1))
        return state, np.ascontiguousarray(np.concatenate([constant, noise], axis=1))

    def _parts(self, state: Array) -> State:
        """Return views of the parts of a block's state, each with a row for each rollout."""
        return State(*split(state.T, self._sizes))

    def _shared(self, rows: Array, weights: Array, target: Array) -> Array:
        """Return what the tracking step is given in each period."""
        return np.ascontiguousarray(
            np.column_stack([rows, weights, np.tile(target, (len(rows), 1))])
        )

    # Graphs

    def _tracking(self) -> list[ca.Function]:
        """Return the law's step along a path, and its adjoint."""
        problem, xp = self.problem, self._xp
        feedback = problem.feedback
        states = len(problem.rest)
        shared = ca.SX.sym("shared", 2 * states + self._trained + 1)
        row, weight, target = split(entries_of(shared), [states + self._trained, 1, states])
        on_path, base, gain = feedback.split_row(row)

        old, state, filter_memory = self._observed()
        off_path = xp.wrap(state - on_path, feedback.wraps)
        correction = feedback.correct(gain, off_path, old.corrections, xp)
        new = self._commanded(old, state, base, correction)._replace(filter=filter_memory)

        true_error = xp.wrap(old.error - on_path, feedback.wraps)
        cost = weight * _size(problem.weights, true_error)
        cost = cost + CORRECTION_WEIGHT * _size(problem.natural.effort**-2.0, correction)
        has_strayed = xp.less(1, _size(problem.stray_weights, true_error))
        is_small = xp.less(_size(target, xp.wrap(old.error, feedback.wraps)), 1)
        new = self._judged(new, is_small, has_strayed)
        new = new._replace(cost=old.cost + cost + self._near_stops(old.error))
        return self._with_adjoint(new, shared, shared[states : states + self._trained])

    def _settling(self) -> ca.Function:
        """Return the law's step while it settles."""
        problem, xp = self.problem, self._xp
        feedback = problem.feedback
        sizes = [self._gain_size, self._gain_size, len(problem.rest), problem.joints]
        shared = ca.SX.sym("shared", sum(sizes))
        law = Settler(*split(entries_of(shared), sizes))

        old, state, filter_memory = self._observed()
        off_rest = xp.wrap(state - problem.rest, feedback.wraps)
        correction = feedback.settle(law, off_rest, old.corrections, xp)
        new = self._commanded(old, state, problem.rest_commands, correction)
        size = _size(problem.rest_weights, off_rest)
        new = self._judged(new._replace(filter=filter_memory), xp.less(size, 1), np.zeros(1))

        # This tells a law that would soon have settled from one that never will.
        cost = (1 - old.has_arrived) * (1 + size / (size + 30) + size / (size + 1000))
        return self._with_adjoint(new._replace(cost=old.cost + cost), shared, None)[0]

    def _physics(self) -> list[ca.Function]:
        """Return one physics step, and its adjoint."""
        system = self.problem.system
        old = State(*split(entries_of(self._state), self._sizes))
        values = self._factors[: len(self._varied)]
        error = system.graph(self._varied)(column_of(old.error), column_of(old.acting), values, 0)
        return self._with_adjoint(old._replace(error=entries_of(error)), ca.SX(0, 1), None)

    def _observed(self) -> tuple[State, Array, Array]:
        """Return the state's symbols, the robot's state as the law sees it, and its next filter."""
        channel = self.problem.system.channel
        old = State(*split(entries_of(self._state), self._sizes))
        mistakes = channel.offsets(self._build, self._xp) + channel.noise * self._noise
        readings = channel.read(old.error, mistakes, self._xp)
        rounding = channel.counted(readings, lambda counts: entrywise(ca.floor, counts)) - readings
        readings = readings + entrywise(frozen, rounding)
        return old, *self.problem.feedback.observe(old.filter, readings, self._xp)

    def _commanded(self, old: State, state: Array, base: Array, correction: Array) -> State:
        """Return the state with this command sent, and with the one that now reaches the drives."""
        xp = self._xp
        system = self.problem.system
        command = self.problem.feedback.limited(base + correction, state, xp)
        count = len(command)
        in_flight = xp.join([old.in_flight, command])
        due = [in_flight[:count], in_flight[count : 2 * count]]
        acting, lags = system.channel.pass_on(due, old.lags, system.channel.timing(self._build), xp)
        return old._replace(
            corrections=xp.join([old.corrections, command - base])[count:],
            in_flight=in_flight[count:],
            acting=system.channel.within_speed_limits(old.error, acting, xp),
            lags=lags,
        )

    def _judged(self, state: State, is_small: Array, has_strayed: Array) -> State:
        """Return the state with its flags and its count of periods moved on."""
        xp = self._xp
        lowest, highest = np.clip(self.problem.robot.stops, -1e30, 1e30)
        is_outside = 1 - xp.less(lowest, state.error) * xp.less(state.error, highest)
        failures = xp.join([has_strayed, is_outside])
        has_failed = xp.less(np.full(1, 0.5), xp.linear(np.ones((1, len(failures))), failures))
        is_open = (1 - state.has_arrived) * (1 - state.has_failed)
        return state._replace(
            has_arrived=state.has_arrived + is_open * is_small,
            has_failed=state.has_failed + is_open * has_failed,
            periods=state.periods + 1 - state.has_arrived,
        )

    def _near_stops(self, errors: Array) -> Array:
        """Return the cost of the joints that are near a stop."""
        cost = ca.SX(0)
        for error, signal in zip(errors, self.problem.feedback.states, strict=True):
            for stop in filter(np.isfinite, signal.bounds):
                excess = (error / stop - SAFE_TRAVEL) / (1 - SAFE_TRAVEL)
                cost += (excess > 0) * excess**2
        return vector_of([cost])

    def _with_adjoint(self, new: State, shared: Any, trained: Any) -> list[ca.Function]:
        """Return a step to this state, and the adjoint that gives its gradient by `trained` too."""
        following = ca.cse(ca.densify(column_of(np.concatenate(new))))
        adjoint = ca.SX.sym("adjoint", self._state.numel())
        inputs = [self._state, adjoint, ca.SX(0, 1), self._factors, shared]
        variables = [self._state] if trained is None else [self._state, trained]
        pulled_back = ca.jtimes(following, ca.vertcat(*variables), adjoint, True)
        ends = np.cumsum([0, *(each.numel() for each in variables)]).tolist()
        outputs = ca.vertsplit(ca.densify(pulled_back), ends)
        return [ca.Function("step", inputs, [following]), ca.Function("back", inputs, outputs)]


def _size(weights: Array, error: Array) -> Array:
    """Return the weighted sum of an error's squares, as a vector of one entry."""
    return vector_of([ca.sum1(column_of(weights * error * error))])


def _blocks(batch: Batch) -> list[Batch]:
    """Return a batch in blocks."""
    return [batch[first : first + LANES] for first in range(0, len(batch), LANES)]


def _addresses(factors: Array, shared: Array) -> list[tuple[int, int]]:
    """Return for each period the address of its factors, and that of its row of `shared`."""
    periods = np.arange(len(shared))
    of_factors = factors.ctypes.data + factors.strides[0] * (periods % len(factors))
    of_shared = shared.ctypes.data + shared.strides[0] * periods
    return list(zip(of_factors.tolist(), of_shared.tolist(), strict=True))
