"""What a gain holds, and what follows from that."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import prefix_errors
from ..law import Kind, Law, Ports, Signal
from ..law.choice import COMPENSATOR, GUARD, SWING, WHEELS, LawChoice
from ..law.records.design import Design
from ..law.records.guard_settings import GuardSettings
from ..law.records.model import LinearModel
from ..law.records.swing_settings import SwingSettings
from ..law.records.wheel_settings import WheelSettings
from ..law.regulator import Regulator
from ..law.signals import BALANCER_STATES
from ..numerics.arrays import Array
from .result import Result


@dataclass(frozen=True, eq=False, kw_only=True)
class Content:
    """The fields of a `Gain`, which explains them, reads them and runs them."""

    states: Sequence[str]
    inputs: Sequence[str]
    K: Array
    x0: Array = None  # type: ignore[assignment]
    u0: Array = None  # type: ignore[assignment]
    period: float
    effort_limit: Array = None  # type: ignore[assignment]
    wrap: Sequence[str] = ()
    envelope: dict[str, float] = field(default_factory=dict)
    free: Sequence[str] = ()
    law: dict[str, Any] = field(default_factory=dict, repr=False)
    task: dict[str, Any] = field(default_factory=dict, repr=False)
    result: Result = field(default_factory=Result, repr=False)

    def regulator(self) -> Regulator:
        """Return the law with K, the operating point, the limits and the envelope."""
        envelope = {self.measured.index(name): bound for name, bound in self.envelope.items()}
        x0 = self.x0 if self.design is None else self.design.C[:, : len(self.x0)] @ self.x0
        wiring = self.guard_settings or self.wheel_settings
        signs = np.ones(len(self.inputs)) if wiring is None else wiring.command_signs
        return Regulator(
            self._law,
            self.K,
            x0,
            envelope,
            self.model,
            self.state_signals,
            self.u0,
            *self._limits(),
            signs,
        )

    @cached_property
    def design(self) -> Design | None:
        """The numbers of its compensator, if that is its law."""
        if COMPENSATOR not in self.law:
            return None
        with prefix_errors("law"), prefix_errors(COMPENSATOR):
            return Design.read(self.law[COMPENSATOR], len(self.inputs))

    @property
    def choice(self) -> LawChoice:
        """Its balancing law."""
        if self.design is not None:
            return LawChoice.of_design(self.design)
        return LawChoice.of_settings(self.law)

    @cached_property
    def guard_settings(self) -> GuardSettings | None:
        """The numbers of its own guard, if it has one."""
        if GUARD not in self.law:
            return None
        with prefix_errors("law"), prefix_errors(GUARD):
            sizes = (len(self.states), len(self.measured), len(self.inputs))
            return GuardSettings.read(self.law[GUARD], *sizes)

    @cached_property
    def wheel_settings(self) -> WheelSettings | None:
        """The numbers of its pilot, if it is for a robot on two wheels."""
        if WHEELS not in self.law:
            return None
        with prefix_errors("law"), prefix_errors(WHEELS):
            return WheelSettings.read(self.law[WHEELS])

    @cached_property
    def swing_settings(self) -> SwingSettings | None:
        """The numbers of its swing-up, if it has one."""
        if SWING not in self.law:
            return None
        with prefix_errors("law"), prefix_errors(SWING):
            return SwingSettings.read(self.law[SWING], len(self.states), len(self.inputs))

    @property
    def model(self) -> LinearModel | None:
        """Its robot's linear model: the observer's, or the one that its anneal recorded."""
        design = self.design
        if design is not None:
            return LinearModel(design.estimates, design.A, design.B, design.delay)
        return self.result.model(list(self.states), len(self.inputs))

    @property
    def readings(self) -> list[str]:
        """The names of the raw readings that `start().step` takes."""
        return self.measured if self.wheel_settings is None else self.wheel_settings.readings

    @property
    def measured(self) -> list[str]:
        """The names of what its balancing law gets: the states, unless it has an observer."""
        return list(self.states if self.design is None else self.design.readings)

    @cached_property
    def reading_signals(self) -> tuple[Signal, ...]:
        """What is `measured`. The outputs of a linear system are no states, and have only names."""
        if self.design is not None and self.law.keys() == {COMPENSATOR}:
            return tuple(Signal(name) for name in self.measured)
        return tuple(self.state_signals[self.states.index(name)] for name in self.measured)

    @cached_property
    def state_signals(self) -> tuple[Signal, ...]:
        """The states, with their units and stops as far as those were recorded."""
        safety = self.result.safety
        signals = []
        for name in self.states:
            signal = self._signal(name)
            wraps = name in self.wrap
            signals.append(
                replace(
                    signal,
                    unit=signal.unit or ("rad" if wraps else ""),
                    wraps=wraps,
                    free=name in self.free,
                    bounds=safety.stops.get(name, signal.bounds),
                )
            )
        return tuple(signals)

    @cached_property
    def input_signals(self) -> tuple[Signal, ...]:
        """The inputs, with their units as far as those were recorded."""
        return tuple(self._signal(name) for name in self.inputs)

    @property
    def columns(self) -> list[str]:
        """The names of the signals that K multiplies: the states, and then any of its law's own."""
        return [signal.name for signal in self._law.columns]

    @cached_property
    def wrapped(self) -> Array:
        """For each state, whether it is in `wrap`."""
        return np.array([name in self.wrap for name in self.states])

    @property
    def history(self) -> list[dict[str, Any]]:
        """One entry to a discount, with its gain, cost and query counts."""
        return self.result.stages

    @property
    def warnings(self) -> list[str]:
        """What the anneal that made this gain warned of."""
        return self.result.warnings

    def _limits(self) -> tuple[Array, Array]:
        """Return the lowest and the highest of each command, in its joint's direction."""
        wiring = self.guard_settings or self.wheel_settings
        if wiring is None:
            return -self.effort_limit, self.effort_limit
        lowest = np.maximum(wiring.lowest, -self.effort_limit)
        return lowest, np.minimum(wiring.highest, self.effort_limit)

    @cached_property
    def _law(self) -> Law:
        """The law on deviations from the pose."""
        lowest, highest = self._limits()
        ports = Ports(
            readings=self.reading_signals,
            commands=self.input_signals,
            period=self.period,
            wraps=np.array([signal.wraps for signal in self.reading_signals]),
            u0=np.zeros(len(self.u0)),
            lowest=lowest - self.u0,
            highest=highest - self.u0,
        )
        return self.choice.build(ports)

    @cached_property
    def _units(self) -> dict[str, str]:
        """The recorded unit of each position."""
        return dict(self.result.safety.units)

    def _signal(self, name: str) -> Signal:
        """Return the signal of this name, with the unit that its joint's position implies."""
        signal = Signal.named(name)
        if signal in BALANCER_STATES:
            return signal
        if not signal.joint:
            return replace(signal, unit=self._units.get(name, ""))
        position = Signal.of_joint(signal.joint, Kind.POSITION)
        return Signal.of_joint(signal.joint, signal.kind, self._units.get(position.name, ""))
