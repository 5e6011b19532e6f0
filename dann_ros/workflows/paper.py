"""The experiments of Perdomo, Umenberger and Simchowitz: what `dann paper` runs.

Their cart-pole has unit masses, length and gravity. A radius or a basin is a norm over its states.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..analysis import baselines
from ..annealing import QuasiNewton
from ..engines.choice import choose_engine
from ..engines.engine import Run
from ..errors import InputError, NoGainError
from ..gain import Gain, Result
from ..numerics.arrays import Array
from ..settings import share
from ..settings.task import Task
from .anneal import anneal
from .judging.fitting import fit
from .judging.measures import basin, h_infinity, lqr

PUBLISHED_BASINS = {
    0.1: (0.702, 0.704),
    0.3: (0.711, 0.713),
    0.5: (0.727, 0.734),
    0.6: (0.731, 0.744),
    0.7: (0.769, 0.777),
}
"""The paper's Table 1: the smallest and the largest basin, by training radius."""

PUBLISHED_LQR_BASIN = 0.703

PUBLISHED_H_INFINITY_BASIN = 0.506

PUBLISHED_COSTS = {"annealed": (15.2, 15.4), "lqr": (16.5, 16.8)}
"""The smallest and the largest mean cost of each gain, from starts at `COST_RADIUS`."""

COST_RADIUS = 0.7

DISTANCE_RADII = (0.05, 0.7)
"""The training radii at which each stage's gain is compared with LQR's."""

_DIVERGED_COST = 1e30
"""A rollout that costs this much has diverged."""


@dataclass(frozen=True)
class TableRow:
    """One row of Table 1.

    Attributes:
        radius: the training radius.
        published: the smallest and the largest basin in the paper.
        basins: each seed's basin.
        stages: how many stages each seed took.
        failed_check: how many seeds gave no gain that passed the final check.
    """

    radius: float
    published: tuple[float, float]
    basins: list[float]
    stages: list[int]
    failed_check: int


@dataclass(frozen=True, eq=False)
class Baseline:
    """A gain that was designed on the linearization.

    Attributes:
        K: shaped (1, 4).
        basin: on the nonlinear system.
    """

    K: Array
    basin: float


class StageDistance(NamedTuple):
    """A stage's discount, and the norm of its gain less the LQR gain at that discount."""

    discount: float
    distance: float


@dataclass(frozen=True)
class RewardShaping:
    """The paper's counterexample, on A = diag(0, 2) and B = (1, beta).

    Attributes:
        beta: how strongly the input reaches the unstable state.
        discount: the first one, at which K = 0 has a finite cost.
        discounted_radius: the spectral radius of A - B K, for the best K at that discount.
        annealed_radius: the same, for the best K at discount 1.
    """

    beta: float
    discount: float
    discounted_radius: float
    annealed_radius: float


@dataclass(frozen=True, eq=False)
class PaperResults:
    """What the experiments found.

    Attributes:
        recipe: the setting of that name.
        seeds: how many trials each experiment had.
        table: the basins by training radius.
        lqr: the LQR gain of the linearization.
        h_infinity: its H-infinity gain.
        h_infinity_level: that gain's peak from a disturbance to the weighted state and effort.
        first_discount: where annealing began, at the table's smallest radius.
        costs: each seed's mean cost at `COST_RADIUS`, for "annealed" and for "lqr".
        distances: by training radius, for each seed, the distance of each stage.
        reward_shaping: the counterexample.
    """

    recipe: str
    seeds: int
    table: list[TableRow]
    lqr: Baseline
    h_infinity: Baseline
    h_infinity_level: float
    first_discount: float
    costs: dict[str, list[float]]
    distances: dict[float, list[list[StageDistance]]]
    reward_shaping: RewardShaping

    def to_dict(self) -> dict[str, Any]:
        """Return what `results.json` holds."""
        return {
            "recipe": self.recipe,
            "seeds": self.seeds,
            "table": [asdict(row) for row in self.table],
            "lqr": asdict(self.lqr),
            "h_infinity": asdict(self.h_infinity) | {"level": self.h_infinity_level},
            "first_discount": self.first_discount,
            "costs": self.costs,
            "distance": {str(radius): trials for radius, trials in self.distances.items()},
            "reward_shaping": asdict(self.reward_shaping),
        }


def load_task(changes: Mapping[str, Any]) -> Task:
    """Return the task of `config/paper.yaml`, with changes to its settings.

    Raises:
        InputError: if a change is wrong, or is to a setting that the experiments choose.
    """
    fixed = changes.keys() & {"radius", "seed", "urdf", "system"}
    if fixed:
        raise InputError(f"{', '.join(sorted(fixed))}: the experiments set this themselves.")
    return Task.load(share.folder() / "config" / "paper.yaml", changes)


