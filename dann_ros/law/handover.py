"""Carrying a compensator's memory over to another, so that the command makes no jump."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..numerics.arrays import Array
from .compensator import Compensator
from .signals import Kind, Signal

AT_REST = 0.25
"""A robot is at rest while its error is within this share of that at which its law engages."""


def carried(memory: Array, old: Sequence[Signal], new: Sequence[Signal]) -> Array:
    """Return a memory of the `old` signals as one of the `new` ones. Those that it lacks are 0."""
    known = {signal.name: value for signal, value in zip(old, memory.tolist(), strict=True)}
    return np.array([known.get(signal.name, 0.0) for signal in new])


def holding_command(law: Compensator, K: Array, memory: Array, target: Array) -> Array:
    """Return -K y without the velocities: what the law commands to hold the robot where it is."""
    signals = memory[: len(law.columns)].copy()
    signals[: len(law.design.estimates)] -= law.design.C.T @ target
    positions = [Signal.named(signal.name).kind is not Kind.VELOCITY for signal in law.columns]
    turns = np.round(signals / (2 * np.pi)) * np.pad(law.wraps, (0, len(signals) - len(law.wraps)))
    return np.asarray(-K @ (positions * (signals - 2 * np.pi * turns)))


def with_holding_command(
    law: Compensator, K: Array, memory: Array, target: Array, command: Array
) -> Array:
    """Return the memory with the integrals for which `holding_command` is nearest to `command`.

    At rest the integrals bear a load, or make up for a sensor's offset. Under another K, the same
    integrals would no longer do that.
    """
    excess = holding_command(law, K, memory, target) - command
    matched = memory.copy()
    if law.design.integrated:
        matched[law.integrals] += np.linalg.lstsq(K[:, law.integrals], excess, rcond=1e-3)[0]
    return matched
