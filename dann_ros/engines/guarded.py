"""A GPU engine that has to agree with the CPU before it is trusted."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import one_line, warn
from ..loop.starts import Batch
from .engine import Engine, Outcome, Run


class GuardedEngine:
    """Compares a small batch on first use. On a mismatch or an error it warns, and uses `reference` from then on."""

    def __init__(self, candidate: Engine, reference: Engine) -> None:
        self.engine, self.reference, self.name = candidate, reference, candidate.name
        self._compared = False

    def roll(self, batch: Batch, run: Run, gradient: bool = False) -> Outcome:
        if not self._compared:
            self._compared = True
            # A few periods, uncapped, so that neither chaos nor a cap can make honest engines differ or agree.
            if fault := self._fault(
                batch[:64], replace(run, horizon=8, cap=1e30, settle=0.0, escape=np.inf)
            ):
                warn(f"the GPU engine {fault}; rollouts run on the CPU instead.")
                self.engine, self.name = self.reference, self.reference.name
        return self.engine.roll(batch, run, gradient)

    def _fault(self, batch: Batch, run: Run) -> str | None:
        expected = self.reference.roll(batch, run, gradient=True)
        try:
            got = self.engine.roll(batch, run, gradient=True)
        except Exception as error:  # Drivers and their compilers fail in many ways.
            return f"failed ({type(error).__name__}: {one_line(error)[:200]})"
        if not np.allclose(got.costs, expected.costs, rtol=1e-3, atol=0):
            return "disagrees with the CPU on costs"
        if (
            not np.abs(got.gradient - expected.gradient).max()
            <= 1e-2 * np.abs(expected.gradient).max()
        ):
            return "disagrees with the CPU on gradients"
        return None
