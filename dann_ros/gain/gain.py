"""A gain: a law, its matrix K and its operating point, with the task that it came from."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, prefix_errors, quote, unknown
from ..law import NUMPY
from ..law.choice import read_law_settings
from ..numerics.arrays import Array
from ..settings import documents, files, values
from ..supervisor.running import RunningLaw
from ..supervisor.setpoint import SETPOINT_RATE
from . import by_hand, formats
from .content import Content
from .fingerprint import fingerprint
from .result import Result
from .supervision import supervisor_of
from .validation import require_whole_law


class RecordedTask(dict[str, Any]):
    """A gain's `task`. Its type tells `anneal` that it is data, in which no xacro may be run."""

    def copy(self) -> RecordedTask:
        """Return a copy that is still marked as data."""
        return RecordedTask(self)

    def __or__(self, changes: Any) -> RecordedTask:  # type: ignore[override]
        return RecordedTask({**self, **changes})


@dataclass(frozen=True, eq=False, kw_only=True)
class Gain(Content):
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

    def error(self, state: ArrayLike) -> Array:
        """Return x - x0 with its angles wrapped, for one state or a batch of them."""
        return NUMPY.wrap(self._as_state(state) - self.x0, self.wrapped)

    @property
    def fingerprint(self) -> str:
        """A short name for its law. Gains that differ only in their records share it."""
        return fingerprint(self)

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
