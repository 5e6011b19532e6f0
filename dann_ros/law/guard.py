"""The law that supervises a balancing law: it decides when that may run, and what is sent if not.

It engages once its filters have settled and the robot is inside the basin. It cuts out when the
robot leaves its envelope, lies on a stop, or stalls. It also takes the raw readings to
deviations from the pose, and the commands back.

Like any law it is written against `Operations`, so the node and the C export run the same text.
A condition is a vector of one entry, which is 1 or 0.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .compensator import Compensator
from .conditions import any_of
from .guard_settings import GuardSettings
from .operations import Operations
from .regulator import Regulator
from .signals import Kind, Signal
from .symbols import split

SETTLING = 3.0
"""The filters have settled after this many of their time constants."""

STOP_MARGIN = 0.005
"""A joint is at its stop within this share of its travel, and its sensor's error."""

STOP_TIME = 0.05
"""The seconds for which a joint may be at a stop."""

STALL_TIME = 2.0
"""The seconds for which a drive may be at its limit while its joint or the robot stands still."""

STALL_SPEED = 0.02
"""In rad/s or m/s: a joint stands still below this, and the noise of its filtered velocity."""

PAUSE = 1.0
"""The seconds after either of those before it may engage again."""

LEAST_ROOM = 0.2
"""A free joint needs this share of the room to its stop that it has at the pose, to engage."""

JUMP = 0.25
"""A joint at rest that moves this share of the radius in a period was put there, as by a reset."""


class Memory(NamedTuple):
    """The parts of a guard's memory, in order. All zero, it begins by waiting.

    Attributes:
        engaged: 1 while the balancing law commands.
        age: the seconds for which its filters have run.
        pause: the seconds until it may engage again, after it was blocked.
        blocked: the share of the time that a drive may be blocked for, which has passed.
        readings: the last ones, less those at the pose.
        rates: their filtered differences.
        lead: the target less the reference. It engages where the robot is, and this then shrinks.
        target: the readings that it was last steering to, less those at the pose.
        held: for each position drive, where its joint was when control stopped.
        law: the balancing law's.
    """

    engaged: Array
    age: Array
    pause: Array
    blocked: Array
    readings: Array
    rates: Array
    lead: Array
    target: Array
    held: Array
    law: Array


