"""The fused CUDA engine, on numba-cuda: the CPU engine's tapes, with one rollout to a thread."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numba import cuda

from ...loop.loop import Loop
from ...loop.starts import Batch
from ...numerics.arrays import Array
from ..engine import Outcome, Run
from .cuda_source import kernels
from .program import Program

THREADS = 64
"""The threads in one CUDA block."""
TRAJECTORY_BYTES = 2**29
"""The most device memory that stored states take at once. Larger batches run in chunks."""


class _CompiledProgram(NamedTuple):
    """A program and its two kernels; see `cuda_source.kernels`."""

    program: Program
    rollout_kernel: Any
    sum_kernel: Any


class CudaEngine:
    """Rolls batches out on a GPU, which also stores the trajectories and sums the gradients."""

    name = "fused cuda"

    def __init__(self, loop: Loop, precision: str = "float32", device: int = 0) -> None:
        self.loop = loop
        self.dtype = np.dtype(precision)
        self.device = device
        self._compiled: dict[bool, _CompiledProgram] = {}

    def roll(self, batch: Batch, run: Run, gradient: bool = False) -> Outcome:
        """Return the cost of each start, and with `gradient` the gradient of their sum by K."""
        cuda.select_device(self.device)
        program, rollout_kernel, sum_kernel = self._compile(varied=batch.factors is not None)

        stored_states = run.horizon * program.phases + 1 if gradient else 1
        rollout_bytes = stored_states * program.rows * self.dtype.itemsize
        chunk_size = min(len(batch), max(1, TRAJECTORY_BYTES // rollout_bytes))

        tail = np.zeros((1, 1)) if run.tail is None else np.ascontiguousarray(run.tail)
        constants = self._upload_constants(program, run, tail)
        states = cuda.device_array((stored_states, program.rows, chunk_size), self.dtype)
        adjoints = cuda.device_array((program.rows, chunk_size), self.dtype)
        results = cuda.device_array((run.K.size + program.rows, chunk_size), self.dtype)
        totals = cuda.to_device(np.zeros(run.K.size + tail.size))
        costs = cuda.device_array(len(batch), np.float64)
        steps = cuda.device_array(len(batch), np.int64)

        for first in range(0, len(batch), chunk_size):
            chunk = batch[first : first + chunk_size]
            starts = self._upload_transposed(program.first_states(chunk))
            if chunk.factors is None:
                factors = starts  # The kernel does not read it, but it cannot be empty.
            else:
                factors = self._upload_transposed(chunk.factors)

            _with_threads(rollout_kernel, len(chunk))(
                starts,
                factors,
                *constants,
                run.horizon,
                states,
                adjoints,
                results,
                costs[first:],
                steps[first:],
            )
            if gradient:
                _with_threads(sum_kernel, totals.size)(results, len(chunk), len(tail), totals)

        gradient_sum, ends = np.split(totals.copy_to_host(), [run.K.size])
        return Outcome(
            costs=costs.copy_to_host(),
            gradient=gradient_sum.reshape(run.K.shape),
            steps=int(steps.copy_to_host().sum()),
            ends=ends.reshape(tail.shape),
        )

    def _compile(self, varied: bool) -> _CompiledProgram:
        """Return the kernels for a varied or a nominal system, creating them on first use."""
        if varied not in self._compiled:
            program = Program(self.loop, varied)
            roll_out, sum_results = kernels(program, self.dtype.type)
            compiled = _CompiledProgram(program, cuda.jit(roll_out), cuda.jit(sum_results))
            self._compiled[varied] = compiled
        return self._compiled[varied]

    def _upload_constants(self, program: Program, run: Run, tail: Array) -> list[Any]:
        """Return the kernel's `shared`, `weights`, `tail` and `thresholds` as device arrays."""
        thresholds = np.array([run.cap, run.settle**2, run.escape**2])
        arrays = (program.shared(run, self.dtype), program.residual_weights, tail, thresholds)
        return [cuda.to_device(array) for array in arrays]

    def _upload_transposed(self, values: Array) -> Any:
        """Return values shaped (rollouts, rows) as a device array shaped (rows, rollouts)."""
        return cuda.to_device(np.ascontiguousarray(values.T, self.dtype))


def _with_threads(kernel: Any, count: int) -> Any:
    """Return the kernel, set to launch with enough blocks for `count` threads."""
    return kernel[math.ceil(count / THREADS), THREADS]
