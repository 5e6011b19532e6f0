"""What `device: auto` does: the CPU, until a job is large and a GPU is measured to be faster."""

from __future__ import annotations

import time
from collections.abc import Callable

from ..loop.batch import Batch
from .engine import Engine, Outcome, Run

LARGE_BATCH = 2048
"""Fewer rollouts than this would leave most of a GPU idle."""

OVERHEAD = 0.1
"""Trying the GPU may add this share to the time that large batches have taken on the CPU."""

_Kind = tuple[bool, bool, int]
"""Calls take about the same time for a step if they agree in: gradient, variants and batch size."""


class RacingEngine:
    """Runs each kind of call on whichever of two engines has been faster at it.

    Attributes:
        name: the GPU engine's, once that has won any kind of call.
    """

    def __init__(
        self,
        cpu: Engine,
        start_gpu: Callable[[], Engine | None],
        start_seconds: float,
        clock: Callable[[], float] = time.perf_counter,
    ) -> None:
        """`start_gpu` is called at most once. With its first batch, it takes `start_seconds`."""
        self.name = cpu.name
        self._cpu = cpu
        self._gpu: Engine | None = None
        self._start_gpu: Callable[[], Engine | None] | None = start_gpu
        self._unearned = start_seconds / OVERHEAD
        self._clock = clock
        self._on_cpu: dict[_Kind, float] = {}
        self._on_gpu: dict[_Kind, float] = {}

    def roll(self, batch: Batch, run: Run, gradient: bool = False) -> Outcome:
        """Return the outcome from one of the engines."""
        if len(batch) < LARGE_BATCH:
            return self._cpu.roll(batch, run, gradient)
        if self._start_gpu is not None and self._unearned <= 0:
            self._gpu, self._start_gpu = self._start_gpu(), None

        kind = (gradient, batch.builds is not None, len(batch).bit_length())
        if self._gpu is not None and kind in self._on_cpu:
            if kind not in self._on_gpu:
                self._gpu.roll(batch[:LARGE_BATCH], run, gradient)  # This one may compile.
                outcome, _, self._on_gpu[kind] = self._timed(self._gpu, batch, run, gradient)
                return outcome
            if self._on_gpu[kind] < self._on_cpu[kind]:
                outcome = self._gpu.roll(batch, run, gradient)
                self.name = self._gpu.name  # It changes if the GPU fails.
                return outcome

        outcome, seconds, pace = self._timed(self._cpu, batch, run, gradient)
        self._on_cpu[kind] = min(pace, self._on_cpu.get(kind, pace))
        self._unearned -= seconds
        return outcome

    def _timed(
        self, engine: Engine, batch: Batch, run: Run, gradient: bool
    ) -> tuple[Outcome, float, float]:
        """Return an engine's outcome, its seconds, and its seconds for each step."""
        began = self._clock()
        outcome = engine.roll(batch, run, gradient)
        seconds = self._clock() - began
        return outcome, seconds, seconds / max(outcome.steps, 1)
