"""The starts by which `dann check` says that a gain holds. An anneal's check ends on them too."""

from __future__ import annotations

from dataclasses import replace

from ...analysis.robustness.sag import resting_errors
from ...analysis.verify import Verdict, verify
from ...loop.batch import Batch
from ...loop.criterion import RecoveryCriterion
from ...loop.loop import Loop
from ...numerics.arrays import Array
from ...numerics.sampling import whole_bases
from ..design.plan import Plan

FRESH_STARTS = 32


def fresh_starts(plan: Plan, loop: Loop, radius: float) -> Batch:
    """Return starts at this radius that training never saw."""
    count = whole_bases(FRESH_STARTS, len(loop.Q))
    return replace(plan.starts, radius=radius).draw(loop, count, "report")


def from_fresh_starts(loop: Loop, K: Array, fresh: Batch, criterion: RecoveryCriterion) -> Verdict:
    """Return their verdict. A variant bears its own weight, and recovers to where it rests."""
    criterion = criterion.for_starts_of(float(loop.size(fresh.starts[0])))
    rest = 0.0 if fresh.builds is None else resting_errors(loop, K, fresh.builds, criterion)
    return verify(loop.bearing_own_weight(), K, fresh, criterion, rest=rest)
