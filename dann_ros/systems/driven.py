"""The model that every robot with drives and sensors has, whether it is held or on wheels."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

from ..numerics.arrays import Array
from ..robot.batched import BatchedFunction, as_graph, held_over
from .base import System
from .hardware import Hardware
from .simulator import Period

if TYPE_CHECKING:
    from .equipped_simulator import ModelSimulator

T = TypeVar("T")


class DrivenSystem(System):
    """A robot whose inputs are its drives' commands. Its factors are those of `robot.variants`."""

    @property
    @abstractmethod
    def hardware(self) -> Hardware:
        """The errors of its readings, and what happens to a command on its way."""

    @property
    @abstractmethod
    def _shared(self) -> dict[tuple[Any, ...], Any]:
        """Where all the forms of the robot keep what is `cached`."""

    @abstractmethod
    def _step_graph(self, dt: float) -> Any:
        """Return a step of `dt` seconds, as a function `(state, commands, factors) -> state`."""

    @abstractmethod
    def changed(self, **changes: Any) -> DrivenSystem:
        """Return the same robot in another form, such as at another period."""

    @abstractmethod
    def linearization_of(self, factors: Array) -> tuple[Array, Array]:
        """Return A and B of one period of a variant, without friction, deadband or lag."""

    def cached(self, name: str, compute: Callable[[], T]) -> T:
        """Return what `compute` gives. All forms of the robot with these steps share it."""
        key = (name, self.period, self.substeps, self.physics_steps, self.has_graph)
        if key not in self._shared:
            self._shared[key] = compute()
        result: T = self._shared[key]
        return result

    def graph(self, varied: bool = False) -> Any:
        """Return one physics step. Unless `varied`, it is the nominal one without friction.

        The length of the step is built in, so the argument dt is ignored.
        """
        step = self.cached("step", lambda: self._step_graph(self.period / self.substeps))
        fixed = None if varied else self.hardware.smooth(self.hardware.nominal)
        return self.cached(f"graph {varied}", lambda: as_graph(step, fixed))

    @cached_property
    def period_function(self) -> BatchedFunction:
        """The errors after a whole period, from rows of errors, commands and factors."""
        return held_over(self.graph(varied=True), self.substeps)

    @cached_property
    def linearization(self) -> tuple[Array, Array]:
        """A and B of one period of the nominal variant, without friction or deadband."""
        return self.linearization_of(self.hardware.nominal)

    def model_simulator(self, compiled: Period | None = None) -> ModelSimulator:
        """Return a new simulator that runs the graph, or a `compiled` one, in place of PyBullet."""
        from .equipped_simulator import ModelSimulator

        return ModelSimulator(self, self.hardware, compiled or self.period_function)
