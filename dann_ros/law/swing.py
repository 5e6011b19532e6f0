"""The law that raises a robot: it settles it until it hangs, and then tracks a path to the top.

    waiting ─► settling ─► swinging ─► balancing
                  ▲──────────┴────────────┘

It wraps a guard, which runs in every mode. The robot is balancing exactly while that is engaged, so
a swing is handed over only inside the basin. A swing that strays or runs late is given up. After
`tries` of those it settles the robot once more, and then waits.

Like the guard it is one text for the node and the C export. A condition is a vector of one entry.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from . import guard as guarding
from .conditions import any_of, is_past
from .guard import Guard
from .operations import Trigonometry
from .swing_feedback import SwingFeedback
from .swing_settings import SwingSettings
from .symbols import split

UP_FOR_GOOD = 2.0
"""The seconds of balancing after which earlier swings no longer count as failures."""

CATCHING_TIME = 0.5
"""After its first readings, the guard gets these seconds to catch a robot that is near the top."""

PINNED_TIME = 1.0
"""The seconds for which a joint may stay at a stop, or stand still with its drive at its limit."""

RUNAWAY_TIME = 0.3
"""The seconds for which a driven joint may be past its `runaway_speeds`."""

OUT_OF_TRIES, UNSETTLED, PINNED, RUNAWAY = 1, 2, 3, 4
"""The reasons to give up."""

FAILURES = ("tries", "given_up", "settled_for", "pinned", "runaway")
"""The parts of the memory that outlast bad readings. Clearing them gives it new tries."""


class Memory(NamedTuple):
    """The parts of a swing-up's memory, in order. All zero, it begins by waiting.

    Attributes:
        guard: the guard's.
        forbidden: 1 if it may not move the robot. Only the guard then acts.
        settling, swinging: 1 in that mode.
        clock: the seconds of this swing, or of balancing.
        tries: the swings that have begun since the robot was last up for good.
        given_up: 0, or the reason.
        seen: how many readings its filter has had, up to 2.
        settled_for: the seconds of settling since the last swing.
        pinned, runaway: the seconds for which a joint has been so.
        corrections: the last few, oldest first.
    """

    guard: Array
    forbidden: Array
    settling: Array
    swinging: Array
    clock: Array
    tries: Array
    given_up: Array
    seen: Array
    settled_for: Array
    pinned: Array
    runaway: Array
    filter: Array
    corrections: Array


class Swing:
    """Runs a guard, and raises the robot while that waits.

    Attributes:
        names: of the entries of its memory.
    """

    def __init__(self, guard: Guard, pose: Array, settings: SwingSettings) -> None:
        """`pose` is the whole state there."""
        self.guard = guard
        self.settings = settings
        self.period = guard.period
        states = [
            replace(signal, bounds=(signal.bounds[0] - at_pose, signal.bounds[1] - at_pose))
            for signal, at_pose in zip(guard.states, pose.tolist(), strict=True)
        ]
        self.feedback = SwingFeedback(states, guard.regulator.law.ports, settings)

        parts = [
            guard.names,
            *([f"swing/{name}"] for name in Memory._fields[1:-2]),
            [f"swing/{signal.name}/filtered" for signal in states],
            [
                f"swing/{signal.name}/past_{age}"
                for age in range(settings.past, 0, -1)
                for signal in self.feedback.ports.commands
            ],
        ]
        self.names = [name for part in parts for name in part]
        self.sizes = [len(part) for part in parts]

    def step(
        self,
        K: Array,
        memory: Array,
        raw: Array,
        reference: Array,
        xp: Trigonometry,
        **given: Array,
    ) -> tuple[Array, Array]:
        """Return the commands to send, and the next memory. The arguments are `Guard.step`'s."""
        guard = self.guard
        feedback = self.feedback
        old = Memory(*split(memory, self.sizes))
        by_guard, guard_memory = guard.step(K, old.guard, raw, reference, xp, **given)
        was = guarding.Memory(*split(old.guard, guard.sizes))
        now = guarding.Memory(*split(guard_memory, guard.sizes))

        # After unusable readings it begins afresh, but for its `FAILURES`.
        goes_on = (1 - xp.less(was.age, np.full(1, self.period / 2))) * is_past(0.5, old.seen, xp)
        old = old._replace(
            settling=goes_on * old.settling,
            swinging=goes_on * old.swinging,
            seen=goes_on * old.seen,
            filter=xp.where(goes_on, old.filter, feedback.first_memory(now.readings, xp)),
        )
        is_new = 1 - is_past(1.5, old.seen, xp)
        state, filter_memory = feedback.observe(old.filter, now.readings, xp, is_new)

        row = xp.lookup(self.settings.path, old.swinging * old.clock * (1 / self.settings.row_time))
        on_path, path_commands, gain = feedback.split_row(row)
        off_path = xp.wrap(state - on_path, feedback.wraps)
        off_rest = xp.wrap(state - self.settings.rest, feedback.wraps)
        is_free = (1 - now.engaged) * self._is_ready(old, now, state, xp)
        new = self._next_mode(old, is_free, off_path, off_rest, xp)
        is_raising = new.settling + new.swinging

        tracking = feedback.correct(gain, off_path, old.corrections, xp)
        settling = feedback.settle(self.settings.settler, off_rest, old.corrections, xp)
        base = xp.where(new.swinging, path_commands, self.settings.rest_commands)
        raising = base + xp.where(new.swinging, tracking, settling)
        balancing = guard.settings.command_signs * by_guard - guard.u0
        command = feedback.limited(xp.where(is_raising, raising, balancing), state, xp)
        may_brake = is_raising + now.engaged * (1 - old.forbidden)
        sent = xp.where(may_brake, guard.to_drives(guard.u0 + command, xp), by_guard)

        held = xp.where(is_raising, guard.servo_positions(now.readings, xp), now.held)
        new = self._timed(old, new, now, state, command, xp)
        new = new._replace(
            guard=xp.join(now._replace(held=held)),
            seen=xp.clip(old.seen + 1, np.zeros(1), np.full(1, 2.0)),
            filter=filter_memory,
            corrections=is_raising * xp.join([old.corrections, command - base])[len(command) :],
        )
        return sent, xp.join(new)

    def place(self, name: str) -> int:
        """Return where one of the single numbers of `Memory` lies."""
        return self.names.index(f"swing/{name}")

    def blind_command(self, memory: Array, safe: Array, xp: Trigonometry) -> Array:
        """Return the commands to send where there are no usable readings."""
        return self.guard.blind_command(memory[: self.sizes[0]], safe, xp)

    def first_memory(self, readings: Array, xp: Trigonometry) -> Array:
        """Return the memory before any step; see `Guard.first_memory`."""
        return xp.join([self.guard.first_memory(readings, xp), np.zeros(sum(self.sizes[1:]))])

    def _is_ready(self, old: Memory, now: guarding.Memory, state: Array, xp: Trigonometry) -> Array:
        """Return whether it has a whole state, and need not wait for the guard.

        Settling would throw down a robot that still stands, and that the guard is about to catch.
        """
        guard = self.guard
        has_state = is_past(self.feedback.needed_readings - 1.5, old.seen, xp)
        error = xp.wrap(state, self.feedback.wraps)
        reasons = [
            old.settling + old.swinging,
            is_past(4 * guard.settings.radius**2, _size(guard.held_weights, error, xp), xp),
            is_past(0.25, _size(self.settings.stray_weights, error, xp), xp),
            is_past(guard.settling_time + CATCHING_TIME, now.age, xp),
        ]
        return np.asarray(has_state * any_of(xp.join(reasons), xp))

    def _next_mode(
        self, old: Memory, is_free: Array, off_path: Array, off_rest: Array, xp: Trigonometry
    ) -> Memory:
        """Return the memory with its mode and its tries moved on. It may move only if `is_free`."""
        settings = self.settings
        hangs = old.settling * (1 - is_past(1, _size(settings.rest_weights, off_rest, xp), xp))
        has_strayed = is_past(1, _size(settings.stray_weights, off_path, xp), xp)
        is_late = is_past(settings.swing_limit, old.clock, xp)

        reasons = {
            OUT_OF_TRIES: hangs * is_past(settings.tries - 0.5, old.tries, xp),
            UNSETTLED: is_past(settings.settle_limit, old.settled_for, xp),
            PINNED: is_past(PINNED_TIME, old.pinned, xp),
            RUNAWAY: is_past(RUNAWAY_TIME, old.runaway, xp),
        }
        given_up = old.given_up
        for reason, holds in reasons.items():
            given_up = xp.where(holds, np.full(1, float(reason)), given_up)

        may_move = is_free * (1 - old.forbidden) * (1 - is_past(0.5, given_up, xp))
        swinging = may_move * xp.where(old.swinging, (1 - has_strayed) * (1 - is_late), hangs)
        return old._replace(
            settling=may_move * (1 - swinging),
            swinging=swinging,
            tries=old.tries + swinging * (1 - old.swinging),
            given_up=given_up,
        )

    def _timed(
        self,
        old: Memory,
        new: Memory,
        now: guarding.Memory,
        state: Array,
        command: Array,
        xp: Trigonometry,
    ) -> Memory:
        """Return the new memory with its times moved on. Once up for good, nothing has failed."""
        guard = self.guard
        is_raising = new.settling + new.swinging
        was_engaged = old.guard[:1]
        goes_on = old.swinging * new.swinging + was_engaged * now.engaged
        longest = np.full(1, self.settings.swing_limit + UP_FOR_GOOD + 1)
        clock = xp.clip(goes_on * old.clock + self.period, np.zeros(1), longest)

        speeds = state[[self.feedback.joints + joint for joint in self.feedback.driven]]
        stalls = guard.at_limits(command, xp) * guard.are_still(speeds, xp)
        is_pinned = any_of(xp.join([stalls, guard.at_stops(now.readings, xp)]), xp)
        runs_away = any_of(xp.less(self.settings.runaway_speeds, xp.absolute(speeds)), xp)
        new = new._replace(
            clock=clock,
            settled_for=(1 - new.swinging) * old.settled_for + new.settling * self.period,
            pinned=xp.where(is_raising, is_pinned * (old.pinned + self.period), old.pinned),
            runaway=xp.where(is_raising, runs_away * (old.runaway + self.period), old.runaway),
        )
        remembers = (1 - old.forbidden) * (1 - now.engaged * is_past(UP_FOR_GOOD, clock, xp))
        return new._replace(**{name: remembers * getattr(new, name) for name in FAILURES})


def _size(weights: Array, error: Array, xp: Trigonometry) -> Array:
    """Return the weighted sum of an error's squares."""
    return xp.linear(weights[None], error * error)
