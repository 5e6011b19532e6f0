"""From the raw readings of a fixed-base robot to its law's: signs, zeros, wraps and glitches."""

from __future__ import annotations

import math

import numpy as np

from ...law import Kind
from ...law.records.guard_settings import GuardSettings
from ...law.source import SourceOperations
from ...numerics.arrays import Array
from ..counters import MISJUDGED_SPEED, Counters
from ..matrices import are_of_kind, matching, of_kind, unread_rates
from ..memory import ONE, Memory, labels
from ..prediction import Prediction

JUMP = 0.25
"""A position that is further than this share of the radius from the expected one has jumped."""

MOST_DOUBTS = 3
"""An observer passes over at most this many readings in a row that have jumped."""


class Encoders:
    """Sets the law's `readings`, and keeps these parts of the memory:

        rates: the readings' filtered differences.
        state: the error from the pose, from both.
        jumps: 1 for each reading that was put somewhere else.
        last_jump: how far each last jumped, if that was no wrap.
        has_read: 1 for each that has ever been usable.
        doubted: the last readings that were passed over. `doubts` counts how often in a row.

    Attributes:
        state_readings: the matrix with a 1 where a state is a reading.
        stops: the lower and the upper stop of each reading, less its value at the pose.
        velocity_of: the matrix from the state to the velocity of each position's joint.
    """

    def __init__(self, prediction: Prediction, settings: GuardSettings, resolutions: Array) -> None:
        """`resolutions` has the size of each reading's count, in rad or m; 0 if it is not known."""
        self.prediction = prediction
        self.regulator = regulator = prediction.regulator
        self.settings = settings
        self.period = prediction.period
        readings, states = regulator.readings, regulator.states
        self._wraps = regulator.law.ports.wraps

        self.is_position = are_of_kind(readings, Kind.POSITION)
        self.state_readings = matching(states, readings)
        self._state_rates = unread_rates(states, readings)
        self.has_filter = bool(self._state_rates.any())
        velocities = of_kind(readings, Kind.VELOCITY)
        self.velocity_of = self.is_position[:, None] * matching(velocities, states)
        self._read_velocity_of = self.velocity_of @ self.state_readings
        self.stops = np.array([signal.bounds for signal in readings]).T - regulator.x0

        sizes = JUMP * min(settings.radius, 1.0) * (settings.scale @ self.state_readings)
        self._jump = np.where(self.is_position, sizes + 4 * settings.reading_errors, np.inf)
        self._counters = Counters(readings, resolutions, self.period)
        self._may_learn_span = self._read_velocity_of.any(axis=1) * (resolutions == 0)
        self._slides = np.array([float(signal.unit == "m") for signal in readings])
        self._reach = np.abs(self.stops).max(axis=0)
        self._reach[np.isinf(self._reach) & (self._slides == 0)] = math.tau

        by_reading = dict.fromkeys(
            ("rates", "jumps", "last_jump", "has_read", "doubted"), labels(readings)
        )
        self.parts = {**by_reading, "state": labels(states), "doubts": ONE, **self._counters.parts}

    def sense(
        self, old: Memory, new: Memory, raw: Array, elapsed: Array, xp: SourceOperations
    ) -> None:
        """Take a period's raw readings in."""
        is_usable = xp.are_usable(raw)
        expected = self.prediction.expected(old, elapsed, xp)
        read = xp.where(is_usable, self.settings.in_joints(raw) - self.regulator.x0, 0.0)
        read = xp.where(is_usable, read + old.counter_shift, expected)

        wrapped_by = self._counter_wraps(old, new, read, expected, xp)
        new.counter_shift = old.counter_shift - wrapped_by
        new.has_read = xp.where(is_usable, 1.0, old.has_read)
        read = read - wrapped_by
        # A driver that differences its readings gives a wild velocity where they wrap.
        by_turns = self._wraps * xp.exceeds(read - expected, math.pi)
        is_wild = xp.exceeds(xp.linear(self._read_velocity_of, read), 1 / self.period)
        has_wrapped = xp.maximum(xp.exceeds(wrapped_by, 0.0), by_turns * is_wild)
        is_spoiled = xp.linear(self._read_velocity_of.T, old.has_read * has_wrapped)

        jumps = self._jumps(old, xp.wrap(read - expected, self._wraps), xp)
        is_doubted = self._doubts(old, new, read, jumps, xp)
        new.jumps = jumps * (1 - is_doubted)
        new.has_jumped = xp.any(new.jumps)
        new.last_jump = self._may_learn_span * xp.where(new.jumps, read - expected, old.last_jump)

        is_trusted = is_usable * (1 - is_spoiled) * (1 - is_doubted)
        new.missing = 1 - is_trusted
        new.readings = xp.where(is_trusted, read, expected)
        new.surprise = xp.wrap(new.readings - expected, self._wraps)
        new.rates = self._rates(old, new, xp)
        new.state = self.state_of(new.readings, new.rates, xp)

    def state_of(self, readings: Array, rates: Array, xp: SourceOperations) -> Array:
        """Return the state's error, from the readings' errors and their rates."""
        measured = xp.linear(self.state_readings, xp.wrap(readings, self._wraps))
        return np.asarray(measured + xp.linear(self._state_rates, rates))

    def _counter_wraps(
        self, old: Memory, new: Memory, read: Array, expected: Array, xp: SourceOperations
    ) -> Array:
        """Return what each reading's counter has just wrapped by, and learn any span not known.

        Such a wrap must differ from a reset, so its joint must be moving. It moves on at the speed
        that it had, against the jump. Or it leaves an end of a counter: 0, or x for -x. Or it could
        not have got there.
        """
        jumps = read - expected
        known = self._counters.wraps(old, jumps, xp.where(old.has_read, 0.0, self._reach), xp)

        before, now = (xp.linear(self._read_velocity_of, each) for each in (old.readings, read))
        is_wild = xp.less(0.25 * jumps * jumps, now * jumps * self.period)
        keeps_speed = xp.less(xp.absolute(now - before), 0.5 * xp.absolute(before))
        moves_on = xp.less(before * jumps, 0.0) * xp.maximum(is_wild, keeps_speed)
        left, reached = old.readings + self.regulator.x0, read + self.regulator.x0
        step = 1e-3 + 2 * self.period * xp.absolute(before)
        is_at_end = xp.maximum(
            xp.less(xp.absolute(left), step), xp.less(xp.absolute(left + reached), step)
        )
        leaves_end = is_at_end * xp.maximum(is_wild, xp.less(now * jumps, 0.0))
        is_out_of_reach = xp.exceeds(jumps, xp.where(self._slides, np.ptp(self.stops, axis=0), 0.0))
        is_impossible = old.engaged * xp.exceeds(now, 0.0) * is_out_of_reach

        jumped = xp.exceeds(xp.wrap(jumps, self._wraps), self._jump)
        is_long = xp.maximum(self._slides, xp.exceeds(jumps, 1.5 * math.pi))
        is_alone = jumped * xp.less(xp.sum(jumped), 1.5) * xp.less(self.period / 2, old.age)
        is_new = self._may_learn_span * is_alone * is_long * xp.equals(known, 0.0)
        goes_back = 1 - xp.exceeds(jumps + old.last_jump, self._jump)  # As after a corrupt reading.
        learns = is_new * (1 - goes_back) * xp.less(0.5, moves_on + leaves_end + is_impossible)
        new.counter_span = self._may_learn_span * xp.where(
            learns, xp.absolute(jumps), old.counter_span
        )
        return xp.where(learns, jumps, known)

    def _jumps(self, old: Memory, surprise: Array, xp: SourceOperations) -> Array:
        """Return for each reading whether no motion can explain its surprise."""
        # Rates that have just begun at zero tell nothing, and a fast robot would jump for ever.
        needed_age = 3 * self.settings.filter_time * self.has_filter + self.period / 2
        has_rates = xp.any(old.engaged, xp.less(needed_age, old.age))
        leeway = MISJUDGED_SPEED * old.blind_for * xp.equals(old.doubts, 0.0)
        return np.asarray(has_rates * xp.exceeds(surprise, self._jump + leeway))

    def _doubts(
        self, old: Memory, new: Memory, read: Array, jumps: Array, xp: SourceOperations
    ) -> Array:
        """Return for each reading whether to pass it over, until the next one confirms its jump.

        One corrupt reading would spoil an observer for many periods. A static law forgets it.
        """
        is_wary = (self.prediction.observed is not None) * old.engaged
        stays = 1 - xp.exceeds(xp.wrap(read - old.doubted, self._wraps), self._jump)
        is_confirmed = xp.less(0.5, old.doubts) * stays
        is_doubted = is_wary * xp.less(old.doubts, MOST_DOUBTS - 0.5) * jumps * (1 - is_confirmed)
        new.doubted = is_wary * read
        new.doubts = xp.any(is_doubted) * (old.doubts + 1)
        return np.asarray(is_doubted)

    def _rates(self, old: Memory, new: Memory, xp: SourceOperations) -> Array:
        """Return the filtered differences. They are kept where there is nothing to go by."""
        differences = xp.wrap(new.readings - old.readings, self._wraps) * (1 / self.period)
        share = 1 - math.exp(-self.period / self.settings.filter_time)
        takes_whole = xp.less(0.0, old.grace) * xp.less(old.age, 1.5 * self.period)
        rates = old.rates + xp.where(takes_whole, 1.0, share) * (differences - old.rates)

        begins = xp.any(xp.less(old.age, self.period / 2), new.has_jumped)
        is_lost = xp.any(new.missing) * (1 - old.is_driving)
        return xp.where(is_lost, old.rates, xp.where(begins, 0.0, rates))
