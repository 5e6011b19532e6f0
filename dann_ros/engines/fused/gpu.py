"""One GPU, through the few calls of NVIDIA's driver that the CUDA engine needs."""

from __future__ import annotations

import ctypes
import weakref
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from cuda.bindings import driver

from ...errors import DannError
from ...numerics.arrays import Array

THREADS = 64
"""In one block. Small blocks spread a batch of a few thousand over all the multiprocessors."""


def _checked(returned: tuple[Any, ...]) -> Any:
    """Return the first result of a call to the driver, if any. Raises `DannError` if it failed."""
    status, *results = returned
    if status != driver.CUresult.CUDA_SUCCESS:
        raise DannError(f"the GPU's driver reports {status.name}. Set device to cpu to avoid it.")
    return results[0] if results else None


class Gpu:
    """A device's primary context, which torch and JAX share. Each thread calls `enter` first.

    Attributes:
        capability: its compute capability, such as 86 for 8.6.
    """

    def __init__(self, index: int) -> None:
        _checked(driver.cuInit(0))
        device = _checked(driver.cuDeviceGet(index))
        attributes = driver.CUdevice_attribute
        major, minor = (
            _checked(driver.cuDeviceGetAttribute(attribute, device))
            for attribute in (
                attributes.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR,
                attributes.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR,
            )
        )
        self.capability = 10 * major + minor
        self._context = _checked(driver.cuDevicePrimaryCtxRetain(device))
        self._modules: dict[bytes, Any] = {}

    def enter(self) -> None:
        """Make this the calling thread's device."""
        _checked(driver.cuCtxSetCurrent(self._context))

    def free_bytes(self) -> int:
        """Return how much of its memory is unused."""
        return int(_checked(driver.cuMemGetInfo()))

    def kernel(self, code: bytes, name: str) -> Any:
        """Return a kernel of some machine code. That stays loaded until the process ends."""
        if code not in self._modules:
            self._modules[code] = _checked(driver.cuModuleLoadData(code))
        return _checked(driver.cuModuleGetFunction(self._modules[code], name.encode()))

    def launch(self, kernel: Any, threads: int, arguments: Sequence[int]) -> None:
        """Queue a kernel on at least so many threads. Each argument is an address or an int64."""
        blocks = -(-threads // THREADS)
        typed = (tuple(arguments), (ctypes.c_longlong,) * len(arguments))
        _checked(driver.cuLaunchKernel(kernel, blocks, 1, 1, THREADS, 1, 1, 0, 0, typed, 0))


@cache
def open_gpu(index: int) -> Gpu:
    """Return the device of this index. Only the first call takes time."""
    return Gpu(index)


class Buffer:
    """Memory on the current device. It grows as needed, and is freed along with this object.

    Attributes:
        size: in bytes.
    """

    def __init__(self) -> None:
        self.size = 0
        self._address = 0
        self._free: Any = lambda: None

    def reserve(self, size: int) -> int:
        """Return the address of at least so many bytes. What it held is lost if it grows."""
        if size > self.size:
            self._free()
            self.size = 0
            pointer = _checked(driver.cuMemAlloc(size))
            self._free = weakref.finalize(self, driver.cuMemFree, pointer)
            self._free.atexit = False  # The driver may be gone by then.
            self.size, self._address = size, int(pointer)
        return self._address

    def upload(self, values: Array, dtype: Any) -> int:
        """Copy an array in, in row-major order, and return its address."""
        array = np.ascontiguousarray(values, dtype)
        address = self.reserve(array.nbytes)
        _checked(driver.cuMemcpyHtoD(address, array.ctypes.data, array.nbytes))
        return address

    def download(self, *shape: int) -> Array:
        """Return the float64 array that it begins with, once all queued kernels have ended."""
        array = np.empty(shape)
        _checked(driver.cuMemcpyDtoH(array.ctypes.data, self._address, array.nbytes))
        return array
