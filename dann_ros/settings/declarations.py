"""Every setting, declared once.

The command line, the ROS parameters, the launch arguments and the docs all derive from this.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from typing import Any

from . import kinds, limits, values
from .kinds import Kind
from .kinds import choice as _choice
from .kinds import real as _real
from .kinds import whole as _whole

_WEIGHTS = kinds.numbers("number, list, matrix, or name -> number", _real(-1e30, 1e30).read)
_POSITIONS = Kind("joint -> position", kinds.read_positions)


def _setting(
    kind: Kind, default: Any, help: str, unit: str = "", auto: bool = False, law: str = ""
) -> Any:
    """Return the dataclass field that declares a setting. `Setting` explains the arguments."""
    metadata = {"kind": kind, "help": help, "unit": unit, "auto": auto, "law": law}
    return field(default=default, metadata=metadata)


def _auto(kind: Kind, help: str, unit: str = "") -> Any:
    """Return the field of a setting that is derived unless the user gives it."""
    return _setting(kind, None, help, unit, auto=True)


@dataclass(frozen=True)
class Settings:
    """The value of every setting. None means that it is left on `auto`, or is unset."""

    # The system.
    urdf: str | None = _setting(
        Kind("path or XML text", kinds.read_text), None, "The robot: a URDF or xacro file."
    )
    system: Any = _setting(
        Kind("name, path or map", kinds.read_system),
        None,
        "In place of a robot: paper_cartpole, a file with A and B, or a map with A and B.",
    )
    xacro_args: dict[str, str] | None = _setting(
        Kind("name -> text", kinds.read_xacro_arguments),
        None,
        "Arguments for a xacro file.",
    )
    base: str | None = _auto(
        _choice("fixed"), "fixed accepts a robot that looks mobile, and bolts its root link down."
    )
    lock: Any = _setting(
        Kind("joints, or joint -> position", kinds.read_locked_joints),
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
        kinds.numbers("number, list, or name -> number", values.limit),
        "The largest effort; by default from the URDF. null or .inf for none.",
        "N or N m",
    )
    delay: int = _setting(
        _whole(0, limits.DELAY), 0, "Delay between a state and its effort's effect.", "periods"
    )
    spread: dict[str, float] | None = _setting(
        Kind("number, or mass, inertia, damping -> number", kinds.read_spread),
        None,
        "Relative error of each link's mass and inertia and each joint's damping "
        "across the batch: 0.3 is ±30%.",
    )

    # The cost, and the starting states that it is averaged over.
    q: Any = _auto(_WEIGHTS, "State weights; 1 for A and B, derived for a robot.")
    r: Any = _auto(_WEIGHTS, "Effort weights; 1 for A and B, derived for a robot.")
    radius: float | None = _auto(
        _real(1e-9, 1e6, angle=True), "Radius of the sphere of starting states.", "SI"
    )
    scale: Any = _setting(
        kinds.numbers("number, list, or name -> number", _real(1e-9, 1e9, angle=True).read),
        None,
        "The size of one unit of radius along each state; 1 where not given.",
    )
    seed: int = _setting(_whole(0, 2**63), 0, "The same seed gives the same gain.")
    start: dict[str, float] | None = _auto(
        _POSITIONS,
        "The plant's offset from the pose; half the basin along the most unstable motion.",
        "rad or m",
    )

    # When a start counts as recovered, and how far the basin is widened.
    tolerance: float | None = _auto(
        _real(1e-12, 1e6), "A start recovers if its error ends below this.", "SI"
    )
    deadline: float | None = _auto(
        _real(1e-6, limits.DEADLINE), "The time that a start has to recover.", "s"
    )
    widen: float | None = _setting(
        _real(1, math.inf, infinite=True),
        None,
        "Grow the basin while the small-signal cost stays within this factor of its best; "
        ".inf for no cap.",
    )

    # Where rollouts run.
    engine: str | None = _auto(_choice("fused", "torch", "pybullet"), "What runs the rollouts.")
    device: str | None = _auto(
        Kind("cpu, cuda, cuda:N", kinds.read_device), "Where rollouts run; CUDA where there is one."
    )
    precision: str | None = _auto(
        _choice("float32", "float64"), "Of batched rollouts; float32 where it is enough."
    )
    workers: int | None = _auto(
        _whole(1, 1024), "Threads, or processes for black-box rollouts; one to a core."
    )
    scheduler: str | None = _setting(
        Kind("address", kinds.read_text), None, "A Dask scheduler for black-box rollouts."
    )

    # The algorithm.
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
        Kind("matrix", kinds.read_matrix),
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
    """The declaration of one setting.

    Attributes:
        unit: the unit of its value, or "" if it has none.
        auto: whether its default, None, stands for a value that is derived.
        law: the module in `dann_ros.law` whose law this setting switches on, or "" for none.
    """

    name: str
    default: Any
    kind: Kind
    help: str
    unit: str
    auto: bool
    law: str = ""

    @property
    def shown_default(self) -> str:
        """The default as a user would type it."""
        if self.auto:
            return "auto"
        if self.default is None:
            return "none"
        return str(self.default)

    @property
    def summary(self) -> str:
        """One line of help, with the type, bounds and unit."""
        unit = f"; in {self.unit}" if self.unit else ""
        return f"{self.help} ({self.kind.description}{unit})"

    def read(self, value: Any) -> Any:
        """Return the clean value.

        `auto` and null give the default, except that a null effort limit means no limit.

        Raises:
            InputError: if the value is not of this setting's kind.
        """
        if isinstance(value, str):
            word = value.strip().lower()
            if word == "auto":
                return self.default
            if word == "none" and self.shown_default == "none":
                return self.default

        if value is None and self.name != "effort_limit":
            return self.default
        return self.kind.read(value)


SETTINGS = {
    item.name: Setting(item.name, item.default, **item.metadata) for item in fields(Settings)
}
"""The declaration of each setting, by its name."""
