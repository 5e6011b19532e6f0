"""What a law may do to its vectors, and how NumPy does it.

A law's vectors are always NumPy arrays whose last axis runs over the signals. When a law runs,
they hold numbers, and may have a leading axis for a batch. When it is compiled or exported, they
hold symbols. So a law may use `+`, `-`, `*`, `/` and slices such as `vector[..., :2]` freely. For
anything else it calls its argument `xp`, and never a NumPy function or an `if` on a value.

The other forms of `xp` are `loop.symbolic` for CasADi, and `source` for C and scalar Python.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..numerics.arrays import Array, wrap_angles


class Operations(Protocol):
    """The type of a law's argument `xp`. Most act entry by entry."""

    def feedback(self, K: Array, signals: Array) -> Array:
        """Return the product K y of the gain and the signals y. A law calls it once in a step."""
        ...

    def linear(self, matrix: Array, vector: Array) -> Array:
        """Return the product of a matrix of constants and a vector."""
        ...

    def saturate(self, values: Array, levels: Array) -> Array:
        """Return the values within ±levels, where those are the sizes of friction, counts or such.

        The levels are constants. They shrink with the damping, as what they stand for does, and
        are zero in the linearization.
        """
        ...

    def absolute(self, values: Array) -> Array:
        """Return the sizes of the values."""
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


class Trigonometry(Operations, Protocol):
    """`Operations` with angles and tables, for a supervising law. Annealing never runs one."""

    def lookup(self, table: Array, place: Array) -> Array:
        """Return the row of a table of constants at a place, which is a vector of one entry.

        Between two rows it is interpolated, and past either end it is the row at that end.
        """
        ...

    def sin(self, angles: Array) -> Array:
        """Return their sines."""
        ...

    def cos(self, angles: Array) -> Array:
        """Return their cosines."""
        ...

    def atan2(self, y: Array, x: Array) -> Array:
        """Return the angle of each point (x, y)."""
        ...


class NumpyOperations:
    """`Operations` on numbers. K may also hold one gain for each member of the batch."""

    fade = 1.0
    """What damping has so far multiplied the levels of `saturate` by."""

    def feedback(self, K: Array, signals: Array) -> Array:
        """Return K y."""
        return (K @ signals[..., None])[..., 0]

    def linear(self, matrix: Array, vector: Array) -> Array:
        """Return the product. There may also be one matrix for each member of the batch."""
        if matrix.ndim == 2:
            return np.asarray(vector @ matrix.T)
        return (matrix @ vector[..., None])[..., 0]

    def saturate(self, values: Array, levels: Array) -> Array:
        """Return the values within ±levels, after those have faded."""
        faded = self.fade * levels
        return np.asarray(np.minimum(np.maximum(values, -faded), faded))

    def absolute(self, values: Array) -> Array:
        """Return the sizes of the values."""
        return np.asarray(np.abs(values))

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

    def sin(self, angles: Array) -> Array:
        """Return their sines."""
        return np.asarray(np.sin(angles))

    def cos(self, angles: Array) -> Array:
        """Return their cosines."""
        return np.asarray(np.cos(angles))

    def atan2(self, y: Array, x: Array) -> Array:
        """Return the angle of each point (x, y)."""
        return np.asarray(np.arctan2(y, x))

    def lookup(self, table: Array, place: Array) -> Array:
        """Return the interpolated row."""
        place = np.clip(place, 0, len(table) - 1)
        row = np.minimum(place[..., 0].astype(int), len(table) - 2)
        return np.asarray(table[row] + (place - row[..., None]) * (table[row + 1] - table[row]))


NUMPY = NumpyOperations()
