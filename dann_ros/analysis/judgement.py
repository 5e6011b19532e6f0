"""The result of checking a gain, from which the text, the JSON and the report are all made."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..gain import Gain
from ..loop.loop import Loop
from ..numerics.arrays import Array
from .basin import Basin, Recovers
from .rest import LongRuns
from .rising import SwingTrials
from .robustness.margins import Margins
from .robustness.sag import Sag
from .robustness.sweeps import Sweep, TestConditions
from .tracking import Tracking
from .verify import Verdict

LABELS = {"gain": "this gain", "lqr": "LQR", "lqg": "LQG"}
"""How each contender is named to people."""


@dataclass(frozen=True, eq=False)
class Contender:
    """One gain, and what was measured of it.

    Attributes:
        loop: the loop with its own law, on which it was judged.
        K: in the order of the loop's signals.
        fresh: how it did from the fresh starts.
        from_start: how it did from the conditions' start. That run is recorded.
        small_signal_cost: tr P of the linearization.
        basin: as confirmed in the simulator.
        recovers: tells which of any starts recover, on the model where there is one.
        settling_time: from the start to 2% of its error, in s; None if it does not recover.
        poles: of the discrete closed loop, slowest first.
        margins: None if the loop is unstable.
        sweeps: the largest disturbances that it survives, by name.
        sag: its offset under a mass error; None for a system that has no masses.
        cost: for a robot with drives and sensors, the cost of the fresh starts in the simulator.
        at_rest: for such a robot, long runs from the start, with each sensor's zero off either way.
        tracking: for a robot on two wheels, how it follows speeds.
    """

    loop: Loop
    K: Array
    fresh: Verdict
    from_start: Verdict
    small_signal_cost: float
    basin: Basin
    recovers: Recovers
    settling_time: float | None
    poles: list[complex]
    margins: Margins | None
    sweeps: dict[str, Sweep]
    sag: Sag | None
    cost: float | None = None
    at_rest: LongRuns | None = None
    tracking: Tracking | None = None

    @property
    def holds(self) -> bool:
        """Whether it holds from the fresh starts, from the conditions' start, and on any drive."""
        drives = self.tracking is None or self.tracking.stays_up
        return self.fresh.holds and self.from_start.holds and drives

    @property
    def peak_effort(self) -> Array:
        """The largest |u| of each input, in the run from the start."""
        return self.from_start.runs.peak_effort[0, :]

    def resting_figures(self) -> dict[str, Array] | None:
        """Return the worst steady offset, hunting and chatter; None if it falls or has no runs."""
        runs = self.at_rest
        if runs is None or not runs.stays_up.all():
            return None
        return {
            "steady_offset": np.abs(runs.offset).max(axis=0),
            "hunting": runs.hunting.max(axis=0),
            "chatter": runs.chatter.max(axis=0),
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the figures as plain values, named by the loop's signals."""
        loop = self.loop
        worst_direction = None
        if 0 < self.basin.radius < math.inf:
            direction = self.basin.direction.tolist()
            worst_direction = dict(zip(loop.system.states, direction, strict=True))

        figures = {
            "holds": self.holds,
            "stable": self.fresh.is_stable,
            "recovered": self.fresh.recovered,
            "starts": self.fresh.starts,
            "recovers_from_start": self.from_start.recovered == 1,
            "K": self.K.tolist(),
            "small_signal_cost": self.small_signal_cost,
            "basin": self.basin.radius,
            "basin_is_estimate": True,
            "worst_direction": worst_direction,
            "settling_time": self.settling_time,
            "peak_effort": dict(zip(loop.system.inputs, self.peak_effort.tolist(), strict=True)),
            "poles": [[pole.real, pole.imag] for pole in self.poles],
            "gain_margin": list(self.margins.gain) if self.margins else None,
            "phase_margin": self.margins.phase if self.margins else None,
            "survives": {name: asdict(sweep) for name, sweep in self.sweeps.items()},
        }
        if self.sag is not None:
            figures["mass_offset"] = asdict(self.sag)
        if self.at_rest is not None:
            figures["cost"] = self.cost
            resting = self.resting_figures() or {}
            for name in ("steady_offset", "hunting", "chatter"):
                signals = loop.system.inputs if name == "chatter" else loop.system.states
                sizes = resting[name].tolist() if resting else []
                figures[name] = dict(zip(signals, sizes, strict=False)) or None
        if self.tracking is not None:
            errors = dict(zip(("speed", "turn_rate"), self.tracking.errors.tolist(), strict=True))
            figures["tracking_error"] = errors if self.tracking.stays_up else None
            figures["stopping_distance"] = self.tracking.stopping_distance
        return figures


@dataclass(frozen=True, eq=False)
class Judgement:
    """A gain beside its baseline, under the same conditions.

    Attributes:
        name: the gain's file, or "the gain".
        gain: the gain as it was given.
        conditions: what both were judged under.
        radius: of the fresh starts.
        contenders: "gain" and, where it exists, the baseline: "lqr", or with sensors "lqg".
        warnings: those of the gain's anneal, and any that are new.
        swing: the trials of its swing-up, if it has one.
        each: where several gains are compared, the judgement of each one alone, by its name among
            the contenders. The attributes above that are of one gain are then the first one's.
    """

    name: str
    gain: Gain
    conditions: TestConditions
    radius: float
    contenders: dict[str, Contender]
    warnings: list[str]
    swing: SwingTrials | None = None
    each: dict[str, Judgement] = field(default_factory=dict)

    @property
    def labels(self) -> dict[str, str]:
        """How each contender is named to people."""
        return {
            name: self.each[name].name if name in self.each else LABELS[name]
            for name in self.contenders
        }

    @property
    def holds(self) -> bool:
        """Whether the gain holds, or every one of several."""
        if self.each:
            return all(alone.holds for alone in self.each.values())
        return self.contenders["gain"].holds and (self.swing is None or self.swing.holds)

    @property
    def verdict(self) -> str:
        """One sentence on whether the gain holds, and why; or on which of several do."""
        if self.each:
            failing = [alone.name for alone in self.each.values() if not alone.holds]
            if not failing:
                return "Every gain holds."
            holding = len(self.each) - len(failing)
            return f"{holding} of {len(self.each)} gains hold; not so {', '.join(failing)}."
        own = self.contenders["gain"]
        if not own.fresh.is_stable:
            return "The gain does not hold: the closed loop is unstable."

        simulator = self.conditions.loop.properties.simulator_name
        place = f"in {simulator}" if simulator else "on the system's own step"
        count = (
            f"{own.fresh.recovered} of {own.fresh.starts} fresh starts at a radius of "
            f"{self.radius:g} (SI) recover {place}"
        )
        if own.holds and self.swing is not None:
            is_up = self.swing.from_hanging.is_up
            count += f", and {is_up.sum()} of {len(is_up)} varied robots swing up"
        if self.holds:
            return f"The gain holds: {count}."
        if own.tracking is not None and not own.tracking.stays_up:
            return f"The gain does not hold: {count}, and it falls at speeds that it accepts."
        if own.from_start.holds:
            return f"The gain does not hold: {count}."
        return f"The gain does not hold: {count}, and the start does not."

    def to_dict(self) -> dict[str, Any]:
        """Return every figure as plain values: what `dann check --json` prints."""
        loop = self.conditions.loop
        system = loop.system
        figures = {
            "holds": self.holds,
            "verdict": self.verdict,
            "warnings": self.warnings,
            "conditions": {
                "period": system.period,
                "physics_step": system.period / system.physics_steps,
                "delay": loop.delay,
                "radius": self.radius,
                "tolerance": self.conditions.criterion.tolerance,
                "deadline": self.conditions.criterion.deadline,
                "start": dict(zip(system.states, self.conditions.start.tolist(), strict=True)),
            },
        }
        if self.conditions.criterion.is_band:
            figures["conditions"]["band"] = self.conditions.criterion.tolerance  # type: ignore[index]
        for name, contender in self.contenders.items():
            if name not in self.each:
                figures[name] = contender.to_dict()
        if self.each:
            figures["gains"] = [alone._as_one_of_several() for alone in self.each.values()]
        elif self.swing is not None:
            figures["swing_up"] = self.swing.to_dict()
        return figures

    def _as_one_of_several(self) -> dict[str, Any]:
        """Return this gain's entry in the list `gains`."""
        figures = self.to_dict()
        entry = {"name": self.name, "fingerprint": self.gain.fingerprint, **figures.pop("gain")}
        conditions = figures.pop("conditions")
        entry |= {"period": conditions["period"], "delay": conditions["delay"]}
        return entry | figures
