"""Every setting, declared once. The CLI, the ROS parameters, the launch arguments and the docs derive from this."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

from ..errors import InputError, quote, unknown
from . import limits, values


@dataclass(frozen=True)
class Kind:
    """What a setting accepts: its description, the function that reads it, and a number's bounds."""

    description: str
    read: Callable[[Any], Any]
    bounds: tuple[float, float] | None = None


def _bounded(label: str, read: Callable[[Any], float], low: float, high: float) -> Kind:
    span = f"from {low:g} to {high:g}" if math.isfinite(high) else f"of at least {low:g}"

    def within(value: Any) -> float:
        result = read(value)
        if not low <= result <= high:
            raise InputError(f"{quote(result)} is out of range; expected a {label} {span}.")
        return result

    return Kind(f"{label} {span}", within, (float(low), min(float(high), 1e300)))


def _real(low: float, high: float, **options: bool) -> Kind:
    return _bounded("number", partial(values.number, **options), low, high)


def _whole(low: int, high: int) -> Kind:
    return _bounded("whole number", values.integer, low, high)


def _choice(*options: str) -> Kind:
    def read(value: Any) -> str:
        text = values.name(value).strip().lower()
        if text not in options:
            raise unknown("choice", str(value), options)
        return text

    return Kind(", ".join(options), read)


def _text(value: Any) -> str:
    return values.name(os.fspath(value) if isinstance(value, os.PathLike) else value)


def _device(value: Any) -> str:
    text = values.name(value).strip().lower()
    if not re.fullmatch(r"cpu|cuda(:[0-9]{1,3})?", text):
        raise unknown("choice", text, ("auto", "cpu", "cuda", "cuda:N"))
    return text


def _each(read: Callable[[Any], float]) -> Callable[[Any], Any]:
    return lambda value: (
        values.named(value, read)
        if isinstance(value, Mapping)
        else values.array(value, read).tolist()
    )


def _positions(value: Any) -> dict[str, float]:
    return values.named(value, _real(-1e6, 1e6, angle=True).read)


def _lock(value: Any) -> Any:
    return _positions(value) if isinstance(value, Mapping) else values.names(value)


def _spread(value: Any) -> dict[str, float]:
    parts, read = ("mass", "inertia", "damping"), _real(0, 0.95).read
    given = (
        values.named(value, read)
        if isinstance(value, Mapping)
        else dict.fromkeys(parts, read(value))
    )
    for key in given:
        if key not in parts:
            raise unknown("part", key, parts)
    return {part: given[part] for part in parts if given.get(part)}


