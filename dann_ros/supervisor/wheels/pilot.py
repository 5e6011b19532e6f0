"""What the supervisor knows of a robot on two wheels, and how it steers that at a commanded speed.

It engages where the robot stands, once that is upright and still. It cuts out when the robot falls,
when its wheels are off the ground, or when its IMU cannot be believed.
"""

from __future__ import annotations

import math

import numpy as np

from ...law import Kind
from ...law.compensator import Compensator
from ...law.records.wheel_settings import IMU_AXES, UNCOUPLED, WheelSettings
from ...law.regulator import Regulator
from ...law.signals import DISTANCE, HEADING, PITCH, PITCH_RATE, SPEED, TURN_RATE
from ...law.source import SourceOperations
from ...numerics.arrays import Array
from .. import handover
from ..frozen import LEAST_TIME
from ..memory import ONE, Memory, Parts, labels
from ..prediction import Prediction
from ..reasons import Findings, Reason
from ..safe import SafeCommand
from ..supervisor import Progress, Robot, Verdict
from . import lifting
from .imu_check import ImuCheck
from .reference_model import ReferenceModel
from .wheel_sensors import SPEED_FILTER_TIME, WheelSensors

SETTLING_TIME = 0.1
"""The seconds of readings that it needs to engage. A bare IMU needs three times as many."""

LARGEST_DOUBT = 0.03
"""A bare IMU's pitch must be this near to its accelerometer's for it to engage, in rad."""

RUNAWAY_TIME = 0.15
"""The seconds for which a wheel may pass `runaway_speed`, as it does when it slips."""

OVERSPEED = 1.25
"""No effort speeds a wheel up past this many times `runaway_speed`."""

LARGEST_ROLL = 0.6
"""The sine of the angle past which it has fallen sideways. It engages within half of that."""

LEASH_PITCH = 0.2
"""The target is dragged along once it is so far off that it calls for this lean, in rad."""

HEADING_LEASH = 0.5
"""The same for the heading, in rad."""

DRAGGED_SHARE = 0.1
"""While it is dragged, an integrator runs at this share of its rate."""

HARDEST = 2.0
"""The speeds may be asked to change this many times as fast as the gain's `max_accelerations`."""

ARRIVED_SHARE = 0.01
"""A target is at the wanted speeds within this share of the largest ones."""

_PLACE = [DISTANCE, HEADING]
_SPEEDS = ("speed", "turn_rate")


