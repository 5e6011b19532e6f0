"""The forward and the backward pass over one block of rollouts, which Numba compiles.

Arrays here are bare pointers, laid out as `layout` describes. Nothing may allocate or raise,
because the machine code runs without Numba's runtime.

The backward pass needs every state of the forward pass. To bound the memory, the horizon is cut
into segments. Only the latest segment's states are stored, along with a checkpoint of each earlier
segment's first state, from which the backward pass simulates that segment again.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numba

from .intrinsics import call_tape, clear, copy, offset
from .layout import LANES, Sizes

Pointer = Any

CHECK_EVERY = 16
"""Periods between checks of whether a block is finished. Costs move to float64 then, too."""

# The order of `Program.tapes`.
_FIRST_FORWARD = 0
_FIRST_ADJOINT = 1
_SUBSTEP_FORWARD = 2
_SUBSTEP_ADJOINT = 3

_compiled = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)

# Numba optimizes a function once by itself, and again within each caller. Inlining those that have
# one caller, or are tiny, takes a third off the time of compiling.
_inlined = numba.njit(inline="always")


class Dynamics(NamedTuple):
    """What the tapes of one block are called with.

    Attributes:
        tapes: The addresses of the compiled tapes.
        factors: The factors that vary the system between the block's lanes.
        undamped: The shared numbers for each phase of a period but the last.
        damped: The shared numbers for the last phase, which multiplies the state by √γ.
    """

    tapes: Pointer
    factors: Pointer
    undamped: Pointer
    damped: Pointer


class Limits(NamedTuple):
    """When a rollout has settled or diverged; see `Run`.

    Attributes:
        cap: The cost at which it has diverged.
        settle_squared: The squared error below which it has settled.
        escape_squared: The final squared error at which it has diverged.
        weights: What each entry's square is multiplied by in the squared error.
    """

    cap: float
    settle_squared: float
    escape_squared: float
    weights: Pointer


class Scratch(NamedTuple):
    """The parts of one thread's scratch memory, in order. `layout.scratch_rows` gives its size.

    Attributes:
        recent_costs: Each lane's cost since the last check.
        squared_errors: Each lane's weighted squared error at the last check.
        adjoint: The gradient of the remaining cost by the state.
        gradients: Each lane's dJ/dK.
        final_state: The state at which the forward pass ended.
        trajectory: A segment's first state, then the state after each of its phases. With no
            gradient, just one state that is updated in place.
        checkpoints: The first state of each segment before the latest.
    """

    recent_costs: Pointer
    squared_errors: Pointer
    adjoint: Pointer
    gradients: Pointer
    final_state: Pointer
    trajectory: Pointer
    checkpoints: Pointer


@_inlined
def divide_scratch(memory: Pointer, sizes: Sizes) -> Scratch:
    """Return the parts of the scratch memory that begins at `memory`."""
    state_size = sizes.state_rows * LANES
    trajectory_size = (sizes.segment * sizes.phases + 1) * _state_stride(sizes)

    squared_errors = offset(memory, LANES)
    adjoint = offset(squared_errors, LANES)
    gradients = offset(adjoint, state_size)
    final_state = offset(gradients, sizes.gradient_rows * LANES)
    trajectory = offset(final_state, state_size)
    checkpoints = offset(trajectory, trajectory_size)
    return Scratch(memory, squared_errors, adjoint, gradients, final_state, trajectory, checkpoints)


@_inlined
def forward_pass(
    sizes: Sizes,
    dynamics: Dynamics,
    limits: Limits,
    scratch: Scratch,
    starts: Pointer,
    costs: Pointer,
) -> int:
    """Simulate a block until every lane has settled or reached the cap, or until the horizon.

    Adds each lane's cost to `costs`, and returns the number of periods simulated.
    """
    state_size = sizes.state_rows * LANES
    stride = _state_stride(sizes)

    state = scratch.trajectory
    clear(state, state_size)
    copy(starts, state, sizes.error_rows * LANES)
    clear(scratch.recent_costs, LANES)

    periods = 0
    periods_in_segment = 0
    while periods < sizes.horizon:
        if periods_in_segment == sizes.segment:
            finished_segment = periods // sizes.segment - 1
            checkpoint = offset(scratch.checkpoints, finished_segment * stride)
            copy(scratch.trajectory, checkpoint, stride)
            copy(state, scratch.trajectory, stride)
            state = scratch.trajectory
            periods_in_segment = 0

        state = _advance_period(dynamics, sizes.phases, state, stride, scratch.recent_costs)
        periods += 1
        periods_in_segment += 1

        if periods % CHECK_EVERY == 0 or periods == sizes.horizon:
            _move_costs(scratch.recent_costs, costs)
            _square_errors(state, sizes.error_rows, limits.weights, scratch.squared_errors)
            if not _any_lane_running(limits, costs, scratch.squared_errors):
                break

    copy(state, scratch.final_state, state_size)
    return periods


@_inlined
def add_terminal_cost(sizes: Sizes, scratch: Scratch, tail: Pointer, costs: Pointer) -> None:
    """Add z'Pz to `costs`, and set the adjoint to 2 P z. P is `tail`, and z the final state."""
    order = sizes.tail_rows
    state = scratch.final_state
    adjoint = scratch.adjoint

    clear(adjoint, sizes.state_rows * LANES)
    for row in range(order):
        for lane in range(LANES):
            product = 0.0
            for column in range(order):
                product += tail[row * order + column] * state[column * LANES + lane]
            costs[lane] += product * state[row * LANES + lane]
            adjoint[row * LANES + lane] = 2 * product


