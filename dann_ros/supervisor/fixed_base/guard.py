"""What the supervisor knows of a robot with a fixed base: its basin, its stops and its falls."""

from __future__ import annotations

import math

import numpy as np

from ...law import NUMPY, Kind
from ...law.records.guard_settings import GuardSettings
from ...law.regulator import Regulator
from ...law.source import SourceOperations
from ...numerics.arrays import Array
from .. import handover
from ..frozen import FrozenSensors, worth_of_speeds
from ..matrices import are_of_kind, matching, of_kind
from ..memory import ONE, Memory, Parts, labels
from ..prediction import Prediction
from ..reasons import Reason
from ..safe import SafeCommand
from ..setpoint import Setpoint
from ..supervisor import Progress, Robot, Verdict
from .encoders import Encoders
from .falls import Falls
from .holding import Holding, is_arm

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

LEAST_ROOM = 0.2
"""A free joint needs this share of the room to its stop that it has at the pose, to engage."""

SLOW = 1.0
"""In rad/s or m/s. A gain with no basin that has failed engages again only below this speed."""

POISED = 0.25
"""A robot is poised within this of its pose, in rad or m, and this share of `SLOW`."""

REPEATING_TIME = 1.0
"""In s. No robot that can fall keeps every position and a speed to the last bit for this long."""

PIVOT_FRICTION = 0.05
"""In rad. A pole may stick on its pivot at this lean."""

COARSE_COUNT = math.tau / 1024
"""An encoder whose counts are not stated is taken to be no coarser than this, in rad."""


