"""Keeping BLAS on one thread. At our sizes, its threads only wait for one another."""

from __future__ import annotations

import importlib.util
from contextlib import AbstractContextManager, nullcontext

THREADED_ORDER = 24
"""BLAS starts no threads for matrices of a lower order than this."""


def one_blas_thread(order: int) -> AbstractContextManager[object]:
    """Limit NumPy and SciPy to one thread until the `with` block ends, for matrices of this order.

    An environment from `dann setup` of release 0.1.0 has no threadpoolctl, and keeps its threads.
    """
    if order < THREADED_ORDER or importlib.util.find_spec("threadpoolctl") is None:
        return nullcontext()

    import scipy.linalg  # noqa: F401  # It has a BLAS of its own, which must be loaded by now.
    from threadpoolctl import threadpool_limits

    limit: AbstractContextManager[object] = threadpool_limits(1, user_api="blas")
    return limit
