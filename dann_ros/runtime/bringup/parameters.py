"""The parameters of each node. The annealer and the plant also take every setting as one."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ...errors import InputError, prefix_errors
from ...settings import documents, values


@dataclass(frozen=True)
class Parameter:
    """The declaration of a ROS parameter.

    Attributes:
        name: Its name in ROS.
        default: Its value when none is given, in the form that a user would type.
        read: Converts a value as typed to the value that the node uses.
        help: Its description, as `ros2 param describe` shows it.
        live: Whether it can be changed while the node runs.
        bounds: The lowest and highest number allowed.
    """

    name: str
    default: Any
    read: Callable[[Any], Any]
    help: str
    live: bool = False
    bounds: tuple[float, float] | None = None

    def clean(self, value: Any) -> Any:
        """Return the value that the node uses for a value as typed.

        Raises:
            InputError: The value cannot be read, or is out of bounds.
        """
        with prefix_errors(self.name):
            result = self.read(value)
            self._check_bounds(result)
        return result

    def _check_bounds(self, value: Any) -> None:
        """Raise `InputError` if `value` is a finite float outside the bounds."""
        is_finite_float = isinstance(value, float) and math.isfinite(value)
        if self.bounds is None or not is_finite_float:
            return

        lowest, highest = self.bounds
        if not lowest <= value <= highest:
            raise InputError(f"{value:g} is out of range; expected {lowest:g} to {highest:g}.")


def _yaml_reader(read: Callable[[Any], Any], empty: Any) -> Callable[[Any], Any]:
    """Return a reader that also takes its value as YAML text, and gives `empty` for no value."""

    def read_yaml(value: Any) -> Any:
        """Return the result of `read` on the value, which is parsed first if it is text."""
        if isinstance(value, str):
            value = documents.parse(value)
        if value is None:
            return empty
        return read(value)

    return read_yaml


def _read_numbers(value: Any) -> list[float]:
    """Return a number or an array of numbers as a flat list."""
    return list(values.array(value).ravel().tolist())


def _read_number_or_auto(value: Any) -> float | None:
    """Return a number, or None for "auto" or empty text."""
    if str(value).strip().lower() in ("", "auto"):
        return None
    return values.number(value)


def _read_variances(value: Any) -> list[float]:
    """Return the diagonal of a pose's or a twist's covariance."""
    return list(values.vector(value, 6, values.positive).tolist())


def _read_path(value: Any) -> str:
    """Return a path with `~` expanded, which a shell does not do in `name:=~/file`."""
    return os.path.expanduser(str(value))


def _read_velocities(value: Any) -> Any:
    """Return the velocities of a push, in m/s or rad/s, by joint name."""
    return values.named(value, lambda velocity: values.number(velocity, angle=True))


_TASK_HELP = "A task file, a robot file, or a shipped task's name. The default is cartpole."

_JOINTS = Parameter(
    name="joints",
    default="",
    read=_yaml_reader(values.names, empty=[]),
    help="The order of a command, if it differs from the gain's inputs.",
)

_URDF_FROM_TOPIC = Parameter(
    name="urdf_from_topic",
    default=False,
    read=values.boolean,
    help="Take the robot from the robot_description topic.",
)

_ANNEALER = [
    Parameter(name="task", default="", read=str, help=_TASK_HELP, live=True),
    Parameter(
        name="output",
        default="",
        read=_read_path,
        help="Where to save each gain.",
        live=True,
    ),
    _URDF_FROM_TOPIC,
    Parameter(
        name="autostart",
        default=True,
        read=values.boolean,
        help="Anneal at once, and exit if that fails.",
    ),
]

_CONTROLLER = [
    Parameter(name="gain_file", default="", read=_read_path, help="A gain to start with."),
    Parameter(
        name="gain_topic",
        default=True,
        read=values.boolean,
        help="Take gains from the gain topic and from `dann send`. false allows only the file.",
    ),
    Parameter(
        name="auto_revert",
        default=True,
        read=values.boolean,
        help="Take a gain back if the robot falls within 5 s of a swap.",
        live=True,
    ),
    Parameter(
        name="reached_band",
        default="auto",
        read=_read_number_or_auto,
        help="The size of error within which the robot has reached. auto is the gain's band.",
        bounds=(1e-9, 1e6),
        live=True,
    ),
    _JOINTS,
    Parameter(
        name="safe_command",
        default="auto",
        read=_yaml_reader(lambda value: [] if value == "auto" else _read_numbers(value), empty=[]),
        help=(
            "The commands sent when control stops: one, or one to a joint. auto holds an arm, and "
            "is 0 for others. A position or an acceleration drive has its own."
        ),
    ),
    Parameter(
        name="guard",
        default=True,
        read=values.boolean,
        help="false lets a static gain engage outside its basin, anywhere within its envelope.",
    ),
    Parameter(
        name="swing_up",
        default=False,
        read=values.boolean,
        help="Let a gain that has a swing-up move a robot that is not balancing.",
        live=True,
    ),
    Parameter(
        name="setpoint_rate",
        default=0.25,
        read=values.number,
        help="The fastest the target moves, in m/s or rad/s.",
        live=True,
        bounds=(1e-6, 1e3),
    ),
    Parameter(
        name="state_timeout",
        default="auto",
        read=_read_number_or_auto,
        help=(
            "Seconds without a joint state after which the safe command is sent. "
            "auto rides on predictions for as long as the robot allows."
        ),
        bounds=(1e-3, 1e6),
    ),
    Parameter(
        name="autostart",
        default=True,
        read=values.boolean,
        help="Configure and activate without a lifecycle manager.",
    ),
    Parameter(
        name="cmd_vel_timeout",
        default=0.5,
        read=values.positive,
        help="Two wheels: the seconds without a cmd_vel after which the robot stops and stands.",
        bounds=(0.01, 3600.0),
    ),
    *(
        Parameter(
            name=name,
            default="auto",
            read=_read_number_or_auto,
            help=f"Two wheels: how fast the {speed} may change, in {unit}; by default the gain's.",
            live=True,
            bounds=(1e-3, 1e3),
        )
        for name, speed, unit in (
            ("max_acceleration", "speed", "m/s²"),
            ("max_turn_acceleration", "turn rate", "rad/s²"),
        )
    ),
    *(
        Parameter(
            name=f"{part}_covariance_diagonal",
            default=[1e-3] * 6,
            read=_yaml_reader(_read_variances, empty=[1e-3] * 6),
            help=f"Two wheels: the odometry's {part} variances: x, y, z, roll, pitch and yaw.",
        )
        for part in ("pose", "twist")
    ),
    Parameter(name="odom_frame_id", default="odom", read=str, help="Two wheels: odom's frame."),
    Parameter(
        name="base_frame_id",
        default="base_footprint",
        read=str,
        help="Two wheels: the level frame on the ground below the axle.",
    ),
    Parameter(
        name="enable_odom_tf",
        default=True,
        read=values.boolean,
        help="Two wheels: broadcast the odometry's transforms, where tf2 is installed.",
    ),
]

_PLANT = [
    Parameter(name="task", default="", read=str, help=_TASK_HELP),
    Parameter(
        name="gain_file",
        default="",
        read=_read_path,
        help="A gain whose task, period and start stand in for those not given.",
    ),
    _URDF_FROM_TOPIC,
    _JOINTS,
    Parameter(name="gui", default=False, read=values.boolean, help="Show a PyBullet window."),
    Parameter(
        name="guard",
        default=False,
        read=values.boolean,
        help=(
            "Hold the start until the commands change, and not just until the first. "
            "Under a gain with drives or sensors it always does."
        ),
    ),
    Parameter(
        name="lock_step",
        default=False,
        read=values.boolean,
        help="Step on each command, faster than real time.",
    ),
    Parameter(
        name="publish_clock",
        default=False,
        read=values.boolean,
        help="Publish simulated time on /clock, and stamp states with it.",
    ),
    Parameter(
        name="push",
        default="",
        read=_yaml_reader(_read_velocities, empty={}),
        help=(
            "The velocities that ~/push adds, as in '{hinge: 0.5}'. "
            "By default, a nudge along the start."
        ),
        live=True,
    ),
]

PARAMETERS = {"annealer": _ANNEALER, "controller": _CONTROLLER, "plant": _PLANT}
"""Each node's own parameters, by the node's name."""
