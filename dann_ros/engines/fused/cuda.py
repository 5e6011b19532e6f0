"""The fused CUDA engine (numba-cuda): the CPU engine's tapes, one rollout to a thread."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import cuda

from ...loop.loop import Loop
from ...loop.starts import Batch
from ...numerics.arrays import Array
from ..engine import Outcome, Run
from .cuda_source import kernels
from .program import Program

THREADS = 64
FRAME_BYTES = 2**29
"""The most device memory that trajectories take at once; larger batches go in chunks."""


class CudaEngine:
    """Keeps each rollout's trajectory in device memory for its adjoint, and sums the gradients there."""

    name = "fused cuda"

    def __init__(self, loop: Loop, precision: str = "float32", device: int = 0) -> None:
        self.loop, self.dtype, self.device = loop, np.dtype(precision), device
        self._compiled: dict[bool, tuple[Program, Any, Any]] = {}

    def _kernels(self, varied: bool) -> tuple[Program, Any, Any]:
        if varied not in self._compiled:
            program = Program(self.loop, varied)
            rollouts, reduce = kernels(program, self.dtype.type)
            self._compiled[varied] = program, cuda.jit(rollouts), cuda.jit(reduce)
        return self._compiled[varied]

    def _columns(self, rows: Array) -> Any:
        return cuda.to_device(np.ascontiguousarray(rows.T, self.dtype))

    def roll(self, batch: Batch, run: Run, gradient: bool = False) -> Outcome:
        cuda.select_device(self.device)
        program, rollouts, reduce = self._kernels(batch.factors is not None)
        kept = run.horizon * program.phases + 1 if gradient else 1
        chunk = min(len(batch), max(1, FRAME_BYTES // (kept * program.rows * self.dtype.itemsize)))
        tail = np.zeros((1, 1)) if run.tail is None else np.ascontiguousarray(run.tail)
        bounds = np.array([run.cap, run.settle**2, run.escape**2])
        fixed = [
            cuda.to_device(array)
            for array in (
                program.shared(run, self.dtype),
                program.residual_weights,
                tail,
                bounds,
            )
        ]
        frames, adjoints, results = (
            cuda.device_array((*shape, chunk), self.dtype)
            for shape in ((kept, program.rows), (program.rows,), (run.K.size + program.rows,))
        )
        totals = cuda.to_device(np.zeros(run.K.size + tail.size))
        costs, steps = (
            cuda.device_array(len(batch), np.float64),
            cuda.device_array(len(batch), np.int64),
        )
        for first in range(0, len(batch), chunk):
            part = batch[first : first + chunk]
            starts = self._columns(self.loop.with_memory(part.starts))
            factors = (
                starts if part.factors is None else self._columns(part.factors)
            )  # Unread, but it cannot be empty.
            launch = rollouts[-(-len(part) // THREADS), THREADS]
            launch(
                starts,
                factors,
                *fixed,
                run.horizon,
                frames,
                adjoints,
                results,
                costs[first:],
                steps[first:],
            )
            if gradient:
                reduce[-(-totals.size // THREADS), THREADS](results, len(part), len(tail), totals)
        slopes, ends = np.split(totals.copy_to_host(), [run.K.size])
        return Outcome(
            costs.copy_to_host(),
            slopes.reshape(run.K.shape),
            int(steps.copy_to_host().sum()),
            ends.reshape(tail.shape),
        )
