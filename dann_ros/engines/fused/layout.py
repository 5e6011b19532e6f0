"""The memory layout on which the CPU engine, its driver and its compiled tapes agree.

The loop state, or just "state", is all that the closed loop stores at one step: the error, the
law's memory, the commands in flight, and so on. `program` lists it all.

Rollouts run in blocks of `LANES`, one rollout to a lane. A row is one quantity for all the lanes
of a block, side by side, so entry `row` of the rollout in `lane` is at `row * LANES + lane`.
"""

from __future__ import annotations

from typing import NamedTuple

LANES = 64
"""The number of rollouts in a block."""


class Sizes(NamedTuple):
    """The dimensions of one call of the driver, which gets them as an array in this order.

    Attributes:
        rollouts: The rollouts in the batch, without those that pad the last block.
        error_rows: The leading rows of a state, whose first values are given.
        state_rows: The rows of a state, with its stored sines and cosines.
        factor_rows: The rows of the factors that vary the system between rollouts, or 0.
        gradient_rows: The entries of K, or 0 if no gradient is wanted.
        phases: The tape calls that make one period.
        horizon: The most periods that a rollout lasts.
        segment: The periods from one checkpoint to the next.
        shared_count: The length of one set of the numbers that all rollouts share.
        shared_stride: How far each block's shared numbers lie past the last block's, or 0.
        tail_rows: The order of P in the terminal cost z'Pz, or 0 if there is none.
    """

    rollouts: int
    error_rows: int
    state_rows: int
    factor_rows: int
    gradient_rows: int
    phases: int
    horizon: int
    segment: int
    shared_count: int
    shared_stride: int
    tail_rows: int


def scratch_rows(sizes: Sizes) -> int:
    """Return the rows of scratch memory that each thread needs. `block.Scratch` divides them up."""
    if sizes.gradient_rows:
        trajectory = sizes.segment * sizes.phases + 1
        checkpoints = sizes.horizon // sizes.segment + 1
        stored_states = trajectory + checkpoints
    else:
        stored_states = 1

    # The costs and squared errors take a row each; the adjoint and final state, a state each.
    return 2 + sizes.gradient_rows + sizes.state_rows * (2 + stored_states)
