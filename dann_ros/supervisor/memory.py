"""A supervisor's memory: one flat list of numbers, whose parts go by name."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import SimpleNamespace

import numpy as np

from ..law import Signal
from ..numerics.arrays import Array

Parts = Mapping[str, Sequence[str]]
"""By the name of each part, a label for each of its entries."""

ONE = ("",)
"""The labels of a part that is a single number."""


def labels(signals: Sequence[Signal]) -> list[str]:
    """Return the labels of a part that has an entry for each of these signals."""
    return [signal.name for signal in signals]


class Memory(SimpleNamespace):
    """Each attribute is a vector: of symbols while code is written, and of numbers afterwards."""

    def copy(self) -> Memory:
        """Return a memory with the same vectors, in which they can be replaced."""
        return Memory(**vars(self))


class Layout:
    """Where each part lies in the list. A list of zeros is always a valid beginning.

    Attributes:
        places: of the parts, by name.
        keys: of the entries, as (the part's name, the label).
    """

    def __init__(self, *groups: Parts) -> None:
        self.places: dict[str, slice] = {}
        self.keys: list[tuple[str, str]] = []
        for name, entries in (part for group in groups for part in group.items()):
            assert name not in self.places, name
            self.places[name] = slice(len(self.keys), len(self.keys) + len(entries))
            self.keys += [(name, label) for label in entries]

    def __len__(self) -> int:
        return len(self.keys)

    def unpack(self, entries: Array) -> Memory:
        """Return the parts of a whole vector, as views of it."""
        return Memory(**{name: entries[place] for name, place in self.places.items()})

    def pack(self, memory: Memory) -> Array:
        """Return the parts as one vector. A single value stands for all of a part's entries."""
        parts = vars(memory)
        assert parts.keys() == self.places.keys(), parts.keys() ^ self.places.keys()
        sizes = {name: place.stop - place.start for name, place in self.places.items()}
        return np.concatenate([np.broadcast_to(parts[name], size) for name, size in sizes.items()])

    def carried(self, entries: Sequence[float], other: Layout) -> list[float]:
        """Return a list of the `other` layout in this one. Entries that it lacks are 0."""
        known = dict(zip(other.keys, entries, strict=True))
        return [known.get(key, 0.0) for key in self.keys]
