"""Saying why a running law does not balance, and why it last cut out."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from . import words
from .fixed_base.guard import Guard
from .fixed_base.swing import Swing
from .fixed_base.wiring import likely_reversed
from .memory import Memory
from .reasons import Mode, Reason
from .supervisor import Supervisor

RECORDED_TIME = 1.5
"""The seconds before a cut-out that are looked at for a wrong sign."""

MOST_RECORDED = 400
"""The most periods of that, so that looking does not hold the safe command up."""


class Narrator:
    """Follows a supervisor's modes. What caused a cut-out can be told only at that step.

    Attributes:
        cause: why balancing, or a swing, last ended; empty if it has not since it began.
        record: the raw readings and the commands of the last steps of balancing.
    """

    def __init__(self, supervisor: Supervisor, swing: Swing | None) -> None:
        self.cause = ""
        periods = min(math.ceil(RECORDED_TIME / supervisor.period), MOST_RECORDED)
        self.record: deque[tuple[Sequence[float], Sequence[float]]] = deque(maxlen=periods)
        self._robot = supervisor.robot
        self._swing = swing

    def note_change(self, before: Mode, memory: Memory, raw: Sequence[float]) -> None:
        """Take note of a step that has changed the mode."""
        mode = Mode(round(memory.mode[0]))
        if mode in (Mode.BALANCING, Mode.SWINGING):
            self.cause = ""
            self.record.clear()
        elif before is Mode.BALANCING:
            self.cause = self._describe(memory, raw) + self._suspects(memory)
        elif (before, mode) == (Mode.SWINGING, Mode.SETTLING) and self._swing is not None:
            is_late = memory.clock[0] > self._swing.settings.swing_limit
            fault = "did not reach the basin" if is_late else "strayed from its path"
            self.cause = f"{self._count(memory)} {fault}"

    def reason(self, memory: Memory, raw: Sequence[float], may_swing: bool) -> str:
        """Return what the law is doing or waiting for, after a step on these readings."""
        mode, reason = Mode(round(memory.mode[0])), Reason(round(memory.reason[0]))
        if mode is Mode.BALANCING:
            return ""
        if mode is Mode.SWINGING:
            return self._count(memory)
        if mode is Mode.SETTLING:
            return self.cause or "it must hang still before a swing"
        if mode is Mode.GAVE_UP and self._swing is not None:
            return words.describe_giving_up(self._swing, memory)
        if reason is Reason.PAUSED:
            return self.cause

        if reason is Reason.FELL_OVER:
            reason = Reason.NOT_UPRIGHT
        lasts = reason == memory.cut_out[0]
        if lasts and reason is not Reason.FELL and self.cause and not memory.is_lost[0]:
            return self.cause
        waiting = self._describe(memory, raw, reason)
        is_far = reason in (Reason.FELL, Reason.OUTSIDE_BASIN)
        if self._swing is not None and is_far and may_swing:
            return words.SETTLING
        if self.cause.startswith(waiting):
            waiting = self.cause
        elif self.cause and not (lasts and self.cause.endswith("from the pose")):
            waiting += f"; it cut out because {self.cause}"
        if self._swing is not None and is_far:
            waiting += "; it does not swing up, since swing_up is false"
        return waiting

    def _describe(self, memory: Memory, raw: Sequence[float], reason: Reason | None = None) -> str:
        """Return a reason in words. By default it is the memory's."""
        reason = reason or Reason(round(memory.reason[0]))
        if reason is Reason.UNUSABLE_READING:
            return words.describe_unusable(self._robot, memory, raw)
        return words.describe(reason, self._robot, memory)

    def _count(self, memory: Memory) -> str:
        """Return which swing this is."""
        assert self._swing is not None
        return f"try {memory.tries[0]:.0f} of {self._swing.settings.tries}"

    def _suspects(self, memory: Memory) -> str:
        """Return a clause on any sensor or sign that would explain a fixed-base robot's cut-out."""
        guard, law = self._robot, self._robot.prediction.observed
        has_failed = memory.reason[0] in (
            Reason.FELL,
            Reason.PAST_CATCHING,
            Reason.AT_STOP,
            Reason.STALLED,
        )
        if not isinstance(guard, Guard) or not has_failed:
            return ""
        if clause := words.motionless(guard, memory):
            return clause
        if law is None or not self.record:
            return ""

        regulator = guard.regulator
        raw, sent = (np.array(part) for part in zip(*self.record, strict=True))
        readings = guard.settings.in_joints(raw) - regulator.x0 + memory.counter_shift
        commands = regulator.command_signs * sent - regulator.u0
        with np.errstate(all="ignore"):
            suspects = likely_reversed(law.design, law.ports, readings, commands)
        return f", and {' or '.join(suspects)} seems to have the wrong sign" if suspects else ""
