"""A builder of LLVM text for one loop over the lanes of a block, in explicit vector instructions.

Lanes never mix, so a rollout that overflows to NaN harms no other. The only fast-math flag is
`contract`, which allows fused multiply-add.
"""

from __future__ import annotations

import struct

import numpy as np

from .layout import LANES
from .program import SHARED

_CACHE_LINE_BITS = 512


class LaneLoop:
    """The text of a loop that handles `width` lanes in each pass, built one instruction at a time.

    Values are passed around as the names of LLVM registers, such as "%main12". The enclosing
    function's pointers must be named `%argument0`, `%argument1` and so on.

    Attributes:
        label: The loop's label, with which the names of its registers also begin.
        single: Whether numbers are float32, as opposed to float64.
        lines: The instructions of the loop's body so far.
    """

    def __init__(self, label: str, single: bool, width: int) -> None:
        self.label = label
        self.single = single
        self.width = width
        self.lines: list[str] = []

        self._bits = 32 if single else 64
        self._scalar = "float" if single else "double"
        self._vector = f"<{width} x {self._scalar}>"
        self._integers = f"<{width} x i{self._bits}>"
        self._floor = f"@llvm.floor.v{width}f{self._bits}"

    def declarations(self) -> list[str]:
        """Return the declarations of the LLVM intrinsics that a loop of this width can call."""
        return [
            f"declare {self._vector} {self._floor}({self._vector})",
            "declare void @llvm.prefetch.p0(ptr, i32, i32, i32)",
        ]

    def text(self, before: str, after: str) -> str:
        """Return the whole loop, which is entered from the label `before` and leaves to `after`."""
        label = self.label
        lines = [
            f"{label}:",
            f"%{label}.lane = phi i64 [0, %{before}], [%{label}.next, %{label}]",
            *self.lines,
            f"%{label}.next = add i64 %{label}.lane, {self.width}",
            f"%{label}.more = icmp ult i64 %{label}.next, {LANES}",
            f"br i1 %{label}.more, label %{label}, label %{after}",
        ]
        return "\n".join(lines)

    def load(self, argument: int, row: int) -> str:
        """Return a row of an argument. A shared number is repeated in every lane."""
        address = self._address(argument, row)
        if argument == SHARED:
            number = self._emit(f"load {self._scalar}, ptr {address}, !invariant.load !{{}}")
            return self._broadcast(number)
        return self._emit(f"load {self._vector}, ptr {address}, align 4")

    def store(self, value: str, argument: int, row: int) -> None:
        """Write a value to a row of an argument."""
        address = self._address(argument, row)
        self.lines.append(f"store {self._vector} {value}, ptr {address}, align 4")

    def prefetch(self, argument: int, rows: range) -> None:
        """Ask the CPU to bring these rows of an argument into its cache."""
        lanes_per_cache_line = _CACHE_LINE_BITS // self._bits
        for row in rows:
            for lane in range(0, self.width, lanes_per_cache_line):
                start = self._address(argument, row)
                address = self._emit(f"getelementptr {self._scalar}, ptr {start}, i64 {lane}")
                # The flags mean: for reading, into every cache level, as data.
                call = f"call void @llvm.prefetch.p0(ptr {address}, i32 0, i32 3, i32 1)"
                self.lines.append(call)

    def constant(self, number: float) -> str:
        """Return a number, repeated in every lane."""
        # LLVM spells a float32 too as the bits of a float64, and requires it to be exact.
        rounded = np.float32(number) if self.single else number
        return self._broadcast("0x" + struct.pack(">d", rounded).hex())

    def arithmetic(self, operation: str, a: str, b: str, fusable: bool = True) -> str:
        """Return the result of "add", "sub", "mul" or "div".

        Unless `fusable` is false, LLVM may merge it with a neighbour into a fused multiply-add.
        """
        flags = "contract" if fusable else ""
        return self._emit(f"f{operation} {flags} {self._vector} {a}, {b}")

    def multiply_add(self, a: str, b: str, c: str) -> str:
        """Return a b + c."""
        product = self.arithmetic("mul", a, b)
        return self.arithmetic("add", product, c)

    def negate(self, value: str) -> str:
        """Return -value."""
        return self._emit(f"fneg contract {self._vector} {value}")

    def floor(self, value: str) -> str:
        """Return the value rounded down to an integer."""
        return self._emit(f"call {self._vector} {self._floor}({self._vector} {value})")

    def less(self, a: str, b: str) -> str:
        """Return 1 where a < b, and 0 elsewhere."""
        mask = self._emit(f"fcmp olt {self._vector} {a}, {b}")
        return self._value_or_zero(mask, self.constant(1))

    def when(self, condition: str, value: str) -> str:
        """Return the value where the condition is not 0, and 0 elsewhere."""
        mask = self._emit(f"fcmp une {self._vector} {condition}, zeroinitializer")
        return self._value_or_zero(mask, value)

    def lowest_bit_as_sign(self, value: str) -> str:
        """Return integers that hold the lowest bit of `value` in the place of the sign bit."""
        bits = self._emit(f"bitcast {self._vector} {value} to {self._integers}")
        shifts = ", ".join([f"i{self._bits} {self._bits - 1}"] * self.width)
        return self._emit(f"shl {self._integers} {bits}, <{shifts}>")

    def flip_sign(self, value: str, sign: str) -> str:
        """Return the value, negated in the lanes where `sign` has its sign bit set."""
        bits = self._emit(f"bitcast {self._vector} {value} to {self._integers}")
        flipped = self._emit(f"xor {self._integers} {bits}, {sign}")
        return self._emit(f"bitcast {self._integers} {flipped} to {self._vector}")

    def _emit(self, instruction: str) -> str:
        """Append an instruction, and return the register that holds its result."""
        register = f"%{self.label}{len(self.lines)}"
        self.lines.append(f"{register} = {instruction}")
        return register

    def _address(self, argument: int, row: int) -> str:
        """Return a pointer to this pass's lanes of a row, or to a shared number."""
        if argument == SHARED:
            index = str(row)
        else:
            index = self._emit(f"add i64 %{self.label}.lane, {row * LANES}")
        return self._emit(f"getelementptr {self._scalar}, ptr %argument{argument}, i64 {index}")

    def _broadcast(self, scalar: str) -> str:
        """Return a vector that holds the scalar in every lane."""
        vector = self._vector
        first = self._emit(f"insertelement {vector} poison, {self._scalar} {scalar}, i32 0")
        all_from_first = f"<{self.width} x i32> zeroinitializer"
        return self._emit(f"shufflevector {vector} {first}, {vector} poison, {all_from_first}")

    def _value_or_zero(self, mask: str, value: str) -> str:
        """Return the value where the boolean mask is set, and 0 elsewhere."""
        choices = f"{self._vector} {value}, {self._vector} zeroinitializer"
        return self._emit(f"select <{self.width} x i1> {mask}, {choices}")
