"""Tapes as LLVM functions over a block of rollouts, written with explicit vectors.

A block stores each row's `LANES` numbers side by side. Lanes never mix, so a rollout that overflows to NaN harms no
other, and no fast-math flag but fused multiply-add is set.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from .program import SHARED
from .tape import Tape

LANES = 64
Wave = tuple[str, tuple[Any, ...]]


@cache
def _series(single: bool) -> tuple[list[float], list[float]]:
    """Coefficients, highest first, of (sin r / r - 1) / r^2 and (cos r - 1) / r^2 in r^2, for |r| <= pi / 2."""
    taylor = [[(-1) ** k / math.factorial(2 * k + odd) for k in range(1, 13)] for odd in (1, 0)]
    fits = []
    for terms, degree in zip(taylor, (3, 3) if single else (8, 8), strict=True):
        series = np.polynomial.Polynomial(terms).convert(
            domain=[0, 2.47], kind=np.polynomial.Chebyshev
        )
        fits.append(
            series.truncate(degree + 1).convert(kind=np.polynomial.Polynomial).coef[::-1].tolist()
        )
    return fits[0], fits[1]


class _Loop:
    """The text of one loop over the lanes, built instruction by instruction."""

    def __init__(self, name: str, single: bool, width: int) -> None:
        self.name, self.single, self.width = name, single, width
        self.real = "float" if single else "double"
        self.vector = f"<{width} x {self.real}>"
        self.integers = f"<{width} x i{32 if single else 64}>"
        self.lines: list[str] = []
        self.angles: dict[str, tuple[str, str, str]] = {}

    def emit(self, text: str) -> str:
        self.lines.append(f"%{self.name}{len(self.lines)} = {text}")
        return f"%{self.name}{len(self.lines) - 1}"

    def splat(self, scalar: str) -> str:
        first = self.emit(f"insertelement {self.vector} poison, {self.real} {scalar}, i32 0")
        return self.emit(
            f"shufflevector {self.vector} {first}, {self.vector} poison, <{self.width} x i32> zeroinitializer"
        )

    def constant(self, number: float) -> str:
        return self.splat(
            "0x" + struct.pack(">d", np.float32(number) if self.single else number).hex()
        )

    def arithmetic(self, name: str, a: str, b: str, flags: str = "contract") -> str:
        return self.emit(f"f{name} {flags} {self.vector} {a}, {b}")

    def multiply_add(self, a: str, b: str, c: str) -> str:
        return self.arithmetic("add", self.arithmetic("mul", a, b), c)

    def address(self, argument: int, row: int) -> str:
        index = (
            row if argument == SHARED else self.emit(f"add i64 %{self.name}.lane, {row * LANES}")
        )
        return self.emit(f"getelementptr {self.real}, ptr %argument{argument}, i64 {index}")

    def load(self, argument: int, row: int) -> str:
        if argument == SHARED:
            return self.splat(
                self.emit(
                    f"load {self.real}, ptr {self.address(argument, row)}, !invariant.load !{{}}"
                )
            )
        return self.emit(f"load {self.vector}, ptr {self.address(argument, row)}, align 4")

    def reduce(self, angle: str) -> tuple[str, str, str]:
        """Write the angle as r + k pi, and return r, its square, and the sign bit of (-1)^k."""
        if angle not in self.angles:
            # Adding this rounds to a whole number, and leaves it in the lowest bits.
            magic = self.constant(1.5 * 2.0 ** (23 if self.single else 52))
            shifted = self.multiply_add(angle, self.constant(1 / math.pi), magic)
            turns, rest = self.arithmetic("sub", shifted, magic, ""), angle
            head = 3.140625 if self.single else float(np.float32(math.pi))
            for part in (head, (math.pi - head) + math.sin(math.pi)):
                rest = self.multiply_add(turns, self.constant(-part), rest)
            bits = self.emit(f"bitcast {self.vector} {shifted} to {self.integers}")
            top = ", ".join(["i32 31" if self.single else "i64 63"] * self.width)
            sign = self.emit(f"shl {self.integers} {bits}, <{top}>")
            self.angles[angle] = rest, self.arithmetic("mul", rest, rest), sign
        return self.angles[angle]

    def wave(self, name: str, angle: str) -> str:
        rest, square, sign = self.reduce(angle)
        first, *others = _series(self.single)[name == "cos"]
        result = self.constant(first)
        for coefficient in others:
            result = self.multiply_add(result, square, self.constant(coefficient))
        if name == "sin":
            result = self.multiply_add(result, self.arithmetic("mul", rest, square), rest)
        else:
            result = self.multiply_add(result, square, self.constant(1))
        bits = self.emit(f"bitcast {self.vector} {result} to {self.integers}")
        return self.emit(
            f"bitcast {self.integers} {self.emit(f'xor {self.integers} {bits}, {sign}')} to {self.vector}"
        )

    def select(self, condition: str, value: str) -> str:
        return self.emit(
            f"select <{self.width} x i1> {condition}, {self.vector} {value}, {self.vector} zeroinitializer"
        )

    def operate(self, name: str, a: str, b: str = "") -> str:
        if name in ("sin", "cos"):
            return self.wave(name, a)
        if name == "neg":
            return self.emit(f"fneg contract {self.vector} {a}")
        if name == "floor":
            return self.emit(f"call {self.vector} {self.floor}({self.vector} {a})")
        if name == "less":
            return self.select(self.emit(f"fcmp olt {self.vector} {a}, {b}"), self.constant(1))
        if name == "when":
            return self.select(self.emit(f"fcmp une {self.vector} {a}, zeroinitializer"), b)
        return self.arithmetic(name, a, b)

    @property
    def floor(self) -> str:
        return f"@llvm.floor.v{self.width}f{32 if self.single else 64}"

    def store(self, value: str, argument: int, row: int) -> None:
        self.lines.append(
            f"store {self.vector} {value}, ptr {self.address(argument, row)}, align 4"
        )

    def prefetch(self, rows: range) -> None:
        """Ask for these rows of `frame`, which lie in a frame to come. A trajectory outgrows the caches."""
        for row in rows:
            for line in range(0, self.width, 16 if self.single else 8):
                address = self.emit(
                    f"getelementptr {self.real}, ptr {self.address(0, row)}, i64 {line}"
                )
                self.lines.append(
                    f"call void @llvm.prefetch.p0(ptr {address}, i32 0, i32 3, i32 1)"
                )

    def run(self, tape: Tape, kept: dict[Wave, int]) -> None:
        value: list[str] = []
        for operation, *operands in tape.instructions:
            if operation == "input":
                value.append(self.load(*operands))
            elif operation == "constant":
                value.append(self.constant(*operands))
            elif (wave := (operation, tape.instructions[operands[0]])) in kept:
                value.append(self.load(0, kept[wave]))
            else:
                value.append(self.operate(operation, *(value[index] for index in operands)))
        for (
            output,
            row,
            index,
        ) in tape.outputs:  # After every load, so that `target` may be `frame`.
            self.store(value[index], output + 1, row)

    def loop(self, before: str, after: str) -> str:
        """Return the instructions as a loop over the lanes, from the label `before` on to the label `after`."""
        name, body = self.name, "\n".join(self.lines)
        return f"""{name}:
