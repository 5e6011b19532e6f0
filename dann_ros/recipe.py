"""From resolved settings to the parts of an anneal: its engine, oracle, descent and search."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from . import values
from .analysis import basin
from .analysis.recovery import Rule
from .analysis.verify import draw
from .annealing import (
    Adam,
    AimedSearch,
    BinarySearch,
    CostOracle,
    Descent,
    DiscountSearch,
    GradientDescent,
    QuasiNewton,
    RandomSearch,
    stages,
)
from .errors import blame
from .rollouts.black_box import BlackBox
from .rollouts.engines import choose_engine
from .rollouts.exact import ExactOracle
from .rollouts.problem import Engine, Problem, generator
from .rollouts.sampled import BlackBoxOracle, Sample, SampledOracle
from .task import Task
from .values import Array


def small_signal_gain(problem: Problem) -> tuple[Array, float]:
    """Anneal the linearization, which is the limit of a small radius. Return its gain and cost."""
    *_, last = stages(ExactOracle(problem))
    return last.gain, last.cost


@dataclass(frozen=True, eq=False)
class Recipe:
    """A problem and its task. `defaults.resolve` returns one in which every setting has a value."""

    problem: Problem
    task: Task

    @property
    def uses_model(self) -> bool:
        """Whether anything but the system's `step` may be used."""
        return self.problem.system.has_model and self.task.engine != "pybullet"

    @property
    def radius(self) -> float:
        """The radius of the training starts."""
        return values.positive(self.task.radius)

    @property
    def rule(self) -> Rule:
        """What counts as recovering."""
        return Rule(values.positive(self.task.tolerance), values.positive(self.task.deadline))

    @cached_property
    def engine(self) -> Engine:
        """The engine of the task's choice."""
        return choose_engine(self.problem, self.task, self.task.precision or "float64")

    @cached_property
    def fine(self) -> Recipe:
        """The same at the finer physics step at which gains are checked."""
        finer = self.problem.system.finer()
        return self if finer is self.problem.system else Recipe(replace(self.problem, system=finer), self.task)

    def recovers(self, K: Array) -> basin.Recovers:
        """Return the judge of starts under K."""
        return basin.recovers_on(self.engine, self.problem, K, self.rule)

    def basin(self, K: Array, count: int = 2048, precision: float = 2e-4, purpose: str = "basin") -> basin.Basin:
        """Estimate the basin of K, on directions that training never sees."""
        rng = generator(self.task.seed, purpose)
        return basin.estimate(self.recovers(K), len(self.problem.Q), self.radius, rng, count, precision)

    def oracle(self) -> CostOracle:
        """Build the cost oracle."""
        task, rng = self.task, generator(self.task.seed, "probe")
        if task.costs == "exact":
            return ExactOracle(self.problem, task.gradient, rng)
        sample = Sample(draw(self.problem, task, self.radius, values.integer(task.rollouts), "train"), self.radius)
        horizon, literal = values.integer(task.horizon), task.recipe == "paper"
        if isinstance(self.engine, BlackBox):
            return BlackBoxOracle(self.engine, sample, horizon, literal, rng if task.gradient == "sphere" else None)
        return SampledOracle(self.problem, self.engine, sample, horizon, literal, task.gradient, rng)

    def descent(self) -> Descent:
        """Build the descent."""
        task, steps = self.task, self.task.steps or 200
        if task.descent == "adam":
            return Adam(task.rate or 0.01 / self.radius, steps)
        return GradientDescent(steps, task.rate) if task.descent == "gradient" else QuasiNewton(steps)

    def search(self) -> DiscountSearch:
        """Build the discount search."""
        low, high = self.task.growth_min, self.task.growth_max
        if self.task.search == "random":
            return RandomSearch(low, high, generator(self.task.seed, "search"))
        return BinarySearch(low, high) if self.task.search == "binary" else AimedSearch(low, high)

    def first_gain(self) -> Array:
        """Return the gain that annealing starts from."""
        with blame("initial_gain"):
            given = self.task.initial_gain
            return np.zeros(self.problem.shape) if given is None else values.matrix(given, *self.problem.shape)

    def close(self) -> None:
        """Stop the workers of any engine that was started."""
        for recipe in (self, vars(self).get("fine", self)):
            if isinstance(engine := vars(recipe).get("engine"), BlackBox):
                engine.close()
