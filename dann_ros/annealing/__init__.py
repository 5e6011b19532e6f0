"""Discount annealing: stages, descent and discount search. It sees only a cost oracle."""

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
