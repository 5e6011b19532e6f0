"""A simulator: the system as it is checked and as the plant runs it, apart from its model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from ..numerics.arrays import Array


class Simulator(Protocol):
    """Runs a batch of copies of a system. It keeps their state, which may hold more than errors.

    Arrays have one row for each copy. An error is x - x0, and a command is u - u0. The methods that
    change the state return the true errors, and the readings that the law gets.
    """

    def reset(self, errors: Array, builds: Array | None) -> tuple[Array, Array]:
        """Begin at these errors, each in its own build; None is the nominal one."""
        ...

    def step(self, commands: Array) -> tuple[Array, Array]:
        """Hold the commands for one period. Return the errors and the readings."""
        ...

    def damp(self, factor: float) -> tuple[Array, Array]:
        """Multiply each copy's deviation from the equilibrium. Return the errors and readings."""
        ...

    def push(self, impulses: Array) -> None:
        """Add to each copy's state at once, as a blow does to its velocities."""
        ...

    def keep(self, is_kept: Array) -> None:
        """Drop the copies that are not marked."""
        ...


def step_once(simulator: Simulator, errors: Array, commands: Array, builds: Array | None) -> Array:
    """Return the errors one period after a start at `errors`."""
    simulator.reset(errors, builds)
    next_errors, _ = simulator.step(commands)
    return next_errors


class StepSimulator:
    """The simulator of a system whose `step` says it all. It reads the errors through `C`."""

    _errors: Array

    def __init__(self, step: Callable[[Array, Array], Array], C: Array | None = None) -> None:
        self._step = step
        self._C = C

    def reset(self, errors: Array, builds: Array | None) -> tuple[Array, Array]:
        """Begin at these errors. Return them and the readings."""
        self._errors = errors
        return errors, errors if self._C is None else errors @ self._C.T

    def step(self, commands: Array) -> tuple[Array, Array]:
        """Return the same after one call of the system's `step`."""
        return self.reset(self._step(self._errors, commands), None)

    def damp(self, factor: float) -> tuple[Array, Array]:
        """Return the same, multiplied by `factor`."""
        return self.reset(factor * self._errors, None)

    def push(self, impulses: Array) -> None:
        """Add to the errors."""
        self._errors = self._errors + impulses

    def keep(self, is_kept: Array) -> None:
        """Drop the copies that are not marked."""
        self._errors = self._errors[is_kept]
