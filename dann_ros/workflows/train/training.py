"""Building the oracle, the descent and the discount search that a plan asks for."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from ...annealing import (
    Adam,
    AimedSearch,
    BinarySearch,
    CostOracle,
    Descent,
    DiscountSearch,
    GradientDescent,
    QuasiNewton,
    RandomSearch,
)
from ...engines.black_box import BlackBox
from ...engines.choice import choose_engine, release
from ...numerics.arrays import Array
from ...numerics.sampling import generator
from ...oracles.black_box import BlackBoxOracle
from ...oracles.exact import ExactOracle
from ...oracles.sample import Sample
from ...oracles.sampled import RoughOracle, SampledOracle
from ..design.plan import Plan
from ..design.separation import UnlessNoisy
from ..final_check.contact import stretched_along_push

EARLY_ROLLOUTS = 256
"""The most starts in a brief stage."""


@contextmanager
def open_oracle(plan: Plan) -> Iterator[CostOracle]:
    """Yield the plan's cost oracle, and stop its workers afterwards."""
    training = plan.training
    if training.is_late and plan.loop.design is None:  # A static gain suits any delay.
        plan = replace(plan, loop=replace(plan.loop, delay=plan.loop.delay + 1))
    rng = generator(plan.starts.seed, "probe")
    estimator = None if training.gradient == "own" else training.gradient
    if training.exact_costs:
        yield ExactOracle(plan.loop, estimator, rng)
        return

    sample = _sample(plan)
    engine = choose_engine(plan.loop, training.compute)
    try:
        if isinstance(engine, BlackBox):
            sphere = rng if estimator == "sphere" else None
            yield BlackBoxOracle(engine, sample, training.horizon, training.plain_sum, sphere)
        elif plan.criterion.is_band and not training.plain_sum:
            band = plan.criterion.tolerance
            yield RoughOracle(plan.loop, engine, sample, training.horizon, band, estimator, rng)
        else:
            yield SampledOracle(
                plan.loop, engine, sample, training.horizon, training.plain_sum, estimator, rng
            )
    finally:
        release(engine)


def build_descent(plan: Plan) -> Descent:
    """Return the plan's descent."""
    training = plan.training
    if training.descent == "quasi_newton":
        descent = QuasiNewton(training.steps)
        if training.rehearsed is None:
            return descent
        twice = _WithSecondStart(descent, training.rehearsed)
        if plan.loop.is_linear:
            return UnlessNoisy(twice, plan.loop, training.rehearsed)
        return twice if plan.loop.is_rough else descent
    if training.rate == "searched":
        return GradientDescent(training.steps)
    if training.descent == "adam":
        return Adam(training.rate, training.steps)
    return GradientDescent(training.steps, training.rate)


@dataclass(frozen=True, eq=False)
class _WithSecondStart:
    """A descent whose last stage is also run from a second gain, if that one costs less.

    Friction and counts make the cost rough, and an observer gives it local minima, so a descent
    can stop short of the lowest cost.
    """

    descent: Descent
    second_start: Array

    def __call__(self, oracle: CostOracle, gain: Array, discount: float) -> tuple[Array, float]:
        """Return the better gain, and its cost."""
        gain, cost = self.descent(oracle, gain, discount)
        if discount == 1 and oracle.cost(self.second_start, discount) < cost:
            return self.descent(oracle, self.second_start, discount)
        return gain, cost


def build_search(plan: Plan) -> DiscountSearch:
    """Return the plan's discount search."""
    training = plan.training
    if training.search == "random":
        rng = generator(plan.starts.seed, "search")
        return RandomSearch(training.growth_min, training.growth_max, rng)
    if training.search == "binary":
        return BinarySearch(training.growth_min, training.growth_max)
    return AimedSearch(training.growth_min, training.growth_max)


def _sample(plan: Plan) -> Sample:
    """Return the training starts. Stages below discount 1 may get fewer."""
    states = len(plan.loop.Q)
    batch = replace(plan.starts, spread=plan.training.spread).draw(
        plan.loop, plan.training.rollouts, "train"
    )
    if plan.loop.properties.may_slip and plan.training.rehearsed is not None:
        batch = stretched_along_push(plan, plan.training.rehearsed, batch)
    if plan.training.is_late and plan.loop.channel.slack and batch.builds is not None:
        parameters = plan.loop.properties.parameters
        delay = parameters.index("delay")
        batch.builds[::2, delay] = parameters.scaled(late=1.0)[delay]
    steps_one_by_one = not plan.uses_model and not plan.loop.system.batched

    if plan.training.plain_sum:
        early = None
    elif steps_one_by_one and not plan.training.spread:
        early = batch[:states]
    elif plan.is_costly:
        half_the_bases = max(1, len(batch) // states // 2)
        early = batch[: half_the_bases * states]
    elif plan.models_an_ideal_robot:
        early = batch[: EARLY_ROLLOUTS // states * states]
    else:
        early = None
    return Sample(batch, plan.starts.radius, early, is_small=plan.is_costly and early is not None)
