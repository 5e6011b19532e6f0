"""What every system gives: names, an equilibrium, `error` and its inverse, and a step."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from ..errors import InputError, blame
from ..numerics.arrays import Array, wrap_angles
from ..settings import limits, values


class System(ABC):
    """A discrete-time system about an equilibrium. Rollouts work on errors and on efforts less `u0`.

    Attributes:
        has_model: whether annealing may use more than `step`: a graph or autograd, and the linearization.
        is_linear: whether the linearization is the whole of it.
        batched: whether `step` takes little longer for many rows than for one.
        substeps: how often `graph` is applied in one period.
        lower, upper: the errors at which a joint stop is reached.
        notes, warnings: how it was read, and what may have been misread. They are shown when it is annealed.
    """

    has_model = False
    has_graph = False
    is_linear = False
    batched = True
    substeps = 1
    joint_units: Mapping[str, str] = MappingProxyType({})
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def __init__(
        self,
        states: int | Sequence[str],
        inputs: int | Sequence[str],
        *,
        period: float = 1.0,
        x0: Any = None,
        u0: Any = None,
        effort_limit: Any = None,
        wrap: Sequence[str] = (),
    ) -> None:
        self.states, self.inputs = _names("states", states, "x"), _names("inputs", inputs, "u")
        n, m = len(self.states), len(self.inputs)
        with blame("period"):
            self.period = values.positive(period)
        with blame("x0"):
            self.x0 = np.zeros(n) if x0 is None else values.vector(x0, n)
        with blame("u0"):
            self.u0 = np.zeros(m) if u0 is None else values.vector(u0, m)
        with blame("effort_limit"):
            each = effort_limit if values.is_list(effort_limit) else [effort_limit] * m
            self.effort_limit = values.vector(each, m, values.limit)
        with blame("wrap"):
            self.wrap = values.names(wrap)
            if stray := [name for name in self.wrap if name not in self.states]:
                raise InputError(f"{stray[0]} is not among the states: {', '.join(self.states)}.")
        self.wrapped = np.array([name in self.wrap for name in self.states])
        self.lower, self.upper = np.full(n, -np.inf), np.full(n, np.inf)
        self.free: list[str] = []

    def error(self, state: Array) -> Array:
        """Return the error of a state, or of a batch of them."""
        return wrap_angles(state - self.x0, self.wrapped) if self.wrap else state - self.x0

    def state(self, error: Array) -> Array:
        """Invert `error`."""
        return np.asarray(self.x0 + error)

    @abstractmethod
    def step(self, errors: Array, efforts: Array, factors: Array | None = None) -> Array:
        """Advance a batch by one period. Each row of `factors`, where given, makes a variant of the system."""

    def graph(self, varied: bool = False) -> Any:
        """Return one substep as a CasADi function of (error, effort, factors, dt). Only where `has_graph`."""
        raise NotImplementedError

    def torch_step(self, errors: Any, efforts: Any) -> Any:
        """Advance a batch of tensors by one period. Only where `has_model` without `has_graph`."""
        raise NotImplementedError

    @cached_property
    def linearization(self) -> tuple[Array, Array]:
        """A and B of one period at the equilibrium: from the graph, or else by central differences."""
        n, m = len(self.states), len(self.inputs)
        if not self.has_graph:
            nudges = 1e-5 * np.vstack([np.eye(n + m), -np.eye(n + m)])
            after = self.step(nudges[:, :n], nudges[:, n:])
            both = (after[: n + m] - after[n + m :]).T / 2e-5
        else:
            jacobians = self.graph().factory(
                "slopes", ["i0", "i1", "i2", "i3"], ["jac:o0:i0", "jac:o0:i1"]
            )
            one = np.hstack(
                [part.full() for part in jacobians(0, 0, [], self.period / self.substeps)]
            )
            both = np.linalg.matrix_power(np.vstack([one, np.eye(m, n + m, n)]), self.substeps)[:n]
        return both[:, :n], both[:, n:]

    def variants(self, spread: dict[str, float], count: int, rng: np.random.Generator) -> Array:
        """Draw the factors of `count` variants."""
        raise InputError("spread: only a robot has masses, inertias and damping to vary.")

    def fault(self, radius: float, K: Array | None) -> str:
        """Return a sentence on what is wrong with `step` within `radius` of the equilibrium, if anything is found.

        K is the last gain that annealing reached, which tells how large the efforts get.
        """
        return ""

    def defaults(self) -> dict[str, Any]:
        """Return this system's values for the settings left on `auto`."""
        return {"q": 1.0, "r": 1.0, "radius": 0.1}

    def record(self) -> dict[str, Any]:
        """Return the settings that rebuild this system with no file."""
        return {}


def _names(what: str, given: int | Sequence[str], prefix: str) -> list[str]:
    with blame(what):
        counted = isinstance(given, int | np.integer)
        size = values.integer(given) if counted else len(values.names(given))
        if not 1 <= size <= limits.STATES:
            raise InputError(f"expected from 1 to {limits.STATES}, got {size}.")
        return [f"{prefix}{index}" for index in range(size)] if counted else values.names(given)


def held_for(A: Array, B: Array, steps: int) -> tuple[Array, Array]:
    """Return A and B of `steps` steps of x' = A x + B u, through which u is held."""
    n, m = B.shape
    one_step = np.vstack([np.hstack([A, B]), np.eye(m, n + m, n)])
    all_steps = np.linalg.matrix_power(one_step, steps)
    return all_steps[:n, :n], all_steps[:n, n:]
