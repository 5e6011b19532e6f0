"""A batch of rollouts: where each starts, and in which build."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Batch:
    """The starts of several rollouts. Index it to take some of them.

    Attributes:
        starts: the errors, shaped (rollouts, states).
        builds: the robot that each is in, one to a row; None for the nominal one.
    """

    starts: Array
    builds: Array | None = None

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: Any) -> Batch:
        if self.builds is None:
            return Batch(self.starts[rows])
        return Batch(self.starts[rows], self.builds[rows])
