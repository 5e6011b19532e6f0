"""The loop for small errors, as matrices. The law's part is read off its one text."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..law import Law
from ..law.operations import NumpyOperations
from ..numerics.arrays import Array

if TYPE_CHECKING:
    from .interconnection import Interconnection

PROBE = 2.0**-26
"""The step of the central differences. As a power of 2, it leaves a linear law's matrices exact."""


@dataclass(frozen=True, eq=False)
class Linearization:
    """One period of the loop, opened where the gain sits: y = C z goes in, and w = -K y comes out.

        z' = A z + B w
        v = D_state z + D_feedback w

    Under state feedback with no delay, A and B are the system's, C is I, and v = w.

    Attributes:
        A: shaped (N, N), for a loop state z of N entries.
        B: shaped (N, m).
        C: shaped (columns of K, N).
        D_state: shaped (m, N).
        D_feedback: shaped (m, m).
        B_command: what a disturbance of the command v adds to z', shaped (N, m).
        start: gives the first z from the first error, shaped (N, n).
        E_state, E_feedback: give the loop's `extra_terms`, as D gives the command.
    """

    A: Array
    B: Array
    C: Array
    D_state: Array
    D_feedback: Array
    B_command: Array
    start: Array
    E_state: Array
    E_feedback: Array


def plant_matrices(
    loop: Interconnection, matrices: tuple[Array, Array] | None = None
) -> tuple[Array, Array]:
    """Return the system's A and B of one period, or else `matrices`, without the drifting states.

    Those are forgotten after each step, so their poles are at 0.
    """
    A, B = loop.system.linearization if matrices is None else matrices
    if not loop.drifting:
        return A, B
    drifting = list(loop.drifting)
    A = A.copy()
    B = B.copy()
    A[drifting] = 0
    A[:, drifting] = 0
    B[drifting] = 0
    return A, B


def linearize(
    loop: Interconnection, matrices: tuple[Array, Array] | None = None, build: Array | None = None
) -> Linearization:
    """Return the loop's linearization.

    `matrices` stands in for the system's A and B. The commands have the timing of `build`.
    """
    has_estimates = loop.design is not None or loop.differences
    if not has_estimates:
        plant_A, plant_B = plant_matrices(loop, matrices)
    else:  # An observer needs the drifting states too. They are taken out at the end.
        plant_A, plant_B = matrices or loop.system.linearization
    n, m = plant_B.shape
    channel = loop.channel
    size = sum(loop.state_sizes)

    # Each quantity below is the matrix that gives it from (z, w, a disturbance of the command).
    error, memory, lags, *kept, feedback, disturbance = np.vsplit(
        np.eye(size + 2 * m), np.cumsum([*loop.state_sizes, m])
    )
    readings = channel.C @ error
    law_inputs = np.vstack([readings, memory, feedback])
    command, next_memory, signals = (slope @ law_inputs for slope in law_jacobians(loop.law))
    last_command = kept[-1] if kept else command
    extra_terms = loop.extra_terms(memory.T, command.T, last_command.T).T

    line = [*kept, command + disturbance]
    due = [each.T for each in line[: channel.slack + 1]]
    acting, next_lags = channel.pass_on(due, lags.T, channel.timing(build))
    next_error = plant_A @ error + plant_B @ acting.T
    next_state = np.vstack([next_error, next_memory, next_lags.T, *line[1:]])

    if has_estimates:
        # Nothing depends on a drifting state but through its estimate's error, so keep only that.
        for index in loop.drifting:
            next_state[[index, n + index]] -= next_state[index].copy()

    start = np.zeros((size, n))
    start[: n + len(memory)] = _central_differences(loop.with_memory(_probes(n)))
    return Linearization(
        A=next_state[:, :size],
        B=next_state[:, size : size + m],
        C=signals[:, :size],
        D_state=command[:, :size],
        D_feedback=command[:, size : size + m],
        B_command=next_state[:, size + m :],
        start=start,
        E_state=extra_terms[:, :size],
        E_feedback=extra_terms[:, size : size + m],
    )


class _OpenedOperations(NumpyOperations):
    """Runs a law with no limits and no friction, and with the loop cut at the gain."""

    fade = 0.0

    def __init__(self, feedback: Array) -> None:
        """`feedback` is the w = -K y that the law is to get."""
        self._feedback = feedback
        self.signals: list[Array] = []

    def feedback(self, K: Array, signals: Array) -> Array:
        """Note y, and return the K y that was chosen."""
        self.signals.append(signals)
        return -self._feedback

    def clip(self, values: Array, lowest: Array, highest: Array) -> Array:
        """Return the values, since small ones reach no limit."""
        return values


def law_jacobians(law: Law) -> tuple[Array, Array, Array]:
    """Return the Jacobians of the command, the next memory and y, by (error, memory, w)."""
    n = len(law.ports.readings)
    m = len(law.ports.commands)
    remembered = len(law.memory)
    errors, memory, feedback = np.hsplit(_probes(n + remembered + m), [n, n + remembered])

    xp = _OpenedOperations(feedback)
    K = np.zeros((m, len(law.columns)))
    command, next_memory = law.step(K, memory, errors, np.zeros(n), xp)
    (signals,) = xp.signals
    return (
        _central_differences(command),
        _central_differences(next_memory),
        _central_differences(signals),
    )


def _probes(size: int) -> Array:
    """Return a small step along each axis, and then against each, one to a row."""
    return PROBE * np.vstack([np.eye(size), -np.eye(size)])


def _central_differences(responses: Array) -> Array:
    """Return the Jacobian, shaped (outputs, inputs), from the responses to `_probes`."""
    ahead, behind = np.vsplit(responses, 2)
    return np.asarray((ahead - behind).T / (2 * PROBE))
