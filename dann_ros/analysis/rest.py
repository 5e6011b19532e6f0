"""Long runs of an undamped loop: what they cost, and how the loop then behaves at rest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..engines.fused.period import compiled_period
from ..loop.batch import Batch
from ..loop.criterion import outside
from ..loop.loop import Loop
from ..loop.rollouts import Rollouts
from ..numerics.arrays import Array
from ..systems.simulator import Simulator

ReadingErrors = Callable[[], Array]
"""Gives what is added to one period's readings, shaped (runs, readings)."""


@dataclass(frozen=True, eq=False)
class LongRuns:
    """Each array has a row for each run. The figures of rest are from a run's second half.

    Attributes:
        stays_up: whether it stayed within the loop's bounds. If not, its figures mean nothing.
        errors: shaped (runs, periods, states).
        commands: u - u0, shaped (runs, periods, inputs).
        period_costs: what each period cost, shaped (runs, periods).
    """

    stays_up: Array
    errors: Array
    commands: Array
    period_costs: Array

    def costs(self, horizon: int) -> Array:
        """Return the cost of each run's first periods; infinity for a run that fell."""
        return np.where(self.stays_up, self.period_costs[:, :horizon].sum(axis=1), np.inf)

    @property
    def resting_errors(self) -> Array:
        """The errors of the second half."""
        return self.errors[:, self.errors.shape[1] // 2 :]

    @property
    def offset(self) -> Array:
        """The mean error of each state."""
        return np.asarray(self.resting_errors.mean(axis=1))

    @property
    def hunting(self) -> Array:
        """How far each state moves, from its lowest to its highest."""
        return np.asarray(np.ptp(self.resting_errors, axis=1))

    @property
    def chatter(self) -> Array:
        """The root mean square of each command's change in a period."""
        changes = np.diff(self.commands[:, self.commands.shape[1] // 2 :], axis=1)
        return np.asarray(np.sqrt(np.square(changes).mean(axis=1)))


def fast_simulator(loop: Loop) -> Simulator:
    """Return a new simulator that runs the system's model in machine code, if it has drives.

    An arm that bears its own weight stays in PyBullet.
    """
    system = loop.system
    if not (system.has_graph and loop.channel.slack):
        return system.simulator()
    if not loop.plant.form.carries_extra_weight and loop.plant.compensation().holding.any():
        return system.simulator()
    return loop.plant.model_simulator(compiled_period)


def run_long(
    loop: Loop,
    K: Array,
    batch: Batch,
    periods: int,
    simulator: Simulator | None = None,
    reading_errors: ReadingErrors | None = None,
) -> LongRuns:
    """Run the loop for `periods`, in the system's simulator unless another is given."""
    rollouts = Rollouts(loop, K, batch, simulator)
    if reading_errors:
        rollouts.restart_law(reading_errors())
    stays_up = np.ones(len(batch), dtype=bool)
    errors = []
    commands = []
    extra_terms = []
    with np.errstate(all="ignore"):
        for _ in range(periods):
            command = rollouts.command(reading_errors() if reading_errors else None)
            errors.append(rollouts.errors)
            commands.append(command)
            extra_terms.append(rollouts.extra_terms(command))
            # A robot that has fallen is let go, so that it cannot overflow the others' world.
            rollouts.advance(np.where(stays_up[:, None], command, 0.0))
            stays_up &= ~outside(rollouts.errors, *loop.bounds).any(axis=1)

        all_errors = np.stack(errors, axis=1)
        all_commands = np.stack(commands, axis=1)
        period_costs = (
            (all_errors @ loop.Q * all_errors).sum(axis=2)
            + (all_commands @ loop.R * all_commands).sum(axis=2)
            + np.square(np.stack(extra_terms, axis=1)) @ loop.extra_weights
        )
    return LongRuns(stays_up, all_errors, all_commands, period_costs)
