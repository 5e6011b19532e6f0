"""The basin: the largest radius at which every direction recovers."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..engines.choice import Compute, choose_engine, has_cuda_packages, release
from ..engines.engine import GROUP, Engine, Run
from ..loop.batch import Batch
from ..loop.criterion import RecoveryCriterion
from ..loop.linear import LinearLoop
from ..loop.loop import Loop
from ..loop.recovery import leaps
from ..loop.starts import Starts
from ..numerics.arrays import Array
from ..numerics.sampling import directions, generator, normalized

Recovers = Callable[[Array], Array]
"""Takes starts, one to a row and in the units of the radius, and tells which of them recover."""

VARIANTS = 256
"""How many variants of the system the starts are dealt over, where there is a spread."""

UNBOUNDED = 1e3
"""A basin that is this many times the first guess counts as infinite."""

EMPTY = 1e-6
"""A basin that is less than this share of the first guess counts as 0."""

FINE_STEP = 0.01
"""Below this relative step, the search for a falling direction gets a second try."""


@dataclass(frozen=True, eq=False)
class Basin:
    """An estimate from above.

    Attributes:
        radius: no start this far out was found to fall.
        weakest: unit directions that fall just past it, one to a row.
    """

    radius: float
    weakest: Array

    @property
    def direction(self) -> Array:
        """The worst direction."""
        return np.asarray(self.weakest[0])


class BasinSearch:
    """Finds the basins of gains on one loop. It keeps an engine, so close it after use."""

    def __init__(
        self, loop: Loop, starts: Starts, criterion: RecoveryCriterion, compute: Compute
    ) -> None:
        """`starts` gives the seed, the spread, and the radius at which a search begins."""
        self.loop = loop
        self.starts = starts
        self.criterion = criterion
        self.is_fused = compute.uses_model(loop.system) and loop.system.has_graph
        if self.is_fused:
            # A search takes many small batches, which torch is slow at.
            device = compute.device if has_cuda_packages() else "cpu"
            compute = replace(compute, engine="fused", device=device)
        self._compute = compute
        self._engine: Engine | None = None
        self._variants: dict[str, Array] = {}

    def basin(
        self, K: Array, count: int = 2048, precision: float = 2e-4, purpose: str = "basin"
    ) -> Basin:
        """Return the basin of K, from `count` directions and to the relative `precision`."""
        rng = generator(self.starts.seed, purpose)
        recovers = self.recovers(K, purpose)
        return estimate(recovers, len(self.loop.Q), self.starts.radius, rng, count, precision)

    def recovers(self, K: Array, purpose: str = "basin") -> Recovers:
        """Return the function that tells which starts recover under K."""
        loop = self.loop
        if loop.system.has_model and not LinearLoop(loop).is_stable(K):
            return lambda starts: np.zeros(len(starts), bool)
        if leaps(loop, self.criterion):
            return lambda starts: (
                loop.simulate(K, Batch(starts * loop.scale), self.criterion).recovered
            )

        def recovers(starts: Array) -> Array:
            """Return whether each start recovers, each in the next of the variants."""
            builds = self._factors(np.arange(len(starts)), purpose)
            return self.recovered(K, Batch(starts * loop.scale, builds))

        return recovers

    def recover_each(
        self, gains: Sequence[Array], starts: Sequence[Array], purpose: str
    ) -> list[Array]:
        """Return for each stable gain which of its own starts recover, as `recovers` would."""
        if leaps(self.loop, self.criterion) or not self.is_fused:
            return [self.recovers(K, purpose)(own) for K, own in zip(gains, starts, strict=True)]

        # Copies of a gain's last start fill its last group.
        groups = [math.ceil(len(own) / GROUP) for own in starts]
        rows = [
            np.minimum(np.arange(count * GROUP), len(own) - 1)
            for count, own in zip(groups, starts, strict=True)
        ]
        errors = np.vstack([own[each] for own, each in zip(starts, rows, strict=True)])
        batch = Batch(errors * self.loop.scale, self._factors(np.concatenate(rows), purpose))
        recovered = self.recovered(np.repeat(gains, groups, axis=0), batch)
        firsts = GROUP * np.cumsum([0, *groups[:-1]])
        return [
            recovered[first : first + len(own)] for first, own in zip(firsts, starts, strict=True)
        ]

    def recovered(self, K: Array, batch: Batch) -> Array:
        """Return which starts of a batch recover on the engine. K may also be `Run.gains`."""
        if self._engine is None:
            self._engine = choose_engine(self.loop, self._compute)

        # These rollouts cost less than their cap exactly if they recover. One that is within a
        # band in time is taken to stay there, which the simulator's runs then confirm.
        criterion = self.criterion
        run = Run(
            K,
            discount=1.0,
            horizon=criterion.first_judged(criterion.periods(self.loop.system.period)),
            settle=criterion.tolerance / 3,
            escape=criterion.tolerance,
        )
        if K.ndim == 3:
            run = replace(run, K=K[0], gains=K)
        return np.asarray(self._engine.roll(batch, run).costs < run.cap)

    def _factors(self, rows: Array, purpose: str) -> Array | None:
        """Return the variants of the starts in these places of a batch; None with no spread."""
        if not self.starts.spread:
            return None
        if purpose not in self._variants:
            rng = generator(self.starts.seed, purpose)
            self._variants[purpose] = self.loop.system.builds(self.starts.spread, VARIANTS, rng)
        return np.asarray(self._variants[purpose][rows % VARIANTS])

    def close(self) -> None:
        """Stop the engine's workers, if it has any."""
        if self._engine is not None:
            release(self._engine)