class Pilot:
    """The `Robot` on two wheels. Its compensator reads the odometer, and commands forwards.

    The wish has the `speeds`, and their `accelerations` unless those are 0. It keeps in the memory:

        followed: the speed and the turn rate that it follows, which ramp to the `wanted` ones.
        target: its distance and its heading.
        model: the state of the reference model.
        runaway, stalled: the share of its allowed time for which each of those has lasted.
        shares: the pitch, the speed, the pitch rate and the turn rate, as shares of `engage`.

    `brakes` is 1 from a blockage until the robot is seen to be on the ground again.
    """

    def __init__(self, regulator: Regulator, settings: WheelSettings) -> None:
        assert isinstance(regulator.law, Compensator)
        self.regulator = regulator
        self.law = regulator.law
        self.settings = settings
        self.period = self.law.ports.period
        self.settling_time = SETTLING_TIME * (1 if settings.has_orientation else 3)
        self.prediction = Prediction(regulator)
        self.sensors = WheelSensors(self.prediction, settings)
        lag = SPEED_FILTER_TIME + self.period * (regulator.delay + 0.5)
        self.safe = SafeCommand(regulator, np.full(2, settings.brake), lag)
        self._model = ReferenceModel(self.law, regulator.K)

        # The pitch that the gain equals to a unit of each state.
        gains = np.abs(regulator.K.sum(axis=0))
        self._worth = np.maximum(gains, 1e-12) / max(gains[PITCH], 1e-12)
        self._leash = np.array([LEASH_PITCH / self._worth[DISTANCE], HEADING_LEASH])
        self.imu = ImuCheck(settings, self.period, self._worth[SPEED])

        self.inputs: Parts = {name: IMU_AXES.get(name, ONE) for name in settings.readings}
        self.wishes: Parts = {
            **dict.fromkeys(("speeds", "accelerations"), _SPEEDS),
            **self.imu.wishes,
        }
        self.parts: Parts = {
            **dict.fromkeys(("wanted", "followed"), _SPEEDS),
            **dict.fromkeys(("runaway", "stalled"), ONE),
            "target": ("distance", "heading"),
            "model": labels(self.law.memory[: self.law.integrals.start]),
            "shares": ("pitch", "speed", "pitch_rate", "turn_rate"),
            **self.sensors.parts,
            **self.imu.parts,
            **lifting.PARTS,
        }

    def start(self, memory: Memory, raw: Array, xp: SourceOperations) -> None:
        """Do nothing: no wheel takes a position."""

    def sense(
        self, old: Memory, new: Memory, raw: Array, wish: Memory, xp: SourceOperations
    ) -> None:
        """Take a period's raw readings in."""
        motion = self.sensors.sense(old, new, raw, xp)
        is_known = xp.any(old.is_driving, 1 - xp.any(new.missing))
        new.speeds = xp.where(is_known, new.wheel_rates, old.speeds)
        self.imu.watch(old, new, raw, motion, wish, xp)
        rim_speed = self.settings.radius / 2 * xp.sum(new.wheel_rates)
        errors = xp.join([new.pitch, rim_speed, motion.pitch_rate, new.turn_rate])
        new.shares = errors * (1 / self.settings.engage)

    def judge(self, old: Memory, new: Memory, wish: Memory, xp: SourceOperations) -> Verdict:
        """Return what speaks against balancing now."""
        settings = self.settings
        fall_pitch = min(self.regulator.envelope.get(PITCH, math.pi), math.pi)
        has_fallen = xp.any(xp.exceeds(new.pitch, fall_pitch), xp.exceeds(new.roll, LARGEST_ROLL))
        is_level = 1 - xp.exceeds(new.roll, LARGEST_ROLL / 2)
        doubt = xp.wrap(new.sensed_pitch - new.pitch, True)
        is_poised = xp.less(xp.sum(new.shares * new.shares), 1.0) * is_level
        is_poised = is_poised * (1 - xp.exceeds(doubt, LARGEST_DOUBT))

        faults, doubts, objections = self.imu.judge(old, new, wish, xp)
        blockages = {**self._blockages(old, new, xp), **doubts}
        growth_rate = max(self.prediction.growth_rate, 1.0)
        # A gyro that reads a rate, and always the same, is frozen however its wheels are turned.
        is_frozen = xp.less(LEAST_TIME, new.unchanged_for[:1]) * xp.exceeds(new.last_value[:1], 0.0)
        is_set_down = lifting.is_set_down(old, new, growth_rate, self.period, xp) * (1 - is_frozen)
        was_tipped = (1 - new.is_lost) * xp.any(has_fallen, xp.exceeds(new.shares[:1], 1.0))
        was_frozen = xp.equals(old.cut_out, Reason.FROZEN_OR_LIFTED)
        has_thawed = was_frozen * xp.less(
            xp.sum(new.unchanged_for), 0.5 * xp.sum(old.unchanged_for)
        )
        is_blocked = old.engaged * xp.any(*blockages.values())
        new.brakes = xp.any(is_blocked, old.brakes * (1 - xp.any(is_set_down, has_thawed)))
        # A robot that is tipped over is about to be stood up.
        new.brakes = new.brakes * (1 - was_tipped * new.have_stopped)
        new.grace = xp.maximum(old.grace, is_set_down * self.settling_time) * xp.any(
            new.is_lost, 1 - has_fallen
        )

        lean = new.pitch + self._worth[PITCH_RATE] * new.readings[3:]
        can_be_caught = (
            1 - xp.any(xp.exceeds(lean, settings.engage[0]), self._runs_away(new, xp))
        ) * is_level
        resumes = xp.less(0.0, new.grace) * can_be_caught
        return Verdict(
            faults={**faults, Reason.FELL_OVER: has_fallen},
            blockages=blockages,
            objections={
                **objections,
                Reason.NOT_SET_DOWN: new.brakes,
                Reason.NOT_UPRIGHT: 1 - xp.any(is_poised, resumes),
            },
            is_poised=is_poised,
        )

    def steer(self, old: Memory, new: Memory, wish: Memory, xp: SourceOperations) -> Array:
        """Return the compensator's command, with its memory and the target moved on."""
        settings, law, model = self.settings, self.law, self._model
        new.is_running = new.engaged
        new.wanted = self._within_limits(wish.speeds, xp)
        asked = xp.minimum(wish.accelerations, HARDEST * settings.max_accelerations)
        accelerations = xp.where(xp.less(0.0, asked), asked, settings.max_accelerations)
        change = xp.saturate(new.wanted - old.followed, self.period * accelerations)

        # A robot that is caught on the move is taken to be rolling steadily.
        speed = new.shares[1:2] * settings.engage[1] + settings.radius * new.readings[3:]
        moving = xp.less(0.0, new.grace) * xp.join([speed, new.turn_rate])
        new.followed = self._within_limits(xp.where(old.engaged, old.followed + change, moving), xp)
        stepped = xp.linear(model.one_period, xp.join([old.model, new.followed]))
        new.model = xp.where(old.engaged, stepped, xp.linear(model.steady, new.followed))
        first = law.start(new.readings, xp)
        unread = model.steady * (np.arange(len(model.steady)) != PITCH)[:, None]
        first[: len(unread)] += xp.linear(unread, moving)
        before = xp.where(old.engaged, self.prediction.caught_up(old, new, xp), first)

        # A robot that is carried or pushed off must not race back.
        here = new.readings[_PLACE]
        lead = old.engaged * (old.target + old.model[_PLACE] - here)
        new.target = here + xp.saturate(lead, self._leash)
        reference = xp.linear(np.eye(4)[:, _PLACE], new.target)
        feedforward = xp.linear(model.feedforward, new.followed)
        command, new.law = law.step(
            self.regulator.K, before, new.readings, reference, xp, feedforward
        )

        growth = new.law[law.integrals] - before[law.integrals]
        new.law[law.integrals] -= (1 - DRAGGED_SHARE) * xp.exceeds(lead, self._leash) * growth
        self.prediction.look_ahead(old, new, command, np.zeros(4), xp)

        # An effort would spin a lifted wheel up until its encoder could not be followed.
        rates = xp.wrap(new.wheels - old.wheels, True) * (1 / self.period)
        is_too_fast = xp.exceeds(rates, OVERSPEED * settings.runaway_speed / settings.radius)
        takes_efforts = law.ports.commands[0].kind is Kind.EFFORT
        return xp.where(takes_efforts * is_too_fast * xp.less(0.0, command * rates), 0.0, command)

    def speeds(self, memory: Memory) -> tuple[float, float]:
        """Return the axle's speed and the turn rate, from a memory of numbers."""
        spin = memory.wheel_rates.mean() + memory.readings[3]
        return float(self.settings.radius * spin), float(memory.turn_rate[0])

    def progress(self, memory: Memory) -> Progress:
        """Return the reference model's state, and the error from that.

        The target has arrived once it moves at the wanted speeds.
        """
        target = memory.model[: TURN_RATE + 1].copy()
        target[_PLACE] = memory.target
        speed, turn_rate = self.speeds(memory)
        state = np.array([*memory.readings[:3], speed, memory.readings[3], turn_rate])
        gaps = np.abs(target[[SPEED, TURN_RATE]] - memory.wanted) / self.settings.max_speeds
        return Progress(target, state - target, bool(gaps.max() < ARRIVED_SHARE))

    def take_over(self, memory: Memory, previous: Robot, theirs: Memory) -> None:
        """Let the integrals of a robot that stands still bear what they did."""
        assert isinstance(previous, Pilot)
        if not np.array_equal(self.settings.reading_signs, previous.settings.reading_signs):
            memory.age[:] = 0
        rates = theirs.law[SPEED : TURN_RATE + 1] / previous.settings.engage[1:]
        is_still = np.linalg.norm(rates) < handover.AT_REST and not theirs.followed.any()
        if theirs.engaged[0] and is_still:
            target = np.eye(4)[:, _PLACE] @ theirs.target
            handover.match_integrals(self, memory, target, previous, theirs, target)

    def _within_limits(self, speeds: Array, xp: SourceOperations) -> Array:
        """Return a speed and a turn rate within their limits. Together they shrink on their arc."""
        settings = self.settings
        speeds = xp.saturate(speeds, settings.max_speeds)
        if settings.max_together >= UNCOUPLED:
            return speeds
        use = xp.sum(xp.absolute(speeds) * (1 / settings.max_speeds / settings.max_together))
        return np.asarray(speeds / xp.maximum(use, 1.0))

    def _runs_away(self, new: Memory, xp: SourceOperations) -> Array:
        """Return whether a wheel is faster than one on the ground can be."""
        top_rate = self.settings.runaway_speed / self.settings.radius
        return xp.any(xp.exceeds(new.wheel_rates, top_rate))

    def _blockages(self, old: Memory, new: Memory, xp: SourceOperations) -> Findings:
        """Return the signs that the wheels do not carry the robot."""
        period = self.period
        new.runaway = old.engaged * self._runs_away(new, xp) * (old.runaway + period / RUNAWAY_TIME)
        new.stalled = xp.any(old.at_limit) * (old.stalled + period / self.settings.stall_time)
        is_frozen = xp.any(self.imu.frozen.are_frozen(new, new.pitch, xp))
        return {
            Reason.WHEELS_RAN_AWAY: xp.less(1.0, new.runaway),
            Reason.WHEELS_STALLED: xp.less(1.0, new.stalled),
            Reason.FROZEN_OR_LIFTED: is_frozen,
        }