class Guard:
    """Runs a regulator whose law takes deviations from the pose.

    Attributes:
        names: of the entries of its memory.
        settling_time: the seconds that its filters need; 0 if it reads every velocity.
        stops: the lower and the upper stop of each reading, less its value at the pose.
        is_free: for each reading, 1 if its joint may be anywhere.
        state_readings: the matrix with a 1 where a state is a reading.
        weights: what each state's square is multiplied by in the size of an error.
        held_weights: the same, without the free states.
    """

    def __init__(
        self, regulator: Regulator, states: Sequence[Signal], u0: Array, settings: GuardSettings
    ) -> None:
        """`states` are the robot's, and `u0` the commands that hold the pose."""
        self.regulator = regulator
        self.states = states
        self.u0 = u0
        self.settings = settings

        ports = regulator.law.ports
        readings = ports.readings
        self.period = ports.period
        names = [signal.name for signal in readings]
        parts = [
            *([name] for name in Memory._fields[:4]),
            *([f"{name}/{part}" for name in names] for part in ("last", "rate", "lead", "target")),
            [f"{signal.name}/held" for signal in ports.commands],
            [signal.name for signal in regulator.law.memory],
        ]
        self.names = [name for part in parts for name in part]
        self.sizes = [len(part) for part in parts]

        # A velocity that is not read is the rate of its joint's position.
        self.state_readings = _matching(states, readings)
        self._state_rates = _rates_of(states, readings)
        self._memory_rates = _rates_of(regulator.law.memory, readings)
        self._positions = _matching(_of_kind(ports.commands, Kind.POSITION), readings)
        self._velocities = _matching(_of_kind(ports.commands, Kind.VELOCITY), states)
        self.settling_time = SETTLING * settings.filter_time if self._state_rates.any() else 0.0

        self._is_servo = np.array([signal.kind is Kind.POSITION for signal in ports.commands])
        self._brakes = np.array([signal.kind is Kind.ACCELERATION for signal in ports.commands])
        self.is_free = np.array([float(signal.free) for signal in readings])
        drifts = self.state_readings @ regulator.ignored * [signal.free for signal in states]
        self.weights = (1 - drifts) / settings.scale**2
        self.held_weights = self.weights * [not signal.free for signal in states]

        self.stops = np.array([signal.bounds for signal in readings]).T - regulator.x0
        travel = self.stops[1] - self.stops[0]
        margins = np.where(np.isfinite(travel), STOP_MARGIN * travel, 0) + settings.reading_errors
        self._margins = np.minimum(margins, np.abs(self.stops) / 2)  # The pose is never at a stop.

        self._still_speeds = STALL_SPEED + settings.reading_errors / settings.filter_time
        self._is_held = np.array([s.kind is Kind.POSITION and not s.free for s in readings])
        self._unwinding = np.zeros((len(regulator.law.memory), len(readings)))
        if isinstance(regulator.law, Compensator):
            self._unwinding[regulator.law.integrals] = -regulator.law.lag_integrals(regulator.K)

    def step(
        self, K: Array, memory: Array, raw: Array, reference: Array, xp: Operations, **given: Array
    ) -> tuple[Array, Array]:
        """Return the commands to send, and the next memory.

        Args:
            K: the balancing law's gain.
            memory: see `Memory`.
            raw: the readings as the sensors give them.
            reference: the readings at the setpoint, less those at the pose.
            xp: the operations.
            **given: `safe`, the safe command of the drives that need no feedback for one, and
                `rate`, one number: the fastest that the target moves, in m/s or rad/s.
        """
        settings = self.settings
        law = self.regulator.law
        old = Memory(*split(memory, self.sizes))
        readings = self.deviations(raw)
        is_first = xp.less(old.age, np.full(1, self.period / 2))
        rates, has_jumped = self._filter(old, readings, is_first, xp)
        state = self.estimate(readings, rates, xp)

        may_engage, first_target = self._admit(old, readings, state, xp)
        if self.settling_time:
            may_engage = may_engage * (1 - has_jumped)
        longest_move = self.period * given["rate"]
        shorter_lead = old.lead - _within(old.lead, longest_move, xp)
        first_lead = xp.wrap(first_target - reference, law.ports.wraps)
        lead = xp.where(old.engaged, shorter_lead, first_lead)

        first_memory = law.start(readings, xp) + xp.linear(self._memory_rates, rates)
        carries_on = old.engaged * (1 - is_first) * (1 - has_jumped)
        target = reference + lead
        target_move = xp.wrap(target - old.target, law.ports.wraps)
        kept_memory = old.law + xp.linear(self._unwinding, target_move)
        law_memory = xp.where(carries_on, kept_memory, first_memory)
        command, law_memory = law.step(K, law_memory, readings, target, xp)

        speeds = xp.linear(self._velocities, state)
        blocked = old.engaged * self._blocked(old.blocked, readings, rates, speeds, command, xp)
        is_blocked = xp.less(np.ones(1), blocked)
        has_fallen = self._has_fallen(readings - target, xp)
        engaged = xp.where(old.engaged, 1 - is_blocked, may_engage) * (1 - has_fallen)
        pause = xp.where(is_blocked, np.full(1, PAUSE), old.pause - self.period)

        held = xp.where(old.engaged + is_first, self.servo_positions(readings, xp), old.held)
        braking = speeds * (-1 / settings.brake_time)
        sent = xp.where(engaged, self.u0 + command, self._safe(given["safe"], held, braking, xp))

        age = (1 - has_jumped) * old.age + self.period
        new = Memory(
            engaged=engaged,
            age=xp.clip(age, np.zeros(1), np.full(1, 1 + self.settling_time)),
            pause=xp.clip(pause, np.zeros(1), np.full(1, PAUSE)),
            blocked=blocked,
            readings=readings,
            rates=rates,
            lead=lead,
            target=target,
            held=held,
            law=law_memory,
        )
        return self.to_drives(sent, xp), xp.join(new)

    def blind_command(self, memory: Array, safe: Array, xp: Operations) -> Array:
        """Return the commands to send where there are no usable readings."""
        held = Memory(*split(memory, self.sizes)).held
        return self.to_drives(self._safe(safe, held, np.zeros(len(self.u0)), xp), xp)

    def first_memory(self, readings: Array, xp: Operations) -> Array:
        """Return the memory before any step. Position drives are held at these deviations."""
        servo_positions = self._positions * self._is_servo[:, None]
        held = xp.linear(servo_positions, readings + self.regulator.x0)
        zeros = Memory(*(np.zeros(size) for size in self.sizes))
        return xp.join(zeros._replace(held=held))

    def servo_positions(self, readings: Array, xp: Operations) -> Array:
        """Return the position of each drive's joint, where a position drive would hold it."""
        return xp.linear(self._positions, readings + self.regulator.x0)

    def deviations(self, raw: Array) -> Array:
        """Return the readings in the joints' own directions, less those at the pose."""
        settings = self.settings
        in_joints = settings.reading_signs * (raw - settings.reading_zeros)
        return np.asarray(in_joints - self.regulator.x0)

    def estimate(self, readings: Array, rates: Array, xp: Operations) -> Array:
        """Return the state's error from the pose, from the readings and their rates."""
        wrapped = xp.wrap(readings, self.regulator.law.ports.wraps)
        measured = xp.linear(self.state_readings, wrapped)
        return np.asarray(measured + xp.linear(self._state_rates, rates))

    def room(self, readings: Array, xp: Operations) -> Array:
        """Return the share of the radius that is left, where the free joints are now."""
        room = np.ones(1)
        for index in np.flatnonzero(self.is_free):
            for stop in filter(math.isfinite, self.stops[:, index]):
                share = (1 - readings[index : index + 1] / stop - LEAST_ROOM) / (1 - LEAST_ROOM)
                room = xp.where(xp.less(share, room), share, room)
        return room

    def at_stops(self, readings: Array, xp: Operations) -> Array:
        """Return for each reading whether its joint is at a stop."""
        lower, upper = np.clip(self.stops, -1e30, 1e30)
        is_low = 1.0 * xp.less(readings, lower + self._margins[0])
        return np.asarray(is_low + xp.less(upper - self._margins[1], readings))

    def at_limits(self, command: Array, xp: Operations) -> Array:
        """Return for each drive whether this deviation of its command is at a limit."""
        ports = self.regulator.law.ports
        lowest, highest = 0.999 * np.clip([ports.lowest, ports.highest], -1e30, 1e30)
        return np.asarray(1.0 * xp.less(command, lowest) + xp.less(highest, command))

    def are_still(self, speeds: Array, xp: Operations) -> Array:
        """Return for each drive whether its joint stands still at this speed."""
        return 1.0 * xp.less(xp.absolute(speeds), self._positions @ self._still_speeds)

    def _filter(
        self, old: Memory, readings: Array, is_first: Array, xp: Operations
    ) -> tuple[Array, Array]:
        """Return the filtered differences, and whether the robot was put somewhere else."""
        settings = self.settings
        moves = xp.wrap(readings - old.readings, self.regulator.law.ports.wraps)

        is_position = [signal.kind is Kind.POSITION for signal in self.regulator.readings]
        jump = JUMP * settings.radius * (settings.scale @ self.state_readings)
        jump = jump + 4 * settings.reading_errors
        was_still = xp.less(xp.absolute(old.rates) * self.period, jump / 4)
        jumps = was_still * xp.less(jump, xp.absolute(moves)) * (1 - self.is_free) * is_position

        # Rates that have just begun at zero tell nothing, and a fast robot would jump for ever.
        has_rates = xp.less(np.full(1, max(self.settling_time, 1.5 * self.period)), old.age)
        has_jumped = 1.0 * has_rates * any_of(jumps, xp)

        share = 1 - math.exp(-self.period / settings.filter_time)
        rates = old.rates + share * (moves * (1 / self.period) - old.rates)
        return xp.where(is_first + has_jumped, np.zeros(len(jump)), rates), has_jumped

    def _admit(
        self, old: Memory, readings: Array, state: Array, xp: Operations
    ) -> tuple[Array, Array]:
        """Return whether the robot can be caught, and the target to set out from if so.

        Outside the basin, it may be only far along a free joint. It is then caught where it is.
        """
        radius = self.settings.radius
        squares = state * state
        in_basin = 1 - xp.less(np.full(1, radius**2), xp.linear(self.weights[None], squares))

        reach = radius * self.room(readings, xp)
        held_size = xp.linear(self.held_weights[None], squares)
        in_reach = xp.less(np.zeros(1), reach) * xp.less(held_size, reach * reach)

        has_settled = xp.less(np.full(1, self.settling_time - self.period / 2), old.age)
        has_paused = xp.less(old.pause, np.full(1, self.period / 2))
        may_engage = has_settled * has_paused * any_of(xp.join([in_basin, in_reach]), xp)
        return may_engage, (1 - in_basin) * self.is_free * readings

    def _blocked(
        self,
        before: Array,
        readings: Array,
        rates: Array,
        speeds: Array,
        command: Array,
        xp: Operations,
    ) -> Array:
        """Return the share of its allowed time that a blocked robot has used; 0 if it is free."""
        settings = self.settings
        is_still = self.are_still(speeds, xp)
        if self._is_held.any():  # A reaction wheel spins on while its body lies on the ground.
            moves = 1.0 * self._is_held * xp.less(self._still_speeds, xp.absolute(rates))
            is_still = is_still + (1 - any_of(moves, xp))
        stalls = any_of(settings.may_stall * self.at_limits(command, xp) * is_still, xp)

        if_stalled = xp.where(stalls, before + self.period / STALL_TIME, np.zeros(1))
        is_at_stop = any_of(self.at_stops(readings, xp), xp)
        return xp.where(is_at_stop, before + self.period / STOP_TIME, if_stalled)

    def _has_fallen(self, errors: Array, xp: Operations) -> Array:
        """Return whether any error is outside the envelope."""
        envelope = np.full(len(self.regulator.x0), 1e30)
        for index, bound in self.regulator.envelope.items():
            envelope[index] = min(bound, 1e30)
        sizes = xp.absolute(xp.wrap(errors, self.regulator.law.ports.wraps))
        return any_of(xp.less(envelope, sizes), xp)

    def _safe(self, safe: Array, held: Array, braking: Array, xp: Operations) -> Array:
        """Return the safe command that suits each drive, in its joint's direction."""
        as_given = self.settings.command_signs * safe
        return xp.where(self._is_servo, held, xp.where(self._brakes, braking, as_given))

    def to_drives(self, commands: Array, xp: Operations) -> Array:
        """Return the commands within their limits, and with their drives' signs."""
        settings = self.settings
        limited = xp.clip(commands, settings.lowest, settings.highest)
        return np.asarray(settings.command_signs * limited)


def _within(values: Array, level: Array, xp: Operations) -> Array:
    """Return the values within ±level, which need not be a constant."""
    return xp.where(
        xp.less(level, values), level, xp.where(xp.less(values, -level), -level, values)
    )


def _of_kind(signals: Sequence[Signal], kind: Kind) -> list[Signal]:
    """Return the signal of this kind of each signal's joint."""
    return [Signal.of_joint(signal.joint, kind) for signal in signals]


def _matching(rows: Sequence[Signal], columns: Sequence[Signal]) -> Array:
    """Return the matrix with a 1 where a row and a column have the same name."""
    matches = [[row.name == column.name for column in columns] for row in rows]
    return np.array(matches, dtype=float).reshape(len(rows), len(columns))


def _rates_of(signals: Sequence[Signal], readings: Sequence[Signal]) -> Array:
    """Return the matrix that gives the velocities that are not read, from the readings' rates."""
    is_read = _matching(signals, readings).any(axis=1)
    is_velocity = np.array([signal.kind is Kind.VELOCITY for signal in signals], dtype=bool)
    positions = _matching(_of_kind(signals, Kind.POSITION), readings)
    return np.asarray(positions * (is_velocity & ~is_read)[:, None])
