"""The final check of a new gain, and what the controller needs to know of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..loop.linear import LinearLoop
from ..loop.problem import Batch, Problem
from ..loop.recovery import Recoveries, Rule, follow
from ..numerics.arrays import Array
from ..numerics.sampling import directions, generator
from ..settings.task import Task
from ..systems.robot import RobotSystem


@dataclass(frozen=True, eq=False)
class Verdict:
    """How a gain did from fresh starts, undamped, on the finer system."""

    runs: Recoveries
    locally_stable: bool

    @property
    def holds(self) -> bool:
        """Whether every start recovered."""
        return self.locally_stable and bool(self.runs.recovered.all())


def whole_frames(count: int, size: int) -> int:
    """Round a number of starts up to whole frames; see `directions`."""
    return size * math.ceil(count / size)


def draw(problem: Problem, task: Task, radius: float, count: int, purpose: str) -> Batch:
    """Draw starts on the sphere, each in its own variant if the task has a spread."""
    rng = generator(task.seed, purpose)
    starts = radius * problem.scale * directions(count, len(problem.Q), rng)
    return Batch(starts, problem.system.variants(task.spread, count, rng) if task.spread else None)


def verify(
    fine: Problem, task: Task, K: Array, radius: float, rule: Rule, use_model: bool, dear: bool
) -> Verdict:
    """Follow whole frames of starts that training never saw; only one frame if rollouts are `dear`."""
    n = len(fine.Q)
    count = whole_frames(128 if fine.system.batched else n if dear else 16, n)
    runs = follow(
        fine,
        K,
        draw(fine, task, radius, count, "check"),
        replace(rule, tolerance=min(rule.tolerance, radius / 10)),
    )
    return Verdict(runs, not use_model or LinearLoop(fine).radius(K) < 1)


def survives_extra_delay(
    fine: Problem, task: Task, K: Array, radius: float, rule: Rule, use_model: bool
) -> bool:
    """Tell whether small errors still die out with one more period of delay than the gain was told of."""
    later = replace(fine, delay=fine.delay + 1)
    if use_model and LinearLoop(later).radius(K) >= 1:
        return False
    starts = draw(later, task, radius / 10, 2 if use_model else len(fine.Q), "check").starts
    return bool(
        follow(later, K, Batch(starts), replace(rule, tolerance=radius / 100)).recovered.all()
    )


def envelope(system: RobotSystem, peaks: Array) -> dict[str, float]:
    """Return the errors that mean a fall: twice the largest seen in a recovery, and at least 1 rad or the robot's
    length.

    A free state has none, since being far along it is no fall.
    """
    bodies = zip(
        system.robot.tree.bodies,
        system.states,
        peaks.tolist(),
        widest_envelope(system).tolist(),
        strict=False,
    )
    return {
        name: round(min(max(2 * peak, system.robot.tree.size if body.slides else 1.0), widest), 3)
        for body, name, peak, widest in bodies
        if name not in system.free
    }


def widest_envelope(system: RobotSystem) -> Array:
    """Return the envelope that no gain's goes past: 3 rad on each joint that can swing round, so that hanging is a
    fall.

    Gains are judged within it, because the controller would stop a robot that recovers by whirling.
    """
    return np.array(
        [
            3.0 if name in system.wrap and name not in system.free else np.inf
            for name in system.states
        ]
    )


def slowest_period(fine: Problem, K: Array, use_model: bool = True) -> float:
    """Return the longest control period, to 3%, up to which the linearized loop is stable."""
    system = fine.system
    if not isinstance(system, RobotSystem):
        return system.period
    n, m = len(fine.Q), len(fine.R)
    step = system.period / system.substeps
    one = (system if use_model else system.as_black_box()).timed(step, 1)
    both = np.vstack([np.hstack(one.linearization), np.eye(m, n + m, n)])
    stable = steps = system.substeps
    while steps < 1000 * system.substeps:
        slower = system.timed(steps * step, steps)
        held = np.linalg.matrix_power(both, steps)
        slower.linearization = held[:n, :n], held[:n, n:]
        if LinearLoop(replace(fine, system=slower)).radius(K) >= 1:
            break
        stable, steps = steps, max(steps + 1, int(1.03 * steps))
    return float(f"{stable * step:.6g}")
