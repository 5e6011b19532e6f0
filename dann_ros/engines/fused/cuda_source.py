"""A program as CUDA C++."""

from __future__ import annotations

import math
from importlib import resources

from .program import Program
from .tape import Tape

_EXPRESSIONS = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "div": "{} / {}",
    "neg": "-{}",
    "sin": "sin({})",
    "cos": "cos({})",
    "floor": "floor({})",
    "less": "{} < {} ? real(1) : real(0)",
    "when": "{} != 0 ? {} : real(0)",
}

_TAPE_NAMES = ("first_forward", "first_adjoint", "later_forward", "later_adjoint")
"""In the order of `Program.tapes`."""

_NO_TAPE = Tape((), ())


def cuda_source(program: Program, single: bool) -> str:
    """Return the kernels of `rollouts.cu` for a program, in float if `single` and else in double.

    The text holds only numbers and indices, and never any from a user's file.
    """
    sizes = {
        "ROWS": program.rows,
        "GIVEN_ROWS": len(program.residual_weights),
        "FACTOR_ROWS": program.factor_rows,
        "GRADIENT_ROWS": math.prod(program.loop.shape),
        "SHARED_COUNT": program.shared_count,
        "PHASES": program.phases,
    }
    tapes = [*program.tapes, _NO_TAPE, _NO_TAPE]  # With one phase there are no later ones.
    return "\n".join(
        [
            f"typedef {'float' if single else 'double'} real;",
            *(f"constexpr int {name} = {size:d};" for name, size in sizes.items()),
            *map(_device_function, _TAPE_NAMES, tapes),
            resources.files(__package__).joinpath("rollouts.cu").read_text("utf-8"),
        ]
    )


def _device_function(name: str, tape: Tape) -> str:
    """Return a tape as a function of the five arrays that `program` describes."""
    lines = [
        f"static __device__ __forceinline__ void {name}(",
        "    const real *argument0, real *argument1, real *argument2, const real *argument3,",
        "    const real *argument4)",
        "{",
    ]
    for index, (operation, *operands) in enumerate(tape.instructions):
        if operation == "input":
            expression = "argument{:d}[{:d}]".format(*operands)
        elif operation == "constant":
            expression = f"real({_literal(float(operands[0]))})"
        else:
            expression = _EXPRESSIONS[operation].format(*(f"v{each:d}" for each in operands))
        lines.append(f"    const real v{index} = {expression};")

    # Every store comes after every load, so that the target may be the state itself.
    for output, row, index in tape.outputs:
        lines.append(f"    argument{output + 1:d}[{row:d}] = v{index:d};")
    return "\n".join([*lines, "}"])


def _literal(number: float) -> str:
    """Return a double as C++. NVRTC has no headers, and so no `INFINITY`."""
    return repr(number).replace("inf", "__longlong_as_double(0x7ff0000000000000LL)")
