"""A linear system of which only the outputs y = C x are measured."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, NoGainError
from ...law import Signal
from ...numerics.arrays import Array
from ...settings import values
from ..base import System, exact_channel
from ..properties import Compensation, Properties
from ..simulator import StepSimulator
from .linear import LinearSystem

TRUST = 0.1
"""The observer takes an output's noise to be this share of what disturbs it in a period."""

UNSEEN = 1e-9
"""A mode whose outputs are less than this share of the largest possible is not seen."""


def measured(system: System, outputs: Any) -> MeasuredSystem:
    """Return the system with the setting `outputs`: a matrix, or "C" for its own.

    Raises:
        InputError: if the system is not linear, or the matrix is missing or does not fit it.
    """
    if not isinstance(system, LinearSystem):
        raise InputError("applies only to A and B.")
    if isinstance(outputs, str):
        outputs, feedthrough = system.stated_outputs
        if outputs is None:
            raise InputError("the system states no C. Give the matrix itself.")
        if feedthrough is not None and values.array(feedthrough).any():
            raise InputError("the system's D is not zero, and only y = C x is supported.")

    C = np.atleast_2d(values.array(outputs))
    states = len(system.states)
    if C.shape[1] != states:
        raise InputError(f"needs {states} columns, one to a state, got {len(C)} x {C.shape[1]}.")
    if not C.any(axis=1).all():
        raise InputError("a row of zeros measures nothing.")
    return MeasuredSystem(system, C)


class MeasuredSystem(LinearSystem, Properties):
    """A linear system whose law reads the outputs y0, y1, ... in place of the states."""

    def __init__(self, system: LinearSystem, C: Array) -> None:
        super().__init__(**system.record()["system"])
        self.warnings = system.warnings
        channel = replace(
            exact_channel(self),
            readings=tuple(Signal(f"y{index}") for index in range(len(C))),
            C=C,
            resolution=np.zeros(len(C)),
            noise=np.zeros(len(C)),
            lowest=-self.effort_limit,
            highest=self.effort_limit,
            is_exact=False,
        )
        Properties.__init__(self, channel)

    def simulator(self) -> StepSimulator:
        """Return a new simulator, whose readings are the outputs."""
        return StepSimulator(self.step, self.channel.C)

    def plant_properties(self) -> Properties:
        """Return itself."""
        return self

    def record(self) -> dict[str, Any]:
        """Return the settings that rebuild this system."""
        return super().record() | {"outputs": self.channel.C.tolist()}

    def compensation(self) -> Compensation:
        """Return the facts for an observer that trusts the outputs, and doubts every state."""
        A, B = self.linearization
        n, m = B.shape
        return Compensation(
            A=A,
            B=B,
            rate=1 / self.period,
            reading_sizes=TRUST * np.linalg.norm(self.channel.C, axis=1),
            command_noise=np.zeros(m),
            disturbances=np.eye(n),
            command_sizes=np.ones(m),
            change_ratios=np.zeros(0),
            integrated=[],
            own_inputs=[],
            servo=np.zeros((m, n)),
            speeds=np.zeros((m, n)),
            friction=np.zeros(m),
            slew=np.zeros(m),
            deadband=np.zeros(m),
            holding=np.zeros(m),
            traction=np.zeros(m),
            back_emf=np.zeros((m, n)),
        )

    def require_stabilizable(self) -> None:
        """Raise `NoGainError` if a motion that does not decay shows in no output: the PBH test."""
        A, _ = self.linearization
        C = self.channel.C
        C = C / np.linalg.norm(C, axis=1, keepdims=True)
        for pole in np.linalg.eigvals(A):
            if abs(pole) < 1 - 1e-12:
                continue
            _, sizes, directions = np.linalg.svd(np.vstack([A - pole * np.eye(len(A)), C]))
            if sizes[-1] < UNSEEN * min(1.0, np.abs(A - np.eye(len(A))).max() or 1.0):
                state = self.states[int(np.argmax(np.abs(directions[-1])))]
                raise NoGainError(
                    f"a motion mostly of {state}, with a pole of size {abs(pole):.6g}, shows in no "
                    "output, so no law can stabilize it. Measure more (outputs)."
                )
