"""The supervisor: it drops no robot that its law could catch, and drives none that it cannot.

    readings ─► sense ─► engage, or cut out ─► the law, or the safe command ─► any swing-up

A reading that is not usable is predicted instead, for as long as the robot's dynamics allow. Each
part reads the `old` memory, and replaces its own vectors in the `new` one. The *wish* is what the
user asks for, and all zero it is the defaults. A condition is a vector of one entry, 1 or 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..law.regulator import Regulator
from ..law.source import SourceOperations
from ..numerics.arrays import Array
from .memory import ONE, Layout, Memory, Parts, labels
from .prediction import Prediction
from .reasons import Findings, Mode, Reason, first_of
from .safe import SafeCommand

PAUSE = 1.0
"""The seconds after the robot was blocked before the law may engage again."""

GRACE = 1.0
"""The seconds after its readings were lost in which the law resumes on a robot that moves."""

TRIES = 3
"""After this many failures in a row, the robot must be moved, and then held still at its pose."""

HELD_STILL = 0.5
"""The seconds for which it must then be held."""

FOR_GOOD = 5.0
"""A cut-out is no failure if the law had balanced for this many seconds."""


class Verdict(NamedTuple):
    """What a `Guard` or a `Pilot` makes of its robot.

    Attributes:
        faults: these cut the law out, and keep it out.
        blockages: these cut it out for a pause.
        objections: these only keep it from engaging.
        is_poised: whether the robot is near its pose, and still.
    """

    faults: Findings
    blockages: Findings
    objections: Findings
    is_poised: Array


class Progress(NamedTuple):
    """Arrays are in the order of the gain's states, and in the joints' own directions.

    Attributes:
        target: the state that the law is heading for now.
        error: the state less the target, with angles wrapped. What is not read is estimated.
        has_arrived: whether the target has come to the setpoint.
    """

    target: Array
    error: Array
    has_arrived: bool


class Robot(Protocol):
    """All that depends on the kind of robot: a `Guard` for a fixed base, or a `Pilot` for wheels.

    Attributes:
        parts, wishes: what it adds to the memory and to the wish.
        inputs: by the name of each raw reading, the labels of its numbers.
        settling_time: the seconds of readings that its filters need.
    """

    regulator: Regulator
    prediction: Prediction
    safe: SafeCommand
    parts: Parts
    wishes: Parts
    inputs: Parts
    settling_time: float

    def start(self, memory: Memory, raw: Array, xp: SourceOperations) -> None:
        """Note in a memory of zeros whatever the safe command needs of the first readings."""
        ...

    def sense(
        self, old: Memory, new: Memory, raw: Array, wish: Memory, xp: SourceOperations
    ) -> None:
        """Set `missing`, `has_jumped`, the law's `readings` and the drives' `speeds`."""
        ...

    def judge(self, old: Memory, new: Memory, wish: Memory, xp: SourceOperations) -> Verdict:
        """Return what speaks against balancing now."""
        ...

    def steer(self, old: Memory, new: Memory, wish: Memory, xp: SourceOperations) -> Array:
        """Return the law's command less `u0`, and set `is_running` if that is to be sent."""
        ...

    def progress(self, memory: Memory) -> Progress:
        """Return the target and the error in a memory of numbers."""
        ...

    def take_over(self, memory: Memory, previous: Robot, theirs: Memory) -> None:
        """Mend a memory of numbers that was carried over by name from another of its class."""
        ...


class Override(Protocol):
    """Something that may replace the command, as a `Swing` does."""

    parts: Parts

    def step(
        self, old: Memory, new: Memory, command: Array, wish: Memory, xp: SourceOperations
    ) -> Array:
        """Return the command to send, in the joints' directions, and set `mode` if it moves."""
        ...


