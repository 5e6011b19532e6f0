"""The closed loop, as the other layers use it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from ..law.choice import LawChoice
from ..law.records.design import Design
from ..numerics.arrays import Array
from . import recovery
from .batch import Batch
from .criterion import RecoveryCriterion
from .interconnection import Interconnection
from .linearization import Linearization, linearize


@dataclass(frozen=True, eq=False)
class Loop(Interconnection):
    """An `Interconnection` that can be linearized and simulated."""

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

    def with_design(self, design: Design) -> Loop:
        """Return the loop with this compensator as its law."""
        return replace(self, choice=LawChoice.of_design(design))

    def for_validation(self) -> Loop:
        """Return the loop on which gains are validated.

        A robot gets twice the physics substeps (at least 4), and leaving its envelope is a fall.
        """
        envelope = self.envelope
        if envelope is None:
            envelope = self.properties.widest_envelope
        return replace(self, system=self.system.for_validation(), envelope=envelope)

    def bearing_own_weight(self) -> Loop:
        """Return the loop in which a heavier build sags, as a real robot does.

        In training and in the basin, its extra weight is carried for it.
        """
        return replace(self, system=self.system.in_form(carries_extra_weight=False))
