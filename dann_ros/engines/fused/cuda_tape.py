"""Tapes as CUDA device functions, by way of Python source that works on scalars."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import cuda

from .tape import Tape

_EXPRESSIONS = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "div": "{} / {}",
    "neg": "-{}",
    "sin": "real(math.sin({}))",
    "cos": "real(math.cos({}))",
    # `math.floor` may pass through an integer, which cannot hold a huge or non-finite number.
    "floor": "real(math.floor({0})) if abs({0}) < real(1e15) else {0}",
    "less": "real(1) if {} < {} else real(0)",
    "when": "{1} if {0} != 0 else real(0)",
}


class _SimulatorMath:
    """Replaces `math` in the CUDA simulator. Python's raises on infinity, where a GPU gives NaN."""

    sin = np.sin
    cos = np.cos
    floor = np.floor


def device_function(tape: Tape, real: Any) -> Any:
    """Return a tape as a device function that computes in the NumPy type `real`."""
    in_simulator = "simulator" in cuda.jit.__module__
    scope = {"math": _SimulatorMath if in_simulator else math, "real": real, "inf": math.inf}

    # The source holds only numbers and indices, never text from a user's file.
    exec(python_source(tape), scope)
    return cuda.jit(device=True)(scope["tape"])


def python_source(tape: Tape) -> str:
    """Return the source of a function named `tape`.

    Its arguments are the one-dimensional arrays (state, target, sums, factors, shared), which
    `program` describes.
    """
    lines = ["def tape(argument0, argument1, argument2, argument3, argument4):"]

    for index, (operation, *operands) in enumerate(tape.instructions):
        if operation == "input":
            argument, row = operands
            expression = f"argument{argument:d}[{row:d}]"
        elif operation == "constant":
            expression = f"real({float(operands[0])!r})"
        else:
            variables = [f"v{operand:d}" for operand in operands]
            expression = _EXPRESSIONS[operation].format(*variables)
        lines.append(f"    v{index} = {expression}")

    # Output 0 goes to `target`, and output 1 to `sums`.
    for output, row, index in tape.outputs:
        lines.append(f"    argument{output + 1:d}[{row:d}] = v{index:d}")
    return "\n".join(lines)
