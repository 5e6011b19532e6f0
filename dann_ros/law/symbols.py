"""What the forms of `Operations` that work on symbols share."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ..numerics.arrays import Array


def vector_of(symbols: Iterable[Any]) -> Array:
    """Return an array of objects that holds the symbols, without letting NumPy look into them."""
    entries = list(symbols)
    vector = np.empty(len(entries), dtype=object)
    for index, entry in enumerate(entries):
        vector[index] = entry
    return vector


def entrywise(function: Callable[..., Any], *vectors: Array | float) -> Array:
    """Return `function` of the first entries of the vectors, of the second entries, and so on."""
    columns = [vector.tolist() for vector in np.broadcast_arrays(*vectors)]
    return vector_of(function(*entries) for entries in zip(*columns, strict=True))


def split(vector: Array, sizes: Sequence[int]) -> list[Array]:
    """Return a vector's parts of these sizes, along its last axis. It may hold numbers too."""
    ends = list(itertools.accumulate(sizes))
    return [vector[..., end - size : end] for size, end in zip(sizes, ends, strict=True)]


class SymbolicOperations:
    """The operations that only arrange symbols, whatever kind those are."""

    def constant(self, values: Array, like: Array) -> Array:
        """Return the constants. Symbols stand for one member of a batch."""
        return vector_of(np.asarray(values).tolist())

    def join(self, vectors: Sequence[Array]) -> Array:
        """Return the vectors one after another."""
        return np.concatenate(vectors)
