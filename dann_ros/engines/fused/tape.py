"""Tapes: CasADi graphs as lists of scalar instructions, which each engine runs or compiles."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca

Instruction = tuple[Any, ...]

_OPERATION_NAMES = {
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
_OPERATORS: dict[str, Any] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "less": lambda left, right: 1.0 * (left < right),
}


class Tape(NamedTuple):
    """A function with no branches or loops. It holds no names from a user's file.

    Attributes:
        instructions: Instruction i computes value i. It is ("input", argument, row),
            ("constant", number), or an operation's name followed by the indices of its operands.
            ("less", a, b) is 1 if a < b, and 0 otherwise. ("when", c, x) is x if c is not 0, and
            0 otherwise.
        outputs: For each entry of each output, (output, row, index of its value).
    """

    instructions: tuple[Instruction, ...]
    outputs: tuple[tuple[int, int, int], ...]


def record(function: ca.Function) -> Tape:
    """Return the tape of an SX function whose outputs are dense."""
    instructions: list[Instruction] = []
    outputs = []
    # CasADi reuses the slots of its work vector, whereas a tape assigns each value once.
    value_in_slot: dict[int, int] = {}

    for position in range(function.n_instructions()):
        opcode = function.instruction_id(position)
        sources = function.instruction_input(position)
        targets = function.instruction_output(position)

        if opcode == ca.OP_OUTPUT:
            output, row = targets
            outputs.append((output, row, value_in_slot[sources[0]]))
            continue

        if opcode == ca.OP_INPUT:
            instructions.append(("input", *sources))
        elif opcode == ca.OP_CONST:
            instructions.append(("constant", function.instruction_constant(position)))
        else:
            operands = [value_in_slot[slot] for slot in sources]
            instructions += _translate(opcode, operands, next_index=len(instructions))
        value_in_slot[targets[0]] = len(instructions) - 1

    return Tape(tuple(instructions), tuple(outputs))


def _translate(opcode: int, operands: list[int], next_index: int) -> list[Instruction]:
    """Return the instructions for one CasADi operation. The first of them goes at `next_index`."""
    if opcode == ca.OP_SQ:
        return [("mul", operands[0], operands[0])]
    if opcode == ca.OP_TWICE:
        return [("add", operands[0], operands[0])]
    if opcode == ca.OP_INV:
        return [("constant", 1.0), ("div", next_index, operands[0])]
    if opcode in _OPERATION_NAMES:
        return [(_OPERATION_NAMES[opcode], *operands)]
    raise NotImplementedError(f"CasADi operation {opcode} has no instruction")


def evaluate(tape: Tape, arguments: Sequence[Sequence[Any]], math: Any) -> list[Any]:
    """Run a tape, and return its outputs' entries.

    `math` is the array library, such as torch, that supplies `sin`, `cos`, `floor` and `where`.
    Each `arguments[argument][row]` is a number or one of that library's arrays.
    """
    values: list[Any] = []
    for operation, *operands in tape.instructions:
        if operation == "input":
            argument, row = operands
            values.append(arguments[argument][row])
        elif operation == "constant":
            values.append(operands[0])
        elif operation == "when":
            condition, value = (values[index] for index in operands)
            values.append(math.where(condition != 0, value, 0.0))
        else:
            function = _OPERATORS.get(operation) or getattr(math, operation)
            values.append(function(*(values[index] for index in operands)))

    return [values[index] for _, _, index in sorted(tape.outputs)]