def _argument(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


_WEIGHTS = Kind("number, list, matrix, or name -> number", _each(_real(-1e30, 1e30).read))
_POSITIONS = Kind("joint -> position", _positions)


def _setting(kind: Kind, default: Any, help: str, unit: str = "", auto: bool = False) -> Any:
    """Declare a setting. With `auto`, None stands for a value that is derived."""
    return field(default=default, metadata={"kind": kind, "help": help, "unit": unit, "auto": auto})


def _auto(kind: Kind, help: str, unit: str = "") -> Any:
    return _setting(kind, None, help, unit, auto=True)


@dataclass(frozen=True)
class Settings:
    """The value of every setting. None is `auto`, or unset."""

    urdf: str | None = _setting(
        Kind("path or XML text", _text), None, "The robot: a URDF or xacro file."
    )
    system: Any = _setting(
        Kind(
            "name, path or map",
            lambda value: dict(value) if isinstance(value, Mapping) else _text(value),
        ),
        None,
        "In place of a robot: paper_cartpole, a file with A and B, or a map with A and B.",
    )
    xacro_args: dict[str, str] | None = _setting(
        Kind("name -> text", lambda value: values.named(value, _argument)),
        None,
        "Arguments for a xacro file.",
    )
    base: str | None = _auto(
        _choice("fixed"), "fixed accepts a robot that looks mobile, and bolts its root link down."
    )
    lock: Any = _setting(
        Kind("joints, or joint -> position", _lock),
        None,
        "Joints to freeze, with their mimics, at their pose.",
    )
    actuated: list[str] | None = _auto(
        Kind("joints", values.names),
        "The driven joints; by default from ros2_control or transmission tags.",
    )
    pose: dict[str, float] | None = _setting(
        _POSITIONS, None, "The positions to hold; others are 0.", "rad or m"
    )
    gravity: float = _setting(_real(0, 1000), 9.81, "Gravity, along -z of the root link.", "m/s²")
    period: float | None = _auto(_real(1e-6, 1e6), "The control period.", "s")
    substeps: int | None = _auto(_whole(1, limits.SUBSTEPS), "Physics steps in a control period.")
    effort_limit: Any = _auto(
        Kind("number, list, or name -> number", _each(values.limit)),
        "The largest effort; by default from the URDF. null or .inf for none.",
        "N or N m",
    )
    delay: int = _setting(
        _whole(0, limits.DELAY), 0, "Delay between a state and its effort's effect.", "periods"
    )
    spread: dict[str, float] | None = _setting(
        Kind("number, or mass, inertia, damping -> number", _spread),
        None,
        "Relative error of each link's mass and inertia and each joint's damping across the batch: 0.3 is ±30%.",
    )
    q: Any = _auto(_WEIGHTS, "State weights; 1 for A and B, derived for a robot.")
    r: Any = _auto(_WEIGHTS, "Effort weights; 1 for A and B, derived for a robot.")
    radius: float | None = _auto(
        _real(1e-9, 1e6, angle=True), "Radius of the sphere of starting states.", "SI"
    )
    scale: Any = _setting(
        Kind("number, list, or name -> number", _each(_real(1e-9, 1e9, angle=True).read)),
        None,
        "The size of one unit of radius along each state; 1 where not given.",
    )
    seed: int = _setting(_whole(0, 2**63), 0, "The same seed gives the same gain.")
    start: dict[str, float] | None = _auto(
        _POSITIONS,
        "The plant's offset from the pose; half the basin along the most unstable motion.",
        "rad or m",
    )
    tolerance: float | None = _auto(
        _real(1e-12, 1e6), "A start recovers if its error ends below this.", "SI"
    )
    deadline: float | None = _auto(
        _real(1e-6, limits.DEADLINE), "The time that a start has to recover.", "s"
    )
    widen: float | None = _setting(
        _real(1, math.inf, infinite=True),
        None,
        "Grow the basin while the small-signal cost stays within this factor of its best; .inf for no cap.",
    )
    engine: str | None = _auto(_choice("fused", "torch", "pybullet"), "What runs the rollouts.")
    device: str | None = _auto(
        Kind("cpu, cuda, cuda:N", _device), "Where rollouts run; CUDA where there is one."
    )
    precision: str | None = _auto(
        _choice("float32", "float64"), "Of batched rollouts; float32 where it is enough."
    )
    workers: int | None = _auto(
        _whole(1, 1024), "Threads, or processes for black-box rollouts; one to a core."
    )
    scheduler: str | None = _setting(
        Kind("address", _text), None, "A Dask scheduler for black-box rollouts."
    )
    recipe: str = _setting(
        _choice("fast", "paper"),
        "fast",
        "paper sets rollouts, horizon, descent, steps and search as the paper does.",
    )
    costs: str | None = _auto(
        _choice("exact", "sampled"), "exact solves a Lyapunov equation; linear systems only."
    )
    rollouts: int | None = _auto(_whole(1, limits.ROLLOUTS), "Starting states in each cost.")
    horizon: int | None = _auto(
        _whole(1, limits.HORIZON),
        "The longest rollout; each ends as its closed loop decays.",
        "periods",
    )
    gradient: str | None = _auto(
        _choice("differences", "sphere"),
        "Estimate gradients from costs; sphere is the paper's zeroth-order oracle.",
    )
    descent: str | None = _auto(
        _choice("quasi_newton", "gradient", "adam"), "The optimizer; quasi_newton by default."
    )
    steps: int | None = _auto(_whole(1, 10**6), "The most descent steps in a stage.")
    rate: float | None = _auto(
        _real(1e-12, 1e6), "The step size of adam (0.01 / radius) or gradient (searched)."
    )
    search: str | None = _auto(
        _choice("aimed", "binary", "random"), "How the next discount is found."
    )
    first_discount: float | None = _auto(_real(1e-30, 1), "The discount of the first stage.")
    initial_gain: Any = _setting(
        Kind("matrix", lambda value: values.array(value).tolist()),
        None,
        "The gain to start from, in place of zero.",
    )
    growth_min: float = _setting(
        _real(1.001, 1e3), 2.5, "The least that a new discount multiplies the cost by."
    )
    growth_max: float = _setting(
        _real(1.001, 1e3), 8.0, "The most that a new discount multiplies the cost by."
    )
    max_stages: int = _setting(_whole(1, 10**5), 500, "Give up after this many stages.")


@dataclass(frozen=True)
class Setting:
    """The declaration of one setting."""

    name: str
    default: Any
    kind: Kind
    help: str
    unit: str
    auto: bool

    @property
    def shown_default(self) -> str:
        """The default as a user would type it."""
        return "auto" if self.auto else "none" if self.default is None else str(self.default)

    @property
    def summary(self) -> str:
        """One line of help, with the type, bounds and unit."""
        return f"{self.help} ({self.kind.description}{f'; in {self.unit}' if self.unit else ''})"

    def read(self, value: Any) -> Any:
        """Return the clean value. `auto` and null give the default, except that a null effort limit is no limit."""
        word = value.strip().lower() if isinstance(value, str) else None
        if word == "auto" or (word == "none" and self.shown_default == "none"):
            return self.default
        return (
            self.default if value is None and self.name != "effort_limit" else self.kind.read(value)
        )


SETTINGS = {
    item.name: Setting(item.name, item.default, **item.metadata) for item in fields(Settings)
}