@_inlined
def cap_diverged_lanes(limits: Limits, costs: Pointer, squared_errors: Pointer) -> int:
    """Set the cost of each lane that diverged to the cap, and return how many did."""
    diverged = 0
    for lane in range(LANES):
        # NaN fails both comparisons, so it counts as diverged.
        bounded = costs[lane] < limits.cap and squared_errors[lane] < limits.escape_squared
        if not bounded:
            costs[lane] = limits.cap
            diverged += 1
    return diverged


@_inlined
def backward_pass(sizes: Sizes, dynamics: Dynamics, scratch: Scratch, periods: int) -> None:
    """Carry the adjoint back through `periods`, and leave each lane's dJ/dK in the scratch."""
    state_size = sizes.state_rows * LANES
    last_segment = (periods - 1) // sizes.segment
    clear(scratch.gradients, sizes.gradient_rows * LANES)

    for segment in range(last_segment, -1, -1):
        length = min(sizes.segment, periods - segment * sizes.segment)

        # The forward pass left the last segment's states in place.
        if segment != last_segment:
            state = scratch.trajectory
            copy(offset(scratch.checkpoints, segment * state_size), state, state_size)
            for _ in range(length):
                state = _advance_period(
                    dynamics, sizes.phases, state, state_size, scratch.recent_costs
                )

        for period in range(length - 1, -1, -1):
            for phase in range(sizes.phases - 1, -1, -1):
                tape = dynamics.tapes[_FIRST_ADJOINT if phase == 0 else _SUBSTEP_ADJOINT]
                shared = dynamics.damped if phase == sizes.phases - 1 else dynamics.undamped
                state = offset(scratch.trajectory, (period * sizes.phases + phase) * state_size)
                call_tape(tape, state, scratch.adjoint, scratch.gradients, dynamics.factors, shared)


@_inlined
def sum_lanes(
    sizes: Sizes, scratch: Scratch, lanes: int, costs: Pointer, cap: float, sums: Pointer
) -> None:
    """Add dJ/dK, and after it z z' of the final state, of the first `lanes` lanes to `sums`.

    A lane that diverged, or whose gradient is not finite, adds nothing.
    """
    order = sizes.tail_rows
    outer_product = offset(sums, sizes.gradient_rows)

    for lane in range(lanes):
        gradient = offset(scratch.gradients, lane)
        usable = costs[lane] < cap and _lane_is_finite(gradient, sizes.gradient_rows)
        if not usable:
            continue

        for entry in range(sizes.gradient_rows):
            sums[entry] += gradient[entry * LANES]

        state = offset(scratch.final_state, lane)
        for row in range(order):
            for column in range(order):
                outer_product[row * order + column] += state[row * LANES] * state[column * LANES]


@_inlined
def _lane_is_finite(lane_start: Pointer, rows: int) -> bool:
    """Return whether a lane is finite in each of `rows` rows, given its entry in the first."""
    # Numba cannot compile `all` of a generator.
    for row in range(rows):
        if not math.isfinite(lane_start[row * LANES]):
            return False
    return True


@_inlined
def _state_stride(sizes: Sizes) -> int:
    """Return the distance between successive states: 0 if no gradient needs them stored."""
    return sizes.state_rows * LANES if sizes.gradient_rows else 0


@_compiled
def _advance_period(
    dynamics: Dynamics, phases: int, state: Pointer, stride: int, costs: Pointer
) -> Pointer:
    """Simulate one period, add its cost to `costs`, and return where the new state is.

    Each phase writes its result `stride` numbers after its input, so in place if that is 0.
    """
    for phase in range(phases):
        tape = dynamics.tapes[_FIRST_FORWARD if phase == 0 else _SUBSTEP_FORWARD]
        shared = dynamics.damped if phase == phases - 1 else dynamics.undamped
        next_state = offset(state, stride)
        call_tape(tape, state, next_state, costs, dynamics.factors, shared)
        state = next_state
    return state


@_inlined
def _move_costs(recent_costs: Pointer, costs: Pointer) -> None:
    """Add each lane's recent cost to its float64 total, and reset the recent cost."""
    for lane in range(LANES):
        costs[lane] += recent_costs[lane]
        recent_costs[lane] = 0


@_inlined
def _square_errors(state: Pointer, error_rows: int, weights: Pointer, result: Pointer) -> None:
    """Set `result` to each lane's weighted squared error."""
    clear(result, LANES)
    for row in range(error_rows):
        weight = weights[row]
        for lane in range(LANES):
            error = state[row * LANES + lane]
            result[lane] += weight * error * error


@_inlined
def _any_lane_running(limits: Limits, costs: Pointer, squared_errors: Pointer) -> bool:
    """Return whether some lane has neither reached the cap nor settled."""
    for lane in range(LANES):
        if costs[lane] < limits.cap and squared_errors[lane] >= limits.settle_squared:
            return True
    return False
