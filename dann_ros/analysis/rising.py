"""How a gain's whole swing-up does in PyBullet: from raw readings, as the controller runs it."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..gain import Gain
from ..loop.batch import Batch
from ..loop.criterion import outside
from ..numerics.arrays import Array
from ..supervisor.fixed_base.swing import UP_FOR_GOOD
from ..supervisor.running import BALANCING
from ..swing.problem import Problem

ROBOTS = 200

LEAST_UP = 0.9
"""A swing-up holds if this share of the robots get up from hanging, at any try."""

HOLD = 10.0
"""A robot is up for good once it has balanced for this many times 1 / ω, and `UP_FOR_GOOD`."""


@dataclass(frozen=True, eq=False)
class Rises:
    """What became of each start.

    Attributes:
        seconds: from its first reading until the hand-over that lasted; infinite if none did.
        tries: the swings that it began.
        stops: for each joint, 1 or -1 if it reached its upper or its lower stop, and otherwise 0.
        errors, commands: of the first start, one row for each period. Angles are not wrapped, but
            end within half a turn of 0.
    """

    period: float
    seconds: Array
    tries: Array
    stops: Array
    errors: Array
    commands: Array

    @property
    def is_up(self) -> Array:
        """Whether each got up for good, and reached no stop."""
        return np.asarray(np.isfinite(self.seconds))

    @property
    def at_first_try(self) -> Array:
        """Whether each did so with no more than one swing."""
        return np.asarray(self.is_up & (self.tries <= 1))

    def until_up(self) -> int:
        """Return how many of the first start's periods show it rise, and then stand a moment."""
        return min(len(self.errors), round(1.3 * min(self.seconds[0], 1e6) / self.period) + 2)

    def summary(self) -> dict[str, Any]:
        """Return the counts, and the median and the longest time of those that got up."""
        seconds = self.seconds[self.is_up]
        return {
            "robots": len(self.seconds),
            "up": int(self.is_up.sum()),
            "first_try": int(self.at_first_try.sum()),
            "reached_a_stop": int(self.stops.any(axis=1).sum()),
            "median_seconds": round(float(np.median(seconds)), 3) if len(seconds) else None,
            "longest_seconds": round(float(seconds.max()), 3) if len(seconds) else None,
        }


@dataclass(frozen=True, eq=False)
class SwingTrials:
    """What `dann check` finds of a swing-up.

    Attributes:
        unavoidable: which of the random states reach their stop under full braking too.
        mass_error: the largest, as a share of a link's mass.
        shown: one run of the nominal robot from hanging.
    """

    from_hanging: Rises
    from_anywhere: Rises
    unavoidable: Array
    mass_error: float
    shown: Rises

    @property
    def holds(self) -> bool:
        """Whether nearly all get up from hanging."""
        return bool(self.from_hanging.is_up.mean() >= LEAST_UP)

    def to_dict(self) -> dict[str, Any]:
        """Return the figures as plain values."""
        unavoidable = {"unavoidable_stops": int(self.unavoidable.sum())}
        return {
            "holds": self.holds,
            "from_hanging": self.from_hanging.summary(),
            "from_anywhere": self.from_anywhere.summary() | unavoidable,
        }


def try_swing(
    gain: Gain, problem: Problem, rng: np.random.Generator, say: Callable[[str], object]
) -> SwingTrials:
    """Return the trials of `ROBOTS` varied robots from hanging, and as many from random states."""
    say(f"swing-up: {ROBOTS} robots from hanging")
    hanging = from_hanging(gain, problem, rng)
    say(f"swing-up: {ROBOTS} robots from random states")
    batch = problem.anywhere(ROBOTS, rng)
    from_anywhere = rise(gain, problem, batch)
    unavoidable = unavoidable_stops(problem, batch, from_anywhere)
    shown = rise(gain, problem, Batch(problem.rest[None]))
    return SwingTrials(hanging, from_anywhere, unavoidable, problem.widths["mass"], shown)


def from_hanging(gain: Gain, problem: Problem, rng: np.random.Generator) -> Rises:
    """Return the trials by which a swing-up holds or not."""
    return rise(gain, problem, problem.hanging(ROBOTS, rng))


