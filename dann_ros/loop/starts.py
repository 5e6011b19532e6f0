"""Where rollouts start."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ..numerics.arrays import Array
from ..numerics.sampling import directions, generator

if TYPE_CHECKING:
    from .loop import Loop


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


@dataclass(frozen=True)
class Starts:
    """The distribution of starts: uniform on a sphere of errors, each in a variant of its own.

    Attributes:
        radius: of the sphere, in units of the loop's `scale`.
        seed: decides every draw.
        spread: the relative error of each kind of parameter, such as {"mass": 0.3}. If it is
            empty, every start is in the nominal system.
    """

    radius: float
    seed: int = 0
    spread: dict[str, float] = field(default_factory=dict)

    def draw(self, loop: Loop, count: int, purpose: str) -> Batch:
        """Return `count` starts from the random stream of `purpose`."""
        rng = generator(self.seed, purpose)
        errors = self.radius * loop.scale * directions(count, len(loop.Q), rng)
        if not self.spread:
            return Batch(errors)
        return Batch(errors, loop.system.builds(self.spread, count, rng))
