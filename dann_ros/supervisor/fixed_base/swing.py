"""The law that raises a robot: it settles it until it hangs, and then tracks a path to the top.

    waiting ─► settling ─► swinging ─► balancing
                  ▲──────────┴────────────┘

It acts while the supervisor waits, so a swing is handed over only inside the basin. A swing that
strays or runs late is given up. After `tries` of those it settles the robot once more, and stops.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...law.records.swing_settings import SwingSettings
from ...law.source import SourceOperations
from ...law.swing_feedback import SwingFeedback
from ...numerics.arrays import Array
from ..memory import ONE, Memory, Parts, labels
from ..reasons import Mode, Reason, first_of
from .guard import Guard

UP_FOR_GOOD = 2.0
"""The seconds of balancing after which earlier swings no longer count as failures."""

CATCHING_TIME = 0.5
"""After its first readings, the law gets these seconds to catch a robot that is near the top."""

PINNED_TIME = 1.0
"""The seconds for which a joint may stay at a stop, or stand still with its drive at its limit."""

RUNAWAY_TIME = 0.3
"""The seconds for which a driven joint may be past its `runaway_speeds`."""

COASTING_TIME = 1.0
"""After control has stopped, the brake acts until the driven joints have been still for so long."""

FAILURES = ("tries", "given_up", "settled_for", "pinned", "runaway")
"""The parts of the memory that outlast bad readings. Clearing them gives it new tries."""


class Swing:
    """The `Override` that raises a robot. It keeps these parts of the memory:

    clock: the seconds of this swing.
    tries: the swings that have begun since the robot was last up for good.
    given_up: 0, or the `Reason`.
    seen: how many readings its filter has had, up to 2.
    settled_for: the seconds of settling since the last swing.
    pinned, runaway: the seconds for which a joint has been so.
    coasting: what is left of `COASTING_TIME`.
    filter: the positions and their rates.
    corrections: the last few, oldest first.
    """

    def __init__(self, guard: Guard, pose: Array, settings: SwingSettings) -> None:
        """`pose` is the whole state there."""
        self.guard = guard
        self.settings = settings
        self.period = guard.period
        states = [
            replace(signal, bounds=(signal.bounds[0] - at_pose, signal.bounds[1] - at_pose))
            for signal, at_pose in zip(guard.regulator.states, pose.tolist(), strict=True)
        ]
        ports = guard.regulator.law.ports
        self.feedback = SwingFeedback(states, ports, settings)
        ages = range(settings.past, 0, -1)
        self.parts: Parts = {
            **dict.fromkeys(("clock", "seen", "coasting", *FAILURES), ONE),
            "filter": labels(states),
            "corrections": [f"{name}/{age}" for age in ages for name in labels(ports.commands)],
        }

    def step(
        self, old: Memory, new: Memory, command: Array, wish: Memory, xp: SourceOperations
    ) -> Array:
        """Return the command that raises the robot; or else this one, kept off the stops."""
        feedback, settings = self.feedback, self.settings
        u0 = self.guard.regulator.u0

        # After lost readings it begins afresh, but for its `FAILURES`.
        seen = xp.less(self.period / 2, old.age) * old.seen
        goes_on = xp.less(0.5, seen)
        was_settling = goes_on * xp.equals(old.mode, Mode.SETTLING)
        was_swinging = goes_on * xp.equals(old.mode, Mode.SWINGING)
        filtered = xp.where(goes_on, old.filter, feedback.first_memory(new.readings, xp))
        state, new.filter = feedback.observe(filtered, new.readings, xp, xp.less(seen, 1.5))
        new.seen = xp.minimum(seen + 1, 2.0)

        clock = was_swinging * old.clock
        on_path, path_commands, gain = self._row(clock, xp)
        off_path = xp.wrap(state - on_path, feedback.wraps)
        off_rest = xp.wrap(state - settings.rest, feedback.wraps)
        hangs = was_settling * (1 - _is_beyond(settings.rest_weights, off_rest, 1.0, xp))
        has_strayed = _is_beyond(settings.stray_weights, off_path, 1.0, xp)
        is_on_course = (1 - has_strayed) * (1 - xp.less(settings.swing_limit, clock))

        new.given_up = self._given_up(old, hangs, xp)
        may_move = self._is_free(new, was_settling + was_swinging, seen, state, xp)
        may_move = may_move * (1 - wish.forbids_swing) * xp.less(new.given_up, 0.5)
        swings = may_move * xp.where(was_swinging, is_on_course, hangs)
        new.tries = old.tries + swings * (1 - was_swinging)
        new.clock = clock + self.period

        tracking = feedback.correct(gain, off_path, old.corrections, xp)
        settling = feedback.settle(settings.settler, off_rest, old.corrections, xp)
        base = xp.where(swings, path_commands, settings.rest_commands)
        raising = base + (1 - xp.any(new.missing)) * xp.where(swings, tracking, settling)
        wanted = xp.where(may_move, raising, command - u0)
        braked = feedback.limited(wanted, state, xp)
        new.corrections = may_move * xp.join([old.corrections, braked - base])[len(base) :]

        # Without readings, the robot is taken to move as the path does.
        along_path = self._row(new.clock, xp)[0] - on_path
        along_path = xp.linear(self.guard.encoders.state_readings.T, along_path)
        new.change = xp.where(swings, along_path, new.change)

        speeds = state[[feedback.joints + joint for joint in feedback.driven]]
        self._time_failures(old, new, may_move, swings, speeds, braked, wish, xp)
        new.is_driving = xp.any(new.engaged, may_move)
        stopped = xp.less(0.5, new.given_up) * (1 - new.engaged) * float(Mode.GAVE_UP)
        moving = xp.where(swings, float(Mode.SWINGING), float(Mode.SETTLING))
        new.mode = xp.where(may_move, moving, new.mode + stopped)

        share = self._braking_share(old, new, speeds, braked - wanted, xp)
        return xp.where(new.is_driving, u0 + braked, command + share * (braked - wanted))

    def _row(self, clock: Array, xp: SourceOperations) -> list[Array]:
        """Return the path's state, commands and gain, this many seconds into a swing."""
        row = xp.lookup(self.settings.path, clock * (1 / self.settings.row_time))
        return self.feedback.split_row(row)

    def _is_free(
        self, new: Memory, was_raising: Array, seen: Array, state: Array, xp: SourceOperations
    ) -> Array:
        """Return whether it has a whole state that it can trust, and need not wait for the law.

        Settling would throw down a robot that still stands, and that the law is about to catch.
        """
        guard = self.guard
        has_state = xp.less(self.feedback.needed_readings - 1.5, seen)
        error = xp.wrap(state, self.feedback.wraps)
        is_due = xp.any(
            was_raising,
            _is_beyond(guard.held_weights, error, 4 * guard.settings.radius**2, xp),
            _is_beyond(self.settings.stray_weights, error, 0.25, xp),
            xp.less(guard.settling_time + CATCHING_TIME, new.age),
        )
        return np.asarray(
            has_state * is_due * (1 - xp.any(new.engaged, new.is_lost, new.is_frozen))
        )

    def _given_up(self, old: Memory, hangs: Array, xp: SourceOperations) -> Array:
        """Return the reason for which it has given up, or 0."""
        findings = {
            Reason.RAN_AWAY: xp.less(RUNAWAY_TIME, old.runaway),
            Reason.PINNED: xp.less(PINNED_TIME, old.pinned),
            Reason.UNSETTLED: xp.less(self.settings.settle_limit, old.settled_for),
            Reason.SWINGS_FAILED: hangs * xp.less(self.settings.tries - 0.5, old.tries),
        }
        return xp.where(xp.less(0.5, old.given_up), old.given_up, first_of(findings, xp))

    def _time_failures(
        self,
        old: Memory,
        new: Memory,
        is_raising: Array,
        swings: Array,
        speeds: Array,
        command: Array,
        wish: Memory,
        xp: SourceOperations,
    ) -> None:
        """Move on the times that make it give up. Once up for good, nothing has failed."""
        guard = self.guard
        stalls = guard.regulator.are_at_limits(command, xp) * guard.are_still(speeds, xp)
        is_pinned = xp.any(stalls, guard.at_stops(new, xp))
        runs_away = xp.any(xp.exceeds(speeds, self.settings.runaway_speeds))
        new.settled_for = (1 - swings) * (old.settled_for + is_raising * self.period)
        new.pinned = xp.where(is_raising, is_pinned * (old.pinned + self.period), old.pinned)
        new.runaway = xp.where(is_raising, runs_away * (old.runaway + self.period), old.runaway)

        remembers = 1 - xp.any(wish.forbids_swing, xp.less(UP_FOR_GOOD, new.engaged_for))
        for name in FAILURES:
            setattr(new, name, remembers * getattr(new, name))
        new.failures = new.failures * (1 - swings)  # A swing has its own tries.

    def _braking_share(
        self, old: Memory, new: Memory, speeds: Array, braking: Array, xp: SourceOperations
    ) -> Array:
        """Return how much of its brake a joint gets, if it coasts on after control has stopped.

        The brake fades with the speed, so that it stops the joint and does not throw it back.
        """
        is_astir = xp.any(1 - self.guard.are_still(speeds, xp)) * xp.less(0.0, old.coasting)
        left = xp.maximum(old.coasting - self.period, 0.0)
        is_trusted = 1 - xp.any(xp.less(0.5, new.given_up), new.is_frozen)
        new.coasting = is_trusted * xp.where(xp.any(new.is_driving, is_astir), COASTING_TIME, left)

        full_speeds = 2 * self.settings.decelerations * self.settings.reaction_time
        share = xp.minimum(xp.absolute(speeds) / full_speeds, 1.0) * xp.less(braking * speeds, 0.0)
        return np.asarray(share * xp.less(0.0, new.coasting) * (1 - new.is_lost))


def _is_beyond(weights: Array, error: Array, bound: float, xp: SourceOperations) -> Array:
    """Return whether the weighted sum of an error's squares is above a bound."""
    return xp.less(bound, xp.sum(weights * (error * error)))
