"""A gain: a law, its matrix K and its operating point, with the task that it came from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, prefix_errors, quote, unknown
from ..law import NUMPY, Kind, Law, Ports, Signal, build_law
from ..law.choice import COMPENSATOR, GUARD, SWING, WHEELS, read_law_settings
from ..law.compensator import Compensator
from ..law.design import Design
from ..law.guard_settings import GuardSettings
from ..law.model import LinearModel
from ..law.regulator import Regulator
from ..law.signals import BALANCER_STATES
from ..law.swing_settings import SwingSettings
from ..law.wheel_settings import WheelSettings
from ..numerics.arrays import Array
from ..settings import documents, files, values
from ..supervisor.running import RunningLaw
from ..supervisor.setpoint import SETPOINT_RATE
from . import by_hand, formats
from .fingerprint import fingerprint
from .result import Result
from .supervision import supervisor_of
from .wholeness import require_whole_law


class RecordedTask(dict[str, Any]):
    """A gain's `task`. Its type tells `anneal` that it is data, in which no xacro may be run."""

    def copy(self) -> RecordedTask:
        """Return a copy that is still marked as data."""
        return RecordedTask(self)

    def __or__(self, changes: Any) -> RecordedTask:  # type: ignore[override]
        return RecordedTask({**self, **changes})