def reproduce(task: Task, seeds: int, say: Callable[[str], object]) -> PaperResults:
    """Run every experiment from this many seeds, and return the results.

    `say` is called with a line of progress.
    """
    lqr_gain = lqr(task)
    robust_gain = h_infinity(task)

    def trials(radius: float, **settings: Any) -> list[Gain]:
        """Return each seed's gain at this training radius."""
        gains = []
        for seed in range(seeds):
            say(f"radius {radius} (SI), seed {seed}")
            gains.append(_last_gain(task, lqr_gain, radius=radius, seed=seed, **settings))
        return gains

    table_gains = {radius: trials(radius) for radius in PUBLISHED_BASINS}

    distances = {}
    for radius in DISTANCE_RADII:
        if task.descent is None and task.recipe == "fast":
            # Optima are compared, and this recipe leaves a stage once it will do for the next.
            gains = trials(radius, descent=QuasiNewton(slack=0))
        elif radius in table_gains:
            gains = table_gains[radius]
        else:
            gains = trials(radius)
        distances[radius] = [_distances_to_lqr(gain) for gain in gains]

    costs = {
        "annealed": [_mean_cost(gain, seed) for seed, gain in enumerate(table_gains[COST_RADIUS])],
        "lqr": [_mean_cost(lqr_gain, seed) for seed in range(seeds)],
    }
    first_gain = table_gains[min(table_gains)][0]
    return PaperResults(
        recipe=task.recipe,
        seeds=seeds,
        table=[_table_row(radius, gains) for radius, gains in table_gains.items()],
        lqr=Baseline(lqr_gain.K, basin(lqr_gain)),
        h_infinity=Baseline(robust_gain.K, basin(robust_gain)),
        h_infinity_level=robust_gain.result["level"],
        first_discount=first_gain.history[0]["discount"],
        costs=costs,
        distances=distances,
        reward_shaping=reward_shaping(),
    )


def reward_shaping(beta: float = 0.1) -> RewardShaping:
    """Return the paper's counterexample to stabilizing by one discounted cost.

    At a discount where K = 0 has a finite cost, the best gain does not stabilize the system.
    """
    A = np.diag([0.0, 2.0])
    B = np.array([[1.0], [beta]])
    stages = anneal((A, B), descent=QuasiNewton(slack=0)).history

    def spectral_radius(K: Array) -> float:
        """Return that of the undamped closed loop."""
        return float(np.abs(np.linalg.eigvals(A - B @ K)).max())

    return RewardShaping(
        beta=beta,
        discount=stages[0]["discount"],
        discounted_radius=spectral_radius(stages[0]["K"]),
        annealed_radius=spectral_radius(stages[-1]["K"]),
    )


def _last_gain(task: Task, template: Gain, **settings: Any) -> Gain:
    """Return the annealed gain; or, if annealing fails, `template` with the last stage's K.

    That K is still a result, and the table says that it failed.

    Raises:
        NoGainError: if not even one stage finished.
    """
    try:
        return anneal(task, **settings)
    except NoGainError as error:
        if not error.history:
            raise
        return replace(template, K=error.history[-1]["K"], result=Result(stages=error.history))


def _table_row(radius: float, gains: list[Gain]) -> TableRow:
    """Return the row of Table 1 for the gains that were trained at this radius."""
    return TableRow(
        radius=radius,
        published=PUBLISHED_BASINS[radius],
        basins=[gain.result.basin or basin(gain) for gain in gains],
        stages=[len(gain.history) for gain in gains],
        failed_check=sum(not gain.result.passed_check for gain in gains),
    )


def _mean_cost(gain: Gain, seed: int) -> float:
    """Return the mean cost of 5,000 fresh rollouts of 1,000 steps from `COST_RADIUS`.

    It is neither discounted nor normalized, and is infinite if a rollout diverges.
    """
    plan, K = fit(gain, None, {"seed": seed})
    starts = replace(plan.starts, radius=COST_RADIUS).draw(plan.loop, 5000, "check")
    engine = choose_engine(plan.loop, plan.training.compute)
    costs = engine.roll(starts, Run(K, discount=1.0, horizon=1000)).costs
    return float(np.where(costs < _DIVERGED_COST, costs, np.inf).mean())


def _distances_to_lqr(gain: Gain) -> list[StageDistance]:
    """Return how far each stage's gain is from the LQR gain of the damped linearization."""
    plan, _ = fit(gain, None, {})
    distances = []
    for stage in gain.history:
        lqr_gain = baselines.lqr(plan.loop, stage["discount"])
        distance = float(np.linalg.norm(stage["K"] - lqr_gain))
        distances.append(StageDistance(stage["discount"], distance))
    return distances
