"""NVRTC, NVIDIA's compiler, from its wheels on the import path. It needs no GPU.

NVIDIA's bindings cannot be left to find it. They look only in Python's own site folders, and not in
the training environment. They also prefer NVRTC 13 to 12, even for a card that 13 refuses.
"""

from __future__ import annotations

import ctypes
import importlib.metadata

from ...errors import DannError, SetupError, warn
from .cache import cached

_WHEELS = ("nvidia-cuda-nvrtc-cu12", "nvidia-cuda-nvrtc")
"""NVRTC 12, then 13. The code of 12 runs on the drivers of both, so it is preferred."""


def wheels() -> list[importlib.metadata.Distribution]:
    """Return the installed wheels of NVRTC, in order of preference."""
    return [wheel for name in _WHEELS for wheel in importlib.metadata.distributions(name=name)]


def machine_code(source: str, capability: int) -> bytes:
    """Return the cubin of CUDA text, from NVRTC or the disk cache. A capability of 8.6 is 86.

    Raises:
        SetupError: if no installed NVRTC compiles for such a card.
    """
    versions = [wheel.version for wheel in wheels()]
    identity = repr((capability, versions, source))
    return cached(identity, lambda: _compile(source, capability))


def compiler_for(capability: int) -> ctypes.CDLL | None:
    """Return the first installed NVRTC that compiles for such a card, if there is one."""
    for wheel in wheels():
        try:
            # NVRTC opens its built-ins by name, and 13.0 does not look for them in its own folder.
            _load(wheel, "libnvrtc-builtins.so.*")
            nvrtc = _load(wheel, "libnvrtc.so.*")
        except OSError as error:
            warn(f"NVRTC {wheel.version} cannot be loaded ({error}). Install it again.")
            continue

        count = ctypes.c_int()
        nvrtc.nvrtcGetNumSupportedArchs(ctypes.byref(count))
        supported = (ctypes.c_int * count.value)()
        nvrtc.nvrtcGetSupportedArchs(supported)
        if capability in supported:
            return nvrtc
    return None


def _load(wheel: importlib.metadata.Distribution, pattern: str) -> ctypes.CDLL:
    """Return the library of a wheel whose file has such a name."""
    for file in wheel.files or ():
        if file.match(pattern):
            return ctypes.CDLL(str(file.locate()))
    raise FileNotFoundError(f"it has no {pattern}")


def _compile(source: str, capability: int) -> bytes:
    """Return the cubin from NVRTC. Raises `DannError` with its log if it fails."""
    nvrtc = compiler_for(capability)
    if nvrtc is None:
        raise SetupError(
            f"no installed NVRTC compiles for compute capability {capability / 10}. "
            "Run `dann setup --cuda`. With pip, a card below 7.5 needs the extra [cuda12]."
        )

    program = ctypes.c_void_p()
    options = (ctypes.c_char_p * 2)(f"-arch=sm_{capability}".encode(), b"-std=c++17")
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.encode(), None, 0, None, None)
    try:
        status = nvrtc.nvrtcCompileProgram(program, len(options), options)
        if status != 0:
            log = _output(nvrtc, program, "ProgramLog").rstrip(b"\0").decode(errors="replace")
            raise DannError(f"NVRTC failed with status {status}: {log}")
        return _output(nvrtc, program, "CUBIN")
    finally:
        nvrtc.nvrtcDestroyProgram(ctypes.byref(program))


def _output(nvrtc: ctypes.CDLL, program: ctypes.c_void_p, name: str) -> bytes:
    """Return a compiled program's "CUBIN" or its "ProgramLog"."""
    size = ctypes.c_size_t()
    nvrtc[f"nvrtcGet{name}Size"](program, ctypes.byref(size))
    output = ctypes.create_string_buffer(size.value)
    nvrtc[f"nvrtcGet{name}"](program, output)
    return output.raw