class Guard:
    """The `Robot` of a fixed base, and of a system that is no robot. It keeps in the memory:

        blocked: the share of the time that the robot may be blocked for, which has passed.
        is_frozen: 1 for each sensor that was found frozen, until its reading changes.
        target: the readings that the law last steered to.

    Attributes:
        weights: what each state's square is multiplied by in the size of an error.
        held_weights: the same, without the free states.
    """

    def __init__(self, regulator: Regulator, settings: GuardSettings, resolutions: Array) -> None:
        """`resolutions` has the size of each reading's count, in rad or m; 0 if it is not known."""
        self.regulator = regulator
        self.settings = settings
        self.prediction = Prediction(regulator)
        self.encoders = encoders = Encoders(self.prediction, settings, resolutions)
        self.setpoint = Setpoint(regulator)
        readings, states, ports = regulator.readings, regulator.states, regulator.law.ports
        self.period = ports.period
        self.settling_time = SETTLING * settings.filter_time * encoders.has_filter

        self.is_free = np.array([float(signal.free) for signal in readings])
        drifts = encoders.state_readings @ regulator.ignored * [signal.free for signal in states]
        self.weights = (1 - drifts) / settings.scale**2
        self.held_weights = self.weights * [not signal.free for signal in states]
        is_angle_or_place = np.maximum(encoders.is_position, ports.wraps)
        self._is_held = is_angle_or_place * (1 - self.is_free) * ~regulator.ignored

        travel = np.ptp(encoders.stops, axis=0)
        margins = np.where(np.isfinite(travel), STOP_MARGIN * travel, 0) + settings.reading_errors
        margins = np.minimum(margins, np.abs(encoders.stops) / 2)  # The pose is never at a stop.
        self._near_stops = encoders.stops + np.array([[1], [-1]]) * margins
        self._rate_noise = settings.reading_errors / settings.filter_time

        self._positions = matching(of_kind(ports.commands, Kind.POSITION), readings)
        self._speeds = self._positions @ encoders.velocity_of
        is_passive = encoders.is_position * ~self._positions.any(axis=0)
        self.falls = Falls(regulator, self._is_held, is_passive)
        self._holdings = [Holding(self.prediction, self.falls.envelope)] * is_arm(regulator)

        lag = settings.filter_time * encoders.has_filter + self.period * (regulator.delay + 0.5)
        brakes = are_of_kind(ports.commands, Kind.ACCELERATION) / settings.brake_time
        self.safe = SafeCommand(regulator, brakes, lag, is_arm(regulator))

        K = regulator.K[:, : len(states)]
        by_readings = K @ encoders.state_readings
        strengths = np.linalg.norm(by_readings, axis=0) * self._is_held
        can_fall = is_passive * (strengths > 0.05 * strengths.max())
        worth = worth_of_speeds(by_readings * can_fall, K @ self._speeds.T)
        counts = np.where(resolutions, resolutions, COARSE_COUNT)
        slack = PIVOT_FRICTION + 8 * counts + np.abs(worth) @ self._positions @ self._rate_noise
        self._frozen = FrozenSensors(labels(readings), worth, slack)

        # The part of K that catches a fall. It is near to the capture point, θ + θ̇ / λ.
        leans = self._is_held @ (encoders.state_readings.T + encoders.velocity_of)
        self._catching = K * np.minimum(leans, 1)
        self._unwinding = np.zeros((len(regulator.law.memory), len(readings)))
        if observed := self.prediction.observed:
            self._unwinding[observed.integrals] = -observed.lag_integrals(regulator.K)

        self.inputs: Parts = dict.fromkeys(labels(readings), ONE)
        self.wishes: Parts = self.setpoint.wishes
        self.parts: Parts = {
            "blocked": ONE,
            **(Holding.parts if self._holdings else {}),
            **dict.fromkeys(("is_frozen", "target"), labels(readings)),
            **encoders.parts,
            **self.falls.parts,
            **self._frozen.parts,
            **self.setpoint.parts,
        }

    def start(self, memory: Memory, raw: Array, xp: SourceOperations) -> None:
        """Hold each position drive where these readings have its joint."""
        zeros = memory.copy()
        self.encoders.sense(zeros, first := zeros.copy(), raw, np.zeros(1), xp)
        is_read = self.safe.are_servos * xp.linear(self._positions, 1 - first.missing)
        self.safe.hold(memory, self._joint_positions(first, xp), is_read, xp)

    def sense(
        self, old: Memory, new: Memory, raw: Array, wish: Memory, xp: SourceOperations
    ) -> None:
        """Take a period's raw readings in."""
        self.encoders.sense(old, new, raw, wish.elapsed, xp)
        is_known = xp.any(old.is_driving, 1 - xp.any(new.missing))
        new.speeds = xp.where(is_known, xp.linear(self._speeds, new.state), old.speeds)

        is_read = xp.linear(self._positions, 1 - new.missing)
        is_back = xp.less(old.age, self.period / 2) * (1 - xp.any(new.missing))
        is_new = is_read * xp.maximum(1 - old.is_held, xp.any(is_back, new.has_jumped))
        self.safe.hold(new, self._joint_positions(new, xp), xp.maximum(old.is_driving, is_new), xp)

        has_changed = self._frozen.watch(old, new, raw, wish.elapsed, xp)
        freezes = self._frozen.are_frozen(new, new.readings, xp) * (1 - self.at_stops(new, xp))
        freezes = xp.maximum(freezes, self._is_repeated(new, xp) * self.encoders.is_position)
        new.is_frozen = xp.maximum(freezes, old.is_frozen * (1 - has_changed))

    def judge(self, old: Memory, new: Memory, wish: Memory, xp: SourceOperations) -> Verdict:
        """Move the target on, and return what speaks against balancing now."""
        in_basin, in_reach = self._places(new, xp)
        sets_out = xp.any(1 - old.engaged, self.is_free * new.jumps)
        self.setpoint.step(old, new, wish, sets_out, in_basin, xp)

        errors = xp.wrap(new.readings - new.offset, self.regulator.law.ports.wraps)
        falls = self.falls.judge(old, new, errors, xp)
        new.grace = old.grace * xp.any(new.is_lost, 1 - falls[Reason.FELL])

        # A velocity that is read, or else the filtered difference of an angle that is no joint's.
        speeds = xp.linear(self.encoders.velocity_of, new.state)
        speeds = self._is_held * (speeds + ~self.encoders.velocity_of.any(axis=1) * new.rates)
        is_fast = xp.any(xp.exceeds(speeds, SLOW + self._rate_noise))
        is_astir = xp.any(xp.exceeds(speeds, POISED * SLOW + self._rate_noise))
        is_poised = 1 - xp.any(is_astir, xp.exceeds(self._is_held * errors, POISED))

        reach = (
            1.5
            * min(self.settings.radius, 1e12)
            * np.linalg.norm(self._catching * self.settings.scale)
        )
        catching = xp.linear(self._catching, new.state)
        resumes = xp.less(0.0, old.grace) * xp.less(xp.sum(catching * catching), reach**2)
        has_no_basin = math.isinf(self.settings.radius)

        at_stop, stalls = self._blockages(old, new, xp)
        share = xp.where(at_stop, 1 / STOP_TIME, 1 / STALL_TIME)
        is_blocked = old.is_running * xp.any(at_stop, stalls)
        new.blocked = is_blocked * (old.blocked + wish.elapsed * share)
        is_over = xp.less(1.0, new.blocked)
        return Verdict(
            faults={Reason.FROZEN_ENCODER: xp.any(new.is_frozen), **falls},
            blockages={Reason.AT_STOP: is_over * at_stop, Reason.STALLED: is_over},
            objections={
                Reason.OUTSIDE_BASIN: 1 - xp.any(in_basin, in_reach, resumes),
                Reason.TOO_FAST: has_no_basin * xp.less(0.5, old.failures) * is_fast,
            },
            is_poised=is_poised,
        )

    def steer(self, old: Memory, new: Memory, wish: Memory, xp: SourceOperations) -> Array:
        """Return the law's command less `u0`. An arm that does not balance is held where it is."""
        regulator, prediction = self.regulator, self.prediction
        law = regulator.law
        new.target = new.offset + self.setpoint.lead(new, xp)
        new.is_running = new.engaged
        readings = new.readings
        for holding in self._holdings:
            readings = holding.step(old, new, wish, xp)
        new.blocked = new.blocked * xp.equals(new.engaged, old.engaged)

        moves = xp.wrap(new.target - old.target, law.ports.wraps)
        kept = prediction.caught_up(old, new, xp) + xp.linear(self._unwinding, moves)
        first = law.start(new.readings, xp) + xp.linear(prediction.memory_rates, new.rates)
        is_upset = (prediction.observed is not None) * new.has_jumped
        has_memory = old.is_running * xp.less(self.period / 2, old.age)
        carries_on = has_memory * xp.equals(new.engaged, old.engaged) * (1 - is_upset)

        memory = xp.where(carries_on, kept, first)
        command, new.law = law.step(regulator.K, memory, readings, new.target, xp)
        drift = self.period * xp.linear(self.encoders.velocity_of, new.state)
        prediction.look_ahead(old, new, command, drift, xp)
        return command

    def at_stops(self, memory: Memory, xp: SourceOperations) -> Array:
        """Return for each reading whether its joint is at a stop."""
        lower, upper = self._near_stops
        return np.asarray(xp.less(memory.readings, lower) + xp.less(upper, memory.readings))

    def are_still(self, speeds: Array, xp: SourceOperations) -> Array:
        """Return for each drive whether its joint stands still at this speed."""
        return xp.less(xp.absolute(speeds), self._positions @ (STALL_SPEED + self._rate_noise))

    def room(self, readings: Array, xp: SourceOperations) -> Array:
        """Return the share of the radius that is left, where the free joints are now."""
        room = np.ones(1)
        for index in np.flatnonzero(self.is_free):
            for stop in filter(math.isfinite, self.encoders.stops[:, index]):
                used = readings[index : index + 1] * (1 / (stop or 1e-12))
                room = xp.minimum(room, (1 - used - LEAST_ROOM) * (1 / (1 - LEAST_ROOM)))
        return room

    def progress(self, memory: Memory) -> Progress:
        """Return the target and the error in a memory of numbers."""
        regulator = self.regulator
        state_readings = self.encoders.state_readings
        errors = NUMPY.wrap(memory.readings - memory.offset, regulator.law.ports.wraps)
        is_read = state_readings.sum(axis=1)
        is_observed = self.prediction.observed is not None and memory.engaged[0]
        unread = memory.law[: len(is_read)] if is_observed else memory.state  # That is quieter.

        velocities = self.setpoint.velocities(memory) @ self.encoders.velocity_of
        target = state_readings @ (regulator.x0 + memory.offset) + velocities
        error = np.where(is_read, state_readings @ errors, unread) - velocities
        return Progress(target, error, self.setpoint.has_arrived(memory))

    def take_over(self, memory: Memory, previous: Robot, theirs: Memory) -> None:
        """Keep the target where it was, and the filters if they mean what they did."""
        assert isinstance(previous, Guard)
        self.setpoint.take_over(memory, previous.setpoint, theirs)
        law, other = self.regulator.law, previous.regulator.law
        if not self._reads_like(previous):
            memory.age[:] = memory.has_read[:] = memory.change[:] = memory.counter_shift[:] = 0
        elif labels(law.memory) != labels(other.memory) and self.prediction.observed is None:
            memory.is_running[:] = 0
        elif memory.engaged[0]:
            size = math.sqrt(previous.weights @ previous.progress(theirs).error ** 2)
            leads = self.setpoint.lead(memory, NUMPY) - previous.setpoint.lead(theirs, NUMPY)
            if size <= handover.AT_REST * previous.settings.radius:
                memory.target[:] = theirs.target + leads
                handover.match_integrals(
                    self, memory, memory.target, previous, theirs, theirs.target
                )

    def _reads_like(self, previous: Guard) -> bool:
        """Return whether the other's filters and estimates mean what its own do."""
        settings, others = self.settings, previous.settings
        return (
            type(self.regulator.law) is type(previous.regulator.law)
            and list(self.inputs) == list(previous.inputs)
            and np.array_equal(self.regulator.x0, previous.regulator.x0)
            and np.array_equal(settings.reading_signs, others.reading_signs)
            and np.array_equal(settings.reading_zeros, others.reading_zeros)
        )

    def _joint_positions(self, memory: Memory, xp: SourceOperations) -> Array:
        """Return the position of each drive's joint."""
        return xp.linear(self._positions, memory.readings + self.regulator.x0)

    def _places(self, new: Memory, xp: SourceOperations) -> tuple[Array, Array]:
        """Return whether the robot is in the basin, and whether it is but for its free joints."""
        radius = self.settings.radius
        if math.isinf(radius):
            return np.ones(1), np.ones(1)
        squares = new.state * new.state
        in_basin = 1 - xp.less(radius**2, xp.sum(self.weights * squares))
        reach = radius * self.room(new.readings, xp)
        held_size = xp.sum(self.held_weights * squares)
        return in_basin, xp.less(0.0, reach) * xp.less(held_size, reach * reach)

    def _is_repeated(self, new: Memory, xp: SourceOperations) -> Array:
        """Return whether a driver repeats its last packet: it has speeds, and yet nothing moves."""
        has_speed = xp.any(
            xp.exceeds(are_of_kind(self.regulator.readings, Kind.VELOCITY) * new.last_value, 0.0)
        )
        has_changed = xp.any(xp.less(new.unchanged_for, REPEATING_TIME))
        return np.asarray(self._frozen.worth.any() * has_speed * (1 - has_changed))

    def _blockages(self, old: Memory, new: Memory, xp: SourceOperations) -> tuple[Array, Array]:
        """Return whether a joint is at a stop, and whether a drive stalls."""
        is_still = self.are_still(new.speeds, xp)
        is_body = self._is_held * self.encoders.is_position
        if is_body.any():  # A reaction wheel spins on while its body lies on the ground.
            moves = is_body * xp.exceeds(new.rates, STALL_SPEED + self._rate_noise)
            is_still = xp.maximum(is_still, 1 - xp.any(moves))
        # A drive that bears weight is not cut out, but an arm that it cannot hold is let down.
        may_stall = xp.maximum(self.settings.may_stall, 1 - old.engaged)
        stalls = xp.any(may_stall * old.at_limit * is_still)
        return old.engaged * xp.any(self.at_stops(new, xp)), stalls
