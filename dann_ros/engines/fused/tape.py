"""A CasADi graph as a straight line of scalar instructions, which each engine runs or compiles in its own way."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca

_OPERATIONS = {
    ca.OP_ADD: "add",
    ca.OP_SUB: "sub",
    ca.OP_MUL: "mul",
    ca.OP_DIV: "div",
    ca.OP_NEG: "neg",
    ca.OP_SIN: "sin",
    ca.OP_COS: "cos",
    ca.OP_FLOOR: "floor",
    ca.OP_LT: "less",
    ca.OP_IF_ELSE_ZERO: "when",
}
_ARITHMETIC: dict[str, Any] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
}


class Tape(NamedTuple):
    """`instructions[i]` computes value i, and `outputs` lists (argument, row, value). It holds numbers only.

    An instruction is ("input", argument, row), ("constant", number), or an operation and its operands' indices.
    `less` gives 0 or 1, and ("when", c, x) gives x where c is not 0, and 0 elsewhere.
    """

    instructions: tuple[tuple[Any, ...], ...]
    outputs: tuple[tuple[int, int, int], ...]


def record(function: ca.Function) -> Tape:
    """Read an SX function with dense outputs."""
    instructions: list[tuple[Any, ...]] = []
    outputs = []
    value: dict[int, int] = {}  # CasADi reuses its work slots; a tape assigns each value once.
    for k in range(function.n_instructions()):
        code, sources, targets = (
            function.instruction_id(k),
            function.instruction_input(k),
            function.instruction_output(k),
        )
        if code == ca.OP_OUTPUT:
            outputs.append((targets[0], targets[1], value[sources[0]]))
            continue
        if code == ca.OP_INPUT:
            instructions.append(("input", *sources))
        elif code == ca.OP_CONST:
            instructions.append(("constant", function.instruction_constant(k)))
        elif code in (ca.OP_SQ, ca.OP_TWICE):
            instructions.append(
                ("mul" if code == ca.OP_SQ else "add", value[sources[0]], value[sources[0]])
            )
        elif code == ca.OP_INV:
            instructions += [("constant", 1.0), ("div", len(instructions), value[sources[0]])]
        elif code in _OPERATIONS:
            instructions.append((_OPERATIONS[code], *(value[source] for source in sources)))
        else:
            raise NotImplementedError(f"CasADi operation {code} has no instruction")
        value[targets[0]] = len(instructions) - 1
    return Tape(tuple(instructions), tuple(outputs))


def evaluate(tape: Tape, arguments: Sequence[Sequence[Any]], math: Any) -> list[Any]:
    """Run a tape of arithmetic, sines and cosines on the arrays of the module `math`, and return its outputs."""
    value: list[Any] = []
    for name, *operands in tape.instructions:
        if name == "input":
            value.append(arguments[operands[0]][operands[1]])
        elif name == "constant":
            value.append(operands[0])
        else:
            value.append(
                (_ARITHMETIC.get(name) or getattr(math, name))(
                    *(value[index] for index in operands)
                )
            )
    return [value[index] for _, _, index in sorted(tape.outputs)]
