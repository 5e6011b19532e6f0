"""Where rollouts start."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ..numerics.sampling import directions, generator
from .batch import Batch

if TYPE_CHECKING:
    from .interconnection import Interconnection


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

    def draw(self, loop: Interconnection, count: int, purpose: str) -> Batch:
        """Return `count` starts from the random stream of `purpose`."""
        rng = generator(self.seed, purpose)
        errors = self.radius * loop.scale * directions(count, len(loop.Q), rng)
        if not self.spread:
            return Batch(errors)
        return Batch(errors, loop.system.builds(self.spread, count, rng))
