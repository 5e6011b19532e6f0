"""Discount annealing: finding a stabilizing gain K, for u = -K x, from cost queries alone.

The cost at a discount γ is that of the system damped by √γ, averaged over starting states x[0]:

    J(K | γ) = E Σ x[t]'Q x[t] + u[t]'R u[t],    x[t+1] = √γ f(x[t], u[t]).

For a small enough γ, even K = 0 has a finite cost. `stages` starts there, and alternates a
`Descent`, which lowers the cost at a fixed γ, with a `DiscountSearch`, which raises γ, until γ = 1.
They see the system only through a `CostOracle`.

The paper writes u = K x, so its gains have the opposite sign.
"""

from .descent import Adam, Descent, GradientDescent, QuasiNewton
from .oracle import CostOracle, Queries
from .search import AimedSearch, BinarySearch, DiscountSearch, RandomSearch
from .stages import Stage, stages

__all__ = [
    "Adam",
    "AimedSearch",
    "BinarySearch",
    "CostOracle",
    "Descent",
    "DiscountSearch",
    "GradientDescent",
    "QuasiNewton",
    "Queries",
    "RandomSearch",
    "Stage",
    "stages",
]
