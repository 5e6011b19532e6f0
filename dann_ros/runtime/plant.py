"""The plant's logic: the check's simulator, behind a limit, a delay and a command timeout."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, prefix_errors
from ..gain import Gain
from ..law import Kind
from ..loop.delay import DelayLine
from ..numerics.arrays import Array
from ..numerics.sampling import generator
from ..robot.world import World
from ..settings import values
from ..settings.task import Task
from ..systems.build import load_robot
from ..systems.signals import input_signals
from . import commands
from .clock import stale_after
from .hand import Hand


class Plant:
    """A robot that holds its start until a law takes over. With a `spread`, it is one variant.

    Under a guarded gain it is let go when that engages, and otherwise at the first command. It
    reports what its sensors read, with each one's zero as far off as it may be.

    A task that leaves `period` or `start` on `auto` takes them from the gain; see `adopt`.

    Attributes:
        joints: the order of a command.
        messages: for each kind of command, the entries of `joints` that its message holds.
        start: the error at which it begins.
        time: the seconds that have been simulated.
        holding: whether it still waits for a law to take over.
        stale: whether the last command is too old, so that the drives are idle.
        efforts: what each moving joint got in the last period, in N or N m.
    """

    def __init__(
        self, task: Task, joints: Sequence[str] = (), window: bool = False, guard: bool = False
    ) -> None:
        """Load the task's robot.

        Args:
            task: its robot, delay, spread and start.
            joints: the order of a command, which may name more joints than are driven. By default
                it is the driven ones.
            window: whether to show the robot.
            guard: whether even a static gain runs under a guard.

        Raises:
            InputError: if the task names no robot, or `joints` lacks a driven one.
        """
        self.task = task
        self.system = load_robot(task)
        self.robot = self.system.robot
        traits = self.system.traits()
        small_radius = 0.05 * traits.first_radius(np.ones(len(self.system.states)))
        self._nudge = small_radius * traits.falling_direction()
        with prefix_errors(task.origin):
            self.start = self._nudge if task.start is None else traits.start_error(task.start)

        driven = [self.robot.tree.joints[index] for index in self.robot.driven]
        self.joints = list(joints) or driven
        lacking = [name for name in driven if name not in self.joints]
        if lacking:
            raise InputError(f"joints: lacks the driven joints {', '.join(lacking)}.")
        self._slots = [self.joints.index(name) for name in driven]

        inputs = input_signals(self.system)
        self.messages = commands.messages(self.joints, inputs)
        self._holds_position = np.array([signal.kind is Kind.POSITION for signal in inputs])
        self._drives = self.robot.equipment.drives
        self._hardware = traits.hardware
        self._is_told_of_guard = guard
        self._may_be_guarded = guard or self._hardware is not None
        self._has_compensator = False

        self._factors = None
        rng = generator(task.seed, "plant")
        if self._hardware is not None:
            self._factors = self.system.variants((task.spread or {}) | {"offset": 1.0}, 1, rng)
            offsets = self._hardware.offset_factors
            self._factors[:, offsets] = np.sign(self._factors[:, offsets])
        elif task.spread:
            self._factors = self.system.variants(task.spread, 1, rng)
        self.world = World(self.robot.tree, self.robot.gravity, stops=True, window=window)
        if window:
            self._aim_camera()
        self._simulator = self._new_simulator()
        self.time = 0.0
        self.reset()

    @property
    def state(self) -> list[float]:
        """Every position and then every velocity."""
        state: list[float] = self._simulator.states[0].tolist()
        return state

    @property
    def needs_gain(self) -> bool:
        """Whether the task leaves something for `adopt` to settle."""
        return self.task.start is None or self.task.period is None

    def adopt(self, gain: Gain) -> None:
        """Take the period and the start from a gain, as far as the task leaves them open."""
        if not set(gain.states) <= set(self.system.states):
            joints = ", ".join(self.robot.tree.joints)
            raise InputError(f"the gain is for other joints than {joints}.")

        self._has_compensator = gain.guard_settings is not None
        self._may_be_guarded = self._is_told_of_guard or self._has_compensator
        recorded_start = gain.task.get("start")
        if self.task.start is None and isinstance(recorded_start, Mapping):
            offsets = values.named(recorded_start, lambda offset: values.number(offset, angle=True))
            self.start = self.robot.start_error(offsets)

        if self.task.period is None and gain.period != self.system.period:
            errors = self._simulator.states - self.system.x0
            self.system = self.system.at_period(gain.period, self.task)
            self._simulator = self._new_simulator()
            self._simulator.reset(errors, self._factors)
        if self.holding:
            self.reset()

    def reset(self) -> None:
        """Return to the start, and hold it until a law takes over again."""
        self._simulator.reset(self.start[None], self._factors)
        self.holding = True
        self.stale = False
        self.efforts = [0.0] * len(self.robot.pose)
        self._command: Array = self.system.u0
        self._command_age = 0
        self._received = [math.nan] * len(self.joints)
        self._kinds_to_come = set(self.messages)
        self._hand = Hand()
        self._line = DelayLine([self.system.u0] * self.task.delay)

    def push(self, kick: Mapping[str, float]) -> None:
        """Add to joint velocities, in m/s or rad/s. With none named, nudge along the start."""
        if kick:
            velocities = np.zeros(len(self.robot.pose))
            for name, velocity in kick.items():
                velocities[self.robot.tree.index(name)] = velocity
        else:
            offsets, _ = self.robot.split(self.start if self.start.any() else self._nudge)
            velocities = offsets * 0.5 * max(self.robot.growth_rate, 1.0)
        self._simulator.push(velocities[None] @ self.system.traits().pushes())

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
        if not self._may_be_guarded:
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
        acting = self._line.exchange(idle if self.stale else self._command)
        self._simulator.step((acting - self.system.u0)[None])

        if self._hardware is None:
            for joint, effort in zip(self.robot.driven, acting.tolist(), strict=True):
                self.efforts[joint] = effort
        else:
            self.efforts = self._simulator.efforts[0].tolist()

    def joint_state(self) -> tuple[list[str], list[float], list[float], list[float]]:
        """Return names, positions, velocities and efforts. Locked joints are there for a viewer.

        A velocity that no sensor gives is NaN, as `joint_state_broadcaster` has it.
        """
        tree = self.robot.tree
        positions, velocities = self.robot.split(self._simulator.states[0])
        if self._hardware is not None:
            sensors = self.robot.equipment.sensors
            signs = np.array([sensor.sign for sensor in sensors])
            deviations = self._simulator.read(self._simulator.states - self.system.x0)[0]
            read = self.robot.pose + deviations[: len(sensors)]
            positions = signs * read + [sensor.zero for sensor in sensors]
            is_given = [sensor.has_velocity for sensor in sensors]
            velocities = np.where(is_given, signs * velocities, np.nan)
        zeros = [0.0] * len(tree.locked)
        return (
            [*tree.joints, *tree.locked],
            [*positions.tolist(), *map(float, tree.locked.values())],
            [*velocities.tolist(), *zeros],
            [*self.efforts, *zeros],
        )

    def _new_simulator(self) -> Any:
        """Return the simulator on which gains are checked, in this plant's own world."""
        validated = self.system.traits().for_validation()
        return validated.traits().bearing_own_weight().simulator(self.world)

    def _aim_camera(self) -> None:
        """Point the window's camera at the robot, from a little off its side."""
        tree = self.robot.tree
        frames = tree.frames(self.robot.pose)
        centres = [
            frame.apply(body.inertia.centre)
            for frame, body in zip(frames, tree.bodies, strict=True)
        ]
        view = tree.side_view(self.robot.pose)
        yaw = math.degrees(math.atan2(view[0], -view[1])) + 15
        self.world.aim_camera(np.mean(centres, axis=0), 4 * tree.size, yaw)
