"""The loop over blocks and periods, compiled by Numba. It is the same for every system, which it calls by pointer.

Only a cold start imports this: `native` keeps the machine code.
"""

from __future__ import annotations

import platform
import re
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .vectorize import LANES

CHECK_EVERY = 16
"""Periods between looks at whether a block is finished. Costs move to float64 then, too."""


@intrinsic
def _at(_: Any, pointer: Any, offset: Any) -> Any:
    """`pointer + offset`."""
    return pointer(pointer, types.int64), lambda context, builder, signature, values: builder.gep(
        values[0], [values[1]]
    )


@intrinsic
def _call(
    _: Any, address: Any, frame: Any, target: Any, sums: Any, factors: Any, shared: Any
) -> Any:
    """Call the compiled tape at `address`."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values[1:]])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), values[1:])

    return types.void(types.int64, frame, target, sums, factors, shared), build


@intrinsic
def _swap_float_mode(_: Any, mode: Any) -> Any:
    """Set x86's MXCSR and return its old value. A decayed state is denormal, which many x86 cores crawl through."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if platform.machine().lower() not in ("x86_64", "amd64"):
            return values[0]
        old, new = (cgutils.alloca_once_value(builder, values[0]) for _ in range(2))
        for name, slot in (("stmxcsr", old), ("ldmxcsr", new)):
            kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
            function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{name}")
            builder.call(function, [builder.bitcast(slot, cgutils.voidptr_t)])
        return builder.load(old)

    return types.int32(types.int32), build


@intrinsic
def _claim(_: Any, counter: Any) -> Any:
    """Atomically add 1 to a counter that threads share, and return its old value."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.atomic_rmw("add", values[0], ir.IntType(64)(1), "monotonic")

    return types.int64(counter), build


_helper = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


@_helper
def _copy(source: Any, target: Any, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@_helper
def _clear(target: Any, count: int) -> None:
    for i in range(count):
        target[i] = 0


@_helper
def _period(
    tapes: Any,
    phases: int,
    frame: Any,
    stride: int,
    cost: Any,
    factors: Any,
    plain: Any,
    damped: Any,
) -> None:
    """Advance one period. With a `stride` each call's result is kept, and with 0 it is written in place."""
    for phase in range(phases):
        shared = damped if phase == phases - 1 else plain
        _call(
            tapes[2 if phase else 0],
            _at(frame, phase * stride),
            _at(frame, (phase + 1) * stride),
            cost,
            factors,
            shared,
        )


@_helper
def _collect(frame: Any, n: int, weights: Any, cost: Any, totals: Any, squares: Any) -> None:
    """Move `cost` into `totals`, and set `squares` to each lane's squared error."""
    for lane in range(LANES):
        totals[lane] += cost[lane]
        cost[lane] = squares[lane] = 0
    for row in range(n):
        weight = weights[row]
        for lane in range(LANES):
            squares[lane] += weight * frame[row * LANES + lane] * frame[row * LANES + lane]


@_helper
def _add_tail(frame: Any, rows: int, tail: Any, totals: Any, adjoint: Any) -> None:
    """Add z'Pz to `totals`, and its gradient to `adjoint`."""
    for i in range(rows):
        for lane in range(LANES):
            pull = 0.0
            for j in range(rows):
                pull += tail[i * rows + j] * frame[j * LANES + lane]
            totals[lane] += pull * frame[i * LANES + lane]
            adjoint[i * LANES + lane] = 2 * pull


