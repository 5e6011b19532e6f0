"""Limits, friction and their like in a CasADi graph, with derivatives that training can use."""

import casadi as ca

from .dynamics import SX


def saturate(value: SX, level: SX) -> SX:
    """Return the value within ±level. At a level of 0 its derivative is 0 too."""
    is_below_top = value < level
    is_above_bottom = -level < value
    return is_below_top * is_above_bottom * value + (is_above_bottom - is_below_top) * level


def frozen(value: SX) -> SX:
    """Return the value, as one whose derivative is zero. It is exact to 1e-18.

    Sticking and slipping make a rollout's true gradient grow without bound, though its cost changes
    smoothly on average. So friction and its like enter a gradient as given disturbances.
    """
    return ca.floor(value * 2.0**60) * 2.0**-60
