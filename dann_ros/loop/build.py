"""From a task's weights, limits and scales to a loop."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, prefix_errors, unknown
from ..law import Signal
from ..law.choice import law_settings
from ..numerics.arrays import Array
from ..settings import values
from ..settings.task import Task
from ..systems.base import System
from ..systems.signals import state_signals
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
        limit = by_name(
            task.effort_limit, system.effort_limit, system.inputs, "input", values.limit
        )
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
        law_settings=law_settings(task.to_dict()),
    )


def by_name(
    given: Any,
    default: Any,
    names: Sequence[str],
    kind: str,
    read: Callable[[Any], float] = values.number,
) -> Array:
    """Return one number for each name, from a single number, a list or a map.

    In a map, what stands before the last slash of a name, such as its joint, is a key for all of
    its signals. A whole name overrides that. Names that a map leaves out get `default`.

    Raises:
        InputError: for a key that matches nothing, which the message calls a `kind`.
    """
    numbers = np.array(np.broadcast_to(default, len(names)), dtype=float)
    if given is None:
        return numbers
    if not isinstance(given, Mapping):
        numbers[:] = values.vector(given, len(names), read) if values.is_list(given) else given
        return numbers

    for group, number in given.items():
        if group in names:
            continue
        is_member = [name.rpartition("/")[0] == group for name in names]
        if not any(is_member):
            raise unknown(kind, group, names)
        numbers[is_member] = number
    for index, name in enumerate(names):
        if name in given:
            numbers[index] = given[name]
    return numbers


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