def _run(
    sizes,
    bounds,
    tapes,
    counter,
    starts,
    variants,
    shared,
    weights,
    tail,
    work,
    costs,
    gradients,
    steps,
):  # type: ignore[no-untyped-def]
    """Claim blocks until none is left. Each block's results have their own place, so threads cannot change them.

    For a gradient the frames of `span` periods are kept, and earlier ones are recomputed from a checkpoint.
    """
    count, n, rows, kinds, entries, phases = (
        sizes[0],
        sizes[1],
        sizes[2],
        sizes[3],
        sizes[4],
        sizes[5],
    )
    horizon, span, damped, tails = sizes[6], sizes[7], _at(shared, sizes[8]), sizes[9]
    cap, settle, escape = bounds[0], bounds[1], bounds[2]
    size = rows * LANES
    stride = size if entries else 0
    cost, squares, adjoint, sums = (
        work,
        _at(work, LANES),
        _at(work, 2 * LANES),
        _at(work, 2 * LANES + size),
    )
    last, frames = _at(sums, entries * LANES), _at(sums, entries * LANES + size)
    checkpoints = _at(frames, (span * phases + 1) * stride)
    mode = _swap_float_mode(0x9FC0)
    while True:
        block = _claim(counter)
        if block * LANES >= count:
            break
        factors, totals = _at(variants, block * kinds * LANES), _at(costs, block * LANES)
        _clear(frames, size)
        _copy(_at(starts, block * n * LANES), frames, n * LANES)
        _clear(cost, LANES)
        done, kept, busy = 0, 0, 1
        while busy and done < horizon:
            if kept == span:
                _copy(frames, _at(checkpoints, (done // span - 1) * stride), stride)
                _copy(_at(frames, span * phases * stride), frames, stride)
                kept = 0
            _period(
                tapes,
                phases,
                _at(frames, kept * phases * stride),
                stride,
                cost,
                factors,
                shared,
                damped,
            )
            done, kept = done + 1, kept + 1
            if done % CHECK_EVERY == 0 or done == horizon:
                _collect(_at(frames, kept * phases * stride), n, weights, cost, totals, squares)
                busy = 0
                for lane in range(LANES):
                    busy += (totals[lane] < cap) & (squares[lane] >= settle)
        steps[block] = done * min(LANES, count - block * LANES)
        _copy(_at(frames, kept * phases * stride), last, size)
        _clear(adjoint, size + entries * LANES)
        _add_tail(last, tails, tail, totals, adjoint)
        alive = 0
        for lane in range(LANES):
            if totals[lane] < cap and squares[lane] < escape:
                alive += 1
            else:
                totals[lane] = cap
        if not entries or not alive:
            continue
        while True:
            for period in range(kept - 1, -1, -1):
                for phase in range(phases - 1, -1, -1):
                    frame = _at(frames, (period * phases + phase) * size)
                    _call(
                        tapes[3 if phase else 1],
                        frame,
                        adjoint,
                        sums,
                        factors,
                        damped if phase == phases - 1 else shared,
                    )
            done, kept = done - kept, span
            if not done:
                break
            _copy(_at(checkpoints, (done // span - 1) * size), frames, size)
            for period in range(span):
                _period(
                    tapes,
                    phases,
                    _at(frames, period * phases * size),
                    size,
                    cost,
                    factors,
                    shared,
                    damped,
                )
        for lane in range(min(LANES, count - block * LANES)):
            finite = 0.0
            for entry in range(entries):
                finite += 0 * sums[entry * LANES + lane]
            if totals[lane] < cap and finite == 0:
                result = _at(gradients, block * (entries + tails * tails))
                for entry in range(entries):
                    result[entry] += sums[entry * LANES + lane]
                for i in range(tails):
                    for j in range(tails):
                        result[entries + i * tails + j] += (
                            last[i * LANES + lane] * last[j * LANES + lane]
                        )
    _swap_float_mode(mode)


def compile_driver(single: bool) -> str:
    """Return the driver as optimized LLVM text that defines `driver` and needs nothing of Numba's at run time."""
    real, double, whole = (
        types.CPointer(kind)
        for kind in (types.float32 if single else types.float64, types.float64, types.int64)
    )
    signature = types.void(
        whole, double, whole, whole, real, real, real, real, double, real, double, double, whole
    )
    function = numba.cfunc(signature, error_model="numpy")(_run)
    text = function.inspect_llvm().replace(function.native_name, "driver")
    # Numba's wrapper reports exceptions through its runtime. Nothing here raises, so those symbols become stubs.
    text = re.sub(
        r"^declare (.* @(?:numba_|NRT_|_?Py)\w+\(.*\)).*$",
        r"define internal \1 { unreachable }",
        text,
        flags=re.M,
    )
    return re.sub(
        r"^(@_?Py\w+) = external global i8$", r"\1 = internal global i8 0", text, flags=re.M
    )