%{name}.lane = phi i64 [0, %{before}], [%{name}.next, %{name}]
{body}
%{name}.next = add i64 %{name}.lane, {self.width}
%{name}.more = icmp ult i64 %{name}.next, {LANES}
br i1 %{name}.more, label %{name}, label %{after}"""


def waves(tape: Tape, rows: int) -> dict[Wave, int]:
    """Give each sine and cosine of a frame's entry a row of its own, after the frame's `rows`.

    A forward tape fills those rows in a loop of their own, which shortens its chain of dependent instructions, and its
    adjoint reads them again.
    """
    found = (
        (name, tape.instructions[operands[0]])
        for name, *operands in tape.instructions
        if name in ("sin", "cos")
    )
    return {
        wave: rows + index
        for index, wave in enumerate(dict.fromkeys(w for w in found if w[1][:2] == ("input", 0)))
    }


def frame_rows(tapes: Sequence[Tape], rows: int) -> int:
    """Return the rows of a frame, with its sines and cosines."""
    return rows + max(len(waves(tape, rows)) for tape in tapes[::2])


def module(tapes: Sequence[Tape], rows: int, single: bool, register_bytes: int) -> str:
    """Return LLVM text that defines `tape0`, `tape1`, ... Each takes five pointers; see `program`."""
    # A tape is mostly one chain of dependent instructions, so two registers run abreast to hide its latency.
    width, size = 2 * register_bytes // (4 if single else 8), frame_rows(tapes, rows)
    probe = _Loop("", single, width)
    parts = [
        f"declare {probe.vector} {probe.floor}({probe.vector})",
        "declare void @llvm.prefetch.p0(ptr, i32, i32, i32)",
    ]
    for index, tape in enumerate(tapes):
        is_adjoint, kept = index % 2, waves(tapes[index - index % 2], rows)
        first, main = _Loop("first", single, min(LANES, 2 * width)), _Loop("main", single, width)
        loaded: dict[tuple[Any, ...], str] = {}
        for (name, source), row in () if is_adjoint else kept.items():
            loaded[source] = loaded.get(source) or first.load(*source[1:])
            first.store(first.wave(name, loaded[source]), 0, row)
        main.prefetch(range(-4 * size, -3 * size) if is_adjoint else range(4 * size, 5 * size))
        main.run(tape, kept)
        loops = (
            [first.loop("entry", "main"), main.loop("first", "done")]
            if first.lines
            else [main.loop("entry", "done")]
        )
        arguments = ", ".join(f"ptr %argument{number}" for number in range(5))
        head = f"define void @tape{index}({arguments}) nounwind {{\nentry:\nbr label %{'first' if first.lines else 'main'}"
        parts += [head, *loops, "done:\nret void\n}"]
    return "\n".join(parts)
