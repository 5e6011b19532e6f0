"""The law that supervises a balancer's compensator, and steers it at a commanded speed.

It engages where the robot stands, once that is upright and still. It cuts out when the robot falls,
or its wheels are off the ground. In between it adds the command that makes the compensator follow
the wanted speeds.

A balancer must first move backwards to go forwards, so it cannot keep to a target that just sets
off. The target therefore moves as a reference model does: the observer's model, under the same gain
and the same speeds. The distance and its integral then correct only what that model lacks.

Like a `Guard` it is one text for the node and the C export. A condition is a vector of one entry.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from . import odometer
from .compensator import Compensator
from .conditions import any_of
from .odometer import Motion, Odometer
from .operations import Trigonometry
from .signals import Kind
from .symbols import split
from .wheel_settings import WheelSettings

DISTANCE, PITCH, HEADING, SPEED, PITCH_RATE, TURN_RATE = range(6)
"""The indices of a balancer's states."""

SPEED_FILTER_TIME = 0.03
"""The time constant of the wheels' filtered rates, in s."""

SETTLING_TIME = 0.1
"""The seconds of readings that it needs to engage. A bare IMU needs three times as many."""

LARGEST_DOUBT = 0.03
"""A bare IMU's pitch must be this near to its accelerometer's for it to engage, in rad."""

RUNAWAY_TIME = 0.15
"""The seconds for which a wheel may pass `runaway_speed`, as it does when it slips."""

OVERSPEED = 1.25
"""No effort speeds a wheel up past this many times `runaway_speed`."""

PAUSE = 1.0
"""The seconds after its wheels were off the ground or blocked before it may engage again."""

LARGEST_ROLL = 0.6
"""The sine of the angle past which it has fallen sideways. It engages within half of that."""

LEASH_PITCH = 0.2
"""The target is dragged along once it is so far off that it calls for this lean, in rad."""

HEADING_LEASH = 0.5
"""The same for the heading, in rad."""

DRAGGED_SHARE = 0.1
"""While it is dragged, an integrator runs at this share of its rate."""


class Memory(NamedTuple):
    """The parts of a pilot's memory, in order. All zero, it begins by waiting.

    Attributes:
        engaged: 1 while the compensator commands.
        age: the seconds for which it has had usable readings.
        wanted: the speed and the turn rate that were last asked for.
        pause: the seconds until it may engage again.
        runaway, stalled: the share of its allowed time for which each of those has lasted.
        is_lifted: 1 from a runaway until it engages again.
        wheel_rates: filtered.
        speeds: the speed and the turn rate that it is following, which ramp to the wanted ones.
        target: its distance and its heading.
        model: the state and the past commands of the reference model.
    """

    engaged: Array
    age: Array
    wanted: Array
    pause: Array
    runaway: Array
    stalled: Array
    is_lifted: Array
    wheel_rates: Array
    speeds: Array
    target: Array
    odometer: Array
    model: Array
    law: Array


ENGAGED, AGE, WANTED = 0, 1, slice(2, 4)
"""Where those parts lie in the memory."""


