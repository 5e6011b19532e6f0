"""Each node's own parameters, declared once. The annealer and the plant also take every setting as a parameter."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, blame
from ..settings import documents, values


@dataclass(frozen=True)
class Parameter:
    """A ROS parameter. `read` takes it as people type it; one that is not `live` is fixed once the node runs."""

    name: str
    default: Any
    read: Callable[[Any], Any]
    help: str
    live: bool = False
    bounds: tuple[float, float] | None = None

    def clean(self, value: Any) -> Any:
        """Return the usable value, or raise `InputError`."""
        with blame(self.name):
            result = self.read(value)
            if (
                self.bounds
                and isinstance(result, float)
                and math.isfinite(result)
                and not self.bounds[0] <= result <= self.bounds[1]
            ):
                raise InputError(
                    f"{result:g} is out of range; expected {self.bounds[0]:g} to {self.bounds[1]:g}."
                )
            return result


def _yaml(read: Callable[[Any], Any], empty: Any) -> Callable[[Any], Any]:
    def parse(value: Any) -> Any:
        parsed = documents.parse(value) if isinstance(value, str) else value
        return empty if parsed is None else read(parsed)

    return parse


def _numbers(value: Any) -> list[float]:
    return list(values.array(value).ravel().tolist())


def _auto(value: Any) -> float | None:
    return None if str(value).strip().lower() in ("", "auto") else values.number(value)


def _path(value: Any) -> str:
    return os.path.expanduser(str(value))  # A shell leaves the ~ in name:=~/file as it is.


_JOINTS = Parameter(
    "joints",
    "",
    _yaml(values.names, []),
    "The order of a command, if it differs from the gain's inputs.",
)
_TASK = Parameter(
    "task", "", str, "A task file, a robot file, or a shipped task's name. The default is cartpole."
)
_FROM_TOPIC = Parameter(
    "urdf_from_topic", False, values.boolean, "Take the robot from the robot_description topic."
)

PARAMETERS = {
    "annealer": [
        Parameter(_TASK.name, "", str, _TASK.help, live=True),
        Parameter("output", "", _path, "Where to save each gain.", live=True),
        _FROM_TOPIC,
        Parameter("autostart", True, values.boolean, "Anneal at once, and exit if that fails."),
    ],
    "controller": [
        Parameter("gain_file", "", _path, "A gain to start with."),
        Parameter(
            "gain_topic",
            True,
            values.boolean,
            "Take gains from the gain topic too. false allows only the file.",
        ),
        _JOINTS,
        Parameter(
            "safe_command",
            "0.0",
            _yaml(_numbers, []),
            "The efforts sent when control stops: one, or one to a joint.",
        ),
        Parameter(
            "setpoint_rate",
            0.25,
            values.number,
            "The fastest the target moves, in m/s or rad/s.",
            True,
            (1e-6, 1e3),
        ),
        Parameter(
            "state_timeout",
            "auto",
            _auto,
            "Seconds after which a joint state is stale. auto is 5 periods of the gain, and at least 0.1 s.",
            bounds=(1e-3, 1e6),
        ),
        Parameter(
            "autostart", True, values.boolean, "Configure and activate without a lifecycle manager."
        ),
    ],
    "plant": [
        _TASK,
        Parameter(
            "gain_file",
            "",
            _path,
            "A gain whose task, period and start stand in for those not given.",
        ),
        _FROM_TOPIC,
        _JOINTS,
        Parameter("gui", False, values.boolean, "Show a PyBullet window."),
        Parameter(
            "lock_step", False, values.boolean, "Step on each command, faster than real time."
        ),
        Parameter(
            "publish_clock",
            False,
            values.boolean,
            "Publish simulated time on /clock, and stamp states with it.",
        ),
        Parameter(
            "push",
            "",
            _yaml(
                lambda kick: values.named(kick, lambda speed: values.number(speed, angle=True)), {}
            ),
            "The velocities that ~/push adds, as in '{hinge: 0.5}'. By default, a nudge along the start.",
            live=True,
        ),
    ],
}
