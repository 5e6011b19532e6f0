"""Compiling LLVM text for this CPU, caching the machine code, and loading it into this process."""

from __future__ import annotations

import ctypes
import importlib.metadata
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
from llvmlite import binding as llvm

from . import vectorize
from .cache import cached
from .tape import Tape

_GENERATORS = (
    "block",
    "driver",
    "intrinsics",
    "lane_loop",
    "layout",
    "native",
    "trigonometry",
    "vectorize",
)
"""The modules whose source shapes the machine code. An edit to any of them renews the cache."""

_DRIVER_ARGUMENT_COUNT = 13

_LOCK = threading.RLock()
_libraries: dict[str, Any] = {}


def load_tapes(tapes: list[Tape], rows: int, single: bool) -> list[int]:
    """Return the address of each tape's machine code, in float32 if `single` and else float64."""
    register_bytes = _vector_register_bytes()

    def generate() -> str:
        """Return the tapes' LLVM text."""
        return vectorize.llvm_module(tapes, rows, single, register_bytes)

    library = _library(repr((tapes, rows, single)), generate)
    return [library.get_function_address(f"tape{index}") for index in range(len(tapes))]


def load_driver(single: bool) -> Callable[..., None]:
    """Return the compiled `driver.run_blocks`, which takes addresses and releases the GIL."""

    def generate() -> str:
        """Return the driver's LLVM text. Only this imports Numba, so a warm start never does."""
        from .driver import compile_driver

        return compile_driver(single)

    address = _library(f"driver {single}", generate).get_function_address("driver")
    argument_types = [ctypes.c_void_p] * _DRIVER_ARGUMENT_COUNT
    return ctypes.CFUNCTYPE(None, *argument_types)(address)


def _library(identity: str, generate: Callable[[], str]) -> Any:
    """Return the loaded library that `identity` names. It stays loaded until the process ends.

    `generate` gives its LLVM text, and is called only if the disk cache lacks the machine code.
    """

    def build() -> bytes:
        """Return the library as an object file."""
        code: bytes = _target_machine().emit_object(_parse(generate()))
        return code

    with _LOCK:
        if identity not in _libraries:
            code = cached(_version() + identity, build)
            _libraries[identity] = _load_object(code)
        return _libraries[identity]


def _load_object(code: bytes) -> Any:
    """Return an LLVM execution engine with an object file loaded into it."""
    # Code reaches its constants by 32-bit offsets. LLVM's own memory manager maps the two
    # separately, and aborts if they land 2 GB apart, as they can beside large libraries.
    # llvmlite's memory manager (`use_lmm`) maps them together.
    library = llvm.create_mcjit_compiler(_parse(""), _target_machine(), use_lmm=True)
    library.add_object_file(llvm.ObjectFileRef.from_data(code))
    library.finalize_object()
    return library


@cache
def _version() -> str:
    """Return all that shapes machine code besides the tapes: CPU, compilers and generators."""
    folder = Path(__file__).parent
    sources = [(folder / f"{name}.py").read_text("utf-8") for name in _GENERATORS]
    numba_version = importlib.metadata.version("numba")
    return repr((_host(), llvmlite.__version__, numba_version, sources))


class _Host(NamedTuple):
    """This machine as LLVM describes it. `features` reads like "+avx,+avx2,-avx512f"."""

    triple: str
    cpu: str
    features: str


@cache
def _host() -> _Host:
    """Initialize LLVM for this machine, and return the machine's description."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()

    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return _Host(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


def _vector_register_bytes() -> int:
    """Return the size of this CPU's vector registers."""
    features = _host().features.split(",")
    if "+avx512f" in features:
        return 64
    if "+avx" in features:
        return 32
    return 16


def _target_machine() -> Any:
    """Return a new LLVM code generator for this CPU."""
    host = _host()
    target = llvm.Target.from_triple(host.triple)
    return target.create_target_machine(
        host.cpu, host.features, opt=2, reloc="pic", codemodel="small"
    )


def _parse(text: str) -> Any:
    """Return the LLVM module that the text defines, targeted at this machine."""
    module = llvm.parse_assembly(text, llvm.create_context())
    module.triple = _host().triple
    return module
