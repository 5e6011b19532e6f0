"""The closed loop: a system, a law and a delay, with the cost that annealing lowers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..law import NUMPY, Law, Ports, Signal, build_law
from ..numerics.arrays import Array
from ..systems.base import System, traits_of
from ..systems.signals import input_signals
from ..systems.traits import Traits
from . import recovery
from .criterion import RecoveryCriterion
from .law_trial import require_sound_law
from .linearization import Linearization, linearize
from .starts import Batch


@dataclass(frozen=True, eq=False)
class Loop:
    """A closed loop about an equilibrium. The gain K is no part of it, and is passed in.

    All is a deviation from that equilibrium: the error e = x - x0, and the command v = u - u0. A
    period costs e'Qe + v'Rv. The loop's state z is the error, then the law's memory, and then the
    commands in flight, oldest first.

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
        law_settings: the settings that choose the law; empty for state feedback.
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
    law_settings: Mapping[str, Any] = field(default_factory=dict)

    # Its parts

    @cached_property
    def law(self) -> Law:
        """The law, from errors to deviations of the command. Its reference is zero."""
        u0 = self.system.u0
        ports = Ports(
            readings=self.signals,
            commands=input_signals(self.system),
            period=self.system.period,
            wraps=np.zeros(len(self.signals), dtype=bool),  # The loop wraps the error itself.
            u0=np.zeros(len(u0)),
            lowest=-self.effort_limit - u0,
            highest=self.effort_limit - u0,
        )
        if self.law_settings:
            require_sound_law(ports, self.law_settings)
        return build_law(ports, self.law_settings)

    @cached_property
    def traits(self) -> Traits:
        """What else is known of the system."""
        return traits_of(self.system)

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

    def with_memory(self, starts: Array) -> Array:
        """Return each start followed by the law's first memory. No command is in flight yet."""
        if not self.law.memory:
            return starts
        return np.hstack([starts, self.law.start(starts, NUMPY)])

    # Measuring errors

    @cached_property
    def residual_weights(self) -> Array:
        """What each squared error is multiplied by in `residual`."""
        weights = self.scale**-2.0
        weights[list(self.drifting)] = 0
        return weights

    def size(self, errors: Array) -> Array:
        """Return the length of each error, in the units of the radius."""
        return np.asarray(np.sqrt(np.square(errors / self.scale).sum(axis=-1)))

    def residual(self, errors: Array) -> Array:
        """Return the `size` of each error without its drifting states: the part that must decay."""
        return np.asarray(np.sqrt(np.square(errors) @ self.residual_weights))

    # Its forms

    @cached_property
    def linearization(self) -> Linearization:
        """The loop for small errors, with the maps that its cost needs."""
        return linearize(self)

    def linearize(self) -> tuple[Array, Array, Array]:
        """Return A, B and C, for which the closed loop is z' = (A - B K C) z."""
        return self.linearization.A, self.linearization.B, self.linearization.C

    def simulate(
        self,
        K: Array,
        starts: Batch,
        criterion: RecoveryCriterion,
        *,
        record: bool = False,
        noise: recovery.Noise | None = None,
        to_deadline: bool = False,
        rest: Array | float = 0.0,
        to_first_fall: bool = False,
    ) -> recovery.Recoveries:
        """Run the undamped loop in the system's simulator, and return what became of each start.

        Args:
            K: the gain.
            starts: where the rollouts begin.
            criterion: what counts as recovering.
            record: whether to keep every period's errors and efforts.
            noise: gives what is added to each period's readings.
            to_deadline: whether a rollout goes on even when it is well within the tolerance.
            rest: the error that each start is to end at, one to a row.
            to_first_fall: whether all rollouts end once any leaves the bounds. That saves time
                where the only question is whether they all recover.
        """
        return recovery.simulate(
            self, K, starts, criterion, record, noise, to_deadline, rest, to_first_fall
        )

    def for_validation(self) -> Loop:
        """Return the loop on which gains are validated.

        A robot gets twice the physics substeps (at least 4), and leaving its envelope is a fall.
        """
        envelope = self.envelope
        if envelope is None:
            envelope = self.traits.widest_envelope()
        return replace(self, system=self.traits.for_validation(), envelope=envelope)

    def bearing_own_weight(self) -> Loop:
        """Return the loop in which a heavier variant sags, as a real robot does.

        In training and in the basin, its extra weight is carried for it.
        """
        return replace(self, system=self.traits.bearing_own_weight())
