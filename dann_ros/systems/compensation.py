"""What a system tells the designer of its compensator."""

from __future__ import annotations

from dataclasses import dataclass

from ..numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Compensation:
    """The facts of a system with n states, m commands and p readings. `Design` explains most.

    Attributes:
        A, B: its most accurate model of one period, without friction, deadband or lag.
        rate: its natural rate, in 1/s.
        reading_sizes: the standard deviation that an observer assumes of each reading. None is 0.
        command_noise: the standard deviation that it assumes of each command's effect.
        disturbances: shaped (n, any). Each column is what one random disturbance does in a period,
            at the size for which an observer's bandwidth is 1 / period.
        command_sizes: what counts as a large command.
        change_ratios: the weight on each command's change in a period, over that on the command.
            It is empty for no such term.
        integrated: the readings that get an integrator.
        own_inputs: for each of those, the index of its joint's command; None if it has none.
    """

    A: Array
    B: Array
    rate: float
    reading_sizes: Array
    command_noise: Array
    disturbances: Array
    command_sizes: Array
    change_ratios: Array
    integrated: list[str]
    own_inputs: list[int | None]
    servo: Array
    speeds: Array
    friction: Array
    slew: Array
    deadband: Array
    holding: Array
    traction: Array
    back_emf: Array
