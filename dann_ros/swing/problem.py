"""What is known of a robot that is to be swung up. All states are errors from its pose."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..law import Kind, Ports
from ..law.swing_feedback import Reflexes, SwingFeedback
from ..loop.batch import Batch
from ..numerics.arrays import Array
from ..numerics.rounding import round_down, significant
from ..numerics.sampling import directions
from ..robot.holding import scales
from ..robot.holding.hanging import clear_range, hanging_offsets
from ..robot.holding.held import HeldRobot
from ..systems.base import input_signals, state_signals
from ..systems.channel import InFlight
from ..systems.plants.fixed_base import FixedBase

SPREAD = {"mass": 0.1, "friction": 0.2, "deadband": 0.2, "offset": 1.0}
"""The half-width of each error that a swing is to tolerate, unless the task's `spread` is wider."""

STILL = 0.12
"""A swing may begin within this share of the natural size of each state."""

STRAYED = 1.2
"""A swing is given up once a joint that is not free is this many natural sizes off its path."""

BRAKING_SHARE = 0.6
"""The share of a drive's effort that is relied on to brake. The other joints may take the rest."""

STRONG_COMMAND = 8.0
"""A drive without a limit brakes with this many times its natural size."""

RANDOM_SPEED = 2.0
"""Random states move at up to this many natural speeds, as a pendulum does after a fall."""


