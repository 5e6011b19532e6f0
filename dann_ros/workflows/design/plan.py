"""A plan: a task with every `auto` resolved. `planning.resolve` makes one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from ...analysis.basin import BasinSearch
from ...engines.choice import Compute
from ...loop.criterion import RecoveryCriterion
from ...loop.loop import Loop
from ...loop.starts import Starts
from ...numerics.arrays import Array
from ...settings.task import Task

MANY_STATES = 8
"""With more states than this, rollouts are costly."""

MANY_INSTRUCTIONS = 2e6
"""If the model takes more instructions than this to reach the deadline, rollouts are costly."""

ADAM_RATE = 0.01
"""The paper's step size for Adam is this over the radius."""

DeadlineSource = Literal["fixed", "estimated", "placeholder"]
"""How final a deadline is.

- fixed: the task or the system states it, or it has been fitted to a gain.
- estimated: from a rehearsal or from the robot's time scale. A slower gain may lengthen it.
- placeholder: nothing is known until there is a gain.
"""


@dataclass(frozen=True, eq=False)
class Training:
    """How a gain is annealed. Most attributes are the settings of the same names.

    Attributes:
        exact_costs: whether costs come from Lyapunov equations, and not from rollouts.
        plain_sum: whether a rollout's cost is the paper's sum over the whole horizon, with no tail.
        rollouts: the starts in each cost; 0 where costs are exact.
        spread: the half-width of each kind of factor that those starts' variants differ by.
        candidates: the ways in which a compensator may act at rest. The annealed gain picks one.
        rehearsed: a gain that was annealed on an easier problem, if there is one: a robot's on its
            variants' linearizations, and a linear system's as if every state were measured.
        horizon: the longest rollout, in periods; 0 where costs are exact.
        gradient: "own" for the oracle's best, or "differences" or "sphere" to estimate it.
        rate: the step size. Only the descents "adam" and "gradient" have one.
        first_discount: the discount of the first stage, unless the oracle is to find it.
        first_gain: the gain that the first stage starts from.
        widen: the factor by which widening may raise the small-signal cost.
        is_late: whether it is for one more period of delay than the loop has.
    """

    compute: Compute
    exact_costs: bool
    plain_sum: bool
    rollouts: int
    spread: dict[str, float]
    candidates: Sequence[Mapping[str, Array]]
    rehearsed: Array | None
    horizon: int
    gradient: str
    descent: str
    steps: int
    rate: float | Literal["searched"]
    search: str
    growth_min: float
    growth_max: float
    first_discount: float | Literal["searched"]
    first_gain: Array
    max_stages: int
    widen: float | Literal["off"]
    is_late: bool = False


@dataclass(frozen=True, eq=False)
class Plan:
    """All that an anneal or a check needs to know.

    Attributes:
        loop: the closed loop that is trained.
        starts: where training starts its rollouts.
        criterion: what counts as recovering.
        training: how the gain is annealed.
        deadline_source: how final the criterion's deadline is.
        request: the settings that the user, the recipe or the system stated. It tells which of
            the values above were derived, and so may be changed.
    """

    loop: Loop
    starts: Starts
    criterion: RecoveryCriterion
    training: Training
    deadline_source: DeadlineSource
    request: Task

    @property
    def uses_model(self) -> bool:
        """Whether anything but the system's `step` may be used."""
        return self.training.compute.uses_model(self.loop.system)

    @property
    def is_costly(self) -> bool:
        """Whether rollouts take so long that there are fewer of them, and searches end sooner."""
        return rollouts_are_costly(self.loop, self.criterion, self.uses_model)

    @property
    def models_an_ideal_robot(self) -> bool:
        """Whether it trains on the model of a robot that has no drives, sensors or friction."""
        is_ideal_robot = self.loop.properties.is_deployable and self.loop.channel.is_exact
        return is_ideal_robot and self.uses_model

    def at_radius(self, radius: float) -> Plan:
        """Return the plan for another training radius."""
        training = self.training
        if training.descent == "adam" and self.request.rate is None:
            training = replace(training, rate=ADAM_RATE / radius)
        return replace(self, starts=replace(self.starts, radius=radius), training=training)

    def basin_search(self) -> BasinSearch:
        """Return a search for basins on the loop on which gains are validated."""
        loop = self.loop.for_validation()
        return BasinSearch(loop, self.starts, self.criterion, self.training.compute)


def rollouts_are_costly(loop: Loop, criterion: RecoveryCriterion, uses_model: bool) -> bool:
    """Return whether the system has many states, or its model takes long to reach the deadline."""
    if len(loop.signals) > MANY_STATES:
        return True
    if not uses_model:
        return False
    periods = criterion.periods(loop.system.period)
    work = loop.plant.instructions_per_period() if loop.properties.is_deployable else 0
    return periods * work > MANY_INSTRUCTIONS
