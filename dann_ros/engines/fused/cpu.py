"""The fused CPU engine: compiled tapes, run over blocks of rollouts on threads."""

from __future__ import annotations

import math
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import NamedTuple

import numpy as np

from ...loop.batch import Batch
from ...loop.loop import Loop
from ...numerics.arrays import Array
from ..engine import Outcome, Run
from . import native
from .layout import LANES, Sizes, scratch_rows
from .program import Program
from .vectorize import stored_state_rows

TRAJECTORY_BYTES = 16 * 2**20
"""How much of a block's trajectory a thread stores for the adjoint before it uses checkpoints."""

_CACHE_LINE_BYTES = 64

_thread_local = threading.local()


class _LoadedProgram(NamedTuple):
    """A program, the addresses of its compiled tapes, and the rows that one stored state takes."""

    program: Program
    tape_addresses: Array
    state_rows: int


class _BlockedBatch(NamedTuple):
    """A batch, with its starts and its factors shaped (blocks, rows, lanes)."""

    batch: Batch
    starts: Array
    factors: Array


class FusedEngine:
    """Rolls batches out in machine code. The results are the same on any number of threads."""

    name = "fused"

    def __init__(self, loop: Loop, precision: str = "float32", threads: int = 1) -> None:
        self.loop = loop
        self.dtype = np.dtype(precision)
        self.threads = threads

        self._driver = native.load_driver(single=precision == "float32")
        self._programs: dict[tuple[int, ...] | None, _LoadedProgram] = {}
        self._last_batch: _BlockedBatch | None = None

    def roll(self, batch: Batch, run: Run, gradient: bool = False) -> Outcome:
        """Return the cost of each start, and with `gradient` the gradient of their sum by K."""
        program, tape_addresses, state_rows = self._load_program(self.loop.varied(batch))
        _, starts, factors = self._in_blocks(program, batch)
        shared = program.shared(run, self.dtype)
        tail = np.empty((0, 0)) if run.tail is None else np.ascontiguousarray(run.tail)

        if gradient:
            segment = self._segment_length(run.horizon, program.phases, state_rows)
        else:
            segment = run.horizon
        sizes = Sizes(
            rollouts=len(batch),
            error_rows=starts.shape[1],
            state_rows=state_rows,
            factor_rows=factors.shape[1],
            gradient_rows=run.K.size if gradient else 0,
            phases=program.phases,
            horizon=run.horizon,
            segment=segment,
            shared_count=program.shared_count,
            shared_stride=0 if run.gains is None else shared[0].size,
            tail_rows=len(tail),
        )

        # `driver.run_blocks` describes these arrays.
        thresholds = np.array([run.cap, run.settle**2, run.escape**2])
        next_block = np.zeros(1, np.int64)
        inputs = [
            np.array(sizes, np.int64),
            thresholds,
            tape_addresses,
            next_block,
            starts,
            factors,
            shared,
            program.residual_weights.astype(self.dtype),
            tail,
        ]
        blocks = len(starts)
        costs = np.zeros(blocks * LANES)
        sums = np.zeros((blocks if gradient else 1, run.K.size + tail.size))
        steps = np.zeros(blocks, np.int64)

        scratch_bytes = scratch_rows(sizes) * LANES * self.dtype.itemsize
        self._run_driver(inputs, [costs, sums, steps], scratch_bytes, blocks)

        total = sums.sum(axis=0)
        return Outcome(
            costs=costs[: len(batch)],
            gradient=total[: run.K.size].reshape(run.K.shape),
            steps=int(steps.sum()),
            ends=total[run.K.size :].reshape(tail.shape),
        )

    def _load_program(self, varied: tuple[int, ...] | None) -> _LoadedProgram:
        """Return the program for a varied or a nominal system, compiling it on first use."""
        if varied not in self._programs:
            program = Program(self.loop, varied)
            single = self.dtype == "float32"
            addresses = np.array(native.load_tapes(program.tapes, program.rows, single), np.int64)
            state_rows = stored_state_rows(program.tapes, program.rows)
            self._programs[varied] = _LoadedProgram(program, addresses, state_rows)
        return self._programs[varied]

    def _in_blocks(self, program: Program, batch: Batch) -> _BlockedBatch:
        """Return the batch in the driver's layout. The last one is kept, as it is often reused."""
        if self._last_batch is None or self._last_batch.batch is not batch:
            starts = _to_blocks(program.first_states(batch), self.dtype)
            factors = starts[:, :0]
            if program.factor_rows:
                factors = _to_blocks(program.parameters(batch), self.dtype)
            self._last_batch = _BlockedBatch(batch, starts, factors)
        return self._last_batch

    def _segment_length(self, horizon: int, phases: int, state_rows: int) -> int:
        """Return the number of periods from one checkpoint to the next.

        That is as many as fit in `TRAJECTORY_BYTES`, but at least √(horizon / phases), where a
        segment and the checkpoints together take the least memory.
        """
        period_bytes = state_rows * phases * LANES * self.dtype.itemsize
        length = max(TRAJECTORY_BYTES // period_bytes, math.isqrt(horizon // phases), 1)
        return min(length, horizon)

    def _run_driver(
        self, inputs: list[Array], outputs: list[Array], scratch_bytes: int, blocks: int
    ) -> None:
        """Run the driver on this thread and on the pool's, until every block is done."""
        input_addresses = [array.ctypes.data for array in inputs]
        output_addresses = [array.ctypes.data for array in outputs]

        def work(_keep_alive: list[Array]) -> None:
            """Run the driver, holding the arrays so that an interrupted caller cannot free them."""
            self._driver(*input_addresses, _scratch_address(scratch_bytes), *output_addresses)

        arrays = inputs + outputs
        futures = []
        for _ in range(min(self.threads, blocks) - 1):
            pool = _thread_pool(self.threads - 1, os.getpid())
            futures.append(pool.submit(work, arrays))
        work(arrays)

        # Every block has been taken by now, so a job that has not started has nothing to do.
        for future in futures:
            if not future.cancel():
                future.result()


def _to_blocks(values: Array, dtype: np.dtype[np.generic]) -> Array:
    """Return values shaped (rollouts, rows) in the shape (blocks, rows, lanes).

    Copies of the last rollout fill the last block.
    """
    rollouts, rows = values.shape
    blocks = math.ceil(rollouts / LANES)

    padded = np.empty((blocks * LANES, rows), dtype)
    padded[:rollouts] = values
    padded[rollouts:] = values[-1]
    return np.ascontiguousarray(padded.reshape(blocks, LANES, -1).transpose(0, 2, 1))


@cache
def _thread_pool(threads: int, process_id: int) -> ThreadPoolExecutor:
    """Return a pool of this size. Threads do not survive a fork, so each process has its own."""
    return ThreadPoolExecutor(threads, "dann-rollouts")


def _scratch_address(size: int) -> int:
    """Return the address of `size` bytes that only this thread uses, aligned to a cache line."""
    if getattr(_thread_local, "size", 0) < size:
        memory = np.empty(size + _CACHE_LINE_BYTES, np.uint8)
        padding = -memory.ctypes.data % _CACHE_LINE_BYTES
        _thread_local.memory = memory
        _thread_local.size = size
        _thread_local.address = memory.ctypes.data + padding
    return int(_thread_local.address)