@dataclass(frozen=True, eq=False)
class Problem:
    """A robot, with what follows from it for a swing-up.

    Attributes:
        system: at the physics step on which gains are validated.
        delay: in periods.
        spread: the task's.
    """

    system: FixedBase
    delay: int
    spread: Mapping[str, float]

    @property
    def robot(self) -> HeldRobot:
        """The robot at its pose."""
        return self.system.robot

    @property
    def joints(self) -> int:
        """How many joints it has."""
        return len(self.robot.pose)

    @cached_property
    def natural(self) -> scales.NaturalScales:
        """Its natural rate, and the sizes of its states and of its commands."""
        natural = scales.natural_scales(self.robot)
        return replace(natural, effort=self.system.compensation().command_sizes)

    @property
    def half_swing(self) -> float:
        """The seconds of half a period of its slowest pendulum."""
        return math.pi / self.natural.rate

    @cached_property
    def rest(self) -> Array:
        """The state in which it hangs."""
        return self.robot.at_rest(hanging_offsets(self.robot))

    @cached_property
    def rest_commands(self) -> Array:
        """The commands that leave it so."""
        robot = self.robot
        position = robot.pose + self.rest[: self.joints]
        efforts = robot.statics.holding_efforts(position)
        is_loaded = np.abs(efforts) > 1e-4 * np.abs(robot.statics.stiffness(position)).max()
        commands = [
            drive.holding_command(position[joint], is_loaded[joint] * efforts[joint])
            for joint, drive in robot.equipment.pairs
        ]
        return np.asarray(np.array(commands) - self.system.u0)

    @cached_property
    def endless(self) -> Array:
        """For each state, whether it is the angle of a free joint without stops.

        Such an angle may gain many turns and matters to nothing, so a swing ignores it.
        """
        return np.array([signal.free and signal.wraps for signal in self.feedback.states])

    @cached_property
    def weights(self) -> Array:
        """The weight on the square of each state's error: 1 at its natural size."""
        return np.asarray(~self.endless / self.natural.state**2)

    @property
    def rest_weights(self) -> Array:
        """See `SwingSettings`."""
        return significant(self.weights / STILL**2, 4)

    @property
    def stray_weights(self) -> Array:
        """See `SwingSettings`."""
        is_held = self.robot.at_rest(1.0 * ~self.robot.free_joints)
        return significant(is_held * self.weights / STRAYED**2, 4)

    @cached_property
    def feedback(self) -> SwingFeedback:
        """The feedback of its swing-up."""
        system = self.system
        channel = system.channel
        ports = Ports(
            readings=channel.readings,
            commands=input_signals(system),
            period=system.period,
            wraps=np.array([signal.wraps for signal in channel.readings]),
            u0=np.zeros(len(system.u0)),
            lowest=channel.lowest - system.u0,
            highest=channel.highest - system.u0,
        )
        return SwingFeedback(state_signals(system), ports, self._reflexes())

    @property
    def widths(self) -> dict[str, float]:
        """The half-width of each error that its swing is to tolerate."""
        stated = {kind: max(width, SPREAD.get(kind, 0)) for kind, width in self.spread.items()}
        return SPREAD | stated

    def variants(self, count: int, rng: np.random.Generator, widened: float = 1.0) -> Array:
        """Return the builds of robots that differ by the spread, times `widened`.

        Every second one has its masses at the ends of their range. Three in four are a period late.
        """
        spread = {
            kind: width * widened if kind in SPREAD else width
            for kind, width in self.widths.items()
        }
        spread["mass"] = min(spread["mass"], max(0.9, self.widths["mass"]))
        parameters = self.system.parameters
        errors = parameters.random_errors(spread, count, rng)
        errors["mass"][::2] = 1 + spread["mass"] * np.sign(errors["mass"][::2] - 1)
        errors["late"][:] = np.arange(count)[:, None] % 8 >= 2
        return parameters.scaled(**errors)

    def in_flight(self, batch: Batch) -> InFlight:
        """Return the commands on their way to robots that have been left to hang."""
        channel = self.system.channel
        first = np.tile(self.rest_commands, (len(batch), 1))
        return InFlight(channel, self.delay, channel.timing(batch.builds), first)

    def hanging(self, count: int, rng: np.random.Generator) -> Batch:
        """Return varied robots that hang at rest."""
        return Batch(np.tile(self.rest, (count, 1)), self.variants(count, rng))

    def nearly_hanging(self, count: int, rng: np.random.Generator) -> Batch:
        """Return training starts at the edge of where a swing may begin, in more varied robots."""
        errors = STILL * self.natural.state * directions(count, len(self.rest), rng)
        errors[: count // 4] = 0
        return Batch(self.rest + errors, self.variants(count, rng, widened=1.3))

    def anywhere(self, count: int, rng: np.random.Generator) -> Batch:
        """Return random states, of which the first third is at rest, in varied robots."""
        lowest, highest = (self.robot.split(stops)[0] for stops in self.robot.stops)
        sizes, speeds = self.robot.split(self.natural.state)
        reach = np.where(self.feedback.wraps[: self.joints], math.pi, 2 * sizes)
        lowest, highest = np.where(
            np.isfinite([lowest, highest]), [lowest, highest], [-reach, reach]
        )
        rated = self.system.speed_limits[self.joints :]
        speeds = np.minimum(np.where(self.robot.free_joints, 1, RANDOM_SPEED) * speeds, rated)

        positions = 0.95 * rng.uniform(lowest, highest, (count, self.joints))
        positions[:, self.feedback.wraps[: self.joints]] /= 0.95
        velocities = rng.uniform(-speeds, speeds, (count, self.joints))
        velocities[: count // 3] = 0
        return Batch(np.hstack([positions, velocities]), self.variants(count, rng))

    def _reflexes(self) -> Reflexes:
        """Return the filter and the brake that suit it."""
        period = self.system.period
        robot = self.robot
        filter_time = round_down(max(period / 2, 0.04 / self.natural.rate))
        lags = [drive.lag or 0.0 for drive in robot.equipment.drives]

        # The heaviest that each joint is to brake, and the most that its weight works against that.
        lowest, highest = np.clip(clear_range(robot), -math.pi, math.pi)
        poses = robot.pose + np.random.default_rng(0).uniform(lowest, highest, (64, self.joints))
        inertias = np.diag(robot.statics.batch_mass_matrix(poses).max(axis=0))
        weights = np.abs(robot.statics.batch_holding_efforts(poses)).max(axis=0)

        decelerations = []
        commands = []
        for (joint, drive), size in zip(robot.equipment.pairs, self.natural.effort, strict=True):
            command = STRONG_COMMAND * size
            if drive.kind is not Kind.POSITION:
                command = min(command, -drive.lowest, drive.highest)
            effort = drive.effort_limit
            if not drive.prescribes_motion:
                command = min(
                    command + weights[joint] / drive.strength, drive.highest - drive.lowest
                )
                effort = min(effort, drive.strength * command)
            by_effort = max(effort - weights[joint], effort / 5) / (inertias[joint] + drive.inertia)
            by_drive = {
                Kind.ACCELERATION: command,
                Kind.VELOCITY: min(drive.acceleration_limit, command / max(*lags, period)),
            }
            decelerations.append(BRAKING_SHARE * min(by_effort, by_drive.get(drive.kind, math.inf)))
            commands.append(command)

        return Reflexes(
            past=self.delay + 1,
            filter_time=filter_time,
            reaction_time=round_down((self.delay + 2) * period + filter_time + max(lags), 3),
            decelerations=significant(np.array(decelerations), 3),
            brake_commands=significant(np.array(commands), 3),
        )
