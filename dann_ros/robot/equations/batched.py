"""A step of (errors, commands, parameters): on a batch of NumPy rows, and linearized."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from ...numerics.arrays import Array


class BatchedFunction:
    """A function of vectors with one dense result, applied to each row of its arguments.

    It goes through CasADi's buffers, since converting the arrays would take most of the time.
    """

    def __init__(self, function: ca.Function) -> None:
        self._function = function
        self._mapped: dict[tuple[int, int], Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._function,)  # Buffers cannot be sent to a worker.

    def __call__(self, *arguments: Array) -> Array:
        """Return the results, shaped (rows, entries), for arguments that are shaped so too."""
        rows = len(arguments[0])
        key = (threading.get_ident(), rows)
        if key not in self._mapped:
            self._mapped[key] = self._function.map(rows).buffer()
        buffer, evaluate = self._mapped[key]

        contiguous = [np.ascontiguousarray(argument, dtype=float) for argument in arguments]
        results = np.empty((rows, self._function.numel_out(0)))
        for index, argument in enumerate(contiguous):
            buffer.set_arg(index, argument.data)
        buffer.set_res(0, results.data)
        evaluate()
        return results


def held_over(graph: ca.Function, substeps: int, dt: float) -> BatchedFunction:
    """Return `substeps` steps of a `System.graph`, through which the commands are held."""
    error, command, values = (ca.MX.sym("x", graph.numel_in(index)) for index in range(3))
    next_error = error
    for _ in range(substeps):
        next_error = graph(next_error, command, values, dt)
    return BatchedFunction(ca.Function("period", [error, command, values], [next_error]))


def slopes(
    step: Callable[[Array, Array, Array], Array], states: int, inputs: int, values: Array
) -> tuple[Array, Array]:
    """Return A and B of a batched step at these parameters' values, by central differences."""
    size = states + inputs
    nudge = 1e-6
    nudges = nudge * np.vstack([np.eye(size), -np.eye(size)])
    responses = step(nudges[:, :states], nudges[:, states:], np.tile(values, (2 * size, 1)))
    jacobian = (responses[:size] - responses[size:]).T / (2 * nudge)
    return jacobian[:, :states], jacobian[:, states:]
