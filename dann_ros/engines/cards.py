"""The machine's GPUs, from NVIDIA's driver alone. Importing torch to ask takes seconds."""

from __future__ import annotations

import ctypes

_CAPABILITY_MAJOR, _CAPABILITY_MINOR = 75, 76
"""Of the driver's `CUdevice_attribute`."""


def capabilities() -> list[int]:
    """Return each GPU's compute capability, such as 86 for 8.6, in the order of "cuda:N"."""
    count = ctypes.c_int(0)
    try:
        driver = ctypes.CDLL("libcuda.so.1")
        failed = driver.cuInit(0) or driver.cuDeviceGetCount(ctypes.byref(count))
    except (OSError, AttributeError):
        return []
    return [] if failed else [_capability(driver, index) for index in range(count.value)]


def _capability(driver: ctypes.CDLL, index: int) -> int:
    """Return that of one GPU."""
    device, major, minor = ctypes.c_int(), ctypes.c_int(), ctypes.c_int()
    driver.cuDeviceGet(ctypes.byref(device), index)
    driver.cuDeviceGetAttribute(ctypes.byref(major), _CAPABILITY_MAJOR, device)
    driver.cuDeviceGetAttribute(ctypes.byref(minor), _CAPABILITY_MINOR, device)
    return 10 * major.value + minor.value
