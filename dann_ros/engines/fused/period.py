"""One period of a system's graph in machine code, for the simulators that NumPy steps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import casadi as ca
import numpy as np

from ...numerics.arrays import Array
from ...systems.base import System
from .layout import LANES
from .steps import compile_steps


class CompiledPeriod:
    """Takes rows of errors, commands and factors, and returns the errors a period later.

    Angles are not wrapped.
    """

    def __init__(self, graph: ca.Function, substeps: int, dt: float) -> None:
        """`graph` is a step of `dt` seconds, as `System.graph` gives it."""
        error, command, factors = (ca.SX.sym("x", graph.numel_in(index)) for index in range(3))
        (next_error,) = graph.call([error, command, factors, ca.SX(dt)], True, False)  # Inlined.
        unused = [ca.SX.sym("unused", 0) for _ in range(3)]
        arguments = [error, *unused[:2], ca.vertcat(command, factors), unused[2]]
        step = ca.Function("step", arguments, [ca.densify(next_error)], {"cse": True})
        (self._step,), self._state_rows = compile_steps([step], error.numel())
        self._substeps = substeps

    def __call__(self, errors: Array, commands: Array, factors: Array) -> Array:
        """Return the next errors, shaped as `errors`."""
        count, states = errors.shape
        blocks = math.ceil(count / LANES)

        # In a block, the state's rows are followed by those that are held through the period.
        first_factor = self._state_rows + commands.shape[1]
        by_rollout = np.zeros((blocks * LANES, first_factor + factors.shape[1]))
        by_rollout[:count, :states] = errors
        by_rollout[:count, self._state_rows : first_factor] = commands
        by_rollout[:count, first_factor:] = factors
        by_block = by_rollout.reshape(blocks, LANES, -1).transpose(0, 2, 1).copy()

        first_address = by_block.ctypes.data
        block_bytes, row_bytes, _ = by_block.strides
        for state in range(first_address, first_address + blocks * block_bytes, block_bytes):
            held = state + self._state_rows * row_bytes
            for _ in range(self._substeps):
                self._step(state, state, 0, held, 0)
        return np.asarray(by_block[:, :states].transpose(0, 2, 1).reshape(-1, states)[:count])


def compiled_period(system: System, varied: Sequence[int] = ()) -> CompiledPeriod:
    """Return a period of the system's graph, which takes the parameters in `varied`."""
    return _compiled(system.graph(varied), system.substeps, system.period / system.substeps)


_compiled = lru_cache(maxsize=8)(CompiledPeriod)
