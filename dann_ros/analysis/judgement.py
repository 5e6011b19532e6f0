"""The result of checking a gain, from which the text, the JSON and the report are all made."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..gain import Gain
from ..numerics.arrays import Array
from .basin import Basin, Recovers
from .sweeps import Bench

LABELS = {"gain": "this gain", "lqr": "LQR"}


@dataclass(frozen=True, eq=False)
class Contender:
    """One gain, and what was measured of it."""

    K: Array
    basin: Basin
    figures: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Judgement:
    """The contenders "gain" and, where it exists, "lqr", with the conditions that both were judged under."""

    name: str
    gain: Gain
    bench: Bench
    radius: float
    contenders: dict[str, Contender]
    recovers: dict[str, Recovers]
    warnings: list[str]

    @property
    def verdict(self) -> str:
        """One sentence on whether the gain holds, and why."""
        own = self.contenders["gain"].figures
        place = (
            "in PyBullet"
            if hasattr(self.bench.loop.system, "robot")
            else "on the system's own step"
        )
        count = f"{own['recovered']} of {own['starts']} fresh starts at a radius of {self.radius:g} recover {place}"
        if own["holds"]:
            return f"The gain holds: {count}."
        if not own["stable"]:
            return "The gain does not hold: the closed loop is unstable."
        return f"The gain does not hold: {count}{'' if own['recovers_from_start'] else ', and the start does not'}."

    def to_dict(self) -> dict[str, Any]:
        """Return every figure as plain values."""
        loop, rule = self.bench.loop, self.bench.rule
        return {
            "holds": self.contenders["gain"].figures["holds"],
            "verdict": self.verdict,
            "warnings": self.warnings,
            "conditions": {
                "period": loop.system.period,
                "physics_step": loop.system.period / loop.system.substeps,
                "delay": loop.delay,
                "radius": self.radius,
                "tolerance": rule.tolerance,
                "deadline": rule.deadline,
                "start": dict(zip(loop.system.states, self.bench.start.tolist(), strict=True)),
            },
            **{name: contender.figures for name, contender in self.contenders.items()},
        }
