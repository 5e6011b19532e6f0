"""A loop's sensors as a graph, with noise that each rollout draws from a seed of its own."""

from __future__ import annotations

import math
from typing import Any

import casadi as ca

from ...law.symbols import vector_of
from ...loop.symbolic import CasadiOperations
from ...numerics.arrays import Array
from ...systems.hardware import SEED_INCREMENT, SEED_MULTIPLIER, SEEDS, Hardware

SX = Any


def measure(
    hardware: Hardware, error: Array, factors: SX, fade: SX, seed: Array, xp: CasadiOperations
) -> tuple[Array, Array]:
    """Return the readings of an error, and the next seed.

    `factors` have faded already. `seed` has one entry, or none if nothing is rough. The noise is
    uniform, and has the reading's variance.
    """
    readings = xp.linear(hardware.C, error)
    for index, deviation in enumerate(hardware.model_noise.tolist()):
        reading = readings[index]
        if hardware.offset[index]:
            reading += float(hardware.offset[index]) * factors[int(hardware.offset_factors[index])]
        if deviation:
            seed = vector_of([_next_seed(seed[0])])
            reading += fade * (math.sqrt(12) * deviation) * (seed[0] * (1 / SEEDS) - 0.5)

        count = float(hardware.resolution[index])
        if hardware.rounds and count:  # Only an undamped loop rounds.
            reading = count * ca.floor(reading * (1 / count) + 0.5)
        readings[index] = reading
    return readings, seed


def _next_seed(seed: SX) -> SX:
    """Return the next number of a linear congruential generator. It has no derivative."""
    product = ca.floor(SEED_MULTIPLIER * seed + SEED_INCREMENT)
    return product - SEEDS * ca.floor(product * (1 / SEEDS))
