"""The command that is sent while the law does not run. Each kind of drive has its own."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..law import Kind
from ..law.regulator import Regulator
from ..law.source import SourceOperations
from ..numerics.arrays import Array
from .matrices import are_of_kind
from .memory import ONE, Memory, Parts, labels

SINKING_SPEED = 1.0
"""In rad/s or m/s. A drive that bears weight pushes no joint past this, and so pumps no whirl."""

LEAST_BRAKING = 1.0
"""In rad/s² or m/s². Without readings, a joint is braked at least so hard until it has stopped."""

LOAD_TIME = 0.3
"""The time constant with which an arm's load is learned from its commands, in s."""


@dataclass(frozen=True, eq=False)
class SafeCommand:
    """The user's safe command, or else one that holds the robot as well as the drive can:

        position: where its joint was when control stopped.
        acceleration: -brakes × speed. Without readings, the speed is reckoned from the commands.
        effort, voltage: the load that it bears, and damping in proportion. That is 0 for most.

    It keeps these parts of the memory:

        held: each drive's joint's position when control stopped. `is_held` is 1 once it is known.
        unseen: the speed that each acceleration drive was sent, and its readings have yet to show.
        load: what the law was lately commanding beyond `u0`, if it `learns_load`.
        brakes: 1 while the other drives are to brake too, as wheels in the air must.

    Attributes:
        brakes: the command that stops each joint, for each unit of its speed.
        lag: the seconds from a command until the joint's speed shows it.
        learns_load: whether the robot is an arm, which stands still wherever its weight is borne.
    """

    regulator: Regulator
    brakes: Array
    lag: float
    learns_load: bool = False

    @property
    def parts(self) -> Parts:
        """What it adds to the memory."""
        drives = labels(self.regulator.law.ports.commands)
        return {**dict.fromkeys(("held", "is_held", "unseen", "load"), drives), "brakes": ONE}

    @property
    def wishes(self) -> Parts:
        """The user's safe command as the drives are to get it, and 1 if there is one."""
        return {"safe": labels(self.regulator.law.ports.commands), "has_safe": ONE}

    @property
    def are_servos(self) -> Array:
        """For each drive, 1 if it takes a position."""
        return self._take(Kind.POSITION)

    @property
    def accelerates(self) -> Array:
        """For each drive, 1 if it takes an acceleration."""
        return self._take(Kind.ACCELERATION)

    def hold(self, memory: Memory, positions: Array, where: Array, xp: SourceOperations) -> None:
        """Hold each drive's joint at its position from now on, where the condition holds."""
        memory.held = xp.where(where, positions, memory.held)
        memory.is_held = xp.where(where, 1.0, memory.is_held)

    def command(self, old: Memory, new: Memory, wish: Memory, xp: SourceOperations) -> Array:
        """Return the safe command, in the joints' directions."""
        regulator = self.regulator
        load = self._take(Kind.EFFORT, Kind.VOLTAGE) * (regulator.u0 + self.learns_load * new.load)
        speeds = (1 - new.is_lost) * new.speeds
        bearing = load - xp.absolute(load) * xp.saturate(speeds * (1 / SINKING_SPEED), 1.0)
        idle = xp.where(wish.has_safe, regulator.command_signs * wish.safe, bearing)

        # Blind braking must come to an end, since its last command will stand for ever.
        reckoned = new.speeds + old.unseen
        reckoned = self.accelerates * reckoned * xp.exceeds(reckoned, 1e-9)
        gentlest = xp.saturate(reckoned * (1 / regulator.law.ports.period), LEAST_BRAKING)
        blind = xp.where(
            xp.exceeds(self.brakes * reckoned, LEAST_BRAKING), self.brakes * reckoned, gentlest
        )
        braking = -xp.where(new.is_lost, blind, self.brakes * speeds)
        is_braked = xp.where(self.accelerates, 1.0, new.brakes)
        return xp.where(self.are_servos, new.held, xp.where(is_braked, braking, idle))

    def remember(self, old: Memory, new: Memory, command: Array, xp: SourceOperations) -> None:
        """Take note of the command that is sent."""
        period = self.regulator.law.ports.period
        kept = xp.where(new.is_lost, 1.0, math.exp(-period / self.lag))
        new.unseen = self.accelerates * (kept * old.unseen + period * command)

        excess = command - self.regulator.u0 - new.load
        learned = new.load + new.is_running * min(period / LOAD_TIME, 1.0) * excess
        new.load = self.learns_load * learned

    def _take(self, *kinds: Kind) -> Array:
        """Return 1 for each drive that takes one of these kinds of command."""
        return np.asarray(are_of_kind(self.regulator.law.ports.commands, *kinds))