class Pilot:
    """Runs a compensator that reads the odometer's signals, and commands forwards.

    Attributes:
        sizes: of the parts of its memory.
        fall_pitch: the pitch past which the robot has fallen, in rad.
        settling_time: in s.
    """

    def __init__(
        self, law: Compensator, K: Array, settings: WheelSettings, fall_pitch: float
    ) -> None:
        self.law = law
        self.K = K
        self.settings = settings
        self.fall_pitch = fall_pitch
        self.period = law.ports.period
        self.odometer = Odometer(settings, self.period)
        self.settling_time = SETTLING_TIME * (1 if settings.has_orientation else 3)
        self.sizes = [1, 1, 2, 1, 1, 1, 1, 2, 2, 2, sum(odometer.SIZES)]
        self.sizes += [law.integrals.start, len(law.memory)]

        self._feedforward = _feedforward(law, K)
        self._model = _reference_model(law, K, self._feedforward)
        by_distance, by_pitch = np.abs(K.sum(axis=0)[[DISTANCE, PITCH]]).tolist()
        self._leash = np.array([LEASH_PITCH * by_pitch / max(by_distance, 1e-12), HEADING_LEASH])
        self._always_brakes = law.ports.commands[0].kind is Kind.ACCELERATION

    @property
    def follows_speeds(self) -> bool:
        """Whether the reference model is stable, as it must be for any speed but 0."""
        return bool(np.abs(np.linalg.eigvals(self._model[:, :-2])).max() < 1)

    def step(
        self, K: Array, memory: Array, raw: Array, safe: Array, xp: Trigonometry
    ) -> tuple[Array, Array, Motion]:
        """Return the commands to send, the next memory, and how the robot moves.

        `raw` is in the order of `WheelSettings.numbers`, and `safe` is sent while it waits.
        """
        settings = self.settings
        old = Memory(*split(memory, self.sizes))
        is_first = 1.0 * xp.less(old.age, np.full(1, self.period / 2))
        afresh = xp.join([old.odometer[:1] * (1 - is_first), old.odometer[1:]])
        motion, odometer_memory = self.odometer.step(afresh, raw, old.engaged, xp)
        share = 1 - math.exp(-self.period / SPEED_FILTER_TIME)
        wheel_rates = old.wheel_rates + share * (motion.wheel_rates - old.wheel_rates)

        command, steered = self._steer(K, old, motion, xp)

        # An effort would spin a lifted wheel up until its encoder could not be followed.
        if self.law.ports.commands[0].kind is Kind.EFFORT:
            top_rate = np.full(2, OVERSPEED * settings.runaway_speed / settings.radius)
            is_too_fast = 1.0 * xp.less(top_rate, xp.absolute(motion.wheel_rates))
            speeds_up = xp.less(np.zeros(2), command * motion.wheel_rates)
            command = xp.where(is_too_fast * speeds_up, np.zeros(2), command)

        rim_speeds = settings.radius * xp.absolute(wheel_rates)
        runs_away = any_of(xp.less(np.full(2, settings.runaway_speed), rim_speeds), xp)
        runaway = old.engaged * runs_away * (old.runaway + self.period / RUNAWAY_TIME)
        lowest, highest = 0.999 * np.clip([settings.lowest, settings.highest], -1e30, 1e30)
        at_limit = any_of(xp.join([xp.less(command, lowest), xp.less(highest, command)]), xp)
        stalled = old.engaged * at_limit * (old.stalled + self.period / settings.stall_time)
        is_blocked = any_of(xp.less(np.ones(2), xp.join([runaway, stalled])), xp)

        stays_up = 1 - self._has_fallen(motion, raw, xp)
        may_engage = self._may_engage(old, motion, wheel_rates, xp)
        engaged = xp.where(old.engaged, 1 - is_blocked, may_engage) * stays_up
        is_lifted = xp.where(is_blocked, runs_away, old.is_lifted * (1 - engaged))
        pause = xp.where(is_blocked, np.full(1, PAUSE), old.pause - self.period)

        brakes = np.ones(1) if self._always_brakes else is_lifted
        waiting = xp.where(brakes, -settings.brake * wheel_rates, settings.command_signs * safe)
        forwards = xp.clip(xp.where(engaged, command, waiting), settings.lowest, settings.highest)

        new = steered._replace(
            engaged=engaged,
            age=xp.clip(old.age + self.period, np.zeros(1), np.ones(1)),
            pause=xp.clip(pause, np.zeros(1), np.full(1, PAUSE)),
            runaway=runaway,
            stalled=stalled,
            is_lifted=is_lifted,
            wheel_rates=wheel_rates,
            odometer=odometer_memory,
        )
        return settings.command_signs * forwards, xp.join(new), motion

    def distances_to_engage(self, motion: Motion, wheel_rates: Array, xp: Trigonometry) -> Array:
        """Return the pitch, the speed, the pitch rate and the turn rate, as shares of `engage`."""
        _, pitch, _, pitch_rate = split(motion.signals, [1] * 4)
        speed = xp.linear(np.full((1, 2), self.settings.radius / 2), wheel_rates)
        errors = xp.join([pitch, speed, pitch_rate, motion.turn_rate])
        return np.asarray(errors * (1 / self.settings.engage))

    def _steer(
        self, K: Array, old: Memory, motion: Motion, xp: Trigonometry
    ) -> tuple[Array, Memory]:
        """Return the compensator's command, and the memory with its own and the target moved on."""
        settings = self.settings
        law = self.law
        wanted = xp.clip(old.wanted, -settings.max_speeds, settings.max_speeds)
        largest_change = self.period * settings.max_accelerations
        change = xp.clip(wanted - old.speeds, -largest_change, largest_change)
        speeds = old.engaged * (old.speeds + change)

        # A robot that is carried or pushed off must not race back.
        here = motion.signals[[DISTANCE, HEADING]]
        lead = old.engaged * (old.target + old.model[[DISTANCE, HEADING]] - here)
        target = here + xp.clip(lead, -self._leash, self._leash)
        is_dragged = 1.0 * xp.less(self._leash, xp.absolute(lead))

        before = xp.where(old.engaged, old.law, law.start(motion.signals, xp))
        reference = xp.linear(np.eye(4)[:, [DISTANCE, HEADING]], target)
        feedforward = xp.linear(self._feedforward, speeds)
        model = old.engaged * xp.linear(self._model, xp.join([old.model, speeds]))
        command, after = law.step(K, before, motion.signals, reference, xp, feedforward)

        growth = after[law.integrals] - before[law.integrals]
        integrals = after[law.integrals] - (1 - DRAGGED_SHARE) * is_dragged * growth
        after = xp.join([after[: law.integrals.start], integrals, after[law.integrals.stop :]])
        return command, old._replace(speeds=speeds, target=target, model=model, law=after)

    def _may_engage(self, old: Memory, motion: Motion, rates: Array, xp: Trigonometry) -> Array:
        """Return whether the robot is upright and still, and has been waited for."""
        shares = self.distances_to_engage(motion, rates, xp)
        is_near = 1.0 * xp.less(xp.linear(np.ones((1, 4)), shares * shares), np.ones(1))
        is_level = xp.less(xp.absolute(motion.roll), np.full(1, LARGEST_ROLL / 2))
        has_settled = xp.less(np.full(1, self.settling_time - self.period / 2), old.age)
        has_settled = 1.0 * has_settled * xp.less(motion.doubt, np.full(1, LARGEST_DOUBT))
        has_paused = xp.less(old.pause, np.full(1, self.period / 2))
        return np.asarray(is_near * is_level * has_settled * has_paused)

    def _has_fallen(self, motion: Motion, raw: Array, xp: Trigonometry) -> Array:
        """Return whether it leans too far. A quaternion of zeros would pass for upright."""
        leans = xp.absolute(xp.join([motion.signals[PITCH : PITCH + 1], motion.roll]))
        falls = xp.less(np.array([min(self.fall_pitch, math.pi), LARGEST_ROLL]), leans)
        if self.settings.has_orientation:
            squared_length = xp.linear(np.ones((1, 4)), raw[5:] * raw[5:])
            falls = xp.join([falls, xp.less(squared_length, np.full(1, 0.25))])
        return any_of(falls, xp)


