"""Carrying a compensator's integrals over to another, so that the command makes no jump."""

from __future__ import annotations

import numpy as np

from ..law import Kind, Signal
from ..law.compensator import Compensator
from ..numerics.arrays import Array
from .memory import Memory
from .supervisor import Robot

AT_REST = 0.25
"""A robot is at rest while its error is within this share of that at which its law engages."""


def match_integrals(
    robot: Robot,
    memory: Memory,
    target: Array,
    previous: Robot,
    theirs: Memory,
    their_target: Array,
) -> None:
    """Set the integrals in `memory` so that they hold a robot at rest as the previous law's did.

    At rest the integrals bear a load, or make up for a sensor's offset. Under another K, the same
    integrals would no longer do that.
    """
    law, other = robot.prediction.observed, previous.prediction.observed
    if law is None or other is None or not law.design.integrated:
        return
    K = robot.regulator.K
    held_by = holding_command(other, previous.regulator.K, theirs.law, their_target)
    excess = holding_command(law, K, memory.law, target) - held_by
    memory.law[law.integrals] += np.linalg.lstsq(K[:, law.integrals], excess, rcond=1e-3)[0]


def holding_command(law: Compensator, K: Array, memory: Array, target: Array) -> Array:
    """Return -K y without the velocities: what the law commands to hold the robot where it is."""
    signals = memory[: len(law.columns)].copy()
    signals[: len(law.design.estimates)] -= law.design.C.T @ target
    positions = [Signal.named(signal.name).kind is not Kind.VELOCITY for signal in law.columns]
    turns = np.round(signals / (2 * np.pi)) * np.pad(law.wraps, (0, len(signals) - len(law.wraps)))
    return np.asarray(-K @ (positions * (signals - 2 * np.pi * turns)))
