"""Keeping BLAS on one thread. At our sizes, its threads only wait for one another."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext

THREADED_ORDER = 24
"""BLAS starts no threads for matrices of a lower order than this."""


def one_blas_thread(order: int) -> AbstractContextManager[object]:
    """Limit NumPy and SciPy to one thread within a `with` block, for matrices of this order."""
    if order < THREADED_ORDER:
        return nullcontext()

    import scipy.linalg  # noqa: F401  # It has a BLAS of its own, which must be loaded by now.
    from threadpoolctl import threadpool_limits

    limit: AbstractContextManager[object] = threadpool_limits(1, user_api="blas")
    return limit
