"""The gain and its baseline after the same push, which is chosen to show how they differ."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..analysis.judgement import Contender, Judgement
from ..loop.batch import Batch
from ..loop.recovery import Recoveries
from ..numerics.arrays import Array
from .units import largest_entries

DIFFERENT_PUSHES = 1.1
"""The ratio past which the largest pushes that two gains survive count as different."""

DIFFERENT_BASINS = 1.03
"""The ratio past which two basins count as different."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """Each gain's rollout from one start.

    Attributes:
        description: the start, and why it was chosen.
        runs: one recorded rollout, by the contender's name.
        labels, periods: each contender's name for people, and its period in s.
    """

    description: str
    runs: dict[str, Recoveries]
    labels: dict[str, str]
    periods: dict[str, float]

    @property
    def leading(self) -> list[str]:
        """The gains whose runs set a picture's ranges: those that recover, or all if none does."""
        recovering = [name for name, run in self.runs.items() if run.recovered[0]]
        return recovering or list(self.runs)

    @property
    def seconds(self) -> float:
        """How long the longest of the leading runs lasts."""
        return max(map(self.seconds_of, self.leading))

    def seconds_of(self, name: str) -> float:
        """Return how long one gain's run lasts."""
        return float(self.runs[name].times[-1]) + self.periods[name]

    def outcome(self, name: str) -> str:
        """Return how one gain did, such as "LQR falls"."""
        verb = "recovers" if self.runs[name].recovered[0] else "falls"
        return f"{self.labels[name]} {verb}"

    def errors(self, name: str) -> Array:
        """Return one gain's errors, shaped (samples, states)."""
        return self.runs[name].errors[:, 0]

    def efforts(self, name: str) -> Array:
        """Return one gain's efforts, shaped (samples, inputs)."""
        return self.runs[name].efforts[:, 0]

    def snapshots(self, name: str, count: int, seconds: float) -> Array:
        """Return errors spread evenly over the first `seconds`, shaped (count, states).

        A run that ended sooner keeps its last error.
        """
        errors = self.errors(name)
        indices = (
            np.linspace(0, max(seconds / self.periods[name] - 1, 0), count).round().astype(int)
        )
        return np.asarray(errors[np.minimum(indices, len(errors) - 1)])


def compare(judgement: Judgement) -> Comparison:
    """Return each gain's rollout from a start between what the two survive.

    It favours neither. Where they are alike, the start is just inside both basins.
    """
    conditions = judgement.conditions
    start, reason = _telling_start(judgement)

    runs = {}
    for name, contender in judgement.contenders.items():
        batch = Batch(start[None])
        runs[name] = contender.loop.simulate(contender.K, batch, conditions.criterion, record=True)

    start_in_words = largest_entries(conditions.loop.signals, start)
    description = f"{'All' if judgement.each else 'Both'} start from {start_in_words}. {reason}"
    periods = {name: each.loop.system.period for name, each in judgement.contenders.items()}
    return Comparison(description, runs, judgement.labels, periods)


def _telling_start(judgement: Judgement) -> tuple[Array, str]:
    """Return the error to start from, shaped (states,), and a sentence on why."""
    conditions = judgement.conditions
    loop = conditions.loop
    contenders = list(judgement.contenders.values())
    they = "they" if judgement.each else "the two"

    speeds = [_largest_push(contender) for contender in contenders]
    if min(speeds) > 0 and max(speeds) > DIFFERENT_PUSHES * min(speeds):
        weaker = min(contenders, key=_largest_push)
        pushes = float(np.mean(speeds)) * conditions.pushes()
        recovered = weaker.loop.simulate(weaker.K, Batch(pushes), conditions.criterion).recovered
        first_fall = np.argmin(recovered)
        return pushes[first_fall], f"It lies between the largest pushes that {they} survive."

    radii = [contender.basin.radius for contender in contenders]
    if min(radii) == 0 or max(radii) == math.inf:
        return conditions.start, "It is the task's start."

    if max(radii) > DIFFERENT_BASINS * min(radii):
        radius = float(np.mean(radii))
        place = "between them" if judgement.each else "between the two"
    else:
        radius = 0.9 * min(radii)
        place = "just inside it"
    smaller_basin = contenders[radii.index(min(radii))].basin
    start = smaller_basin.direction * loop.scale * radius
    return start, f"It is in the smaller basin's worst direction, {place}."


def _largest_push(contender: Contender) -> float:
    """Return the largest push that it survives, in m/s or rad/s; 0 if none was or could be."""
    if "push" not in contender.sweeps:
        return 0.0
    return contender.sweeps["push"].largest or 0.0
