"""A robot as a system: its parameters, its model as a graph, and its simulator.

`FixedBase` and `TwoWheels` each add their own mechanics.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from ...numerics.arrays import Array
from ...robot.equations.batched import held_over, slopes
from ...robot.equations.dynamics import SX
from ...robot.hardware.equipment import Equipment
from ...robot.hardware.parameters import (
    TOLERANCES,
    Coefficients,
    Parameter,
    Parameters,
    Source,
    parameter,
)
from ...robot.holding.scales import NaturalScales, in_whole_steps, period_within
from ...robot.urdf.description import Scene
from ..base import System, state_signals
from ..channel import Channel
from ..properties import Compensation, Properties
from ..simulator import Simulator, step_once
from .plant_simulator import ModelSimulator, PeriodCompiler

T = TypeVar("T")
PlantType = TypeVar("PlantType", bound="Plant")

SHORTEST_PERIOD = 0.001
"""A period is not shortened below this many seconds: few robot stacks run faster."""


MODEL_SUBSTEPS = 16
"""The least physics steps in a period of the observer's model."""


@dataclass(frozen=True)
class Form:
    """How a robot is modelled and simulated. `Plant.in_form` changes it.

    Attributes:
        substeps: the physics steps in a period.
        delay, spread: the task's. They give the value of one parameter, and the ranges of others.
        is_ideal: whether it has no friction, and its law has the true state and acts at once.
        rounds: whether its model rounds readings to counts; see `Channel`.
        has_graph: whether annealing may use its model. Otherwise it has only its simulator.
        carries_extra_weight: whether a build is given the extra effort that it needs at the pose.
            A law with no integrator would otherwise settle off the pose, and never recover.
        in_contact: whether a robot on wheels is simulated in PyBullet, and not on its model.
    """

    period: float
    substeps: int
    delay: int = 0
    spread: Mapping[str, float] = field(default_factory=dict)
    is_ideal: bool = False
    rounds: bool = False
    has_graph: bool = True
    carries_extra_weight: bool = True
    in_contact: bool = False


