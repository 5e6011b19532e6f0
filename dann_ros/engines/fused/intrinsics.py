"""The low-level operations that the driver needs and Numba lacks.

Each is a Numba intrinsic. When a caller is compiled, Numba calls the Python function with a typing
context and the types of the arguments. The function gives back a signature, and a `generate` that
writes the LLVM instructions. The docstrings describe the operation as compiled code sees it.
"""

from __future__ import annotations

import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def offset(_typing: Any, pointer: Any, count: Any) -> Any:
    """Return a pointer to the element that lies `count` places after `pointer`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Return the result of a `getelementptr` instruction."""
        start, distance = arguments
        return builder.gep(start, [distance])

    return pointer(pointer, types.int64), generate


@intrinsic
def copy(_typing: Any, source: Any, target: Any, count: Any) -> Any:
    """Copy `count` numbers. As a loop, this would be vectorized anew wherever it is called."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        """Write a call of `memmove`."""
        source_address, target_address, numbers = arguments
        cgutils.raw_memmove(builder, target_address, source_address, numbers, _bytes_each(target))

    return types.void(source, target, types.int64), generate


@intrinsic
def clear(_typing: Any, target: Any, count: Any) -> Any:
    """Set `count` numbers to 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        """Write a call of `memset`."""
        address, numbers = arguments
        size = builder.mul(numbers, numbers.type(_bytes_each(target)))
        cgutils.memset(builder, address, size, 0)

    return types.void(target, types.int64), generate


def _bytes_each(pointer_type: Any) -> int:
    """Return the size in bytes of what a Numba pointer points to."""
    return int(pointer_type.dtype.bitwidth) // 8


@intrinsic
def call_tape(
    _typing: Any, address: Any, state: Any, target: Any, sums: Any, factors: Any, shared: Any
) -> Any:
    """Call the compiled tape at `address`, which writes `target` and `sums` and returns nothing."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        """Cast the address to a function pointer, and call that."""
        tape_address, *pointers = arguments
        tape_type = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        tape = builder.inttoptr(tape_address, tape_type.as_pointer())
        builder.call(tape, pointers)

    return types.void(types.int64, state, target, sums, factors, shared), generate


@intrinsic
def swap_float_mode(_typing: Any, mode: Any) -> Any:
    """Set x86's floating-point control register, MXCSR, and return its old value.

    On other CPUs this does nothing.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Return the old mode, after the instructions that save it and load the new one."""
        (new_mode,) = arguments
        if platform.machine().lower() not in ("x86_64", "amd64"):
            return new_mode

        old_slot = cgutils.alloca_once_value(builder, new_mode)
        new_slot = cgutils.alloca_once_value(builder, new_mode)
        _call_on_slot(builder, "llvm.x86.sse.stmxcsr", old_slot)
        _call_on_slot(builder, "llvm.x86.sse.ldmxcsr", new_slot)
        return builder.load(old_slot)

    return types.int32(types.int32), generate


def _call_on_slot(builder: Any, name: str, slot: Any) -> None:
    """Write a call of the LLVM intrinsic `name`, whose only argument is a stack slot's address."""
    function_type = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
    function = cgutils.get_or_insert_function(builder.module, function_type, name)
    builder.call(function, [builder.bitcast(slot, cgutils.voidptr_t)])


@intrinsic
def fetch_and_increment(_typing: Any, counter: Any) -> Any:
    """Atomically add 1 to a counter that threads share, and return its old value."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Return the result of an `atomicrmw` instruction."""
        one = ir.IntType(64)(1)
        return builder.atomic_rmw("add", arguments[0], one, "monotonic")

    return types.int64(counter), generate
