"""A wrapper that checks a GPU engine against the CPU, and goes on there if the GPU fails."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import one_line, warn
from ..loop.batch import Batch
from .engine import Engine, Outcome, Run

_TRIAL_ROLLOUTS = 64
_TRIAL_PERIODS = 8
_COST_TOLERANCE = 1e-3
"""Relative to each rollout's cost."""
_GRADIENT_TOLERANCE = 1e-2
"""Relative to the gradient's largest entry."""
_MAX_ERROR_CHARACTERS = 200


class GuardedEngine:
    """Runs `candidate` until it raises or disagrees. Then this warns, and runs `reference`.

    With `trial`, the two are compared on a small batch at the first use.
    """

    def __init__(self, candidate: Engine, reference: Engine, trial: bool = True) -> None:
        self.engine = candidate
        self.reference = reference
        self.name = candidate.name
        self._untried = {False, True} if trial else set()

    def roll(self, batch: Batch, run: Run, gradient: bool = False) -> Outcome:
        """Return the outcome from the candidate, or from the reference if the candidate failed."""
        is_varied = batch.builds is not None  # Such a batch has kernels of its own.
        if is_varied in self._untried and self.engine is not self.reference:
            self._untried.remove(is_varied)
            fault = self._find_fault(batch, run)
            if fault:
                self._give_way(fault)

        if self.engine is not self.reference:
            try:
                return self.engine.roll(batch, run, gradient)
            except Exception as error:  # Memory runs out, a watchdog fires, or the card is lost.
                self._give_way(failure(error))
        return self.reference.roll(batch, run, gradient)

    def _give_way(self, fault: str) -> None:
        """Drop the candidate, which frees its memory on the GPU."""
        warn_of(fault)
        self.engine = self.reference
        self.name = self.reference.name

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
            return failure(error)

        if not np.allclose(actual.costs, expected.costs, rtol=_COST_TOLERANCE, atol=0):
            return "disagrees with the CPU on costs"

        difference = np.abs(actual.gradient - expected.gradient).max()
        allowed = _GRADIENT_TOLERANCE * np.abs(expected.gradient).max()
        if not difference <= allowed:  # Unlike `>`, this catches NaN.
            return "disagrees with the CPU on gradients"
        return None


def failure(error: Exception) -> str:
    """Return an error of the GPU engine as a phrase for the warning."""
    return f"failed ({type(error).__name__}: {one_line(error)[:_MAX_ERROR_CHARACTERS]})"


def warn_of(fault: str) -> None:
    """Warn that the CPU takes over from a GPU engine with this fault."""
    warn(f"the GPU engine {fault}; rollouts run on the CPU instead.")