class Supervisor:
    """Runs a robot's law. These parts of the memory are its own:

        mode, reason: a `Mode`, and the `Reason` if that is not balancing.
        cut_out: the `Reason` for which balancing last ended.
        engaged: 1 while it balances. `engaged_for` has the seconds of that.
        is_running: 1 while the law commands. It may also hold an arm that does not balance.
        is_driving, has_run: 1 while any but the safe command is sent; and once that has been so.
        missing: 1 for each raw reading that is predicted. `blind_for` has the seconds of that.
        is_lost: 1 while it has neither readings nor a prediction.
        has_jumped: 1 if the robot was put somewhere else, as by a simulator's reset.
        age: the seconds for which its filters have run. They outlast two lost readings.
        pause, grace: the seconds that are left of each.
        failures, must_move, poised_for: see `TRIES`.
        speeds: of the drives' joints.
        at_limit: 1 for each drive whose last command from the law was at a limit.

    Attributes:
        layout, wish_layout: of the memory and of the wish.
    """

    def __init__(self, robot: Robot, overrides: Sequence[Override] = ()) -> None:
        self.robot = robot
        self.overrides = overrides
        self.regulator = robot.regulator
        self.period = robot.regulator.law.ports.period
        self.ride_time = robot.prediction.ride_time

        drives = labels(robot.regulator.law.ports.commands)
        single = (
            *("mode", "reason", "cut_out", "engaged", "engaged_for", "is_running", "is_driving"),
            *("has_run", "blind_for", "is_lost", "has_jumped", "age", "pause", "grace"),
            *("failures", "must_move", "poised_for"),
        )
        own = dict.fromkeys(single, ONE)
        by_signal = {"missing": list(robot.inputs), "speeds": drives, "at_limit": drives}
        self.layout = Layout(
            own,
            by_signal,
            robot.prediction.parts,
            robot.safe.parts,
            robot.parts,
            *(override.parts for override in overrides),
        )
        # `elapsed` is the time since the last step, in s.
        own_wishes = {"elapsed": ONE, "forbids_swing": ONE}
        self.wish_layout = Layout(own_wishes, robot.safe.wishes, robot.wishes)

    def start(self, raw: Array, xp: SourceOperations) -> Memory:
        """Return the memory before any step. Position drives are held where `raw` has them."""
        memory = self.layout.unpack(np.zeros(len(self.layout)))
        self.robot.start(memory, raw, xp)
        return memory

    def step(
        self, memory: Memory, raw: Array, wish: Memory, xp: SourceOperations
    ) -> tuple[Array, Memory]:
        """Return the commands to send, finite and within their limits, and the next memory.

        `raw` holds the numbers of `robot.inputs` as the sensors give them, and may hold NaN.
        """
        regulator, robot = self.regulator, self.robot
        old, new = memory, memory.copy()

        robot.sense(old, new, raw, wish, xp)
        is_blind = xp.any(new.missing)
        new.blind_for = is_blind * xp.minimum(old.blind_for + wish.elapsed, 1e3)
        has_prediction = old.is_driving * xp.less(new.blind_for, self.ride_time)
        new.is_lost = is_blind * (1 - has_prediction)
        age = (1 - new.has_jumped * (1 - old.engaged)) * old.age + self.period * (1 - new.is_lost)
        is_forgotten = new.is_lost * xp.less(
            min(self.ride_time, 3 * self.period) - self.period / 2, new.blind_for
        )
        new.age = (1 - is_forgotten) * xp.minimum(age, 1 + robot.settling_time)

        verdict = robot.judge(old, new, wish, xp)
        self._engage(old, new, verdict, wish.elapsed, xp)

        by_law = robot.steer(old, new, wish, xp)
        overflows = xp.any(1 - xp.are_usable(xp.join([by_law, new.law])))
        new.law = xp.where(overflows, 0.0, new.law)
        new.reason = xp.where(overflows * new.engaged, float(Reason.OVERFLOW), new.reason)
        new.engaged = new.engaged * (1 - overflows)
        new.is_running = new.is_running * (1 - overflows)
        new.mode = new.engaged * float(Mode.BALANCING)
        new.is_driving = new.engaged
        self._count_failures(old, new, wish.elapsed, xp)

        safe = robot.safe.command(old, new, wish, xp)
        command = xp.where(new.is_running, regulator.u0 + by_law, safe)
        for override in self.overrides:
            command = override.step(old, new, command, wish, xp)
        command = xp.where(xp.are_usable(command), command, safe)
        command = xp.clip(command, regulator.lowest, regulator.highest)

        new.at_limit = new.is_running * regulator.are_at_limits(by_law, xp)
        new.has_run = xp.any(old.has_run, new.is_driving)
        robot.safe.remember(old, new, command, xp)
        return regulator.command_signs * command, new

    def _engage(
        self, old: Memory, new: Memory, verdict: Verdict, elapsed: Array, xp: SourceOperations
    ) -> None:
        """Set `engaged` and `reason`, and the times that keep the law out."""
        stays_put = 1 - new.has_jumped
        is_blocked = old.engaged * xp.any(*verdict.blockages.values())
        new.pause = xp.where(is_blocked, PAUSE, stays_put * xp.maximum(old.pause - elapsed, 0.0))

        new.must_move = old.must_move * verdict.is_poised * stays_put
        poised_for = xp.minimum(old.poised_for + elapsed, 2 * HELD_STILL)
        new.poised_for = verdict.is_poised * (1 - new.must_move) * (1 - old.engaged) * poised_for
        new.failures = old.failures * stays_put
        is_out_of_tries = xp.less(TRIES - 0.5, new.failures) * xp.less(new.poised_for, HELD_STILL)

        # Under grace the filters take their first difference whole.
        settling_time = xp.where(xp.less(0.0, old.grace), self.period, self.robot.settling_time)
        needed_age = xp.minimum(settling_time, self.robot.settling_time) - self.period / 2
        objections = {
            Reason.PAUSED: xp.less(self.period / 2, old.pause * stays_put),
            Reason.FILTERS_SETTLING: xp.less(old.age * stays_put, needed_age),
            **verdict.objections,
            Reason.OUT_OF_TRIES: is_out_of_tries,
        }
        findings = {
            Reason.UNUSABLE_READING: new.is_lost,
            **verdict.faults,
            **{reason: old.engaged * holds for reason, holds in verdict.blockages.items()},
            **{reason: (1 - old.engaged) * holds for reason, holds in objections.items()},
        }
        new.reason = first_of(findings, xp)
        new.engaged = xp.less(new.reason, 0.5)

    def _count_failures(
        self, old: Memory, new: Memory, elapsed: Array, xp: SourceOperations
    ) -> None:
        """Note a cut-out. One that the readings caused is no failure, and earns a grace."""
        cuts_out = old.engaged * (1 - new.engaged)
        new.cut_out = xp.where(cuts_out, new.reason, old.cut_out)
        new.engaged_for = new.engaged * xp.minimum(old.engaged_for + elapsed, 2 * FOR_GOOD)

        is_excused = xp.any(new.is_lost, new.has_jumped)
        left = (1 - new.engaged) * xp.maximum(new.grace - elapsed, 0.0)
        new.grace = xp.where(cuts_out * is_excused, GRACE, left)

        fails = cuts_out * (1 - is_excused)
        failures = new.failures * xp.less(old.engaged_for, FOR_GOOD) + fails
        new.failures = xp.minimum(failures, float(TRIES))
        new.must_move = xp.any(new.must_move, fails)
