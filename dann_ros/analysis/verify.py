"""The final check of a new gain, and what the controller needs to know of it."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..loop.criterion import RecoveryCriterion
from ..loop.linear import LinearLoop
from ..loop.linearization import linearize
from ..loop.loop import Loop
from ..loop.recovery import Recoveries
from ..loop.starts import Batch, Starts
from ..numerics.arrays import Array
from ..systems.base import held_for
from ..systems.robot import RobotSystem


@dataclass(frozen=True, eq=False)
class Verdict:
    """How a gain did from a batch of starts. Both an anneal and `dann check` judge by `holds`."""

    runs: Recoveries
    is_stable: bool

    @property
    def recovered(self) -> int:
        """How many starts recovered."""
        return int(self.runs.recovered.sum())

    @property
    def holds(self) -> bool:
        """Whether the linearized loop is stable, and every start recovered."""
        return self.is_stable and bool(self.runs.recovered.all())


def verify(
    loop: Loop,
    K: Array,
    batch: Batch,
    criterion: RecoveryCriterion,
    uses_model: bool = True,
    rest: Array | float = 0.0,
) -> Verdict:
    """Simulate the starts, and return the verdict.

    Without `uses_model` there is no linearization to ask, and the starts alone decide. `rest` is
    the error at which each start is to end.
    """
    runs = loop.simulate(K, batch, criterion, rest=rest)
    return Verdict(runs, is_stable=not uses_model or LinearLoop(loop).is_stable(K))


def survives_extra_delay(
    loop: Loop, K: Array, starts: Starts, criterion: RecoveryCriterion, uses_model: bool
) -> bool:
    """Return whether small errors still die out with one more period of delay."""
    delayed_loop = replace(loop, delay=loop.delay + 1)
    if uses_model and not LinearLoop(delayed_loop).is_stable(K):
        return False

    # With no linearization, only starts that span the state space can show every unstable mode.
    count = 2 if uses_model else len(loop.Q)
    small = replace(starts, radius=starts.radius / 10, spread={}).draw(loop, count, "check")
    criterion = replace(criterion, tolerance=starts.radius / 100)
    return bool(delayed_loop.simulate(K, small, criterion).recovered.all())


def envelope(system: RobotSystem, peaks: Array) -> dict[str, float]:
    """Return the errors that mean a fall: twice the largest seen in a recovery, and at least 1 rad or the robot's
    length.

    A free state has none, since being far along it is no fall.
    """
    bodies = zip(
        system.robot.tree.bodies,
        system.states,
        peaks.tolist(),
        system.widest_envelope().tolist(),
        strict=False,
    )
    return {
        name: round(min(max(2 * peak, system.robot.tree.size if body.slides else 1.0), widest), 3)
        for body, name, peak, widest in bodies
        if name not in system.free
    }


def slowest_period(loop: Loop, K: Array, uses_model: bool) -> float:
    """Return the longest control period up to which the linearized loop is stable, to 3%, in s.

    The law stays as it is, and each command is held for more physics steps.
    """
    system = loop.system
    assert isinstance(system, RobotSystem)
    physics_step = system.period / system.substeps
    stepper = system if uses_model else system.as_black_box()
    A, B = stepper.timed(physics_step, 1).linearization

    longest_stable = system.substeps
    steps = system.substeps
    while steps < 1000 * system.substeps:
        slower = linearize(loop, held_for(A, B, steps))
        if not LinearLoop(loop, linearization=slower).is_stable(K):
            break
        longest_stable = steps
        steps = max(steps + 1, int(1.03 * steps))
    return float(f"{longest_stable * physics_step:.6g}")