class Plant(System, Properties):
    """A robot whose inputs are its drives' commands. It is its own `Properties`.

    Attributes:
        scene: what its file states beyond a URDF.
        equipment: as its model has it.
        joint_rates: takes the state to each joint's rate, shaped (joints, states).
    """

    has_model = True
    batched = False
    is_deployable = True

    form: Form
    scene: Scene
    equipment: Equipment
    joint_rates: Array
    natural_scales: NaturalScales
    widest_envelope: Array
    falling_direction: Array
    _shared: dict[tuple[Any, ...], Any]

    # Its forms

    def _take_form(self, form: Form) -> None:
        """Set all that depends on the form. A subclass's constructor ends with this."""
        self.form = form
        self.period = form.period
        self.substeps = self.physics_steps = form.substeps
        self.has_graph = form.has_graph
        self.parameters = self._once("parameters", form.period, form.is_ideal, make=self._declare)
        self.channel = self._channel()

        equipment = self.equipment
        self.has_friction = bool(equipment.friction.any()) and not form.is_ideal
        self.has_dead_zone = self.has_friction or bool(equipment.by_joint("deadband").any())
        self.is_rough = self.has_dead_zone or any(self.channel.deviation + self.channel.offset)
        vars(self).pop("linearization", None)

    def in_form(self: PlantType, **changes: Any) -> PlantType:
        """Return the same robot, with other values in its `Form`."""
        other = copy(self)
        other._take_form(replace(self.form, **changes))
        return other

    def for_validation(self: PlantType) -> PlantType:
        """Return the robot at twice the physics substeps, and at least 4. The plant node runs it.

        It has real counts, and the file's friction too, which a static gain is trained without.
        """
        is_ideal = self.form.is_ideal and not self.equipment.friction.any()
        return self.in_form(substeps=max(4, 2 * self.physics_steps), rounds=True, is_ideal=is_ideal)

    def at_period(self: PlantType, period: float, substeps: int | None) -> PlantType:
        """Return the robot at another period. `substeps` is the task's."""
        return self.in_form(period=period)

    def at_shorter_period(self: PlantType, substeps: int | None) -> PlantType | None:
        """Return the robot at the next of 10, 5, 2 and 1 ms, in its scene's whole steps, if any."""
        period = in_whole_steps(period_within(0.99 * self.period), self.scene.timestep)
        if self.period <= max(SHORTEST_PERIOD, period):
            return None
        return self.at_period(period, substeps)

    def plant_properties(self) -> Properties:
        """Return itself."""
        return self

    def _once(self, *key: object, make: Callable[[], T]) -> T:
        """Return what `make` gives. All forms of the robot share it, under this key."""
        if key not in self._shared:
            self._shared[key] = make()
        result: T = self._shared[key]
        return result

    # Its parameters

    def _declare(self) -> Parameters:
        """Return its parameters, each with the range over which it is trained and checked."""
        form = self.form
        source = Source.STATED if form.delay else Source.TYPICAL
        each = [
            *self._own_parameters(),
            parameter("delay", "s", form.delay * form.period, 0, source),
        ]
        spread = {} if form.is_ideal else dict(TOLERANCES)
        spread |= {kind: max(width, spread.get(kind, 0)) for kind, width in form.spread.items()}
        equipment = self.equipment
        return Parameters(each, form.period, dict(equipment.pairs), equipment.gears).within(spread)

    def builds(self, spread: Mapping[str, float], count: int, rng: np.random.Generator) -> Array:
        """Return random builds. `spread` holds the half-width of each kind of error."""
        if not self.form.is_ideal:
            return self.parameters.scaled(**self.parameters.random_errors(spread, count, rng))
        kinds = ("mass", "inertia", "damping")
        draws = rng.uniform(-1, 1, (count, len(kinds), self.body_count)).swapaxes(0, 1)
        pairs = zip(kinds, draws, strict=True)
        return self.parameters.scaled(**{k: 1 + spread.get(k, 0.0) * draw for k, draw in pairs})

    def varied(self, builds: Array | None) -> tuple[int, ...]:
        """Return the parameters that its graph must take, to run these builds or the nominal."""
        columns = self.parameters.varied(builds)
        return tuple(i for i in columns if not (self.form.is_ideal and self.parameters.fading[i]))

    def _channel_with(self, measured: Sequence[int], **sensing: Any) -> Channel:
        """Return the channel that reads these states, with the given `Channel` fields."""
        drives = self.equipment.drives
        signals = state_signals(self)
        speed_limits = np.array([drive.speed_limit for drive in drives])
        speed_shares = self.joint_rates[self.equipment.driven] / speed_limits[:, None]
        return Channel(
            readings=tuple(signals[index] for index in measured),
            C=np.eye(len(signals))[list(measured)],
            u0=self.u0,
            lowest=np.array([drive.lowest for drive in drives]),
            highest=np.array([drive.highest for drive in drives]),
            period=self.period,
            is_exact=self.form.is_ideal,
            parameters=self.parameters,
            joints=self.equipment.driven,
            lagging=[index for index, drive in enumerate(drives) if drive.effort_lag],
            slack=int(not self.form.is_ideal),
            speed_shares=speed_shares if speed_shares.any() else None,
            rounds=self.form.rounds,
            **sensing,
        )

    # Its model

    def graph(self, varied: Sequence[int] = ()) -> Any:
        """Return one physics step. All parameters but those in `varied` are folded into it.

        The length of the step is folded in too, unless the robot is ideal.
        """
        form = self.form
        step = None if form.is_ideal else (form.period, self.substeps)
        carries = form.carries_extra_weight or not varied
        key = ("graph", tuple(varied), step, self.substeps < self.physics_steps, carries)
        return self._once(*key, make=lambda: self._graph(varied))

    def _graph(self, varied: Sequence[int]) -> Any:
        """Return `graph`, built anew."""
        sizes = {"e": len(self.states), "v": len(self.inputs), "p": len(varied), "dt": 1}
        error, commands, values, dt = (ca.SX.sym(name, size) for name, size in sizes.items())
        build = self.parameters.with_symbols(varied, ca.vertsplit(values) if varied else [])
        step = dt if self.form.is_ideal else self.period / self.substeps
        moved = self._next_error(error, commands, self.parameters.coefficients(build), step)
        return ca.Function("step", [error, commands, values, dt], [ca.cse(ca.densify(moved))])

    def period_function(self, varied: Sequence[int] = ()) -> Callable[[Array, Array, Array], Array]:
        """Return the errors a period later, from rows of errors, commands and those parameters."""
        graph, dt = self.graph(varied), self.period / self.substeps
        return self._once(
            graph, self.substeps, dt, make=lambda: held_over(graph, self.substeps, dt)
        )

    @cached_property
    def linearization(self) -> tuple[Array, Array]:
        """A and B of one period of the nominal robot, without friction, deadband or lag."""
        if self.has_graph:
            return super().linearization
        return self.linearization_of(self.parameters.nominal)

    def linearization_of(self, build: Array) -> tuple[Array, Array]:
        """Return the same for a build, by differences: of PyBullet, if the robot has no graph."""
        smooth = self.parameters.without_friction(build)
        if not self.has_graph:
            step = self.in_form(carries_extra_weight=True).step
            return slopes(step, len(self.states), len(self.inputs), smooth)
        varied = self.varied(build[None])
        period = self.in_form(carries_extra_weight=True).period_function(varied)
        return slopes(period, len(self.states), len(self.inputs), smooth[list(varied)])

    def instructions_per_period(self) -> int:
        """Return the work of its nominal model in a period."""
        varied = () if self.form.is_ideal else self.varied(None)
        return int(self.substeps * self.graph(varied).n_instructions())

    # Its simulators

    def step(self, errors: Array, efforts: Array, builds: Array | None = None) -> Array:
        """Return the errors after one period in its simulator, with no delay or lag."""
        return step_once(self.simulator(), errors, efforts, builds)

    def model_simulator(self, compile_period: PeriodCompiler | None = None) -> Simulator:
        """Return a simulator that runs its graph: much faster than PyBullet, but no second opinion.

        `compile_period` turns that graph into machine code.
        """
        return ModelSimulator(self, compile_period or Plant.period_function)

    # Its compensator

    def compensation(self) -> Compensation:
        """Return the facts from which its compensator is designed."""
        key = ("compensation", self.period, self.physics_steps, self.has_graph)
        return self._once(*key, make=self._compensation)

    def _observer_model(self) -> tuple[Array, Array]:
        """Return A and B of one period, in finer steps than training takes."""
        return self.in_form(substeps=max(MODEL_SUBSTEPS, self.physics_steps)).linearization

    # What each kind of robot adds

    @abstractmethod
    def _own_parameters(self) -> Iterable[Parameter]:
        """Return the parameters of its bodies, its joints and its sensors."""

    @abstractmethod
    def _channel(self) -> Channel:
        """Return its channel, through `_channel_with`."""

    @abstractmethod
    def _next_error(self, error: SX, commands: SX, numbers: Coefficients, dt: SX) -> SX:
        """Return x - x0 after one physics step under u - u0."""

    @abstractmethod
    def _compensation(self) -> Compensation:
        """Return `compensation`, computed anew."""

    @abstractmethod
    def first_radius(self, scale: Array) -> float:
        """Return a first guess at the training radius, in units of `scale`."""

    @abstractmethod
    def envelope(self, peak_errors: Array) -> dict[str, float]:
        """Return by state the error that means a fall, given the peaks of some recoveries."""

    def training_warnings(self, substeps: int | None) -> list[str]:
        """Return what its owner should know before annealing begins. `substeps` is the task's."""
        return []

    def displacements(self, error: Array) -> list[tuple[str, float]]:
        """Return how far each named part is from where it is at the equilibrium, in m."""
        return []
