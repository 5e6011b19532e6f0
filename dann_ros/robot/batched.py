"""Calling a CasADi function on a batch of NumPy rows."""

from __future__ import annotations

import threading
from typing import Any

import casadi as ca
import numpy as np

from ..numerics.arrays import Array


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
