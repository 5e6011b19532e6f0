"""The fused CUDA engine: the CPU engine's tapes, with one rollout to a thread."""

from __future__ import annotations

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from ...loop.batch import Batch
from ...loop.loop import Loop
from ..engine import GROUP, Outcome, Run
from .cuda_source import cuda_source
from .gpu import Buffer, Gpu, open_gpu
from .nvrtc import machine_code
from .program import Program

TRAJECTORY_BYTES = 2**32
"""The most device memory that stored states take, and half of what is free. More runs in chunks."""

SUMMING_THREADS = 2**14
"""About how many threads share the sums over the rollouts."""


class _Kernels(NamedTuple):
    """A program, and its two kernels in `rollouts.cu`."""

    program: Program
    roll_out: Any
    sum_results: Any


class CudaEngine:
    """Rolls batches out on a GPU. A batch stays there for as long as it is the one in use."""

    name = "fused cuda"

    def __init__(self, loop: Loop, precision: str = "float32", device: int = 0) -> None:
        self.loop = loop
        self.dtype = np.dtype(precision)
        self.device = device
        self._kernels: dict[tuple[int, ...] | None, _Kernels] = {}
        self._buffers: defaultdict[str, Buffer] = defaultdict(Buffer)
        self._batch: Batch | None = None
        self._batch_addresses = [0, 0]

    def roll(self, batch: Batch, run: Run, gradient: bool = False) -> Outcome:
        """Return the cost of each start, and with `gradient` the gradient of their sum by K."""
        gpu = open_gpu(self.device)
        gpu.enter()
        program, roll_out, sum_results = self._load(gpu, self.loop.varied(batch))
        buffers = self._buffers
        total = len(batch)
        tail = np.empty((0, 0)) if run.tail is None else run.tail

        # A rollout stores the state before each phase, for its adjoint.
        stored_bytes = gradient * run.horizon * program.phases * program.rows * self.dtype.itemsize
        chunk = self._chunk_size(gpu, total, stored_bytes)
        results = buffers["results"].reserve(
            chunk * (run.K.size + program.rows) * self.dtype.itemsize
        )
        thresholds = [run.cap, run.settle**2, run.escape**2]
        limits = np.concatenate([thresholds, program.residual_weights, tail.ravel()])
        arrays = [
            *self._resident(program, batch),
            buffers["shared"].upload(program.shared(run, self.dtype), self.dtype),
            buffers["limits"].upload(limits, np.float64),
            buffers["trajectory"].reserve(chunk * stored_bytes) if gradient else 0,
            results,
            buffers["outcomes"].reserve(2 * total * 8),
        ]

        group = total if run.gains is None else GROUP
        entries = run.K.size + tail.size
        parts = max(1, min(SUMMING_THREADS // entries, chunk))
        totals = buffers["totals"].reserve(entries * parts * 8)
        for first in range(0, total, chunk):
            count = min(chunk, total - first)
            sizes = [first, count, total, run.horizon, len(tail), group]
            gpu.launch(roll_out, count, [*arrays, *sizes])
            if gradient:
                arguments = [results, totals, first, count, parts, len(tail)]
                gpu.launch(sum_results, entries * parts, arguments)

        costs, periods = buffers["outcomes"].download(2, total)
        sums = (
            buffers["totals"].download(entries, parts).sum(axis=1)
            if gradient
            else np.zeros(entries)
        )
        return Outcome(
            costs=costs,
            gradient=sums[: run.K.size].reshape(run.K.shape),
            steps=int(periods.sum()),
            ends=sums[run.K.size :].reshape(tail.shape),
        )

    def _load(self, gpu: Gpu, varied: tuple[int, ...] | None) -> _Kernels:
        """Return the kernels for a varied or a nominal system, compiling them on first use."""
        if varied not in self._kernels:
            program = Program(self.loop, varied)
            code = machine_code(cuda_source(program, self.dtype == "float32"), gpu.capability)
            kernels = [gpu.kernel(code, name) for name in ("roll_out", "sum_results")]
            self._kernels[varied] = _Kernels(program, *kernels)
        return self._kernels[varied]

    def _resident(self, program: Program, batch: Batch) -> list[int]:
        """Return the addresses of a batch's starts and factors, after copying them if need be."""
        if batch is not self._batch:
            self._batch = None
            with np.errstate(over="ignore"):
                starts = self._buffers["starts"].upload(program.first_states(batch).T, self.dtype)
            factors = 0
            if program.factor_rows:
                factors = self._buffers["factors"].upload(program.parameters(batch).T, self.dtype)
            self._batch, self._batch_addresses = batch, [starts, factors]
        return self._batch_addresses

    def _chunk_size(self, gpu: Gpu, rollouts: int, stored_bytes: int) -> int:
        """Return how many rollouts run at once, where each stores this much."""
        held = self._buffers["trajectory"].size
        if rollouts * stored_bytes <= held:
            return rollouts
        room = max(held, min(TRAJECTORY_BYTES, (held + gpu.free_bytes()) // 2))
        return min(rollouts, max(1, room // stored_bytes))