def _feedforward(law: Compensator, K: Array) -> Array:
    """Return the matrix from a steady speed and turn rate to what is added to -K y.

    At those speeds the model has a steady pitch, lagging efforts and command w. They are found from
    its velocities' and lags' rows. With y those and the speeds, w + K y is then to be added.
    """
    design = law.design
    size, count = design.B.shape
    lags = list(range(TURN_RATE + 1, size))
    rows = [SPEED, PITCH_RATE, TURN_RATE, *lags]
    change = design.A - np.eye(size)

    states = np.eye(size)[:, [SPEED, TURN_RATE]]
    by_unknowns = np.hstack([change[:, [PITCH, *lags]], design.B])
    steady = np.linalg.lstsq(by_unknowns[rows], -(change @ states)[rows], rcond=None)[0]
    states[[PITCH, *lags]] = steady[:-count]
    commands = steady[-count:]

    columns = np.vstack([states, *[commands] * design.past])
    return np.asarray(commands + K[:, : len(columns)] @ columns)


def _reference_model(law: Compensator, K: Array, feedforward: Array) -> Array:
    """Return one period of the model under K, with no feedback of its distance and heading.

    It is the matrix from (its state, its past commands, the speeds) to the first two of those. Its
    distance and heading start each period at zero, and so give that period's travel.
    """
    design = law.design
    size, count = design.B.shape
    columns = law.integrals.start
    state, past, speeds = np.vsplit(np.eye(columns + 2), [size, columns])
    state[[DISTANCE, HEADING]] = 0

    commands = np.vstack([past, feedforward @ speeds - K[:, :columns] @ np.vstack([state, past])])
    first_in_flight = count * (design.past - design.delay)
    acting = commands[first_in_flight : first_in_flight + count]
    return np.vstack([design.A @ state + design.B @ acting, commands[count:]])
