"""What stands between a system and its law: its sensors, and the delay and lag of its commands.

It is written once, on a law's vectors. So it runs on a batch of NumPy rows, on a graph's symbols,
and on the rows of an identity matrix, which gives its linearization.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..law import NUMPY, Signal
from ..law.operations import Operations
from ..numerics.arrays import Array, decayed
from ..robot.hardware.parameters import Parameters

SEEDS = 2**16
"""A rollout's noise follows from a whole number below this."""

SEED_MULTIPLIER = 141
SEED_INCREMENT = 28411
"""A model steps a seed by these. It so visits them all, and float32 holds each product exactly."""


def noise_seeds(starts: Array) -> Array:
    """Return a seed for each start's noise. The same start has the same noise under every gain."""
    places = np.arange(starts.shape[1])
    scrambled = np.abs(np.nan_to_num(starts) @ (1e9 * np.sqrt(places + 2.0)))
    return np.asarray(np.floor(scrambled) % SEEDS)


class Timing(NamedTuple):
    """When a build's commands act.

    Attributes:
        lateness: the periods by which they come later than the loop's delay; a vector of one.
        left, left_on_average: for each command that lags, the share of a step that is still to come
            after a period, and over it.
    """

    lateness: Array
    left: Array
    left_on_average: Array


@dataclass(frozen=True, eq=False)
class Channel:
    """The numbers from which a loop makes its p readings, and passes on its m commands.

    Attributes:
        readings: what the law gets.
        C: gives the ideal readings from the errors, shaped (p, states).
        resolution, noise: one count of each reading, and its standard deviation; 0 for none.
        u0, lowest, highest: the commands that hold the pose, and their limits.
        is_exact: whether the law gets the true errors, and its commands act at once.
        offset_names: for each reading, the parameter that is the error of its zero, if any.
        joints: for each command, the index of the joint that it drives; none without a robot.
        lagging: the indices of the commands that lag. Each has a state of its own in the loop.
        slack: the most whole periods by which a build's commands may be late.
        speed_shares: takes the error to each driven joint's speed over its limit. Past that,
            ros2_control zeroes an effort that would add speed. None if there is no such limit.
        rounds: whether a model rounds readings to counts. Otherwise it adds noise of the same
            variance, which has a gradient.
    """

    readings: tuple[Signal, ...]
    C: Array
    resolution: Array
    noise: Array
    u0: Array
    lowest: Array
    highest: Array
    period: float
    is_exact: bool = False
    parameters: Parameters = field(default_factory=Parameters)
    offset_names: Sequence[str | None] = ()
    joints: Sequence[int] = ()
    lagging: list[int] = field(default_factory=list)
    slack: int = 0
    speed_shares: Array | None = None
    rounds: bool = False

    # Sensing

    @cached_property
    def _offset_matrix(self) -> Array:
        """Takes a build to the error of each reading's zero."""
        matrix = np.zeros((len(self.C), len(self.parameters)))
        for row, name in enumerate(self.offset_names):
            if name:
                matrix[row, self.parameters.index(name)] = 1
        return matrix

    @cached_property
    def offset(self) -> Array:
        """The largest error of each reading's zero."""
        return np.asarray(self._offset_matrix @ [each.high for each in self.parameters])

    @property
    def deviation(self) -> Array:
        """The standard deviation of each reading. Rounding is uniform within half a count."""
        return np.asarray(np.hypot(self.noise, self.resolution / np.sqrt(12)))

    @property
    def model_noise(self) -> Array:
        """The standard deviation of the noise that a model adds to each reading."""
        return self.noise if self.rounds else self.deviation

    def offsets(self, builds: Array | None, xp: Operations = NUMPY) -> Array:
        """Return the error of each reading's zero in these builds; None is the nominal one."""
        return xp.linear(self._offset_matrix, self.parameters.nominal if builds is None else builds)

    def read(self, errors: Array, mistakes: Array, xp: Operations = NUMPY) -> Array:
        """Return the readings before they are counted. `mistakes` are the offsets and the noise."""
        return np.asarray(xp.linear(self.C, errors) + mistakes)

    def counted(
        self, readings: Array, floor: Callable[[Array], Array] = np.floor, fade: float = 1.0
    ) -> Array:
        """Return the readings in whole counts, which damping has multiplied by `fade`."""
        has_counts = self.resolution > 0
        counts = fade * self.resolution[has_counts]
        rounded = readings.copy()
        rounded[..., has_counts] = counts * floor(readings[..., has_counts] * (1 / counts) + 0.5)
        return rounded

    # Acting

    def timing(self, builds: Array | None = None, from_zero: bool = False) -> Timing:
        """Return the timing of these builds. With `from_zero`, the lateness is the whole delay."""
        parameters = self.parameters
        builds = parameters.nominal if builds is None else builds
        column = parameters.columns("delay")
        lateness = (
            builds[..., column] - parameters.nominal[column] * (not from_zero)
        ) / self.period
        lags = builds[..., :0]
        if self.lagging:
            lags = parameters.coefficients(builds).lag[..., np.array(self.joints)[self.lagging]]
        left = decayed(self.period, lags)
        return Timing(lateness, left, (1 - left) * lags * (1 / self.period))

    def pass_on(
        self, due: Sequence[Array], lags: Array, timing: Timing, xp: Operations = NUMPY
    ) -> tuple[Array, Array]:
        """Return the commands that act in this period, and the next states of the lags.

        `due` holds the command that the loop's delay lets through now, after the `slack` before it.
        One that is a share of a period late acts for the rest of that period. Behind a lag, what
        acts is the period's mean of f' = (u - f) / lag.
        """
        arriving = due[-1]
        for age in range(self.slack):
            share = timing.lateness - age
            if self.slack > 1:
                share = xp.clip(share, np.zeros(1), np.ones(1))
            arriving = arriving + share * (due[-2 - age] - due[-1 - age])
        if not self.lagging:
            return arriving, lags

        behind = lags - arriving[..., self.lagging]
        to_commands = np.eye(len(self.u0))[:, self.lagging]
        acting = arriving + xp.linear(to_commands, timing.left_on_average * behind)
        return acting, arriving[..., self.lagging] + timing.left * behind

    def within_speed_limits(self, errors: Array, commands: Array, xp: Operations = NUMPY) -> Array:
        """Return what ros2_control leaves of these deviations of the commands."""
        if self.speed_shares is None:
            return commands
        shares = xp.linear(self.speed_shares, errors)
        efforts = commands + xp.constant(self.u0, like=commands)
        is_too_fast = xp.less(np.ones(len(self.u0)), shares * shares)
        speeds_up = xp.less(np.zeros(len(self.u0)), efforts * shares)
        return np.asarray(commands - is_too_fast * speeds_up * efforts)

    def lag_matrix(self) -> Array:
        """Return the nominal map from (the lags' states, the commands) to (what acts, the next)."""
        count = len(self.lagging)
        lags, commands = np.hsplit(np.eye(count + len(self.u0)), [count])
        return np.hstack(self.pass_on([commands] * (1 + self.slack), lags, self.timing())).T


