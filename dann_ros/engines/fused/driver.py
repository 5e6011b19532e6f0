"""The driver: the CPU engine's loop over blocks of rollouts, compiled by Numba.

One driver serves every system, since it calls the system's tapes by pointer. Only a cold start
imports this module, because `native` caches the machine code.

`compile_driver` edits the LLVM text that Numba emits, which is not a stable interface. It has been
shown to work with Numba 0.62 to 0.68 (the last patch release of each, on x86-64 Linux). Before
allowing a newer one, run `dann anneal paper` on it with DANN_CACHE_DIR set to an empty folder.
"""

from __future__ import annotations

import re

import numba
from numba import types

from . import block
from .block import Dynamics, Limits, Pointer
from .intrinsics import fetch_and_increment, offset, swap_float_mode
from .layout import LANES, Sizes

_FLUSH_DENORMALS = 0x9FC0
"""x86's default floating-point mode, but with denormal inputs and results taken as zero.

A state that has decayed is denormal, and many x86 cores are very slow on such numbers.
"""

_RUNTIME_FUNCTION = re.compile(r"^declare (.* @(?:numba_|NRT_|_?Py)\w+\(.*\)).*$", re.MULTILINE)
_RUNTIME_GLOBAL = re.compile(r"^(@_?Py\w+) = external global i8$", re.MULTILINE)


def run_blocks(
    size_array: Pointer,
    thresholds: Pointer,
    tapes: Pointer,
    next_block: Pointer,
    starts: Pointer,
    factors: Pointer,
    shared: Pointer,
    weights: Pointer,
    tail: Pointer,
    memory: Pointer,
    costs: Pointer,
    sums: Pointer,
    steps: Pointer,
) -> None:
    """Take blocks and roll them out until none is left. Several threads can run this at once.

    Each block has its own place in the outputs, so the results do not depend on the threads.

    Args:
        size_array: The fields of `Sizes`.
        thresholds: The cap, and the squares of `Run.settle` and `Run.escape`.
        tapes: The addresses of the compiled tapes.
        next_block: A counter that the threads share, which starts at 0.
        starts: The starting errors, shaped (blocks, error rows, lanes).
        factors: The factors that vary the system, shaped (blocks, factor rows, lanes).
        shared: The shared numbers without damping, then those with it: once, or for each block.
        weights: What each entry's square is multiplied by in the squared error.
        tail: The matrix P of the terminal cost z'Pz.
        memory: This thread's scratch memory.
        costs: Output, zero on entry. Each rollout's cost.
        sums: Output, zero on entry. For each block, the sum of dJ/dK and then that of z z'.
        steps: Output. For each block, the periods simulated, summed over its rollouts.
    """
    sizes = Sizes(
        rollouts=size_array[0],
        error_rows=size_array[1],
        state_rows=size_array[2],
        factor_rows=size_array[3],
        gradient_rows=size_array[4],
        phases=size_array[5],
        horizon=size_array[6],
        segment=size_array[7],
        shared_count=size_array[8],
        shared_stride=size_array[9],
        tail_rows=size_array[10],
    )
    limits = Limits(thresholds[0], thresholds[1], thresholds[2], weights)
    scratch = block.divide_scratch(memory, sizes)
    sums_per_block = sizes.gradient_rows + sizes.tail_rows * sizes.tail_rows

    previous_mode = swap_float_mode(_FLUSH_DENORMALS)
    while True:
        index = fetch_and_increment(next_block)
        first_rollout = index * LANES
        if first_rollout >= sizes.rollouts:
            break

        used_lanes = min(LANES, sizes.rollouts - first_rollout)
        block_starts = offset(starts, first_rollout * sizes.error_rows)
        block_factors = offset(factors, first_rollout * sizes.factor_rows)
        block_costs = offset(costs, first_rollout)
        undamped = offset(shared, index * sizes.shared_stride)
        damped = offset(undamped, sizes.shared_count)
        dynamics = Dynamics(tapes, block_factors, undamped, damped)

        periods = block.forward_pass(sizes, dynamics, limits, scratch, block_starts, block_costs)
        steps[index] = periods * used_lanes
        block.add_terminal_cost(sizes, scratch, tail, block_costs)
        diverged = block.cap_diverged_lanes(limits, block_costs, scratch.squared_errors)
        if sizes.gradient_rows == 0 or diverged == LANES:
            continue

        block.backward_pass(sizes, dynamics, scratch, periods)
        block_sums = offset(sums, index * sums_per_block)
        block.sum_lanes(sizes, scratch, used_lanes, block_costs, limits.cap, block_sums)

    swap_float_mode(previous_mode)


def compile_driver(single: bool) -> str:
    """Return optimized LLVM text that defines `run_blocks` under the name `driver`.

    It computes in float32 if `single` and else in float64, and needs no Numba at run time.
    """
    reals = types.CPointer(types.float32 if single else types.float64)
    doubles = types.CPointer(types.float64)
    integers = types.CPointer(types.int64)
    signature = types.void(
        integers,  # size_array
        doubles,  # thresholds
        integers,  # tapes
        integers,  # next_block
        reals,  # starts
        reals,  # factors
        reals,  # shared
        reals,  # weights
        doubles,  # tail
        reals,  # memory
        doubles,  # costs
        doubles,  # sums
        integers,  # steps
    )

    compiled = numba.cfunc(signature, error_model="numpy")(run_blocks)
    text = compiled.inspect_llvm().replace(compiled.native_name, "driver")
    return _stub_out_runtime(text)


def _stub_out_runtime(text: str) -> str:
    """Return LLVM text in which the symbols of Numba's and Python's runtimes are local stubs.

    Numba's wrapper uses them only to report an exception, and the driver raises none.
    """
    text = _RUNTIME_FUNCTION.sub(r"define internal \1 { unreachable }", text)
    return _RUNTIME_GLOBAL.sub(r"\1 = internal global i8 0", text)
