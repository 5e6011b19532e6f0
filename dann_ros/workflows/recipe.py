"""From resolved settings to the parts of an anneal: its engine, oracle, descent and search."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..analysis import basin
from ..analysis.verify import draw, widest_envelope
from ..annealing import (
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
from ..engines.black_box import BlackBox
from ..engines.choice import choose_engine
from ..errors import blame
from ..gain import Gain
from ..loop.problem import Engine, Problem
from ..loop.recovery import Rule
from ..numerics.arrays import Array
from ..numerics.sampling import generator
from ..oracles.exact import ExactOracle
from ..oracles.sampled import BlackBoxOracle, Sample, SampledOracle
from ..settings import values
from ..settings.declarations import SETTINGS
from ..settings.task import Task
from ..systems.robot import RobotSystem

MANY_STATES = 8
MUCH_WORK = 2e6
"""Past this many states, or this many instructions of the model until the deadline, rollouts count as dear."""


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
    def is_dear(self) -> bool:
        """Whether a rollout takes so long that there are fewer of them, and searches end sooner."""
        system = self.problem.system
        if len(system.states) > MANY_STATES:
            return True
        if not (isinstance(system, RobotSystem) and self.uses_model):
            return False
        steps = self.rule.periods(system.period) * system.substeps
        return bool(steps * system.graph().n_instructions() > MUCH_WORK)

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
        """The same as gains are checked: for a robot, at a finer physics step and within an envelope."""
        problem, system = self.problem, self.problem.system
        if not isinstance(system, RobotSystem):
            return self
        envelope = widest_envelope(system) if problem.envelope is None else problem.envelope
        return Recipe(replace(problem, system=system.finer(), envelope=envelope), self.task)

    @cached_property
    def _judge(self) -> Engine:
        """Basins take many small batches, for which the fused CPU engine is the fastest wherever it can be used."""
        if self.uses_model and self.problem.system.has_graph:
            return choose_engine(
                self.problem,
                replace(self.task, engine="fused", device="cpu"),
                self.task.precision or "float64",
            )
        return self.engine

    def recovers(self, K: Array, purpose: str = "basin") -> basin.Recovers:
        """Return the judge of starts under K."""
        spread = self.task.spread
        variants = (
            self.problem.system.variants(spread, 256, generator(self.task.seed, purpose))
            if spread
            else None
        )
        return basin.recovers_on(self._judge, self.problem, K, self.rule, variants)

    def basin(
        self, K: Array, count: int = 2048, precision: float = 2e-4, purpose: str = "basin"
    ) -> basin.Basin:
        """Estimate the basin of K, on directions that training never sees."""
        rng = generator(self.task.seed, purpose)
        return basin.estimate(
            self.recovers(K, purpose), len(self.problem.Q), self.radius, rng, count, precision
        )

    def oracle(self) -> CostOracle:
        """Build the cost oracle."""
        task, rng = self.task, generator(self.task.seed, "probe")
        if task.costs == "exact":
            return ExactOracle(self.problem, task.gradient, rng)
        horizon, literal, n = (
            values.integer(task.horizon),
            task.recipe == "paper",
            len(self.problem.Q),
        )
        sample = Sample(
            draw(self.problem, task, self.radius, values.integer(task.rollouts), "train"),
            self.radius,
        )
        if not (literal or task.spread or self.uses_model or self.problem.system.batched):
            sample.early = sample.full[:n]
        elif self.is_dear and not literal:
            sample.early = sample.full[: max(1, len(sample.full) // n // 2) * n]
        if isinstance(self.engine, BlackBox):
            return BlackBoxOracle(
                self.engine, sample, horizon, literal, rng if task.gradient == "sphere" else None
            )
        return SampledOracle(
            self.problem, self.engine, sample, horizon, literal, task.gradient, rng
        )

    def descent(self) -> Descent:
        """Build the descent."""
        task, steps = self.task, self.task.steps or 200
        if task.descent == "adam":
            return Adam(task.rate or 0.01 / self.radius, steps)
        return (
            GradientDescent(steps, task.rate) if task.descent == "gradient" else QuasiNewton(steps)
        )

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
            gain = (
                np.zeros(self.problem.shape)
                if given is None
                else values.matrix(given, *self.problem.shape)
            )
        gain[:, list(self.problem.drifting)] = 0
        return gain

    def gain(
        self, K: Array, result: dict[str, Any], envelope: dict[str, float] | None = None
    ) -> Gain:
        """Return K as a gain for this problem."""
        system = self.problem.system
        return Gain(
            states=system.states,
            inputs=system.inputs,
            K=K,
            x0=system.x0,
            u0=system.u0,
            period=system.period,
            effort_limit=self.problem.effort_limit,
            wrap=system.wrap,
            envelope=envelope or {},
            free=system.free,
            task=self.recorded(),
            result=result,
        )

    def recorded(self) -> dict[str, Any]:
        """Return the resolved settings with the system itself, and with nothing of this machine."""
        problem, system = self.problem, self.problem.system

        def weights(matrix: Array, names: list[str]) -> Any:
            diagonal = np.diag(matrix)
            return (
                dict(zip(names, diagonal.tolist(), strict=True))
                if (np.diag(diagonal) == matrix).all()
                else matrix.tolist()
            )

        settings = self.task.to_dict() | {
            "urdf": None,
            "system": None,
            "device": None,
            "workers": None,
            "scheduler": None,
        }
        settings |= {"period": system.period, "effort_limit": problem.effort_limit.tolist()}
        settings |= {
            "q": weights(problem.Q, system.states),
            "r": weights(problem.R, system.inputs),
        } | system.record()
        last = {"urdf": settings.pop("urdf")}  # It is long.
        ordered = {key: settings.get(key) for key in SETTINGS if key != "urdf"} | last
        return {key: value for key, value in ordered.items() if value is not None}

    def close(self) -> None:
        """Stop the workers of any engine that was started."""
        for recipe in (self, vars(self).get("fine", self)):
            if isinstance(engine := vars(recipe).get("engine"), BlackBox):
                engine.close()
