"""A robot's linear model along a motion, with its delay, from which a swing's gains start."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Array
from .problem import Problem

LATENESS = 0.6
"""The share of a period by which the model's commands are later than stated."""


def delayed_models(problem: Problem, states: Array, commands: Array) -> tuple[Array, Array]:
    """Return A and B about each of these states and commands, without friction or lag.

    Their state is what a gain acts on: the error, and the last corrections, oldest first.
    """
    system = problem.system
    points, n = states.shape
    m = commands.shape[1]
    nudges = 1e-5 * np.vstack([np.eye(n + m), -np.eye(n + m)])
    nudged = (np.hstack([states, commands])[:, None] + nudges).reshape(-1, n + m)
    responses = system.period_function()(nudged[:, :n], nudged[:, n:], nudged[:, :0])
    responses = responses.reshape(points, 2, -1, n)
    slopes = (responses[:, 0] - responses[:, 1]).swapaxes(1, 2) / 2e-5

    # The columns are the error, the past corrections, and then the new one.
    size = problem.feedback.columns
    whole = np.tile(np.eye(size, size + m, k=m), (points, 1, 1))
    whole[:, :n] = 0
    whole[:, :n, :n] = slopes[:, :, :n]
    whole[:, :n, n : n + m] = LATENESS * slopes[:, :, n:]
    whole[:, :n, n + m : n + 2 * m] = (1 - LATENESS) * slopes[:, :, n:]
    return whole[:, :, :size], whole[:, :, size:]


def quadratic_weights(problem: Problem, effort_weight: float) -> tuple[Array, Array]:
    """Return Q and R for those models, where a command of the natural size costs this much."""
    Q = np.diag(np.pad(problem.weights, (0, problem.feedback.columns - len(problem.weights))))
    return Q, np.diag(effort_weight / problem.natural.effort**2)
