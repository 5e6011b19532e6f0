"""What a law may do to its vectors, and how NumPy does it.

A law's vectors are always NumPy arrays whose last axis runs over the signals. When a law runs,
they hold numbers, and may have a leading axis for a batch. When it is compiled or exported, they
hold symbols. So a law may use `+`, `-`, `*`, `/` and slices such as `vector[..., :2]` freely. For
anything else it calls its argument `xp`, and never a NumPy function or an `if` on a value.

The other forms of `xp` are `loop.symbolic` for CasADi, and `gain.c_code` for C.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..numerics.arrays import Array, wrap_angles


class Operations(Protocol):
    """The type of a law's argument `xp`. All but `feedback` and `join` act entry by entry."""

    def feedback(self, K: Array, signals: Array) -> Array:
        """Return the product K y of the gain and the signals y. A law calls it once in a step."""
        ...

    def clip(self, values: Array, lowest: Array, highest: Array) -> Array:
        """Return the values, kept between two arrays of constants. A limit may be infinite."""
        ...

    def wrap(self, angles: Array, wraps: Array) -> Array:
        """Return the values, with whole turns removed from those that `wraps` marks."""
        ...

    def less(self, left: Array, right: Array) -> Array:
        """Return where `left < right`, as a condition for `where`."""
        ...

    def where(self, condition: Array, if_true: Array, if_false: Array) -> Array:
        """Return `if_true` where the condition holds, and `if_false` elsewhere."""
        ...

    def constant(self, values: Array, like: Array) -> Array:
        """Return a vector of constants, once for each member of the batch that `like` holds."""
        ...

    def join(self, vectors: Sequence[Array]) -> Array:
        """Return the vectors one after another, as one."""
        ...


class NumpyOperations:
    """`Operations` on numbers. K may also hold one gain for each member of the batch."""

    def feedback(self, K: Array, signals: Array) -> Array:
        """Return K y."""
        return (K @ signals[..., None])[..., 0]

    def clip(self, values: Array, lowest: Array, highest: Array) -> Array:
        """Return the values within their limits. `np.clip` takes several times as long."""
        clipped: Array = np.minimum(np.maximum(values, lowest), highest)
        return clipped

    def wrap(self, angles: Array, wraps: Array) -> Array:
        """Return the marked angles in [-pi, pi]."""
        if not np.count_nonzero(wraps):
            return angles
        return wrap_angles(angles, wraps)

    def less(self, left: Array, right: Array) -> Array:
        """Return `left < right`."""
        return np.asarray(left < right)

    def where(self, condition: Array, if_true: Array, if_false: Array) -> Array:
        """Return a choice for each entry."""
        return np.where(condition, if_true, if_false)

    def constant(self, values: Array, like: Array) -> Array:
        """Return `values` for each member of the batch."""
        return np.zeros((*like.shape[:-1], len(values))) + values

    def join(self, vectors: Sequence[Array]) -> Array:
        """Return the vectors joined along their last axis."""
        return np.concatenate(vectors, axis=-1)


NUMPY = NumpyOperations()
