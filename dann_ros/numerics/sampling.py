"""Seeded random streams, and directions on the sphere."""

from __future__ import annotations

import math

import numpy as np

from .arrays import Array

_PURPOSES = (
    "train",
    "check",
    "basin",
    "widen",
    "search",
    "probe",
    "plant",
    "report",
    "rest",
    "swing",
)


def generator(seed: int, purpose: str) -> np.random.Generator:
    """Return the random stream of one purpose.

    The streams are independent, so a check never sees a start that training saw.
    """
    return np.random.default_rng([seed, _PURPOSES.index(purpose)])


def directions(count: int, size: int, rng: np.random.Generator) -> Array:
    """Return `count` unit vectors, each uniform on the sphere, shaped (count, size).

    They are the rows of random orthonormal bases. Over whole bases their second moment is exactly
    I / size, so the sampled cost of a linear system is exactly tr P.
    """
    gaussian = rng.standard_normal((math.ceil(count / size), size, size))
    bases, triangles = np.linalg.qr(gaussian)
    # QR is uniform over the orthogonal matrices only once the signs of its columns are fixed.
    signs = np.sign(np.einsum("kii->ki", triangles))
    return np.asarray(bases * signs[:, None, :]).reshape(-1, size)[:count]


def whole_bases(count: int, size: int) -> int:
    """Return `count` rounded up to a multiple of `size`, so that `directions` gives whole bases."""
    return size * math.ceil(count / size)


def normalized(vectors: Array) -> Array:
    """Return the vectors along the last axis, each scaled to length 1."""
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
