"""Tapes as LLVM functions over a block of rollouts, written with explicit vectors.

A block stores each row's `LANES` numbers side by side. Lanes never mix, so a rollout that overflows to NaN harms no
other, and no fast-math flag but fused multiply-add is set.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from functools import cache

import numpy as np

from .program import SHARED
from .tape import Tape

LANES = 64


@cache
def _series(single: bool) -> tuple[list[float], list[float]]:
    """Coefficients, highest first, of (sin r / r - 1) / r^2 and (cos r - 1) / r^2 in r^2, for |r| <= pi / 2."""
    taylor = [[(-1) ** k / math.factorial(2 * k + odd) for k in range(1, 13)] for odd in (1, 0)]
    fits = []
    for terms, degree in zip(taylor, (4, 4) if single else (8, 8), strict=True):
        series = np.polynomial.Polynomial(terms).convert(domain=[0, 2.47], kind=np.polynomial.Chebyshev)
        fits.append(series.truncate(degree + 1).convert(kind=np.polynomial.Polynomial).coef[::-1].tolist())
    return fits[0], fits[1]


class _Function:
    """The text of one function, built instruction by instruction."""

    def __init__(self, single: bool, width: int) -> None:
        self.single, self.width = single, width
        self.real = "float" if single else "double"
        self.vector = f"<{width} x {self.real}>"
        self.integers = f"<{width} x i{32 if single else 64}>"
        self.lines: list[str] = []
        self.angles: dict[str, tuple[str, str, str]] = {}

    def emit(self, text: str) -> str:
        self.lines.append(f"%v{len(self.lines)} = {text}")
        return f"%v{len(self.lines) - 1}"

    def splat(self, scalar: str) -> str:
        first = self.emit(f"insertelement {self.vector} poison, {self.real} {scalar}, i32 0")
        return self.emit(
            f"shufflevector {self.vector} {first}, {self.vector} poison, <{self.width} x i32> zeroinitializer"
        )

    def constant(self, number: float) -> str:
        return self.splat("0x" + struct.pack(">d", np.float32(number) if self.single else number).hex())

    def arithmetic(self, name: str, a: str, b: str, flags: str = "contract") -> str:
        return self.emit(f"f{name} {flags} {self.vector} {a}, {b}")

    def multiply_add(self, a: str, b: str, c: str) -> str:
        return self.arithmetic("add", self.arithmetic("mul", a, b), c)

    def address(self, argument: int, row: int) -> str:
        index = row if argument == SHARED else self.emit(f"add i64 %lane, {row * LANES}")
        return self.emit(f"getelementptr {self.real}, ptr %argument{argument}, i64 {index}")

    def load(self, argument: int, row: int) -> str:
        if argument == SHARED:
            return self.splat(self.emit(f"load {self.real}, ptr {self.address(argument, row)}"))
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
        return self.emit(f"bitcast {self.integers} {self.emit(f'xor {self.integers} {bits}, {sign}')} to {self.vector}")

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

    def define(self, name: str, tape: Tape) -> str:
        value: list[str] = []
        for operation, *operands in tape.instructions:
            if operation == "input":
                value.append(self.load(*operands))
            elif operation == "constant":
                value.append(self.constant(*operands))
            else:
                value.append(self.operate(operation, *(value[index] for index in operands)))
        for output, row, index in tape.outputs:  # After every load, so that `target` may be `frame`.
            self.lines.append(f"store {self.vector} {value[index]}, ptr {self.address(output + 1, row)}, align 4")
        body = "\n".join(self.lines)
        return f"""
define void @{name}({", ".join(f"ptr %argument{index}" for index in range(5))}) nounwind {{
entry:
br label %loop
loop:
%lane = phi i64 [0, %entry], [%next, %loop]
{body}
%next = add i64 %lane, {self.width}
%more = icmp ult i64 %next, {LANES}
br i1 %more, label %loop, label %done
done:
ret void
}}"""


def module(tapes: Sequence[Tape], single: bool, register_bytes: int) -> str:
    """Return LLVM text that defines `tape0`, `tape1`, ... Each takes five pointers; see `program`."""
    parts = {}
    for index, tape in enumerate(tapes):
        # A short tape is one chain of dependent instructions, so it runs several registers abreast to hide latency.
        abreast = ABREAST[index % 2] if len(tape.instructions) < 1000 else 1
        function = _Function(single, min(LANES, abreast * register_bytes // (4 if single else 8)))
        parts[function.floor] = f"declare {function.vector} {function.floor}({function.vector})"
        parts[f"tape{index}"] = function.define(f"tape{index}", tape)
    return "\n".join(parts.values())


import os

ABREAST = [int(c) for c in os.environ.get("AB", "42")]
