"""Whether a gain holds, and how much delay and how slow a period it can tolerate."""

from __future__ import annotations

from contextlib import closing
from dataclasses import astuple, replace
from typing import NamedTuple

import numpy as np

from ..engines.workers import Workers
from ..loop.batch import Batch
from ..loop.criterion import RecoveryCriterion
from ..loop.linear import LinearLoop
from ..loop.linearization import linearize
from ..loop.loop import Loop
from ..loop.recovery import Recoveries
from ..loop.starts import Starts
from ..numerics.arrays import Array
from ..systems.base import held_for
from .robustness.requirements import WIDER_BAND

MANY_BODY_STEPS = 2e6
"""Past this many physics steps, over all bodies and starts, processes are worth starting."""

LONGEST_HOLD = 1000
"""`slowest_period` looks no further than this many periods."""

LONGEST_SHARE = 3.0
"""The same for a law with an observer, whose model is of no use at a much longer period."""


class Verdict(NamedTuple):
    """How a gain did from a batch of starts. Both an anneal and `dann check` judge by `holds`."""

    runs: Recoveries
    is_stable: bool

    @property
    def starts(self) -> int:
        """How many starts there were."""
        return len(self.runs.recovered)

    @property
    def recovered(self) -> int:
        """How many of them recovered."""
        return int(self.runs.recovered.sum())

    @property
    def holds(self) -> bool:
        """Whether the linearized loop is stable, and every start recovered."""
        return self.is_stable and self.recovered == self.starts


def verify(
    loop: Loop,
    K: Array,
    batch: Batch,
    criterion: RecoveryCriterion,
    uses_model: bool = True,
    rest: Array | float = 0.0,
    record: bool = False,
    processes: int = 1,
) -> Verdict:
    """Simulate the starts, and return the verdict.

    Without `uses_model` there is no linearization to ask, and the starts alone decide. `rest` and
    `record` are those of `Loop.simulate`. Without those, long work is shared among `processes`.
    """
    steps = len(batch) * criterion.periods(loop.system.period) * loop.system.physics_steps
    is_long = steps * loop.properties.body_count > MANY_BODY_STEPS
    if is_long and processes > 1 and not record and not np.any(rest):
        runs = _simulate_in_processes(loop, K, batch, criterion, min(processes, len(batch)))
    else:
        runs = loop.simulate(K, batch, criterion, rest=rest, record=record)
    return Verdict(runs, is_stable=not uses_model or LinearLoop(loop).is_stable(K))


def _simulate_in_processes(
    loop: Loop, K: Array, batch: Batch, criterion: RecoveryCriterion, processes: int
) -> Recoveries:
    """Return what `Loop.simulate` does, with a part of the batch in each process."""
    parts = np.array_split(np.arange(len(batch)), processes)
    with closing(Workers(loop, processes, scheduler=None)) as workers:
        runs = workers.map(Loop.simulate, [(K, batch[rows], criterion) for rows in parts])
    by_field = zip(*map(astuple, runs), strict=True)
    return Recoveries(*map(np.concatenate, by_field))


def survives_extra_delay(
    loop: Loop, K: Array, starts: Starts, criterion: RecoveryCriterion, uses_model: bool
) -> bool:
    """Return whether small errors still die out with one more period of delay."""
    delayed_loop = replace(loop, delay=loop.delay + 1)
    # With no linearization, only starts that span the state space can show every unstable mode.
    count = 2 if uses_model else len(loop.Q)
    small = Starts(starts.radius / 10, starts.seed).draw(loop, count, "check")
    widening = WIDER_BAND if criterion.is_band else 0.0
    tolerance = max(starts.radius / 100, widening * criterion.tolerance)
    criterion = replace(criterion, tolerance=tolerance)
    return verify(delayed_loop, K, small, criterion, uses_model).holds


def slowest_period(loop: Loop, K: Array, uses_model: bool) -> float:
    """Return the longest control period up to which the linearized loop is stable, to 3%, in s.

    The law stays as it is, and each command is held for more physics steps.
    """
    if not loop.channel.is_exact:
        return _slowest_period_with_drives(loop, K)
    system = loop.system
    step = system.period / system.physics_steps
    one_substep = system.in_form(period=step, substeps=1, has_graph=uses_model)
    A, B = one_substep.linearization

    longest_stable = system.physics_steps
    steps = system.physics_steps
    while steps < LONGEST_HOLD * system.physics_steps:
        slower = linearize(loop, held_for(A, B, steps))
        if not LinearLoop(loop, linearization=slower).is_stable(K):
            break
        longest_stable = steps
        steps = max(steps + 1, int(1.03 * steps))
    return float(f"{longest_stable * one_substep.period:.6g}")


def _slowest_period_with_drives(loop: Loop, K: Array) -> float:
    """Return `slowest_period` to 15%, for a system whose physics step is built into its model."""
    share = 1.0
    while share < LONGEST_SHARE:
        substeps = round(1.15 * share * loop.system.physics_steps + 0.5)
        held = loop.system.in_form(period=1.15 * share * loop.system.period, substeps=substeps)
        slower = linearize(loop, held.linearization)
        if not LinearLoop(loop, linearization=slower).is_stable(K):
            break
        share *= 1.15
    return float(f"{share * loop.system.period:.3g}")
