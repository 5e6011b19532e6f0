"""A wrapper that checks a GPU engine against the CPU before it is trusted."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import one_line, warn
from ..loop.starts import Batch
from .engine import Engine, Outcome, Run

_TRIAL_ROLLOUTS = 64
_TRIAL_PERIODS = 8
_COST_TOLERANCE = 1e-3
"""Relative to each rollout's cost."""
_GRADIENT_TOLERANCE = 1e-2
"""Relative to the gradient's largest entry."""
_MAX_ERROR_CHARACTERS = 200


class GuardedEngine:
    """Runs `candidate`, after comparing it with `reference` on a small batch at its first use.

    If the candidate disagrees or raises, this warns, and runs the reference from then on.
    """

    def __init__(self, candidate: Engine, reference: Engine) -> None:
        self.engine = candidate
        self.reference = reference
        self.name = candidate.name
        self._compared: set[bool] = set()

    def roll(self, batch: Batch, run: Run, gradient: bool = False) -> Outcome:
        """Return the outcome from the candidate, or from the reference if the candidate failed."""
        is_varied = batch.factors is not None  # Such a batch has kernels of its own.
        if is_varied not in self._compared and self.engine is not self.reference:
            self._compared.add(is_varied)
            fault = self._find_fault(batch, run)
            if fault:
                warn(f"the GPU engine {fault}; rollouts run on the CPU instead.")
                self.engine = self.reference
                self.name = self.reference.name

        return self.engine.roll(batch, run, gradient)

    def _find_fault(self, batch: Batch, run: Run) -> str | None:
        """Return what is wrong with the candidate, as a phrase for the warning, or None."""
        # The trial is short, so that chaos cannot make correct engines differ, and uncapped, so
        # that a cap cannot make a wrong one agree.
        trial_batch = batch[:_TRIAL_ROLLOUTS]
        trial_run = replace(run, horizon=_TRIAL_PERIODS, cap=1e30, settle=0.0, escape=np.inf)

        expected = self.reference.roll(trial_batch, trial_run, gradient=True)
        try:
            actual = self.engine.roll(trial_batch, trial_run, gradient=True)
        except Exception as error:  # Drivers and their compilers fail in many ways.
            return f"failed ({type(error).__name__}: {one_line(error)[:_MAX_ERROR_CHARACTERS]})"

        if not np.allclose(actual.costs, expected.costs, rtol=_COST_TOLERANCE, atol=0):
            return "disagrees with the CPU on costs"

        difference = np.abs(actual.gradient - expected.gradient).max()
        allowed = _GRADIENT_TOLERANCE * np.abs(expected.gradient).max()
        if not difference <= allowed:  # Unlike `>`, this catches NaN.
            return "disagrees with the CPU on gradients"
        return None
