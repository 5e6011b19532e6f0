"""What is rolled out, and what every engine takes and returns."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..errors import InputError, blame, unknown
from ..numerics.arrays import Array
from ..settings import values
from ..settings.task import Task
from ..systems.base import System
from ..systems.robot import RobotSystem
from .drift import drifting_states


@dataclass(frozen=True, eq=False)
class Problem:
    """A system with its cost `e'Qe + v'Rv`, its effort limit and its delay. Errors are measured in units of `scale`.

    `drifting` indexes the states that the cost leaves to drift. A gain for this problem has zero in their columns.
    """

    system: System
    Q: Array
    R: Array
    effort_limit: Array
    scale: Array
    delay: int = 0
    envelope: Array | None = None
    drifting: tuple[int, ...] = ()

    @classmethod
    def of(cls, system: System, task: Task, q: Any = 1.0, r: Any = 1.0) -> Problem:
        """Read the task's weights, limit and scale. `q` and `r` stand in for what the task leaves out."""
        with blame("q"):
            Q = _weights(task.q, q, system.states, "state", definite=False)
            drifting = drifting_states(system, Q)
        with blame("r"):
            R = _weights(task.r, r, system.inputs, "input", definite=True)
        with blame("effort_limit"):
            limit = by_name(
                task.effort_limit, system.effort_limit, system.inputs, "input", values.limit
            )
            if (np.abs(system.u0) >= limit).any():
                raise InputError("leaves no room beside the efforts u0 that hold the equilibrium.")
        with blame("scale"):
            scale = by_name(task.scale, 1.0, system.states, "state")
        return cls(system, Q, R, limit, scale, task.delay, drifting=drifting)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a gain: inputs by states."""
        return len(self.R), len(self.Q)

    @property
    def weights(self) -> Array:
        """Q and R as one matrix, on the error followed by the efforts."""
        return np.block([[self.Q, np.zeros(self.shape).T], [np.zeros(self.shape), self.R]])

    @property
    def effort_range(self) -> tuple[Array, Array]:
        """The lowest and the highest `v = u - u0`."""
        return -self.effort_limit - self.system.u0, self.effort_limit - self.system.u0

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The errors past which a rollout has failed: the joint stops, and the `envelope` if there is one."""
        reach = np.inf if self.envelope is None else self.envelope
        return np.maximum(self.system.lower, -reach), np.minimum(self.system.upper, reach)

    @property
    def linearization(self) -> tuple[Array, Array]:
        """A and B of one period, in which the drifting states are forgotten after each step."""
        if not self.drifting:
            return self.system.linearization
        A, B = (matrix.copy() for matrix in self.system.linearization)
        drifting = list(self.drifting)
        A[drifting], A[:, drifting], B[drifting] = 0, 0, 0
        return A, B

    @cached_property
    def residual_weights(self) -> Array:
        """What each squared error is multiplied by in `residual`."""
        weights = self.scale**-2.0
        weights[list(self.drifting)] = 0
        return weights

    def for_validation(self) -> Problem:
        """Return the loop on which gains are validated.

        A robot gets twice the physics substeps (at least 4), and leaving its envelope is a fall.
        """
        system = self.system
        if not isinstance(system, RobotSystem):
            return self
        envelope = self.envelope
        if envelope is None:
            envelope = system.widest_envelope()
        return replace(self, system=system.finer(), envelope=envelope)

    def residual(self, errors: Array) -> Array:
        """Return the `size` of the part of each error that has to decay."""
        return np.asarray(np.sqrt(np.square(errors) @ self.residual_weights))

    def size(self, errors: Array) -> Array:
        """Return the length of each error, in the units of the radius."""
        return np.asarray(np.sqrt(np.square(errors / self.scale).sum(axis=-1)))


def by_name(
    given: Any, default: Any, names: Sequence[str], kind: str, read: Any = values.number
) -> Array:
    """Spread a number, a list or a map over `names`. A joint's name stands for all of its states or inputs."""
    result = np.array(np.broadcast_to(default, len(names)), dtype=float)
    if isinstance(given, Mapping):
        for key, value in sorted(given.items(), key=lambda item: item[0] in names):
            chosen = [
                key == name or (key not in names and key == name.rpartition("/")[0])
                for name in names
            ]
            if not any(chosen):
                raise unknown(kind, key, names)
            result[chosen] = value
    elif given is not None:
        result[:] = values.vector(given, len(names), read) if values.is_list(given) else given
    return result


def _weights(given: Any, default: Any, names: Sequence[str], kind: str, definite: bool) -> Array:
    if isinstance(given, list) and np.ndim(given) == 2 and 1 not in np.shape(given):
        matrix = values.matrix(given, len(names), len(names))
        if not np.allclose(matrix, matrix.T, rtol=1e-6, atol=1e-12 * np.abs(matrix).max()):
            raise InputError("the matrix must be symmetric.")
        matrix = (matrix + matrix.T) / 2
    else:
        matrix = np.diag(by_name(given, default, names, kind))
    spectrum = np.linalg.eigvalsh(matrix)
    if definite and spectrum[0] <= 0:
        raise InputError(f"every weight must be above 0 (positive definite), got {spectrum[0]:g}.")
    if spectrum[0] < -1e-12 * abs(spectrum[-1]) or not matrix.any():
        raise InputError(
            f"weights must be at least 0 (positive semidefinite) and not all 0, got {spectrum[0]:g}."
        )
    return matrix


@dataclass(frozen=True, eq=False)
class Batch:
    """Starting errors, one to a row, and optionally the factors of the variant that each starts in."""

    starts: Array
    factors: Array | None = None

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: Any) -> Batch:
        return Batch(self.starts[rows], None if self.factors is None else self.factors[rows])


@dataclass(frozen=True, eq=False)
class Run:
    """Rolling out `K` at a discount, for at most `horizon` periods.

    A rollout diverges if its cost reaches `cap` or is not finite, if it leaves the problem's bounds, or if it ends
    further out than `escape`. It then costs `cap`, and adds nothing to the gradient. It may end once it is within
    `settle`. With a `tail` P, the rest of its cost is then taken as z'Pz, where z is its error followed by its waiting
    efforts.
    """

    K: Array
    discount: float
    horizon: int
    cap: float = 1e30
    settle: float = 0.0
    escape: float = math.inf
    tail: Array | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    """Each rollout's cost, the gradient of their sum if it was asked for, and the periods that were simulated.

    The gradient holds a run's `tail` fixed. `ends` is the sum of z z' over the same rollouts, for the part that it
    lacks.
    """

    costs: Array
    gradient: Array
    steps: int
    ends: Array | None = None


class Engine(Protocol):
    """Something that rolls a batch out."""

    name: str

    def roll(self, batch: Batch, run: Run, gradient: bool = False) -> Outcome:
        """Roll every start out."""
        ...