def estimate(
    recovers: Recovers,
    size: int,
    guess: float,
    rng: np.random.Generator,
    count: int = 2048,
    precision: float = 2e-4,
) -> Basin:
    """Return the basin in a state space of `size` dimensions, starting from the radius `guess`.

    Sampling alone overstates a basin, since the directions that fall first are a small cap of the
    sphere. So the radius grows until some direction falls, and then shrinks for as long as a search
    near the falling directions finds another. At last `count` fresh directions must all recover.
    """
    fresh = np.vstack([np.eye(size), -np.eye(size), directions(count, size, rng)])
    scouts = fresh[: 2 * size + 120]

    radius = guess
    recovered = recovers(radius * scouts)
    while recovered.all():
        radius *= 1.5
        if radius > UNBOUNDED * guess:
            return Basin(math.inf, scouts[:1])
        recovered = recovers(radius * scouts)
    falling = scouts[~recovered]

    # A basin need not be star-shaped, so points inside the sphere are tried too.
    interior = scouts * np.linspace(0.3, 0.98, len(scouts))[:, None]
    while True:
        radius, falling = _shrink(recovers, radius, falling, rng, precision, EMPTY * guess)
        if radius == 0:
            return Basin(0.0, falling)

        trials = np.vstack([fresh, interior]) * radius * (1 - 2 * precision)
        recovered = recovers(trials)
        if recovered.all():
            return Basin(radius * (1 - 2 * precision), falling)
        fallen = trials[~recovered]
        radius = float(np.linalg.norm(fallen, axis=1).min())
        falling = normalized(fallen)


def _shrink(
    recovers: Recovers,
    radius: float,
    falling: Array,
    rng: np.random.Generator,
    precision: float,
    smallest: float,
) -> tuple[float, Array]:
    """Return the least radius at which a direction near `falling` falls, and those directions.

    The radius is 0 if it drops below `smallest`.
    """
    population = 256 if precision < 5e-3 else 128
    step = 0.1
    misses = 0
    while step > precision:
        parents = falling[rng.permutation(len(falling))[:64]]
        children = _neighbours(parents, population - len(parents), math.sqrt(step), rng)
        tried = np.vstack([parents, children])
        fell = ~recovers(radius * (1 - step) * tried)

        if fell.any():
            radius = radius * (1 - step)
            falling = tried[fell]
            misses = 0
            if fell.mean() > 0.3:
                step = min(0.5, step * 1.5)
        else:
            misses += 1
            allowed_misses = 1 if step < FINE_STEP else 0
            if misses > allowed_misses:
                step /= 3
                misses = 0

        if radius < smallest:
            return 0.0, falling
    return radius, falling


def _neighbours(parents: Array, count: int, distance: float, rng: np.random.Generator) -> Array:
    """Return `count` unit directions at about `distance` from the `parents`.

    Each is the mean of one parent and some that are near it, plus noise. Such a mean lies deeper
    in the region that falls than the parents do.
    """
    size = parents.shape[1]
    chosen = parents[rng.integers(len(parents), size=count)]
    is_near = chosen @ parents.T > 0.5
    is_picked = rng.random((count, len(parents))) < rng.random((count, 1)) ** 2
    means = normalized(chosen + (is_near & is_picked) @ parents)

    noise = rng.standard_normal((count, size)) / math.sqrt(size) * distance
    noise = noise * np.geomspace(0.2, 5, count)[:, None]
    return normalized(means + noise)
