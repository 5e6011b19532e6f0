"""What can be annealed: a discrete-time system about an equilibrium."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from ..errors import InputError, prefix_errors
from ..law import Signal
from ..numerics.arrays import Array, wrap_angles
from ..settings import limits, values
from .channel import Channel
from .properties import Properties
from .simulator import Simulator, StepSimulator

NUDGE = 1e-5
"""The step of the central differences that linearize a system with no graph."""


class System(ABC):
    """A system about an equilibrium (x0, u0). A subclass needs only `step`.

    Rollouts work on the errors e = x - x0, and on the efforts less `u0`.

    Attributes:
        has_model: whether annealing may use more than `step`: the linearization, and either `graph`
            or `torch_step`.
        has_graph: whether it has `graph`.
        is_linear: whether the linearization is the whole of it.
        batched: whether `step` takes little longer for many rows than for one.
        substeps: how often `graph` is applied in one period.
        physics_steps: how many steps a robot's simulator takes in one. It is at least `substeps`.
        lower, upper: for each state, the errors at which a stop is reached.
        free: the states along which the equilibrium may move with `u0` unchanged.
        joint_units: "rad" or "m", for each joint whose signals are named JOINT/position and so on.
        notes: how it was read. They are shown when it is annealed.
        warnings: what may have been misread. They are shown too.
    """

    has_model = False
    has_graph = False
    is_linear = False
    batched = True
    substeps = 1
    physics_steps = 1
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
        """Describe the system.

        Args:
            states: their names, or their number.
            inputs: their names, or their number.
            period: the time that one `step` takes, in s.
            x0: the state at the equilibrium; zero by default.
            u0: the efforts that hold it; zero by default.
            effort_limit: the largest |u|, for all inputs or for each; none by default.
            wrap: the states that are angles, whose errors are taken modulo 2 pi.
        """
        with prefix_errors("states"):
            self.states = _names(states, prefix="x")
        with prefix_errors("inputs"):
            self.inputs = _names(inputs, prefix="u")
        n = len(self.states)
        m = len(self.inputs)

        with prefix_errors("period"):
            self.period = values.positive(period)
        with prefix_errors("x0"):
            self.x0 = np.zeros(n) if x0 is None else values.vector(x0, n)
        with prefix_errors("u0"):
            self.u0 = np.zeros(m) if u0 is None else values.vector(u0, m)
        with prefix_errors("effort_limit"):
            each = effort_limit if values.is_list(effort_limit) else [effort_limit] * m
            self.effort_limit = values.vector(each, m, values.limit)
        with prefix_errors("wrap"):
            self.wrap = values.names(wrap)
            for name in self.wrap:
                if name not in self.states:
                    raise InputError(f"{name} is not among the states: {', '.join(self.states)}.")

        self.wrapped = np.array([name in self.wrap for name in self.states])
        self.lower = np.full(n, -np.inf)
        self.upper = np.full(n, np.inf)
        self.free: list[str] = []

    def error(self, state: Array) -> Array:
        """Return x - x0 with its angles wrapped, for one state or a batch of them."""
        if self.wrap:
            return wrap_angles(state - self.x0, self.wrapped)
        return np.asarray(state - self.x0)

    def state(self, error: Array) -> Array:
        """Return the state x0 + e, for one error or a batch of them."""
        return np.asarray(self.x0 + error)

    # What it really does

    @abstractmethod
    def step(self, errors: Array, efforts: Array, builds: Array | None = None) -> Array:
        """Return the errors one period later, shaped (batch, states).

        `efforts` holds u - u0, shaped (batch, inputs). Only a robot is given `builds`: the values
        of its parameters, one row for each rollout.
        """

    def simulator(self) -> Simulator:
        """Return a new simulator, on which gains are checked. By default it calls `step`."""
        return StepSimulator(self.step)

    def builds(self, spread: Mapping[str, float], count: int, rng: np.random.Generator) -> Array:
        """Return `count` random builds, one to a row."""
        raise InputError("spread: only a robot has masses, inertias and damping to vary.")

    # Its model

    def varied(self, builds: Array | None) -> tuple[int, ...]:
        """Return the parameters that its graph must take, to run these builds or the nominal."""
        return ()

    def graph(self, varied: Sequence[int] = ()) -> Any:
        """Return one substep as a CasADi function, (error, u - u0, parameters, dt) -> error.

        It takes the parameters in `varied`, and is otherwise nominal, without friction or deadband.
        Only where `has_graph`.
        """
        raise NotImplementedError

    def torch_step(self, errors: Any, efforts: Any) -> Any:
        """Return `step` for tensors. Only where `has_model` without `has_graph`."""
        raise NotImplementedError

    @cached_property
    def linearization(self) -> tuple[Array, Array]:
        """A and B of one period at the equilibrium: from the graph, or by central differences."""
        if self.has_graph:
            slopes = ["jac:o0:i0", "jac:o0:i1"]
            jacobians = self.graph().factory("slopes", ["i0", "i1", "i2", "i3"], slopes)
            A, B = jacobians(0, 0, [], self.period / self.substeps)
            return held_for(A.full(), B.full(), self.substeps)

        n = len(self.states)
        size = n + len(self.inputs)
        nudges = NUDGE * np.vstack([np.eye(size), -np.eye(size)])
        responses = self.step(nudges[:, :n], nudges[:, n:])
        jacobian = (responses[:size] - responses[size:]).T / (2 * NUDGE)
        return jacobian[:, :n], jacobian[:, n:]

    # What else is known of it

    def defaults(self) -> dict[str, Any]:
        """Return this system's values for the settings that are left on `auto`."""
        return {"q": 1.0, "r": 1.0, "radius": 0.1}

    def plant_properties(self) -> Properties:
        """Return what planning and checking may know of it. By default that is nothing more."""
        return Properties(exact_channel(self))

    def in_form(self, **changes: Any) -> System:
        """Return the same system, modelled in another way. Only a robot has other forms."""
        return self

    def for_validation(self) -> System:
        """Return the form on which gains are validated."""
        return self

    def fault(self, radius: float, K: Array | None) -> str:
        """Return a sentence on what is wrong with `step` near the equilibrium, or empty text.

        It is asked after an anneal at `radius` has failed. K is the last gain that was reached,
        which tells how large the efforts get.
        """
        return ""

    def record(self) -> dict[str, Any]:
        """Return the settings that rebuild this system with no file."""
        return {}