@dataclass(frozen=True, eq=False, kw_only=True)
class Gain:
    """State feedback u = clip(u0 - K (x - x0)), with the sign of `dlqr`, or another `law`.

    Call it on a state for the bare formula. `start` gives all that the controller node does.

    Attributes:
        states: the names of the n states, such as "hinge/position".
        inputs: the names of the m inputs, such as "slider/effort".
        K: shaped (m, n). A law with memory may have further columns.
        x0: the state at the equilibrium; zero if left out.
        u0: the efforts that hold the equilibrium; zero if left out.
        period: the control period, in s.
        effort_limit: the largest |u| of each input; infinite for none.
        wrap: the states whose errors are taken modulo 2 pi.
        envelope: by state, the error past which the robot has fallen.
        free: the states along which `x0` may move with `u0` unchanged.
        law: what makes it another law than state feedback: a compensator, a guard or a swing-up.
        task: the resolved settings, and the robot itself.
        result: the stages, and what else was measured. Any map may be given.
    """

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

    def __post_init__(self) -> None:
        """Read each field as people type it. Raises `InputError`, which names the field."""
        self._read("states", by_hand.some_names)
        self._read("inputs", by_hand.some_names)
        n = len(self.states)
        m = len(self.inputs)
        self._read("x0", lambda value: by_hand.equilibrium(value, n, angles=True))
        self._read("u0", lambda value: by_hand.equilibrium(value, m, angles=False))
        self._read("period", values.positive)
        self._read("effort_limit", lambda value: by_hand.effort_limits(value, m))
        self._read("wrap", self._some_states)
        self._read("envelope", self._envelope)
        self._read("free", self._some_states)
        self._read("law", lambda value: read_law_settings(by_hand.mapping(value)))
        self._read("task", lambda value: RecordedTask(by_hand.mapping(value)))
        self._read("result", lambda value: Result(by_hand.mapping(value)))
        with prefix_errors("result"):
            _ = self.result.safety  # The controller relies on it, so a bad one is refused at once.
        require_whole_law(self)
        self._read("K", lambda value: values.matrix(value, m, len(self.columns)))

        for name, needed, limit in zip(self.inputs, self.u0, self.effort_limit, strict=True):
            if abs(needed) > limit:
                raise InputError(
                    f"u0: {name} needs {needed:g}, which is past its effort_limit of {limit:g}."
                )
        by_hand.warn_of_degrees(self.state_signals, self.x0, self.envelope, bool(self._units))

    # Running it

    def __call__(self, state: ArrayLike) -> Array:
        """Return the efforts for one state or a batch of them, in the order of `inputs`.

        Raises:
            InputError: if the state has the wrong size, or the gain is not static state feedback.
        """
        if self.law:
            raise InputError(
                "this gain's law is no function of one state. Run it with `law = gain.start()`, "
                "and then `law.step(readings)` once a period."
            )
        efforts = self.u0 - NUMPY.feedback(self.K, self.error(state))
        return NUMPY.clip(efforts, -self.effort_limit, self.effort_limit)

    def start(
        self,
        *,
        safe_command: ArrayLike | None = None,
        setpoint_rate: float = SETPOINT_RATE,
        guard: bool = True,
        swing_up: bool = True,
    ) -> RunningLaw:
        """Return the law as the controller node runs it. Call its `step` once a period.

        Args:
            safe_command: what it commands while it waits: one number, or one for each input. By
                default an arm is held, and other robots get 0. A position or an acceleration drive
                has its own.
            setpoint_rate: the fastest that `move_to` moves the target, in m/s or rad/s.
            guard: False lets a static gain engage outside its basin, as one that has none does.
            swing_up: whether a gain that has a swing-up may move a robot that is not balancing.
        """
        law = RunningLaw(supervisor_of(self, uses_basin=guard))
        law.safe_command = safe_command
        law.swing_up = swing_up
        with prefix_errors("setpoint_rate"):
            law.setpoint_rate = values.positive(setpoint_rate)
        return law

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

    def error(self, state: ArrayLike) -> Array:
        """Return x - x0 with its angles wrapped, for one state or a batch of them."""
        return NUMPY.wrap(self._as_state(state) - self.x0, self.wrapped)

    # What it holds

    @cached_property
    def design(self) -> Design | None:
        """The numbers of its compensator, if that is its law."""
        if COMPENSATOR not in self.law:
            return None
        with prefix_errors("law"), prefix_errors(COMPENSATOR):
            return Design.read(self.law[COMPENSATOR], len(self.inputs))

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
    def fingerprint(self) -> str:
        """A short name for its law. Gains that differ only in their records share it."""
        return fingerprint(self)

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

    # Files

    def to_dict(self) -> dict[str, Any]:
        """Return the file's content as plain values."""
        content = {item.name: getattr(self, item.name) for item in fields(self)}
        return formats.to_content(content, self.readings, self.columns)

    def dumps(self) -> str:
        """Return the file's text, as YAML."""
        return documents.to_yaml(self.to_dict())

    def save(self, path: files.PathLike) -> None:
        """Write the file atomically: JSON if the name ends in `.json`, and YAML otherwise."""
        if str(path).lower().endswith(".json"):
            text = documents.to_json(self.to_dict()) + "\n"
        else:
            text = self.dumps()
        files.write_atomically(path, text)

    @classmethod
    def loads(cls, text: str) -> Gain:
        """Return the gain in YAML or JSON text. Raises `InputError`, and warns of unknown keys."""
        known = [item.name for item in fields(cls)]
        content = documents.parse(text)
        gain = cls(**formats.from_content(content, known))
        for key, names in (("readings", gain.readings), ("columns", gain.columns)):
            if gain.law and content.get(key, names) != names:
                raise InputError(f"{key}: this law's are {', '.join(names)}, in that order.")
        return gain

    @classmethod
    def load(cls, path: files.PathLike) -> Gain:
        """Return the gain in a file. Errors name the file."""
        with prefix_errors(str(path)):
            return cls.loads(files.read_text(path))

    # Helpers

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
        if self.design is not None:
            return Compensator(ports, self.design)
        return build_law(ports, self.law)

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

    def _as_state(self, state: ArrayLike) -> Array:
        """Return a state, or a batch of them, as an array. Raises `InputError` if it is none."""
        try:
            array = np.asarray(state, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"a state is a list of numbers, got {quote(state)}.") from None
        if array.shape[-1:] != self.x0.shape:
            raise InputError(
                f"a state has {len(self.states)} numbers ({', '.join(self.states)}), "
                f"got shape {array.shape}."
            )
        return array

    def _read(self, name: str, read: Any) -> None:
        """Replace a field by what `read` makes of it."""
        with prefix_errors(name):
            object.__setattr__(self, name, read(getattr(self, name)))

    def _some_states(self, value: Any) -> list[str]:
        """Return a list of names, each of which must be a state's."""
        names = values.names([] if value is None else value)
        for name in names:
            if name not in self.states:
                raise unknown("state", name, self.states)
        return names

    def _envelope(self, value: Any) -> dict[str, float]:
        """Return a positive bound by state."""
        bounds = values.named(
            value or {}, lambda bound: values.positive(bound, infinite=True, angle=True)
        )
        self._some_states(list(bounds))
        return bounds
