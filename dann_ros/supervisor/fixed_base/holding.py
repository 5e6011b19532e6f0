"""Holding an arm where it is while it does not balance. A command of 0 would drop it."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from ...law import Kind
from ...law.regulator import Regulator
from ...law.source import SourceOperations
from ...numerics.arrays import Array
from ..matrices import are_of_kind, matching, of_kind
from ..memory import ONE, Memory, Parts
from ..prediction import Prediction

STIFFENING = 4.0
"""A static gain holds this many times as stiffly as it balances, which halves its damping ratio.

It knows the weight only at the pose, and sags by what differs from that. A compensator has its
integrators instead.
"""


def is_arm(regulator: Regulator) -> bool:
    """Return whether every joint is pushed by a drive, and there are several or it bears weight."""
    commands, readings = regulator.law.ports.commands, regulator.readings
    is_driven = matching(readings, of_kind(commands, Kind.POSITION)).sum(axis=1)
    has_speeds = matching(of_kind(commands, Kind.VELOCITY), regulator.states).any()
    pushes = are_of_kind(commands, Kind.EFFORT, Kind.VOLTAGE).all()
    has_weight = len(commands) > 1 or regulator.u0.any()
    is_passive = are_of_kind(readings, Kind.POSITION) > is_driven
    return bool(pushes and has_speeds and has_weight and not is_passive.any())


class Holding:
    """Keeps the law running, with its target at the joints' `held` positions.

    In the memory, `has_slipped` is 1 if that has failed, until the law engages again.
    """

    parts: ClassVar[Parts] = {"has_slipped": ONE}

    def __init__(self, prediction: Prediction, envelope: Array) -> None:
        """An arm has slipped if it gets further from where it is held than its `envelope`."""
        self._regulator = regulator = prediction.regulator
        self._envelope = envelope
        self._is_static = prediction.observed is None
        self._joints = matching(
            regulator.readings, of_kind(regulator.law.ports.commands, Kind.POSITION)
        )
        self._is_position = self._joints.sum(axis=1)

    def step(self, old: Memory, new: Memory, wish: Memory, xp: SourceOperations) -> Array:
        """Set `is_running` and `target` if the arm is to be held, and return the law's readings."""
        regulator = self._regulator
        held = xp.linear(self._joints, new.held) - self._is_position * regulator.x0
        errors = self._is_position * xp.wrap(new.readings - held, regulator.law.ports.wraps)
        fails = xp.any(xp.exceeds(errors, self._envelope), xp.less(1.0, new.blocked))
        slips = old.is_running * (1 - old.engaged) * fails
        new.has_slipped = (1 - new.engaged) * xp.any(old.has_slipped, slips)
        new.load = old.load * (1 - new.has_slipped)

        # A static gain holds the joints that are read, and takes the others to stand still.
        can_see = xp.any(
            1 - new.is_lost, self._is_static * (1 - new.missing) * (1 - xp.any(1 - new.is_held))
        )
        holds = can_see * (1 - xp.any(new.engaged, wish.has_safe, new.has_slipped))
        new.is_running = new.engaged + holds
        new.target = xp.where(holds, held - self._is_static * (STIFFENING - 1) * errors, new.target)
        is_unknown = holds * new.missing * (1 - self._is_position) * self._is_static
        return xp.where(is_unknown, np.zeros(len(held)), new.readings)
