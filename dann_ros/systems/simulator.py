"""A simulator: the system as it is checked and as the plant runs it, apart from its model."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

from ..numerics.arrays import Array

if TYPE_CHECKING:
    from .base import System

Period = Callable[[Array, Array, Array], Array]
"""Takes rows of errors, commands and factors, and returns the errors a period later, unwrapped."""

PeriodCompiler = Callable[["System"], Period]
"""Returns a period of a system's varied graph in machine code."""


class Simulator(Protocol):
    """Runs a batch of copies of a system. It keeps their state, which may hold more than errors.

    Arrays have one row for each copy. An error is x - x0, and a command is u - u0. The methods that
    change the state return the true errors, and the readings that the law gets.
    """

    def reset(self, errors: Array, factors: Array | None) -> tuple[Array, Array]:
        """Begin at these errors, each in the variant that its row of `factors` gives."""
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


def step_once(simulator: Simulator, errors: Array, commands: Array, factors: Array | None) -> Array:
    """Return the errors one period after a start at `errors`."""
    simulator.reset(errors, factors)
    next_errors, _ = simulator.step(commands)
    return next_errors


class StepSimulator:
    """The simulator of a system whose `step` says it all."""

    _errors: Array
    _factors: Array | None

    def __init__(self, system: System) -> None:
        self._system = system

    def reset(self, errors: Array, factors: Array | None) -> tuple[Array, Array]:
        """Begin at these errors, and return them."""
        self._errors = errors
        self._factors = factors
        return errors, self.read(errors)

    def step(self, commands: Array) -> tuple[Array, Array]:
        """Return the errors after one call of the system's `step`."""
        self._errors = self._system.step(self._errors, commands, self._factors)
        return self._errors, self.read(self._errors)

    def damp(self, factor: float) -> tuple[Array, Array]:
        """Return the errors, multiplied by `factor`."""
        self._errors = factor * self._errors
        return self._errors, self.read(self._errors)

    def read(self, errors: Array) -> Array:
        """Return the readings, which are the true errors."""
        return errors

    def push(self, impulses: Array) -> None:
        """Add to the errors."""
        self._errors = self._errors + impulses

    def keep(self, is_kept: Array) -> None:
        """Drop the copies that are not marked."""
        self._errors = self._errors[is_kept]
        if self._factors is not None:
            self._factors = self._factors[is_kept]
