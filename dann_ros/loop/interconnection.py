"""The parts of a closed loop: a system, a law and a delay, with the cost that annealing lowers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..law import NUMPY, Law, Ports, Signal
from ..law.choice import COMPENSATOR, DIFFERENCING, LawChoice
from ..law.compensator import Compensator
from ..law.records.design import Design
from ..numerics.arrays import Array
from ..systems.base import System, input_signals
from ..systems.channel import Channel, InFlight
from ..systems.properties import Properties
from .batch import Batch
from .law_trial import require_sound_law

if TYPE_CHECKING:
    from ..systems.plants.plant import Plant


@dataclass(frozen=True, eq=False)
class Interconnection:
    """A closed loop about an equilibrium. The gain K is no part of it, and is passed in.

    All is a deviation from that equilibrium: the error e = x - x0, and the command v = u - u0. A
    period costs e'Qe + v'Rv, and any `extra_weights` terms. The loop's state z is the error, the
    law's memory, the states of the drives that lag, and the last commands, oldest first.

    Attributes:
        system: what is controlled.
        signals: its n states. Their wrapping and their stops are the loop's, which may differ from
            the system's own where a gain from elsewhere is judged.
        Q: shaped (n, n).
        R: shaped (m, m).
        effort_limit: the largest |u| of each input.
        scale: the size of one unit of radius along each state.
        delay: the periods between a reading and the effect of its command.
        envelope: the largest |e| of each state that is no fall; None for no such limit.
        drifting: the indices of the states that the cost leaves to drift. Their columns of K are 0.
        unjudged: the indices of further states that need not return in a recovery.
        choice: its law.
        integral_weights: the weight on the square of each of its integrals.
        change_weights: the weight on the square of each command's change in a period, if any.
    """

    system: System
    signals: tuple[Signal, ...]
    Q: Array
    R: Array
    effort_limit: Array
    scale: Array
    delay: int = 0
    envelope: Array | None = None
    drifting: tuple[int, ...] = ()
    unjudged: tuple[int, ...] = ()
    choice: LawChoice = field(default_factory=LawChoice)
    integral_weights: Array = field(default_factory=lambda: np.zeros(0))
    change_weights: Array = field(default_factory=lambda: np.zeros(0))

    # Its parts

    @cached_property
    def law(self) -> Law:
        """The law, from errors to deviations of the command. Its reference is zero."""
        u0 = self.system.u0
        lowest = np.maximum(-self.effort_limit, self.channel.lowest)
        highest = np.minimum(self.effort_limit, self.channel.highest)

        # The loop wraps the error itself. Only an observer needs to know, for its prediction.
        readings = self.readings
        ports = Ports(
            readings=readings,
            commands=input_signals(self.system),
            period=self.system.period,
            wraps=np.array([signal.wraps and self.design is not None for signal in readings]),
            u0=np.zeros(len(u0)),
            lowest=lowest - u0,
            highest=highest - u0,
        )
        if self.law_settings:
            require_sound_law(ports, self.law_settings)
        return self.choice.build(ports)

    @property
    def law_settings(self) -> Mapping[str, Any]:
        """The settings that choose its law; empty for one that needs none."""
        return self.choice.arguments if self.choice.is_declared else {}

    @property
    def design(self) -> Design | None:
        """The numbers of its compensator, if that is its law."""
        return self.choice.arguments["design"] if self.choice.module == COMPENSATOR else None

    @property
    def differences(self) -> bool:
        """Whether its law is state feedback that takes unread velocities from differences."""
        return self.choice.module == DIFFERENCING

    @cached_property
    def properties(self) -> Properties:
        """What else is known of the system."""
        return self.system.plant_properties()

    @property
    def plant(self) -> Plant:
        """The system, where its `properties` say that it is a robot."""
        assert self.properties.is_deployable
        return cast("Plant", self.system)

    @property
    def channel(self) -> Channel:
        """The system's sensors, and what happens to a command on its way."""
        return self.properties.channel

    @property
    def readings(self) -> tuple[Signal, ...]:
        """What the law gets."""
        return self.signals if self.channel.is_exact else self.channel.readings

    @property
    def is_rough(self) -> bool:
        """Whether friction, counts or noise keep its errors from decaying to zero."""
        return self.properties.is_rough

    @property
    def state_sizes(self) -> list[int]:
        """The sizes of the parts of z: the error, the memory, the lags, and each kept command."""
        kept = [len(self.R)] * (self.delay + self.channel.slack)
        return [len(self.Q), len(self.law.memory), len(self.channel.lagging), *kept]

    def varied(self, batch: Batch) -> tuple[int, ...] | None:
        """Return the parameters that a kernel for this batch takes; None if it has no builds."""
        return None if batch.builds is None else self.system.varied(batch.builds)

    def in_flight(self, batch: Batch, first: Array | float = 0.0) -> InFlight:
        """Return a batch's commands on their way, as if `first` had always been sent."""
        commands = first + np.zeros((len(batch), len(self.R)))
        return InFlight(self.channel, self.delay, self.channel.timing(batch.builds), commands)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a gain: the inputs by the law's columns."""
        return len(self.R), len(self.law.columns)

    @property
    def is_linear(self) -> bool:
        """Whether its linearization is exact for as long as no command is clipped."""
        return self.system.is_linear and not self.law_settings

    @cached_property
    def wraps(self) -> Array:
        """For each state, whether its error is taken modulo 2 pi."""
        return np.array([signal.wraps for signal in self.signals])

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The lowest and the highest errors of a rollout: its stops, and its envelope."""
        lowest, highest = np.array([signal.bounds for signal in self.signals]).T
        if self.envelope is None:
            return lowest, highest
        return np.maximum(lowest, -self.envelope), np.minimum(highest, self.envelope)

    @property
    def weights(self) -> Array:
        """Q and R as one matrix, on the error followed by the command."""
        corner = np.zeros((len(self.R), len(self.Q)))
        return np.block([[self.Q, corner.T], [corner, self.R]])

    @property
    def extra_weights(self) -> Array:
        """The weights on the squares of `extra_terms`."""
        return np.concatenate([self.integral_weights, self.change_weights])

    def extra_terms(self, memory: Array, command: Array, last_command: Array) -> Array:
        """Return what else a period is priced on: the integrals, and the command's change.

        The arguments are vectors as a law's are, or matrices with one column for each entry.
        """
        terms = [memory[..., :0]]
        if isinstance(self.law, Compensator):
            terms.append(memory[..., self.law.integrals])
        if len(self.change_weights):
            terms.append(command - last_command)
        return np.concatenate(terms, axis=-1)

    def describe_extra_terms(self) -> dict[str, dict[str, float]]:
        """Return `extra_weights` by name: those on integrals, and those on commands' changes."""
        integrated = self.design.integrated if self.design else []
        return {
            "integral": dict(zip(integrated, self.integral_weights.tolist(), strict=True)),
            "change": dict(zip(self.system.inputs, self.change_weights.tolist(), strict=False)),
        }

    def with_memory(self, starts: Array, readings: Array | None = None) -> Array:
        """Return each start followed by the law's first memory, at its ideal or given readings."""
        if not self.law.memory:
            return starts
        if readings is None:
            readings = self.channel.read(starts, np.zeros(1))
        return np.hstack([starts, self.law.start(readings, NUMPY)])

    # Measuring errors

    @cached_property
    def residual_weights(self) -> Array:
        """What each squared error is multiplied by in `residual`."""
        weights = self.scale**-2.0
        weights[[*self.drifting, *self.unjudged]] = 0
        return weights

    def size(self, errors: Array) -> Array:
        """Return the length of each error, in the units of the radius."""
        return np.asarray(np.sqrt(np.square(errors / self.scale).sum(axis=-1)))

    def residual(self, errors: Array) -> Array:
        """Return the `size` of each error without its drifting states: the part that must decay."""
        return np.asarray(np.sqrt(np.square(errors) @ self.residual_weights))
