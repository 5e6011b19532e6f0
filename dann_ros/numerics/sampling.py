"""Seeded random streams, and directions on the sphere."""

from __future__ import annotations

import numpy as np

from .arrays import Array

_STREAMS = ("train", "check", "basin", "widen", "search", "probe", "plant", "report")


def generator(seed: int, purpose: str) -> np.random.Generator:
    """Return the random stream of one purpose. They are independent, so a check never sees a training start."""
    return np.random.default_rng([seed, _STREAMS.index(purpose)])


def directions(count: int, size: int, rng: np.random.Generator) -> Array:
    """Draw unit vectors, each uniform on the sphere, as random orthonormal frames.

    Over whole frames the second moment is exactly I / size, so a linear system's sampled cost is exactly tr P.
    """
    frames, triangles = np.linalg.qr(rng.standard_normal((-(-count // size), size, size)))
    return np.asarray(frames * np.sign(np.einsum("kii->ki", triangles))[:, None, :]).reshape(
        -1, size
    )[:count]
