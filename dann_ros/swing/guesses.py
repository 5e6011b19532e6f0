"""Motions from hanging to the pose, for the search for a path to start from.

A short one is a sine. One of many swings must keep in phase with the robot, and is a fall played
backwards: the settling law takes energy out just as a swing puts it in.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..law import NUMPY
from ..law.swing_feedback import Settler
from ..numerics.arrays import Array
from .problem import Problem

SHORTEST_FALL, LONGEST_SINE = 5, 8
"""In half swings. Between those a guess is a fall if there is one of about that length."""

MOST_HALF_SWINGS = 32

FALL_STRENGTHS = np.geomspace(1e-3, 100, 64)
"""The limits under which falls are tried, as shares of the natural size of a command."""

FIRST_TILT = 0.2
"""A fall begins this far from the pose, in rad or m."""


class Guess(NamedTuple):
    """A motion of `duration` seconds.

    Attributes:
        positions: at equal steps of time, one to a row. The last is the pose, or whole turns off.
        leeway: the least and the largest factor on its duration. A long one must stay in phase.
    """

    duration: float
    positions: Array
    leeway: tuple[float, float]


class Guesser:
    """Makes the guesses for one robot."""

    def __init__(self, problem: Problem, settler: Settler) -> None:
        self._problem = problem
        self._settler = settler

    def guess(self, half_swings: int, rng: np.random.Generator) -> Guess:
        """Return a motion of about this many half swings."""
        duration = (half_swings + 1) * self._problem.half_swing
        if half_swings >= SHORTEST_FALL and self._reversed_falls:
            fall = min(self._reversed_falls, key=lambda each: abs(each.duration - duration))
            if half_swings > LONGEST_SINE or abs(fall.duration / duration - 1) < 0.3:
                return fall
        return Guess(duration, self._sine(half_swings, rng), (0.3, 1.4))

    def _sine(self, half_swings: int, rng: np.random.Generator) -> Array:
        """Return a motion that rocks ever wider. An angle that wraps may go round either way."""
        problem = self._problem
        start, _ = problem.robot.split(problem.rest)
        is_half_turn = problem.feedback.wraps[: problem.joints] & (np.abs(start) > 2)
        goal = is_half_turn * rng.integers(2, size=len(start)) * np.sign(start) * math.tau

        progress = np.linspace(0, 1, 64 * half_swings)[:, None]
        phase = (half_swings - 0.5) * math.pi * (1 - progress)
        rocking = (goal - start) * np.sqrt(progress) * np.cos(phase)
        wobble = np.sin(math.pi * progress) * np.sin(phase + rng.uniform(0, math.tau, len(start)))
        return np.asarray(start + rocking + 0.3 * problem.natural.state[: len(start)] * wobble)

    @cached_property
    def _reversed_falls(self) -> list[Guess]:
        """The falls that come to rest in time, backwards. Their damping is reversed to suit."""
        problem = self._problem
        system = problem.system
        feedback = problem.feedback
        count = len(FALL_STRENGTHS)
        builds = system.parameters.scaled(damping=-np.ones((count, 1)), friction=0.0, deadband=0.0)
        varied = system.varied(builds)
        advance = system.period_function(varied)
        limits = np.outer(FALL_STRENGTHS, problem.natural.effort)
        no_corrections = np.zeros((count, feedback.columns - len(problem.rest)))

        states = np.tile(FIRST_TILT * system.falling_direction, (count, 1))
        history = []
        periods = np.zeros(count, dtype=int)
        with np.errstate(all="ignore"):
            for period in range(round(1.1 * MOST_HALF_SWINGS * problem.half_swing / system.period)):
                history.append(states[:, : problem.joints])
                error = NUMPY.wrap(states - problem.rest, feedback.wraps)
                periods[(periods == 0) & (error**2 @ problem.rest_weights < 4)] = period
                correction = feedback.settle(self._settler, error, no_corrections, NUMPY)
                commands = problem.rest_commands + np.clip(correction, -limits, limits)
                states = advance(states, commands, builds[:, varied])

        falls = np.array(history)
        return [self._reversed(falls[: periods[each], each]) for each in np.flatnonzero(periods)]

    def _reversed(self, fall: Array) -> Guess:
        """Return a fall backwards, less whole turns so that it begins where the robot hangs."""
        problem = self._problem
        offset = fall[-1] - problem.rest[: problem.joints]
        turns = offset - NUMPY.wrap(offset, problem.feedback.wraps[: problem.joints])
        turns = np.where(problem.endless[: problem.joints], offset, turns)

        # It eases into the pose, as the fall did not begin quite there.
        easing = round(problem.half_swing / problem.system.period)
        arrival = np.outer(np.linspace(1, 0, easing) ** 3, fall[0])
        positions = np.vstack([fall[::-1], arrival]) - turns
        return Guess(len(positions) * problem.system.period, positions, (0.9, 1.05))
