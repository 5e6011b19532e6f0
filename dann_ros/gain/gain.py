"""The gain, its control law and its file."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
import yaml
from numpy.typing import ArrayLike

from ..errors import InputError, blame, quote, suggestion, unknown, warn
from ..numerics.arrays import Array, wrap_angles
from ..settings import documents, files, values
from .result import Result

FORMAT = "dann-gain/1"
_REQUIRED = ("states", "inputs", "K", "x0", "u0", "period")


def effort(K: Array, error: Array, u0: Array, limit: Array) -> Array:
    """The control law, `clip(u0 - K e)`, for one error or a batch of them, and one K or as many."""
    return np.asarray(np.minimum(np.maximum(u0 - (K @ error[..., None])[..., 0], -limit), limit))


class RecordedTask(dict[str, Any]):
    """A gain's `task`. Its type tells `anneal` that it is someone's data, in which no xacro may be run."""

    def copy(self) -> RecordedTask:
        return RecordedTask(self)

    def __or__(self, changes: Any) -> RecordedTask:  # type: ignore[override]
        return RecordedTask({**self, **changes})


for _dumper in (
    yaml.Dumper,
    yaml.SafeDumper,
):  # Users dump a gain's task as the plain map that it is.
    _dumper.add_representer(RecordedTask, yaml.SafeDumper.represent_dict)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False, kw_only=True)
class Gain:
    """State feedback `u = clip(u0 - K (x - x0))`, with the sign of `dlqr`. Call it on a state.

    Attributes:
        states, inputs: names such as `hinge/position` and `slider/effort`.
        x0, u0: the equilibrium; zero if left out.
        period: the control period in s.
        effort_limit: the largest |u| of each input; infinite for none.
        wrap: the states whose errors are taken modulo 2 pi.
        envelope: state -> the error past which the robot has fallen.
        free: the states along which `x0` may move with `u0` unchanged.
        task: the resolved settings and the robot itself.
        result: the stages, and what else was measured.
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
    task: dict[str, Any] = field(default_factory=dict, repr=False)
    result: Result = field(default_factory=Result, repr=False)

    def __post_init__(self) -> None:
        for item in fields(self):
            with blame(item.name):
                object.__setattr__(
                    self, item.name, self._cleaned(item.name, getattr(self, item.name))
                )
        for name, held, limit in zip(self.inputs, self.u0, self.effort_limit, strict=True):
            if abs(held) > limit:
                raise InputError(
                    f"u0: {name} needs {held:g}, which is past its effort_limit of {limit:g}."
                )
        with blame("result"):
            _ = self.result.safety  # The controller relies on it, so a bad one is refused at once.
        self._warn_of_degrees()

    def _warn_of_degrees(self) -> None:
        units = self.result.get("units")
        for name, bound in self.envelope.items():
            if name in self.wrap:
                suspect = math.pi + 0.01 < bound < math.inf  # No wrapped error is past pi.
            elif isinstance(
                units, dict
            ):  # A derived envelope can be past a turn too, but is seldom a whole number.
                suspect = (
                    units.get(name) == "rad"
                    and values.looks_like_degrees(bound)
                    and bound == round(bound)
                )
            else:  # The joint may be of either kind.
                suspect = name.endswith("/position") and values.looks_like_degrees(bound)
            if suspect:
                warn(
                    f"envelope: {bound:g} for {name} is in radians if that is an angle, so a fall would go unnoticed. "
                    f"For degrees, write {bound:g}deg."
                )
        for name, position in zip(self.states, self.x0.tolist(), strict=True):
            if name in self.wrap and units is None and values.looks_like_degrees(position):
                warn(
                    f"x0: {position:g} for {name} is in radians. For degrees, write {position:g}deg."
                )

    def _cleaned(self, key: str, value: Any) -> Any:
        if key in ("states", "inputs"):
            if not (names := values.names(value)):
                raise InputError("is empty.")
            return names
        n, m = len(self.states), len(self.inputs)
        if key == "K":
            return values.matrix(value, m, n)
        if key in ("x0", "u0"):
            size = n if key == "x0" else m
            if value is None:
                return np.zeros(size)
            return values.vector(value, size, lambda item: values.number(item, angle=key == "x0"))
        if key == "period":
            return values.positive(value)
        if key == "effort_limit":
            return values.vector(value if values.is_list(value) else [value] * m, m, values.limit)
        if key in ("task", "result"):
            if not isinstance(value, dict | None):
                raise InputError(f"expected a map, got {quote(value)}.")
            return RecordedTask(value or {}) if key == "task" else Result(value or {})
        chosen: list[str] | dict[str, float]
        if key == "envelope":
            chosen = values.named(
                value or {}, lambda item: values.positive(item, infinite=True, angle=True)
            )
        else:
            chosen = values.names([] if value is None else value)
        for name in chosen:
            if name not in self.states:
                raise unknown("state", name, self.states)
        return chosen

    @cached_property
    def wrapped(self) -> Array:
        """For each state, whether it is in `wrap`."""
        return np.array([name in self.wrap for name in self.states])

    def error(self, state: ArrayLike) -> Array:
        """Return `x - x0`, wrapped, for one state or a batch of them."""
        try:
            x = np.asarray(state, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"a state is a list of numbers, got {quote(state)}.") from None
        if x.shape[-1:] != self.x0.shape:
            raise InputError(
                f"a state has {len(self.states)} numbers ({', '.join(self.states)}), got shape {x.shape}."
            )
        return wrap_angles(x - self.x0, self.wrapped)

    def __call__(self, state: ArrayLike) -> Array:
        """Return the efforts for one state or a batch of them, in the order of `inputs`."""
        return effort(self.K, self.error(state), self.u0, self.effort_limit)

    @property
    def history(self) -> list[dict[str, Any]]:
        """One entry to a discount, with its gain, cost and query counts."""
        return self.result.stages

    @property
    def max_period(self) -> float:
        """The slowest period at which the gain is stable, in s; infinite if none was recorded."""
        return self.result.safety.max_period

    @cached_property
    def stops(self) -> dict[str, tuple[float, float]]:
        """The lowest and the highest position of each state whose stops were recorded."""
        return dict(self.result.safety.stops)

    @property
    def warnings(self) -> list[str]:
        """What the anneal that made this gain warned of."""
        return self.result.warnings

    @cached_property
    def ignored(self) -> Array:
        """For each state, whether its column of K is zero, so that it is left to drift."""
        return np.asarray(~self.K.any(axis=0))

    def describe_error(self, index: int, error: float) -> str:
        """Put one state's error in words, as in "hinge is 3.14 rad". A gain alone knows a unit only where it wraps."""
        name, units = self.states[index], self.result.get("units")
        unit = (
            units.get(name, "") if isinstance(units, dict) else "rad" if name in self.wrap else ""
        )
        return f"{name.removesuffix('/position')} is {abs(error):.2f} {unit}".rstrip()

    def to_dict(self) -> dict[str, Any]:
        """Return the file's content as plain values."""
        content = {"format": FORMAT} | {
            item.name: documents.plain(getattr(self, item.name)) for item in fields(self)
        }
        limit = [entry if math.isfinite(entry) else None for entry in self.effort_limit.tolist()]
        return content | {"effort_limit": limit if any(limit) else None}

    def dumps(self) -> str:
        """Return the file's text."""
        return documents.to_yaml(self.to_dict())

    def save(self, path: files.PathLike) -> None:
        """Write the file atomically: JSON if the name ends in `.json`, and YAML otherwise."""
        as_json = str(path).lower().endswith(".json")
        files.write_atomically(
            path, documents.to_json(self.to_dict()) + "\n" if as_json else self.dumps()
        )

    @classmethod
    def loads(cls, text: str) -> Gain:
        """Read a gain from YAML or JSON text. Raises `InputError`, and warns of keys that it does not know."""
        content = documents.parse(text)
        if not isinstance(content, dict) or "format" not in content:
            raise InputError(f"is not a gain file: it lacks the line `format: {FORMAT}`.")
        if content["format"] != FORMAT:
            raise InputError(
                f"format: {quote(content['format'])} is unknown; this version reads {FORMAT}."
            )
        known = [item.name for item in fields(cls)]
        for key in content:
            if key not in known and key != "format":
                warn(f"the gain's key {quote(key)} is unknown and ignored.{suggestion(key, known)}")
        if missing := [key for key in _REQUIRED if content.get(key) is None]:
            raise InputError(f"the gain lacks {', '.join(missing)}.")
        return cls(**{key: content[key] for key in known if key in content})

    @classmethod
    def load(cls, path: files.PathLike) -> Gain:
        """Read a gain file. Errors name the file."""
        with blame(str(path)):
            return cls.loads(files.read_text(path))
