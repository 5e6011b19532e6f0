"""Every setting, declared once.

The command line, the ROS parameters, the launch arguments and the docs all derive from this.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from typing import Any

from . import datasheets, kinds, limits, values
from .kinds import Kind
from .kinds import choice as _choice
from .kinds import real as _real
from .kinds import whole as _whole

_WEIGHTS = kinds.numbers("number, list, matrix, or name -> number", _real(-1e30, 1e30).read)
COMPENSATOR_SETTINGS = ("drives", "sensors", "friction", "integral", "outputs")
"""With any of these the law is a compensator, and not state feedback."""

WHEEL_SETTINGS = (
    "wheels",
    "wheel_radius",
    "imu",
    "imu_pose",
    "ground_friction",
    "max_speed",
    "max_turn_rate",
)
"""These apply only to a robot on two wheels."""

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
        Kind("path or XML text", kinds.read_text), None, "The robot: a URDF, xacro or MJCF file."
    )
    system: Any = _setting(
        Kind("name, path or map", kinds.read_system),
        None,
        "A system in place of a robot: paper_cartpole, or a file or a map with A and B.",
    )
    xacro_args: dict[str, str] | None = _setting(
        Kind("name -> text", kinds.read_xacro_arguments),
        None,
        "Arguments for a xacro file.",
    )
    base: str | None = _auto(
        _choice("fixed", "wheels"),
        "fixed bolts the root link down; wheels balances it on two coaxial wheels.",
    )
    lock: Any = _setting(
        Kind("joints, or joint -> position", kinds.read_locked_joints),
        None,
        "Joints to freeze, at their pose or a given position. Their mimics are frozen too.",
    )
    actuated: list[str] | None = _auto(
        Kind("joints", values.names),
        "The driven joints; by default the file's. Each takes the command that the file gives it, "
        "or an effort if it is written JOINT/effort.",
    )
    pose: dict[str, float] | None = _setting(
        _POSITIONS,
        None,
        "The joint positions to balance at. Joints that are left out are at 0.",
        "rad or m",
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
        _whole(0, limits.DELAY),
        0,
        "The delay from measuring a state to applying its effort.",
        "periods",
    )
    spread: dict[str, float] | None = _setting(
        Kind("number, or mass, inertia, damping -> number", kinds.read_spread),
        None,
        "Relative error of each link's mass and inertia and each joint's damping "
        "to train for: 0.3 is ±30%.",
    )

    as_stated: bool | None = _setting(
        Kind("true or false", lambda value: values.boolean(value) or None),
        None,
        "Anneal even where the file or a value looks like a mistake, and only warn.",
    )

    # The robot as it is. With any of these, the law is a compensator.
    drives: dict[str, dict[str, Any]] | None = _setting(
        Kind("joint -> datasheet values", datasheets.read_drives),
        None,
        "Each driven joint's command (effort, voltage, velocity, acceleration or position), "
        "and its motor.",
    )
    sensors: dict[str, dict[str, Any]] | None = _setting(
        Kind("joint -> datasheet values", datasheets.read_sensors),
        None,
        "The encoders. A joint named here reports only its position; others are measured "
        "perfectly.",
    )
    friction: Any = _setting(
        Kind("joint -> number, or urdf", datasheets.read_friction),
        None,
        "Coulomb friction, for the law to compensate. A joint that is left out has the file's.",
        "N or N m",
    )
    integral: list[str] | None = _setting(
        Kind("joints", datasheets.read_integral),
        None,
        "Joints that are to end on their targets despite a steady error.",
    )
    outputs: Any = _setting(
        Kind("matrix, or C", datasheets.read_outputs),
        None,
        "For A and B: the matrix that gives what is measured, or C for the system's own.",
    )

    # Getting to the pose.
    swing_up: bool | None = _setting(
        Kind("true or false", lambda value: values.boolean(value) or None),
        None,
        "Add a law that raises a fixed-base robot from hanging, and again after a fall.",
    )

    # Two wheels.
    wheels: list[str] | None = _auto(
        Kind("two joints", datasheets.read_wheels),
        "The left and the right wheel; by default from the geometry, with x forwards.",
    )
    wheel_radius: float | None = _auto(
        _real(1e-4, 10), "The wheels' radius; by default from their shapes.", "m"
    )
    imu: str | None = _auto(
        Kind("link", kinds.read_text),
        "The link that carries the IMU; by default from the file, or else the root link.",
    )
    imu_pose: list[float] | None = _auto(
        Kind("x, y, z, roll, pitch, yaw", datasheets.read_pose),
        "The IMU's pose in that link; by default its Gazebo sensor's, or else zero.",
        "m and rad",
    )
    ground_friction: float | None = _auto(
        _real(0.01, 10), "The tyres' coefficient of friction on the ground; by default 0.8."
    )
    max_speed: float | None = _auto(
        _real(1e-3, 100), "The fastest that cmd_vel is followed; by default from the drives.", "m/s"
    )
    max_turn_rate: float | None = _auto(
        _real(1e-3, 1000, angle=True), "The same for turning.", "rad/s"
    )

    # The cost, and the starting states that it is averaged over.
    q: Any = _auto(
        _WEIGHTS, "The state weights Q; by default derived for a robot, and 1 for A and B."
    )
    r: Any = _auto(
        _WEIGHTS, "The effort weights R; by default derived for a robot, and 1 for A and B."
    )
    radius: float | None = _auto(
        _real(1e-9, 1e6, angle=True),
        "The size of the initial errors that the gain is trained on.",
        "SI",
    )
    scale: Any = _setting(
        kinds.numbers("number, list, or name -> number", _real(1e-9, 1e9, angle=True).read),
        None,
        "The size of one unit of radius along each state; 1 where not given.",
    )
    seed: int = _setting(
        _whole(0, 2**63), 0, "The random seed. On the same CPU, the same seed gives the same gain."
    )
    start: dict[str, float] | None = _auto(
        _POSITIONS,
        "The plant's initial offset from the pose; by default half the basin.",
        "rad or m",
    )

    # When a start counts as recovered, and how far the basin is widened.
    tolerance: float | None = _auto(
        _real(1e-12, 1e6), "A start recovers if its error ends below this.", "SI"
    )
    band: float | None = _auto(
        _real(1e-12, 1e6),
        "Under friction, counts or noise, a start recovers if its error stays within this over "
        "the last quarter of the deadline.",
        "SI",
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
        Kind("cpu, cuda, cuda:N", kinds.read_device),
        "Where rollouts run; by default on a GPU only where that is measured to be faster.",
    )
    precision: str | None = _auto(
        _choice("float32", "float64"),
        "The precision of batched rollouts; by default float32 where that is enough.",
    )
    workers: int | None = _auto(
        _whole(1, 1024),
        "The number of threads, or of processes for a black box; by default one for each core.",
    )
    scheduler: str | None = _setting(
        Kind("address", kinds.read_text), None, "A Dask scheduler for black-box rollouts."
    )

    # The algorithm.
    recipe: str = _setting(
        _choice("fast", "paper"),
        "fast",
        "Set to paper for the paper's own costs, rollouts, horizon, descent, steps and search.",
    )
    costs: str | None = _auto(
        _choice("exact", "sampled"),
        "How costs are computed. exact solves a Lyapunov equation, for linear systems only.",
    )
    rollouts: int | None = _auto(
        _whole(1, limits.ROLLOUTS), "The number of starts that each cost averages over."
    )
    horizon: int | None = _auto(
        _whole(1, limits.HORIZON),
        "The longest that a rollout may be. It ends sooner once its error has decayed.",
        "periods",
    )
    gradient: str | None = _auto(
        _choice("differences", "sphere"),
        "Set this to estimate gradients from costs. sphere is the paper's zeroth-order method.",
    )
    descent: str | None = _auto(
        _choice("quasi_newton", "gradient", "adam"), "The optimizer; quasi_newton by default."
    )
    steps: int | None = _auto(_whole(1, 10**6), "The most descent steps in a stage.")
    rate: float | None = _auto(
        _real(1e-12, 1e6),
        "The optimizer's step size, not the loop's rate; by default 0.01 / radius for adam, and a "
        "line search for gradient.",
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
        _real(1.001, 1e3), 2.5, "Each new discount should raise the cost by at least this factor."
    )
    growth_max: float = _setting(
        _real(1.001, 1e3), 8.0, "Each new discount may raise the cost by at most this factor."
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

    def __post_init__(self) -> None:
        if self.law and self.default is not None:
            raise TypeError(f"{self.name} must default to None, or every task would get its law.")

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
