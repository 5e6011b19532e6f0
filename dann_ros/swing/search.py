"""Choosing a swing: paths are found, given feedback, and compared by rollouts of varied robots."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..numerics.arrays import Array
from .guesses import MOST_HALF_SWINGS, Guesser
from .paths import Path, PathFinder
from .problem import Problem
from .rollouts import SwingRollouts
from .tracking import TRAINED_TAIL, Tracker, refined, riccati_trackers

log = logging.getLogger("dann_ros")

GUESSES = ((2, 4.0), (2, 1.0), (3, 4.0), (1, 4.0), (3, 1.0), (2, 12.0), (4, 2.0), (4, 0.3))
"""The half swings and the haste of each guess. A weak robot gets more half swings than these."""

TOLERATED = 1.25
"""A path that needs up to this much more than its share of a limit is still tried."""

PATH_WORK = 2.5e5
"""The search ends after IPOPT has iterated on this many nodes, of a robot with two joints."""

EFFORT_WEIGHTS = [0.01, 0.1, 1.0, 10.0]

GOOD_ENOUGH = 0.985
"""A success rate that ends the search. Training's robots are worse than those that are required."""

RETRY_TIME = 100.0
"""A failed swing is taken to cost this many times 1 / ω."""

FIRST_STEPS, LAST_STEPS = 40, 200
"""Of policy gradient: for each path, and then for the best."""

STEP_WORK = 1000
"""There are fewer steps if a rollout has more periods than this."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A tracker, the share of the training robots that it raises, and their median time in s."""

    tracker: Tracker
    success: float
    seconds: float

    @property
    def rank(self) -> tuple[bool, float]:
        """The best is least: it works within the rated speeds, and has the robot up soonest."""
        is_too_fast = self.tracker.path.needs.speed > TOLERATED
        retrying = (1 - self.success) * RETRY_TIME / self.tracker.problem.natural.rate
        return is_too_fast or self.success < 0.8, self.seconds + retrying

    @property
    def is_good(self) -> bool:
        """Whether no other path need be tried."""
        return self.success >= GOOD_ENOUGH and self.tracker.path.needs.speed <= TOLERATED


@dataclass
class Search:
    """One search. A swing has arrived where Σ target error² is below 1.

    Attributes:
        paths: all that were found, whether or not the robot can follow them.
    """

    problem: Problem
    rollouts: SwingRollouts
    guesser: Guesser
    target: Array
    rng: np.random.Generator
    paths: list[Path] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._batch = self.problem.nearly_hanging(256, self.rng)

    def best(self) -> Candidate | None:
        """Return the best swing, or None if the robot has too little for any path."""
        candidates: list[Candidate] = []
        for path in self._usable_paths():
            trackers = riccati_trackers(self.problem, path, EFFORT_WEIGHTS)
            first = min(map(self._scored, trackers), key=lambda each: each.rank)
            candidates.append(self._improved(first, FIRST_STEPS))
            log.info(
                "swing_up: a path of %.2g s raises %.0f%% of the training robots.",
                path.duration,
                100 * candidates[-1].success,
            )
            if candidates[-1].is_good:
                break

        finalists = sorted(candidates, key=lambda each: each.rank)[:2]
        for place, candidate in enumerate(finalists):
            if candidate.success < GOOD_ENOUGH:
                log.info("swing_up: refining the path of %.2g s.", candidate.tracker.path.duration)
                finalists[place] = self._improved(candidate, LAST_STEPS)
        return min(finalists, key=lambda each: each.rank, default=None)

    def _usable_paths(self) -> Iterator[Path]:
        """Yield each new path that the robot has about enough for."""
        finder = PathFinder(self.problem)
        added_swings = 0
        for half_swings, haste in GUESSES:
            if finder.work > PATH_WORK:
                return
            half_swings = min(half_swings + added_swings, MOST_HALF_SWINGS)
            path = finder.find(self.guesser.guess(half_swings, self.rng), haste)
            if path is None:
                log.info("swing_up: no path was found from a guess of %d half swings.", half_swings)
                continue

            # The energy that a swing adds is about in proportion to the limit that binds it.
            if max(path.needs) > TOLERATED and not any(max(p.needs) == 1 for p in self.paths):
                added_swings += math.ceil(half_swings * (min(max(path.needs), 3) - 1))
            is_new = not any(path.resembles(other) for other in self.paths)
            self.paths.append(path)
            if max(path.needs.strength, path.needs.travel) > TOLERATED:
                log.info("swing_up: a path of %.2g s needs more than the robot has.", path.duration)
            elif is_new:
                yield path

    def _improved(self, candidate: Candidate, steps: int) -> Candidate:
        """Return the candidate after policy gradient, unless that has made it worse."""
        periods = candidate.tracker.periods_with_tail(TRAINED_TAIL)
        steps = max(10, round(steps * min(1, STEP_WORK / periods)))
        after = self._scored(refined(candidate.tracker, self.rollouts, steps, self.rng))
        return min(after, candidate, key=lambda each: each.rank)

    def _scored(self, tracker: Tracker) -> Candidate:
        """Return how a tracker does on the same robots as every other."""
        outcome = tracker.tried(self.rollouts, self._batch, self.target)
        return Candidate(
            tracker, float(outcome.succeeded.mean()), float(np.median(outcome.seconds))
        )