def rise(gain: Gain, problem: Problem, batch: Batch, most_tries: int | None = None) -> Rises:
    """Run a new law on each start, until it is up for good, reaches a stop, or gives up.

    With `most_tries`, a run also ends when a further swing would begin.
    """
    system = problem.system.in_form(carries_extra_weight=False)
    first = gain.start()
    laws = [copy.copy(first) for _ in range(len(batch))]
    settings, wiring = gain.swing_settings, gain.guard_settings
    assert settings is not None and wiring is not None
    hold = max(HOLD / problem.natural.rate, UP_FOR_GOOD + system.period)
    most_tries = most_tries or settings.tries
    longest = (most_tries + 1) * (settings.settle_limit + settings.swing_limit + hold)

    simulator: Any = system.simulator()
    errors, readings = simulator.reset(batch.starts, batch.builds)
    in_flight = problem.in_flight(batch)
    seconds = np.full(len(batch), math.inf)
    tries = np.zeros(len(batch), dtype=int)
    stops = np.zeros((len(batch), problem.joints))
    commands = np.zeros((len(batch), len(gain.inputs)))
    up_since = np.zeros(len(batch))
    rows = np.arange(len(batch))
    record = []

    for period in range(math.ceil(longest / system.period)):
        now = period * system.period
        raw = wiring.reading_signs * (first.robot.regulator.x0 + readings) + wiring.reading_zeros
        has_ended = np.asarray(outside(errors, system.lower, system.upper).any(axis=1))
        stops[rows[has_ended]] = _stops_reached(problem, errors[has_ended])
        for place, row in enumerate(rows.tolist()):
            law = laws[row]
            commands[row] = law.evaluate(raw[place].tolist(), system.period)
            if law.mode != BALANCING:
                up_since[row] = now + system.period
                tries[row] = max(tries[row], law.tries)
                has_ended[place] |= law.has_given_up or law.tries > most_tries
            elif now - up_since[row] >= hold and not has_ended[place]:
                seconds[row] = up_since[row]
                has_ended[place] = True

        in_joints = wiring.command_signs * commands
        if rows[0] == 0:
            record.append((simulator.states[0] - system.x0, in_joints[0]))
        if has_ended.all():
            break
        if has_ended.any():
            simulator.keep(~has_ended)
            in_flight.keep(~has_ended)
            rows, errors = rows[~has_ended], errors[~has_ended]
        errors, readings = simulator.step(in_flight.exchange(in_joints[rows] - system.u0, errors))

    path, sent = map(np.array, zip(*record, strict=True))
    turns = path[-1] - system.error(system.x0 + path[-1])
    return Rises(system.period, seconds, tries, stops, path - turns, sent)


def unavoidable_stops(problem: Problem, batch: Batch, rises: Rises) -> Array:
    """Return which starts reach the stop that they did even under full braking from the start."""
    sides = rises.stops[:, problem.robot.driven]
    rows = np.flatnonzero(sides.any(axis=1))
    is_unavoidable = np.zeros(len(batch), dtype=bool)
    if not len(rows):
        return is_unavoidable

    ports = problem.feedback.ports
    reflexes = problem.feedback.reflexes
    lowest, highest = np.where(
        np.isfinite([ports.lowest, ports.highest]),
        [ports.lowest, ports.highest],
        [-reflexes.brake_commands, reflexes.brake_commands],
    )
    braking = (sides[rows] > 0) * lowest + (sides[rows] < 0) * highest
    simulator = problem.system.in_form(carries_extra_weight=False).simulator()
    errors, _ = simulator.reset(batch[rows].starts, batch[rows].builds)
    in_flight = problem.in_flight(batch[rows])
    first_stops = np.zeros((len(rows), problem.joints))
    for _ in range(math.ceil(problem.half_swing / problem.system.period)):
        errors, _ = simulator.step(in_flight.exchange(braking, errors))
        is_open = ~first_stops.any(axis=1, keepdims=True)
        first_stops += is_open * _stops_reached(problem, errors)
    is_unavoidable[rows] = (first_stops * rises.stops[rows] > 0).any(axis=1)
    return is_unavoidable


def _stops_reached(problem: Problem, errors: Array) -> Array:
    """Return for each joint 1 past its upper stop, -1 past its lower one, and otherwise 0."""
    lowest, highest = problem.robot.stops
    return np.asarray((1.0 * (errors > highest) - (errors < lowest))[:, : problem.joints])
