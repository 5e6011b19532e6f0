"""LLVM text to machine code for this CPU, cached on disk and loaded into this process."""

from __future__ import annotations

import ctypes
import importlib.metadata
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
from llvmlite import binding as llvm

from . import vectorize
from .cache import cached
from .tape import Tape

_LOCK = threading.RLock()
_libraries: dict[str, Any] = {}


@cache
def _host() -> tuple[str, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _machine() -> Any:
    triple, cpu, features = _host()
    return llvm.Target.from_triple(triple).create_target_machine(
        cpu, features, opt=2, reloc="pic", codemodel="small"
    )


def _parse(text: str) -> Any:
    module = llvm.parse_assembly(text, llvm.create_context())
    module.triple = _host()[0]
    return module


@cache
def _version() -> str:
    """All that shapes machine code besides the tapes: the CPU, the compilers, and the source of our generators."""
    sources = [
        Path(__file__).with_name(f"{name}.py").read_text("utf-8")
        for name in ("native", "vectorize", "driver")
    ]
    return repr((_host(), llvmlite.__version__, importlib.metadata.version("numba"), sources))


def _library(identity: str, text: Callable[[], str]) -> Any:
    with _LOCK:
        if identity not in _libraries:
            code = cached(_version() + identity, lambda: _machine().emit_object(_parse(text())))
            # Code reaches its constants by 32-bit offsets. LLVM's own memory manager maps the two separately, and
            # aborts if they land 2 GB apart, as they can beside large libraries. llvmlite's maps them together.
            library = llvm.create_mcjit_compiler(_parse(""), _machine(), use_lmm=True)
            library.add_object_file(llvm.ObjectFileRef.from_data(code))
            library.finalize_object()
            _libraries[identity] = library
        return _libraries[identity]


def load_tapes(tapes: list[Tape], rows: int, single: bool) -> list[int]:
    """Return the address of each tape's machine code."""
    features = _host()[2].split(",")
    register_bytes = 64 if "+avx512f" in features else 32 if "+avx" in features else 16
    library = _library(
        repr((tapes, rows, single)), lambda: vectorize.module(tapes, rows, single, register_bytes)
    )
    return [library.get_function_address(f"tape{index}") for index in range(len(tapes))]


def load_driver(single: bool) -> Callable[..., None]:
    """Return `driver._run`, which takes thirteen addresses and releases the GIL."""

    def text() -> str:
        from .driver import compile_driver

        return compile_driver(single)

    address = _library(f"driver {single}", text).get_function_address("driver")
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 13)(address)
