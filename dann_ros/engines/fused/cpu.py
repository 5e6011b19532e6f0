"""The fused CPU engine: compiled tapes, run over blocks of rollouts on threads."""

from __future__ import annotations

import math
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np

from ...loop.loop import Loop
from ...loop.starts import Batch
from ...numerics.arrays import Array
from ..engine import Outcome, Run
from . import native
from .program import Program
from .vectorize import LANES, frame_rows

TAPE_BYTES = 16 * 2**20
"""How much of a block's trajectory a thread keeps for the adjoint before it turns to checkpoints."""

_local = threading.local()


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Threads do not survive a fork, so each process has its own pools."""
    return ThreadPoolExecutor(threads, "dann-rollouts")


def _workspace(size: int) -> int:
    """Return the address of this thread's scratch memory, aligned to a cache line."""
    if getattr(_local, "size", 0) < size:
        _local.memory, _local.size = np.empty(size + 64, np.uint8), size
        _local.address = -(-_local.memory.ctypes.data // 64) * 64
    return int(_local.address)


class FusedEngine:
    """Gives the same numbers on any number of threads."""

    name = "fused"

    def __init__(self, loop: Loop, precision: str = "float32", threads: int = 1) -> None:
        self.loop, self.dtype, self.threads = loop, np.dtype(precision), threads
        self._driver = native.load_driver(precision == "float32")
        self._weights = loop.residual_weights.astype(self.dtype)
        self._programs: dict[bool, tuple[Program, Array, int]] = {}
        self._packed: tuple[Batch, Array, Array] | None = None

    def _program(self, varied: bool) -> tuple[Program, Array, int]:
        if varied not in self._programs:
            program = Program(self.loop, varied)
            addresses = np.array(
                native.load_tapes(program.tapes, program.rows, self.dtype == "float32"), np.int64
            )
            self._programs[varied] = program, addresses, frame_rows(program.tapes, program.rows)
        return self._programs[varied]

    def _blocks(self, rows: Array) -> Array:
        """Lay rows out as blocks, filling the last with copies of the last row."""
        padded = np.empty((-(-len(rows) // LANES) * LANES, rows.shape[1]), self.dtype)
        padded[: len(rows)], padded[len(rows) :] = rows, rows[-1]
        return np.ascontiguousarray(
            padded.reshape(len(padded) // LANES, LANES, -1).transpose(0, 2, 1)
        )

    def roll(self, batch: Batch, run: Run, gradient: bool = False) -> Outcome:
        program, tapes, rows = self._program(batch.factors is not None)
        if self._packed is None or self._packed[0] is not batch:
            starts = self._blocks(self.loop.with_memory(batch.starts))
            self._packed = (
                batch,
                starts,
                starts[:, :0] if batch.factors is None else self._blocks(batch.factors),
            )
        _, starts, factors = self._packed
        blocks, n, entries = len(starts), starts.shape[1], run.K.size if gradient else 0
        row_bytes = LANES * self.dtype.itemsize
        span = max(
            TAPE_BYTES // (rows * program.phases * row_bytes),
            math.isqrt(run.horizon // program.phases),
            1,
        )
        span = min(span, run.horizon) if gradient else run.horizon
        frames = span * program.phases + 2 + run.horizon // span if gradient else 1
        scratch = (2 + entries + rows * (2 + frames)) * row_bytes

        shared = program.shared(run, self.dtype)
        tail = np.empty((0, 0)) if run.tail is None else np.ascontiguousarray(run.tail)
        sizes = [len(batch), n, rows, factors.shape[1], entries, program.phases, run.horizon, span]
        costs, steps = np.zeros(blocks * LANES), np.zeros(blocks, np.int64)
        gradients = np.zeros((blocks if gradient else 1, run.K.size + tail.size))
        inputs = [
            np.array([*sizes, shared.shape[1], len(tail)], np.int64),
            np.array([run.cap, run.settle**2, run.escape**2]),
            tapes,
            np.zeros(1, np.int64),
            starts,
            factors,
            shared,
            program.residual_weights.astype(self.dtype),
            tail,
        ]
        arrays = [*inputs, costs, gradients, steps]
        addresses = [array.ctypes.data for array in arrays]

        def work(_alive: list[Array]) -> None:
            """Holds the arrays, so that an interrupt in the caller cannot free them under a running thread."""
            self._driver(*addresses[: len(inputs)], _workspace(scratch), *addresses[len(inputs) :])

        helpers = [
            _pool(self.threads - 1, os.getpid()).submit(work, arrays)
            for _ in range(min(self.threads, blocks) - 1)
        ]
        work(arrays)
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        total = gradients.sum(axis=0)
        slopes, ends = (
            total[: run.K.size].reshape(run.K.shape),
            total[run.K.size :].reshape(tail.shape),
        )
        return Outcome(costs[: len(batch)], slopes, int(steps.sum()), ends)