def state_signals(system: System) -> tuple[Signal, ...]:
    """Return a signal for each state. Its bounds are the errors at which a stop is reached."""
    bounds = zip(system.lower.tolist(), system.upper.tolist(), strict=True)
    return tuple(
        replace(
            _signal(system, name), wraps=name in system.wrap, free=name in system.free, bounds=ends
        )
        for name, ends in zip(system.states, bounds, strict=True)
    )


def input_signals(system: System) -> tuple[Signal, ...]:
    """Return a signal for each input."""
    return tuple(_signal(system, name) for name in system.inputs)


def _signal(system: System, name: str) -> Signal:
    """Return the signal of this name, with its unit if it is a joint's."""
    signal = Signal.named(name)
    if signal.joint not in system.joint_units:
        return signal
    return Signal.of_joint(signal.joint, signal.kind, system.joint_units[signal.joint])


def exact_channel(system: System) -> Channel:
    """Return the channel that gives a law the true errors, and takes its commands at once."""
    none = np.zeros(len(system.states))
    unlimited = np.full(len(system.inputs), np.inf)
    return Channel(
        readings=state_signals(system),
        C=np.eye(len(none)),
        resolution=none,
        noise=none,
        u0=system.u0,
        lowest=-unlimited,
        highest=unlimited,
        period=system.period,
        is_exact=True,
    )


def held_for(A: Array, B: Array, steps: int) -> tuple[Array, Array]:
    """Return A and B of `steps` steps of x' = A x + B u, through which u is held."""
    n, m = B.shape
    one_step = np.vstack([np.hstack([A, B]), np.eye(m, n + m, n)])
    all_steps = np.linalg.matrix_power(one_step, steps)
    return all_steps[:n, :n], all_steps[:n, n:]


def _names(given: int | Sequence[str], prefix: str) -> list[str]:
    """Return the given names, or for a number the names x0, x1, ... with this prefix."""
    if isinstance(given, int | np.integer):
        count = values.integer(given)
        names = [f"{prefix}{index}" for index in range(min(count, limits.STATES))]
    else:
        names = values.names(given)
        count = len(names)
    if not 1 <= count <= limits.STATES:
        raise InputError(f"expected from 1 to {limits.STATES}, got {count}.")
    return names
