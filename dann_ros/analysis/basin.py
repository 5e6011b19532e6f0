"""The basin: the largest radius at which every direction recovers."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..loop.linear import LinearLoop
from ..loop.problem import Batch, Engine, Problem
from ..loop.recovery import Rule, follow, leaps
from ..numerics.arrays import Array
from ..numerics.sampling import directions

Recovers = Callable[[Array], Array]
"""Takes starts, one to a row and in the units of the radius, and tells for each whether it recovers."""


@dataclass(frozen=True, eq=False)
class Basin:
    """An estimate from above: no start at `radius` was found to fall, and those in `weakest` fall just past it."""

    radius: float
    weakest: Array

    @property
    def direction(self) -> Array:
        """The worst direction."""
        return np.asarray(self.weakest[0])


def recovers_on(
    engine: Engine, problem: Problem, K: Array, rule: Rule, variants: Array | None = None
) -> Recovers:
    """Judge starts by undamped rollouts on an engine, each in the next of the `variants` if there are any.

    None recovers if the linearization is unstable.
    """
    run = rule.run(K, problem.system.period)
    if problem.system.has_model and LinearLoop(problem).radius(K) >= 1:
        return lambda starts: np.zeros(len(starts), bool)
    if leaps(problem, rule):
        return lambda starts: follow(problem, K, Batch(starts * problem.scale), rule).recovered

    def recovers(starts: Array) -> Array:
        factors = None if variants is None else variants[np.arange(len(starts)) % len(variants)]
        return np.asarray(engine.roll(Batch(starts * problem.scale, factors), run).costs < run.cap)

    return recovers


def unit(vectors: Array) -> Array:
    """Scale each row to length 1."""
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def offspring(parents: Array, count: int, reach: float, rng: np.random.Generator) -> Array:
    """Return directions near `parents`: means of neighbours, which lie deeper in a region that falls, and mutations."""
    size = parents.shape[1]
    chosen = parents[rng.integers(len(parents), size=count)]
    near = (chosen @ parents.T > 0.5) & (
        rng.random((count, len(parents))) < rng.random((count, 1)) ** 2
    )
    noise = (
        rng.standard_normal((count, size))
        / math.sqrt(size)
        * reach
        * np.geomspace(0.2, 5, count)[:, None]
    )
    return unit(unit(chosen + near @ parents) + noise)


def estimate(
    recovers: Recovers,
    size: int,
    guess: float,
    rng: np.random.Generator,
    count: int = 2048,
    precision: float = 2e-4,
) -> Basin:
    """Try `count` fresh directions, then shrink the radius for as long as a search near those that fall finds another.

    Sampling alone overstates the basin, since the directions that fall first are a small cap of the sphere.
    """
    fresh = np.vstack([np.eye(size), -np.eye(size), directions(count, size, rng)])
    few = fresh[: 2 * size + 120]
    radius = guess
    while (alive := recovers(radius * few)).all():
        radius *= 1.5
        if radius > 1e3 * guess:
            return Basin(math.inf, few[:1])
    falling = few[~alive]
    while True:
        radius, falling = _shrink(recovers, radius, falling, rng, precision, 1e-6 * guess)
        if not radius:
            return Basin(0.0, falling)
        inside = (
            np.vstack([fresh, few * np.linspace(0.3, 0.98, len(few))[:, None]])
            * radius
            * (1 - 2 * precision)
        )
        if (alive := recovers(inside)).all():
            return Basin(radius * (1 - 2 * precision), falling)
        radius, falling = float(np.linalg.norm(inside[~alive], axis=1).min()), unit(inside[~alive])


def _shrink(
    recovers: Recovers,
    radius: float,
    falling: Array,
    rng: np.random.Generator,
    precision: float,
    floor: float,
) -> tuple[float, Array]:
    step, misses = 0.1, 0
    while step > precision:
        parents = falling[rng.permutation(len(falling))[:64]]
        tried = np.vstack(
            [
                parents,
                offspring(
                    parents, (256 if precision < 5e-3 else 128) - len(parents), math.sqrt(step), rng
                ),
            ]
        )
        fell = ~recovers(radius * (1 - step) * tried)
        if fell.any():
            radius, falling, misses = radius * (1 - step), tried[fell], 0
            step = min(0.5, step * 1.5) if fell.mean() > 0.3 else step
        elif (misses := misses + 1) > (step < 0.01):
            step, misses = step / 3, 0
        if radius < floor:
            return 0.0, falling
    return radius, falling
