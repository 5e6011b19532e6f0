"""A supervisor at work: readings in and commands out, once a period, with or without ROS.

Its one text runs as generated scalar Python, which is much faster than NumPy on such small arrays.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, prefix_errors
from ..law.records.wheel_settings import LINEAR_ACCELERATION
from ..law.source import PythonOperations, elements
from ..numerics.arrays import Array
from ..settings import values
from . import readings as reading
from .fixed_base.guard import Guard
from .fixed_base.swing import FAILURES, Swing
from .memory import Memory
from .narrator import Narrator
from .reasons import Mode
from .setpoint import SETPOINT_RATE
from .supervisor import Progress, Supervisor
from .wheels.pilot import Pilot

WAITING, BALANCING, SETTLING, SWINGING = "waiting", "balancing", "settling", "swinging"

_MODES = (WAITING, BALANCING, SETTLING, SWINGING, WAITING)
"""By `Mode`."""

_DOUBTS = ("failures", "must_move", "suspicion", "is_frozen", "has_slipped", *FAILURES)
"""The parts of any memory that count against the robot."""


class Odometry(NamedTuple):
    """Where the middle of the axle is, from where the law began, in m and rad; and its speeds."""

    x: float
    y: float
    heading: float
    pitch: float
    speed: float
    turn_rate: float


class RunningLaw:
    """What `Gain.start` returns, and what the controller node runs. Call `step` once a period.

    Attributes:
        mode: "balancing" while the law commands, and "waiting" while it gives the safe command.
            A swing-up also has "settling" and "swinging".
        setpoint_rate: the fastest that the target moves, in m/s or rad/s.
        numbers: the memory, as a list that each step replaces.
    """

    def __init__(self, supervisor: Supervisor) -> None:
        self.supervisor = supervisor
        self.robot = supervisor.robot
        self.swing = next((each for each in supervisor.overrides if isinstance(each, Swing)), None)
        self.mode = WAITING
        self.setpoint_rate = SETPOINT_RATE
        self.numbers = [0.0] * len(supervisor.layout)
        self._wish = [0.0] * len(supervisor.wish_layout)
        self._at = {name: place.start for name, place in supervisor.layout.places.items()}
        self._wished_at = supervisor.wish_layout.places
        self._narrator = Narrator(supervisor, self.swing)
        self._raw: Sequence[float] = ()
        self._command = [0.0] * len(supervisor.regulator.u0)
        self._halted_by = "no readings yet"

        count = sum(map(len, self.robot.inputs.values()))
        self.no_readings = [math.nan] * count
        xp = PythonOperations()
        memory = supervisor.layout.unpack(elements("memory", len(self.numbers)))
        wish = supervisor.wish_layout.unpack(elements("wish", len(self._wish)))
        command, memory = supervisor.step(memory, elements("raw", count), wish, xp)
        results = [command, supervisor.layout.pack(memory)]
        self._step = xp.function(["memory", "raw", "wish"], results)

    # Stepping

    def step(self, readings: Mapping[str, Any]) -> Array:
        """Return this period's commands, in the order of the gain's inputs.

        Args:
            readings: raw values by name, such as {"hinge/position": 0.02, ...}, in SI units. Give
                NaN for one that has not come. Those that the law does not need are ignored.

        The commands are finite and within their limits.

        Raises:
            InputError: if a reading is missing or is no number.
        """
        raw = reading.in_order(readings, self.robot.inputs)
        if "force" in self._wished_at and LINEAR_ACCELERATION in readings:
            self.feel(reading.in_order(readings, {LINEAR_ACCELERATION: "xyz"}))
        return np.array(self.evaluate(raw, self.supervisor.period))

    def evaluate(self, raw: Sequence[float], elapsed: float) -> list[float]:
        """Return the commands for the readings' numbers, `elapsed` seconds after the last ones."""
        self._wish[self._wished_at["elapsed"]] = [elapsed]
        if "setpoint_rate" in self._wished_at:
            self._wish[self._wished_at["setpoint_rate"]] = [self.setpoint_rate]
        before = self.numbers[self._at["mode"]]
        command, self.numbers = self._step(self.numbers, raw, self._wish)
        self._raw, self._command, self._halted_by = raw, command, ""

        mode = self.numbers[self._at["mode"]]
        self.mode = _MODES[int(mode)]
        if mode != before:
            self._narrator.note_change(Mode(int(before)), self.memory, raw)
        if self.mode == BALANCING and not self.is_predicting:
            self._narrator.record.append((raw, command))
        return command

    def disengage(self, reason: str, may_resume: bool = False) -> list[float]:
        """Stop, and return the safe command for a period in which there are no readings.

        If it `may_resume`, the readings were only lost, and it takes a robot that still moves.
        """
        was_driving = self.mode != WAITING
        self._set("blind_for", max(self._get("blind_for"), self.supervisor.ride_time))
        command = self.evaluate(self.no_readings, self.supervisor.period)
        self._set("grace", may_resume * self._get("grace"))
        self.blame(reason, was_driving)
        return command

    def misfit(self, numbers: list[float], raw: Sequence[float]) -> float:
        """Return how far these readings are from those that a memory expects, in rad or m."""
        stepped = self._step(numbers, raw, self._wish)[1]
        before, after = (
            self.supervisor.layout.unpack(np.array(each)) for each in (numbers, stepped)
        )
        # What the law passes over, or takes for slip, is no surprise to it.
        slips = self.supervisor.period * (after.speeds - before.speeds)
        return math.hypot(*after.surprise, *after.missing, *slips)

    def rewind(self, numbers: list[float]) -> None:
        """Go back to an earlier memory."""
        self.numbers = numbers
        self.mode = _MODES[int(numbers[self._at["mode"]])]

    def blame(self, reason: str, has_cut_out: bool) -> None:
        """Give the true reason for which the last step had no readings."""
        self._halted_by = reason
        if has_cut_out:
            self._narrator.cause = reason

    # What is asked of it

    def move_to(
        self, positions: Mapping[str, float], velocities: Mapping[str, float] | None = None
    ) -> None:
        """Send the target to these joint positions, in rad or m, at `setpoint_rate`.

        To follow a moving target without lag, give its `velocities` too, at least twice a second.

        Raises:
            InputError: if a joint is not free to move, or a position is past its stops.
        """
        self.request(*reading.setpoint(positions, velocities))

    def request(
        self, names: Sequence[str], positions: Sequence[float], velocities: Sequence[float] = ()
    ) -> None:
        """Do `move_to` for the arrays of a `JointState`, in which a velocity of NaN is none."""
        if not isinstance(self.robot, Guard):
            raise InputError("a robot on two wheels takes speeds: use `drive`, or cmd_vel.")
        slots = self.robot.setpoint.slots(names, positions, velocities)
        wish = self.supervisor.wish_layout.unpack(numbers := np.array(self._wish))
        wish.asked[slots] += 1
        wish.position[slots] = positions
        wish.velocity[slots] = np.nan_to_num(velocities) if len(velocities) else 0.0
        self._wish = numbers.tolist()

    def drive(self, speed: float, turn_rate: float) -> None:
        """Drive at this speed and turn rate, in m/s and rad/s, until told otherwise.

        Both are cut to the gain's limits. Raises `InputError` if one is no finite number.
        """
        given = {"speed": speed, "turn_rate": turn_rate}
        self._ask_of_wheels("speeds", reading.each(given, values.number))

    def limit_accelerations(
        self, forwards: float | None = None, turning: float | None = None
    ) -> None:
        """Let those speeds change this fast, in m/s² and rad/s². None is the gain's own limit.

        Both are cut to twice the gain's own. Raises `InputError` unless they are above 0.
        """
        given = {"forwards": forwards, "turning": turning}
        limits = reading.each(given, lambda limit: 0.0 if limit is None else values.positive(limit))
        self._ask_of_wheels("accelerations", limits)

    def feel(self, force: Sequence[float]) -> None:
        """Take an accelerometer's reading, against which an orientation is checked."""
        self._ask_of_wheels("force", force)
        self._ask_of_wheels("has_force", [1.0])

    @property
    def safe_command(self) -> Array:
        """What it commands while it waits: as stated, or else what holds the pose."""
        regulator = self.supervisor.regulator
        wish = self.supervisor.wish_layout.unpack(np.array(self._wish))
        wanted = regulator.command_signs * wish.safe if wish.has_safe[0] else regulator.u0
        return np.asarray(
            regulator.command_signs * np.clip(wanted, regulator.lowest, regulator.highest)
        )

    @safe_command.setter
    def safe_command(self, command: ArrayLike | None) -> None:
        count = len(self.supervisor.regulator.u0)
        with prefix_errors("safe_command"):
            each = (
                command if values.is_list(command) else [0 if command is None else command] * count
            )
            self._wish[self._wished_at["safe"]] = values.vector(each, count).tolist()
        self._wish[self._wished_at["has_safe"]] = [float(command is not None)]

    @property
    def swing_up(self) -> bool:
        """Whether a swing-up may move a robot that is not balancing. Set it at any time."""
        return not self._wish[self._wished_at["forbids_swing"].start]

    @swing_up.setter
    def swing_up(self, is_allowed: bool) -> None:
        with prefix_errors("swing_up"):
            is_allowed = values.boolean(is_allowed)
        self._wish[self._wished_at["forbids_swing"]] = [float(not is_allowed)]
        if not is_allowed:
            self._clear(FAILURES)

    def forget_failures(self) -> None:
        """Give it all its tries again, and its sensors another chance."""
        self._clear(_DOUBTS)

    def take_over_from(self, previous: RunningLaw) -> None:
        """Carry on from another law: its mode, its target, and the memory that they share."""
        if type(self.robot) is not type(previous.robot):
            return
        own, theirs = self.supervisor, previous.supervisor
        numbers = np.array(own.layout.carried(previous.numbers, theirs.layout), dtype=float)
        memory = own.layout.unpack(numbers)
        self.robot.take_over(memory, previous.robot, previous.memory)
        if not memory.engaged[0]:  # A swing along another path ends, and the robot is settled.
            memory.mode[:] = Mode.SETTLING if self.swing and memory.is_driving[0] else Mode.WAITING
            memory.is_driving[:] = memory.mode != Mode.WAITING
        self.rewind(numbers.tolist())
        self._halted_by = previous.reason
        if len(previous._command) == len(self._command):
            self._command = previous._command
        self._narrator.cause = previous._narrator.cause

        asked = own.wish_layout.carried(previous._wish, theirs.wish_layout)
        for name in self._wished_at.keys() & {"asked", "position", "velocity", "speeds"}:
            self._wish[self._wished_at[name]] = asked[self._wished_at[name]]
        # Another gain, path or sign deserves new tries. The same would only fail again.
        if self._plan() != previous._plan():
            self.forget_failures()

    def __copy__(self) -> RunningLaw:
        """Return a law that goes on from here by itself. That is much faster than a new one."""
        twin = object.__new__(RunningLaw)
        vars(twin).update(vars(self), numbers=self.numbers.copy(), _wish=self._wish.copy())
        twin._narrator = copy.copy(self._narrator)
        twin._narrator.record = self._narrator.record.copy()
        return twin

    # What it tells

    @property
    def memory(self) -> Memory:
        """A copy of its memory, by name."""
        return self.supervisor.layout.unpack(np.array(self.numbers, dtype=float))

    @property
    def reason(self) -> str:
        """Why it waits, or how a swing-up is going, in words; empty while it balances."""
        return self._halted_by or self._narrator.reason(self.memory, self._raw, self.swing_up)

    @property
    def has_run(self) -> bool:
        """Whether it has ever given any but the safe command."""
        return bool(self._get("has_run"))

    @property
    def is_predicting(self) -> bool:
        """Whether the last command rests on a prediction, in place of a reading."""
        return self.mode != WAITING and self.numbers[self._at["blind_for"]] > 0

    @property
    def is_lost(self) -> bool:
        """Whether the last step had neither readings nor a prediction."""
        return bool(self.numbers[self._at["is_lost"]])

    @property
    def is_braking(self) -> bool:
        """Whether the last command was a safe one that must not stand: an acceleration."""
        return self.mode == WAITING and bool(self.robot.safe.accelerates @ np.abs(self._command))

    @property
    def is_holding(self) -> bool:
        """Whether the last command held an arm by feedback, and so suited only its readings."""
        return self.mode == WAITING and bool(self.numbers[self._at["is_running"]])

    @property
    def is_saturated(self) -> bool:
        """Whether the law's last command was at a limit."""
        return any(self.numbers[self.supervisor.layout.places["at_limit"]])

    @property
    def has_safe_command(self) -> bool:
        """Whether it knows what is safe: not while a position drive's joint has never been read."""
        is_held = self.numbers[self.supervisor.layout.places["is_held"]]
        return bool((self.robot.safe.are_servos <= is_held).all())

    @property
    def tries(self) -> int:
        """How many swings have begun since the robot was last up for good."""
        return round(self._get("tries"))

    @property
    def has_given_up(self) -> bool:
        """Whether a swing-up has stopped trying."""
        return bool(self._get("given_up"))

    @property
    def odometry(self) -> Odometry:
        """A balancer's. It moves on only while that balances."""
        if not isinstance(self.robot, Pilot):
            raise AttributeError("only a robot on two wheels has odometry.")
        speeds = self.robot.speeds(self.memory) if self.mode == BALANCING else (0.0, 0.0)
        x, y, heading, pitch = map(self._get, ("x", "y", "heading", "pitch"))
        return Odometry(x, y, heading, pitch, *speeds)

    def progress(self) -> Progress | None:
        """Return its target and its error at the last step; None while it has no readings."""
        if not self._get("age"):
            return None
        memory = self.memory
        wish = self.supervisor.wish_layout.unpack(np.array(self._wish))
        progress = self.robot.progress(memory)
        is_pending = "asked" in self._wished_at and (wish.asked != memory.taken).any()
        return progress._replace(has_arrived=progress.has_arrived and not is_pending)

    # Helpers

    def _get(self, name: str) -> float:
        """Return a part of the memory that is one number; 0 if there is no such part."""
        return float(self.numbers[self._at[name]]) if name in self._at else 0.0

    def _set(self, name: str, value: float) -> None:
        """Set all of a part of the memory."""
        place = self.supervisor.layout.places[name]
        self.numbers[place] = [value] * (place.stop - place.start)

    def _clear(self, names: Sequence[str]) -> None:
        """Set to 0 those of these parts that the memory has."""
        for name in self._at.keys() & set(names):
            self._set(name, 0.0)

    def _ask_of_wheels(self, name: str, numbers: Sequence[float]) -> None:
        """Set a part of a balancer's wish. Raises `InputError` for any other robot."""
        if name not in self._wished_at:
            raise InputError("only a robot on two wheels takes speeds. Use `move_to`.")
        self._wish[self._wished_at[name]] = numbers

    def _plan(self) -> list[object]:
        """Return what decides how its tries go."""
        robot: Any = self.robot
        swing = self.swing and self.swing.settings.to_dict()
        return [robot.regulator.K.tolist(), robot.settings.to_dict(), swing]
