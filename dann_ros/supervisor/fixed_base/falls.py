"""Telling when a fixed-base robot is past catching, so that the law stops driving it."""

from __future__ import annotations

import math

import numpy as np

from ...law.regulator import Regulator
from ...law.source import SourceOperations
from ...numerics.arrays import Array
from ..memory import ONE, Memory, labels
from ..reasons import Findings, Reason

RESUME_SHARE = 0.8
"""After a fall, every error must be within this share of its envelope before control resumes."""

LEVEL = math.pi / 2
"""In rad. This is the envelope of each passive hinge, if the gain states none at all."""

HOPELESS = 2.0
"""A fall is given up at this many times the most that the linear model could be caught from."""

GLITCH = 3
"""So many readings in a row that are past catching may be only corrupt."""

SLOWEST_FALL = 0.5
"""In 1/s. A mode that grows more slowly is a drift."""


class Falls:
    """Keeps these parts of the memory:

        is_down: 1 from a fall until the law engages again.
        hopeless: how many readings in a row have been past catching.
        unwound, nearest: each error with its whole turns, and its least size, since it engaged.

    Attributes:
        envelope: of each reading; infinite for none.
    """

    def __init__(self, regulator: Regulator, is_held: Array, is_passive: Array) -> None:
        """The masks mark the positions that the law holds at the pose, and those with no drive."""
        readings = regulator.readings
        self._wraps = regulator.law.ports.wraps
        self._may_whirl = is_held * [signal.unit != "m" for signal in readings]
        self._modes = _falling_modes(regulator)
        self.envelope = np.array([regulator.envelope.get(i, np.inf) for i in range(len(readings))])
        if not regulator.envelope:
            is_angle = [signal.unit == "rad" for signal in readings]
            self.envelope[is_held * is_passive * is_angle > 0] = LEVEL
        self.parts = {
            "is_down": ONE,
            "hopeless": ONE,
            **dict.fromkeys(("unwound", "nearest"), labels(readings)),
        }

    def judge(self, old: Memory, new: Memory, errors: Array, xp: SourceOperations) -> Findings:
        """Return the ways in which the robot has fallen, at these errors from its target."""
        share = 1 - (1 - RESUME_SHARE) * old.is_down * (1 - old.engaged)
        is_outside = xp.any(xp.less(self.envelope, xp.absolute(errors) / share))
        is_hopeless = xp.any(xp.exceeds(xp.linear(self._modes, new.state), HOPELESS))
        new.hopeless = old.engaged * is_hopeless * (1 - new.has_jumped) * (old.hopeless + 1)
        findings = {
            Reason.FELL: is_outside,
            Reason.WHIRLED: self._whirls(old, new, errors, xp),
            Reason.PAST_CATCHING: xp.less(GLITCH, new.hopeless),
        }
        new.is_down = (1 - new.is_lost) * xp.any(
            *findings.values(), old.is_down * (1 - old.engaged)
        )
        return findings

    def _whirls(self, old: Memory, new: Memory, errors: Array, xp: SourceOperations) -> Array:
        """Return whether a joint has got a whole turn further from its target, envelope or none."""
        goes_on = old.engaged * (1 - new.has_jumped)
        moves = xp.wrap(new.readings - old.readings, self._wraps)
        new.unwound = self._may_whirl * xp.where(goes_on, old.unwound + moves, errors)
        sizes = xp.absolute(new.unwound)
        new.nearest = self._may_whirl * xp.where(goes_on, xp.minimum(old.nearest, sizes), sizes)
        return xp.any(xp.less(math.tau, sizes - new.nearest))


def _falling_modes(regulator: Regulator) -> Array:
    """Return a row w for each way of falling. No command within the limits catches |w x| > 1.

    With w A = μ w, the mode z = w x steps as z' = μ z + w B u. It grows for ever once (μ - 1) |z|
    is more than w B u can be.
    """
    model, ports = regulator.model, regulator.law.ports
    count = len(regulator.states)
    if model is None:
        return np.zeros((0, count))
    largest = np.minimum(np.maximum(-ports.lowest, ports.highest), 1e30)
    values, vectors = np.linalg.eig(model.A.T)
    falls = (values.imag == 0) & (values.real > math.exp(SLOWEST_FALL * ports.period))
    modes = vectors.T[falls].real
    reach = np.abs(modes @ model.B) @ largest / (values[falls].real - 1)
    is_held = [not signal.free for signal in regulator.states]
    return np.asarray(modes[:, :count] * is_held / np.maximum(reach, 1e-30)[:, None])
