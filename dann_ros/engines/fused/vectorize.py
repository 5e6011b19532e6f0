"""Tapes as LLVM functions that each run a whole block of rollouts.

Every function takes five pointers: (state, target, sums, factors, shared). `program` says what
they hold, and `layout` how a block is stored.

A forward tape first computes the sines and cosines of the state's entries in a separate loop, and
stores them in extra rows after the state. That shortens the main loop's chain of dependent
instructions, and the adjoint tape reads those rows instead of computing them again.
"""

from __future__ import annotations

from collections.abc import Sequence

from . import trigonometry
from .lane_loop import LaneLoop
from .layout import LANES
from .tape import Instruction, Tape
from .trigonometry import Trigonometry

_ARGUMENT_COUNT = 5
_STATE = 0
"""The index of the argument that holds the state."""
_FIRST_OUTPUT = 1
"""The index of the argument that receives a tape's output 0. Output 1 goes to the next one."""
_REGISTERS_PER_PASS = 2
"""A tape is mostly one chain of dependent instructions. Two side by side hide its latency."""
_PREFETCH_DISTANCE = 4
"""How many states ahead a tape prefetches. A stored trajectory outgrows the CPU's caches."""

_TrigRows = dict[tuple[str, Instruction], int]
"""For ("sin" or "cos", the instruction that loads the angle), the row that stores the result."""


def stored_state_rows(tapes: Sequence[Tape], rows: int) -> int:
    """Return the rows that a state of `rows` entries takes with its sines and cosines."""
    forward_tapes = tapes[::2]
    return rows + max(len(_assign_trig_rows(tape, rows)) for tape in forward_tapes)


def llvm_module(tapes: Sequence[Tape], rows: int, single: bool, register_bytes: int) -> str:
    """Return LLVM text that defines the functions `tape0`, `tape1` and so on.

    Args:
        tapes: Each forward tape, followed by its adjoint.
        rows: The entries of the state, without its sines and cosines.
        single: Whether to compute in float32, as opposed to float64.
        register_bytes: The size of the CPU's vector registers.
    """
    number_bytes = 4 if single else 8
    width = _REGISTERS_PER_PASS * register_bytes // number_bytes
    state_rows = stored_state_rows(tapes, rows)

    parts = LaneLoop("", single, width).declarations()
    for index, tape in enumerate(tapes):
        is_adjoint = index % 2 == 1
        trig_loop = LaneLoop("first", single, min(LANES, 2 * width))
        main_loop = LaneLoop("main", single, width)

        if is_adjoint:
            trig_rows = _assign_trig_rows(tapes[index - 1], rows)
            _prefetch_state(main_loop, -_PREFETCH_DISTANCE, state_rows)
        else:
            trig_rows = _assign_trig_rows(tape, rows)
            _fill_trig_rows(trig_loop, trig_rows)
            _prefetch_state(main_loop, _PREFETCH_DISTANCE, state_rows)

        _translate_tape(main_loop, tape, trig_rows)
        parts.append(_function_text(f"tape{index}", trig_loop, main_loop))
    return "\n".join(parts)


def _assign_trig_rows(tape: Tape, rows: int) -> _TrigRows:
    """Return a row, after the state's own `rows`, for each sine or cosine of a state's entry."""
    trig_rows: _TrigRows = {}
    for operation, *operands in tape.instructions:
        if operation not in trigonometry.FUNCTIONS:
            continue
        angle = tape.instructions[operands[0]]
        if angle[0] == "input" and angle[1] == _STATE:
            trig_rows.setdefault((operation, angle), rows + len(trig_rows))
    return trig_rows


def _fill_trig_rows(loop: LaneLoop, trig_rows: _TrigRows) -> None:
    """Add the instructions that compute the state's sines and cosines, and store them."""
    trig = Trigonometry(loop)
    angles: dict[int, str] = {}
    for (function, (_, _, angle_row)), result_row in trig_rows.items():
        if angle_row not in angles:
            angles[angle_row] = loop.load(_STATE, angle_row)
        result = trig.evaluate(function, angles[angle_row])
        loop.store(result, _STATE, result_row)


def _prefetch_state(loop: LaneLoop, distance: int, state_rows: int) -> None:
    """Prefetch the state that is stored `distance` places after the current one."""
    first_row = distance * state_rows
    loop.prefetch(_STATE, range(first_row, first_row + state_rows))


def _translate_tape(loop: LaneLoop, tape: Tape, trig_rows: _TrigRows) -> None:
    """Add a tape's instructions to a loop, reading stored sines and cosines where there are any."""
    trig = Trigonometry(loop)
    values: list[str] = []
    for operation, *operands in tape.instructions:
        if operation == "input":
            value = loop.load(*operands)
        elif operation == "constant":
            value = loop.constant(*operands)
        elif operation in trigonometry.FUNCTIONS:
            (angle,) = operands
            stored_row = trig_rows.get((operation, tape.instructions[angle]))
            if stored_row is None:
                value = trig.evaluate(operation, values[angle])
            else:
                value = loop.load(_STATE, stored_row)
        else:
            value = _translate_operation(loop, operation, [values[index] for index in operands])
        values.append(value)

    # Every store comes after every load, so that `target` may be the same memory as `state`.
    for output, row, index in tape.outputs:
        loop.store(values[index], _FIRST_OUTPUT + output, row)


def _translate_operation(loop: LaneLoop, operation: str, operands: list[str]) -> str:
    """Add an operation other than a sine or cosine, and return the register of its result."""
    if operation == "neg":
        return loop.negate(*operands)
    if operation == "floor":
        return loop.floor(*operands)
    if operation == "less":
        return loop.less(*operands)
    if operation == "when":
        return loop.when(*operands)

    left, right = operands
    return loop.arithmetic(operation, left, right)


def _function_text(name: str, trig_loop: LaneLoop, main_loop: LaneLoop) -> str:
    """Return the definition of a function that runs `trig_loop`, if not empty, and `main_loop`."""
    arguments = ", ".join(f"ptr %argument{index}" for index in range(_ARGUMENT_COUNT))
    lines = [f"define void @{name}({arguments}) nounwind {{", "entry:"]

    if trig_loop.lines:
        lines.append(f"br label %{trig_loop.label}")
        lines.append(trig_loop.text(before="entry", after=main_loop.label))
        lines.append(main_loop.text(before=trig_loop.label, after="done"))
    else:
        lines.append(f"br label %{main_loop.label}")
        lines.append(main_loop.text(before="entry", after="done"))

    lines += ["done:", "ret void", "}"]
    return "\n".join(lines)
