"""From a task's weights, limits and scales to a loop."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError, prefix_errors
from ..law import Signal
from ..law.choice import LawChoice, law_settings
from ..numerics.arrays import Array
from ..settings import values
from ..settings.naming import by_name
from ..settings.task import Task
from ..systems.base import System, state_signals
from .drift import drifting_states
from .loop import Loop


def build_loop(
    system: System, task: Task, q: Any = 1.0, r: Any = 1.0, signals: tuple[Signal, ...] = ()
) -> Loop:
    """Return the loop that a task closes around a system.

    `q` and `r` stand in for the weights that the task leaves out, and `signals` for the
    system's own states.

    Raises:
        InputError: if a weight, a limit or a scale does not suit the system.
    """
    signals = signals or state_signals(system)
    with prefix_errors("q"):
        Q = _weight_matrix(task.q, q, system.states, "state")
        _require_semidefinite(Q)
        drifting = drifting_states(system, signals, Q)
    with prefix_errors("r"):
        R = _weight_matrix(task.r, r, system.inputs, "input")
        _require_definite(R)
    with prefix_errors("effort_limit"):
        # Where there are drives, the setting limits the joints' efforts, and not the commands.
        stated = None if system.plant_properties().channel.slack else task.effort_limit
        limit = by_name(stated, system.effort_limit, system.inputs, "input", values.limit)
        if (np.abs(system.u0) >= limit).any():
            raise InputError("leaves no room beside the efforts u0 that hold the equilibrium.")
    with prefix_errors("scale"):
        scale = by_name(task.scale, 1.0, system.states, "state")

    return Loop(
        system=system,
        signals=signals,
        Q=Q,
        R=R,
        effort_limit=limit,
        scale=scale,
        delay=task.delay,
        drifting=drifting,
        choice=LawChoice.of_settings(law_settings(task.to_dict())),
    )


def _weight_matrix(given: Any, default: Any, names: Sequence[str], kind: str) -> Array:
    """Return a symmetric matrix, from a whole one or from its diagonal."""
    is_matrix = isinstance(given, list) and np.ndim(given) == 2 and 1 not in np.shape(given)
    if not is_matrix:
        return np.diag(by_name(given, default, names, kind))

    matrix = values.matrix(given, len(names), len(names))
    if not np.allclose(matrix, matrix.T, rtol=1e-6, atol=1e-12 * np.abs(matrix).max()):
        raise InputError("the matrix must be symmetric.")
    return np.asarray((matrix + matrix.T) / 2)


def _require_definite(weights: Array) -> None:
    """Raise `InputError` unless the matrix is positive definite."""
    smallest = np.linalg.eigvalsh(weights)[0]
    if smallest <= 0:
        raise InputError(f"every weight must be above 0 (positive definite), got {smallest:g}.")


def _require_semidefinite(weights: Array) -> None:
    """Raise `InputError` unless the matrix is positive semidefinite, and not zero."""
    eigenvalues = np.linalg.eigvalsh(weights)
    if eigenvalues[0] < -1e-12 * abs(eigenvalues[-1]) or not weights.any():
        raise InputError(
            "weights must be at least 0 (positive semidefinite) and not all 0, "
            f"got {eigenvalues[0]:g}."
        )
