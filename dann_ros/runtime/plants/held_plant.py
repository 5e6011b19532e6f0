"""What all plants share: a simulator behind a limit, a delay, a command timeout and a hand."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import InputError, prefix_errors
from ...gain import Gain
from ...law import Kind
from ...numerics.arrays import Array
from ...numerics.sampling import generator
from ...robot.bullet.world import Client
from ...robot.hardware.drives import Drive
from ...settings import values
from ...settings.task import Task
from ...systems.base import input_signals
from ...systems.channel import InFlight
from ...systems.plants.plant import Plant
from ..control import commands
from ..control.clock import stale_after
from ..control.steering import ImuSample
from .hand import Hand


class HeldPlant(ABC):
    """A robot that holds its start until a law takes over. With a `spread`, it is one variant.

    Under a guarded gain it is let go when that engages, and otherwise at the first command. It
    reports what its sensors read, with each one's zero as far off as it may be.

    A task that leaves `period` or `start` on `auto` takes them from the gain; see `adopt`.

    Attributes:
        joints: the order of a command.
        messages: for each kind of command, the entries of `joints` that its message holds.
        start: the error at which it begins, unless it hangs.
        hanging: the error at which it begins for a swing-up; None without one.
        time: the seconds that have been simulated.
        holding: whether it still waits for a law to take over.
        stale: whether the last command is too old, so that the drives are idle.
        world: its PyBullet client.
    """

    world: Client
    hanging: Array | None = None
    _simulator: Any

    def __init__(
        self,
        task: Task,
        system: Plant,
        drives: Sequence[Drive],
        joints: Sequence[str],
        start: Array,
        guard: bool,
    ) -> None:
        """`start` stands in for the task's. A subclass then makes its simulator, and resets."""
        self.task = task
        self.system = system
        self.time = 0.0
        with prefix_errors(task.origin):
            self.start = start if task.start is None else system.start_error(task.start)

        driven = [drive.command.joint for drive in drives]
        self.joints = list(joints) or driven
        lacking = [name for name in driven if name not in self.joints]
        if lacking:
            raise InputError(f"joints: lacks the driven joints {', '.join(lacking)}.")
        self._slots = [self.joints.index(name) for name in driven]

        inputs = input_signals(self.system)
        self.messages = commands.messages(self.joints, inputs)
        self._holds_position = np.array([signal.kind is Kind.POSITION for signal in inputs])
        self._drives = drives
        self._is_told_of_guard = guard
        self._may_be_guarded = guard or not system.form.is_ideal
        self._has_compensator = False

    def _start_simulator(self, errors: Array) -> None:
        """Put the robot at these errors, as the build that the task's seed draws."""
        system = self.system
        rng = generator(self.task.seed, "plant")
        build = system.builds((self.task.spread or {}) | {"offset": 1.0}, 1, rng)
        for column in system.parameters.columns("offset"):
            build[0, column] = np.sign(build[0, column]) * system.parameters[column].high
        self._simulator.reset(errors, build)
        channel = system.channel
        at_rest = np.zeros((1, len(system.inputs)))
        self._in_flight = InFlight(channel, self.task.delay, channel.timing(build), at_rest)

    @property
    def state(self) -> list[float]:
        """Every position and then every velocity."""
        state: list[float] = self._simulator.states[0].tolist()
        return state

    @property
    def needs_gain(self) -> bool:
        """Whether the task leaves something for `adopt` to settle."""
        return self.task.start is None or self.task.period is None or self.hanging is not None

    def adopt(self, gain: Gain) -> None:
        """Take the period and the start from a gain, as far as the task leaves them open."""
        if not set(gain.states) <= set(self.system.states):
            joints = ", ".join(self.system.joint_units)
            raise InputError(f"the gain is for other joints than {joints}.")

        if gain.swing_settings is None:  # It could never leave the hanging pose.
            self.hanging = None
        self._has_compensator = gain.design is not None
        has_guard = (gain.guard_settings or gain.wheel_settings) is not None
        self._may_be_guarded = self._is_told_of_guard or has_guard
        recorded_start = gain.task.get("start")
        if self.task.start is None and isinstance(recorded_start, Mapping):
            offsets = values.named(recorded_start, lambda offset: values.number(offset, angle=True))
            self.start = self.system.start_error(offsets)

        if self.task.period is None and gain.period != self.system.period:
            errors = self._simulator.states - self.system.x0
            self.system = self.system.at_period(gain.period, self.task.substeps)
            self._simulator = self._new_simulator()
            self._start_simulator(errors)
        if self.holding:
            self.reset()

    def reset(self) -> None:
        """Return to the start, and hold it until a law takes over again."""
        start = self.start if self.hanging is None else self.hanging
        self._start_simulator(start[None])
        self.holding = True
        self.stale = False
        self._command: Array = self.system.u0
        self._command_age = 0
        self._received = [math.nan] * len(self.joints)
        self._kinds_to_come = set(self.messages)
        self._hand = Hand()

    def command(self, data: Sequence[float], kind: str | None = None) -> bool:
        """Take a whole command, or the message of one kind. Return whether it is now complete.

        Raises:
            InputError: if it is malformed. The last one then stays.
        """
        entries = range(len(self.joints)) if kind is None else self.messages[kind]
        if len(data) != len(entries):
            names = ", ".join(self.joints[index] for index in entries)
            raise InputError(f"a command has {len(data)} numbers, not one for each of: {names}.")
        if not all(map(math.isfinite, data)):
            raise InputError("a command is not finite.")

        for index, value in zip(entries, data, strict=True):
            self._received[index] = value
        self._kinds_to_come -= set(self.messages) if kind is None else {kind}
        if self._kinds_to_come:
            return False
        self._kinds_to_come = set(self.messages)

        sent = [self._received[slot] for slot in self._slots]
        self._command = np.array(
            [
                min(max(drive.sign * value, drive.lowest), drive.highest)
                for drive, value in zip(self._drives, sent, strict=True)
            ]
        )
        self._command_age = 0
        if self.holding:
            self.holding = not self._is_taken_over(sent)
        return True

    def _is_taken_over(self, command: list[float]) -> bool:
        """Return whether a command comes from a law that is in control."""
        if not self._may_be_guarded or self.hanging is not None:
            return True
        pushes = bool(np.any(command, where=~self._holds_position))
        if not self._has_compensator and pushes:
            return True  # A static gain's command never changes while the robot is held.
        is_saturated = any(
            value != 0 and value in (drive.lowest, drive.highest)
            for drive, value in zip(self._drives, self._command.tolist(), strict=True)
        )
        return self._hand.lets_go(command, is_saturated)

    def step(self) -> None:
        """Advance one period."""
        period = self.system.period
        self.time += period
        if self.holding:
            return

        self.stale = self._command_age * period >= stale_after(period)
        self._command_age += 1
        idle = np.where(self._holds_position, self._command, 0.0)
        sent = (idle if self.stale else self._command) - self.system.u0
        errors = self._simulator.states - self.system.x0
        self._simulator.step(self._in_flight.exchange(sent[None], errors))

    def imu(self) -> ImuSample | None:
        """Return what its IMU reports, if it has one."""
        return None

    @property
    def imu_link(self) -> str:
        """The link that carries its IMU; empty if it has none."""
        return ""

    @abstractmethod
    def push(self, kick: Mapping[str, float]) -> None:
        """Add to the velocities that are named, or else give it a nudge."""

    @abstractmethod
    def joint_state(self) -> tuple[list[str], list[float], list[float], list[float]]:
        """Return names, positions, velocities and efforts."""

    @abstractmethod
    def _new_simulator(self) -> Any:
        """Return the simulator on which gains are checked, in this plant's own world."""
