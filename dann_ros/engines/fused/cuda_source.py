"""Tapes as scalar Python functions, and the kernels that run one rollout to a GPU thread."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import cuda

from .program import Program
from .tape import Tape

CHECK_EVERY = 16
_FORMS = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "div": "{} / {}",
    "neg": "-{}",
    "sin": "real(math.sin({}))",
    "cos": "real(math.cos({}))",
    "floor": "real(math.floor({0})) if abs({0}) < real(1e15) else {0}",
    "less": "real(1) if {} < {} else real(0)",
    "when": "{1} if {0} != 0 else real(0)",
}


def source(tape: Tape) -> str:
    """Return the text of a function `tape` of five one-dimensional arrays; see `program`."""
    lines = ["def tape(argument0, argument1, argument2, argument3, argument4):"]
    for index, (name, *operands) in enumerate(tape.instructions):
        if name == "input":
            value = f"argument{operands[0]:d}[{operands[1]:d}]"
        elif name == "constant":
            value = f"real({float(operands[0])!r})"
        else:
            value = _FORMS[name].format(*(f"v{operand:d}" for operand in operands))
        lines.append(f"    v{index} = {value}")
    lines += [
        f"    argument{output + 1:d}[{row:d}] = v{index:d}" for output, row, index in tape.outputs
    ]
    return "\n".join(lines)


class _Math:
    """The simulator runs Python's `math`, which raises on infinity where a GPU gives NaN."""

    sin, cos, floor = np.sin, np.cos, np.floor


def device_function(tape: Tape, real: Any) -> Any:
    """Compile a tape. Its text holds only numbers and indices, never anything from a user's file."""
    simulated = "simulator" in cuda.jit.__module__
    scope = {"math": _Math if simulated else math, "real": real, "inf": math.inf}
    exec(source(tape), scope)
    return cuda.jit(device=True)(scope["tape"])


def kernels(program: Program, real: Any) -> tuple[Any, Any]:
    """Return the Python functions of the rollout kernel and of the kernel that sums its results.

    Arrays have the rollout as their last index, so that neighbouring threads touch neighbouring memory.
    """
    functions = [device_function(tape, real) for tape in program.tapes]
    first, first_adjoint, later, later_adjoint = functions if len(functions) == 4 else functions * 2
    rows, phases, n, entries = (
        program.rows,
        program.phases,
        len(program.residual_weights),
        math.prod(program.loop.shape),
    )

    def rollouts(
        starts,
        variants,
        shared,
        weights,
        tail,
        bounds,
        horizon,
        frames,
        adjoints,
        results,
        costs,
        steps,
    ):  # type: ignore[no-untyped-def]
        """With one frame only costs are wanted. Otherwise `results` gets the gradient, and then the last frame."""
        i = cuda.grid(1)
        if i >= starts.shape[1]:
            return
        cap, settle, escape = bounds[0], bounds[1], bounds[2]
        factors, adjoint, sums = variants[:, i], adjoints[:, i], results[:, i]
        stride, at, done, total, square = min(frames.shape[0] - 1, 1), 0, 0, 0.0, 0.0
        for row in range(rows):
            frames[0, row, i] = starts[row, i] if row < n else real(0)
        sums[0] = 0
        while done < horizon:
            first(
                frames[at, :, i],
                frames[at + stride, :, i],
                sums,
                factors,
                shared[1 if phases == 1 else 0],
            )
            for phase in range(1, phases):
                at += stride
                later(
                    frames[at, :, i],
                    frames[at + stride, :, i],
                    sums,
                    factors,
                    shared[1 if phase == phases - 1 else 0],
                )
            at += stride
            done += 1
            if done % CHECK_EVERY == 0 or done == horizon:
                total += float(sums[0])
                sums[0], square = 0, 0.0
                for row in range(n):
                    square += weights[row] * frames[at, row, i] * frames[at, row, i]
                if not (total < cap and square >= settle):
                    break
        for row in range(rows):
            pull = 0.0
            for column in range(tail.shape[0] if row < tail.shape[0] else 0):
                pull += tail[row, column] * frames[at, column, i]
            total += pull * frames[at, row, i]
            adjoint[row] = 2 * pull
            sums[entries + row] = frames[at, row, i]
        alive = total < cap and square < escape
        costs[i], steps[i] = total if alive else cap, done
        for entry in range(entries):
            sums[entry] = 0
        for _ in range(done if alive and stride else 0):
            for phase in range(phases - 1, 0, -1):
                at -= 1
                later_adjoint(
                    frames[at, :, i],
                    adjoint,
                    sums,
                    factors,
                    shared[1 if phase == phases - 1 else 0],
                )
            at -= 1
            first_adjoint(frames[at, :, i], adjoint, sums, factors, shared[1 if phases == 1 else 0])
        for entry in range(entries):
            alive = alive and math.isfinite(sums[entry])
        for entry in range(0 if alive else entries + rows):
            sums[entry] = 0

    def reduce(results, count, tails, totals):  # type: ignore[no-untyped-def]
        """One thread to an entry adds the rollouts in order, so that the sum is the same on every run."""
        k = cuda.grid(1)
        if k < entries:
            for i in range(count):
                totals[k] += results[k, i]
        elif k < entries + tails * tails:
            row, column = entries + (k - entries) // tails, entries + (k - entries) % tails
            for i in range(count):
                totals[k] += results[row, i] * results[column, i]

    return rollouts, reduce
