"""A robot's linear model, as a gain carries it."""

from __future__ import annotations

from dataclasses import dataclass

from ...numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class LinearModel:
    """One period about the pose, x' = A x + B u, with no friction and no limits.

    Attributes:
        states: the names of the entries of x. Those of u are the gain's inputs.
        delay: the periods until a command acts.
    """

    states: list[str]
    A: Array
    B: Array
    delay: int