class InFlight:
    """The commands of a batch that are on their way to its drives, as deviations from u0.

    Attributes:
        kept: the last commands, oldest first: as many as the delay and the channel's slack.
        lags: the states of the commands that lag.
    """

    def __init__(self, channel: Channel, delay: int, timing: Timing, first: Array) -> None:
        """Begin as if the commands `first`, one row for each rollout, had always been sent."""
        self._channel = channel
        self._timing = timing
        self.kept = [first] * (delay + channel.slack)
        self.lags = first[:, channel.lagging]

    def exchange(self, commands: Array, errors: Array) -> Array:
        """Send this period's commands, and return those that act on the robots at these errors."""
        channel = self._channel
        line = [*self.kept, commands]
        self.kept = line[1:]
        acting, self.lags = channel.pass_on(line[: channel.slack + 1], self.lags, self._timing)
        return channel.within_speed_limits(errors, acting)

    def damp(self, factor: float) -> None:
        """Multiply all that is in flight."""
        self.kept = [factor * command for command in self.kept]
        self.lags = factor * self.lags

    def keep(self, is_kept: Array) -> None:
        """Drop the rollouts that are not marked."""
        self.kept = [command[is_kept] for command in self.kept]
        self.lags = self.lags[is_kept]
        if self._timing.left.ndim == 2:
            self._timing = Timing(*(part[is_kept] for part in self._timing))
