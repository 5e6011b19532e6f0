"""The process graph, described once. The launch files and `dann demo` both start what `processes` returns."""

from __future__ import annotations

import json
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..errors import InputError, blame, suggestion
from ..settings import share, values
from ..settings.declarations import SETTINGS

JOINT_STATES = "joint_states"
COMMANDS = "effort_controller/commands"
GAIN = "gain"
SETPOINT = "setpoint"
DESCRIPTION = "robot_description"


@dataclass(frozen=True)
class Argument:
    """A launch argument. Its value is always text, and empty text means that it is not given."""

    name: str
    default: str
    help: str


_TASK = Argument(
    "task", "", "A task file, a robot file, or a shipped task's name. The default is cartpole."
)
_OWN = {
    "anneal": [
        _TASK,
        Argument("output", "", "Where to save the gain."),
        Argument("urdf_from_topic", "false", f"Take the robot from the {DESCRIPTION} topic."),
    ],
    "deploy": [
        Argument("gain", "", "The gain file to run."),
        Argument("task", "", "The plant's task, if it is not the one recorded in the gain."),
        Argument(
            "gain_topic", "true", "false takes the gain from the file only, and ignores the topic."
        ),
    ],
}
_COMMON = [
    Argument(
        "plant",
        "true",
        "Start the PyBullet plant. false leaves the robot to your simulator or driver.",
    ),
    Argument("gui", "false", "Show the plant in a PyBullet window."),
    Argument("rviz", "false", "Start robot_state_publisher and RViz, where they are installed."),
    Argument("lock_step", "false", "Step the plant on each command, faster than real time."),
    Argument("namespace", "", "The namespace of every node and topic."),
    Argument("use_sim_time", "", "true follows /clock, which our plant then publishes."),
    Argument("joint_states_topic", JOINT_STATES, "Where joint states come from."),
    Argument("command_topic", COMMANDS, "Where effort commands go."),
    Argument(
        "joints",
        "",
        "The effort controller's joints, in its order, if they differ from the gain's inputs.",
    ),
    Argument(
        "state_timeout",
        "",
        "Seconds without a joint state after which the controller sends the safe command.",
    ),
    Argument("controller_params", "", "A parameter file for the controller."),
]


def arguments(launch: str) -> list[Argument]:
    """Return the arguments of "anneal" or "deploy". Every setting is one too, and overrides the task's."""
    return [
        *_OWN[launch],
        *_COMMON,
        *(Argument(item.name, "", item.summary) for item in SETTINGS.values()),
    ]


def own_arguments(
    launch: str, configurations: Mapping[str, Any], passed: Collection[str]
) -> tuple[dict[str, str], list[str]]:
    """Return the arguments that are meant for this launch file, and warnings about those that may have been.

    `configurations` holds every argument in scope, a parent's and a sibling's included. Only those that were `passed`
    to this file are taken, since a parent's `output` or `period` means something else. The exception is
    `use_sim_time`, which means the same throughout a stack.
    """
    defaults = {argument.name: argument.default for argument in arguments(launch)}
    given = {
        name: configurations[name] for name in (*passed, "use_sim_time") if name in configurations
    }
    # An unknown argument is no error, since a parent may pass all of its own along.
    hints = {name: suggestion(name, defaults) for name in given if name not in defaults}
    warnings = [f"The argument {name} is not used.{hint}" for name, hint in hints.items() if hint]
    changed = [
        name
        for name, default in defaults.items()
        if configurations.get(name, "") not in ("", default)
    ]
    if outside := [name for name in changed if name not in given]:
        warnings.append(
            f"Not used, since they were not passed to the include of {launch}: {', '.join(outside)}."
        )
    return {name: value for name, value in given.items() if name in defaults}, warnings


@dataclass(frozen=True)
class Process:
    """A node to start. When an `essential` one ends, the run ends."""

    executable: str
    parameters: Mapping[str, str | bool]
    namespace: str = ""
    remappings: Mapping[str, str] = field(default_factory=dict)
    package: str = "dann_ros"
    options: tuple[str, ...] = ()
    parameter_file: str = ""
    essential: bool = True

    @property
    def argv(self) -> list[str]:
        """The command line after the executable. Text is quoted, so that rcl takes it as text whatever it holds."""
        words = [
            *self.options,
            "--ros-args",
            *(["--params-file", self.parameter_file] if self.parameter_file else []),
        ]
        if self.namespace.strip("/"):
            words += ["-r", f"__ns:=/{self.namespace.strip('/')}"]
        for name, target in self.remappings.items():
            words += ["-r", f"{name}:={target}"] if name != target else []
        for name, value in self.parameters.items():
            words += (
                ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"] if value != "" else []
            )
        return words


def processes(launch: str, given: Mapping[str, str]) -> list[Process]:
    """Return the nodes of "anneal" or "deploy" for these arguments."""
    text = {
        argument.name: given.get(argument.name, argument.default) for argument in arguments(launch)
    }
    text |= {
        name: os.path.expanduser(text[name]) for name in text.keys() & {"gain", "controller_params"}
    }

    def flag(name: str) -> bool:
        with blame(name):
            return values.boolean(text.get(name) or False)

    def node(executable: str, parameter_file: str = "", **parameters: str | bool) -> Process:
        topics = {JOINT_STATES: text["joint_states_topic"], COMMANDS: text["command_topic"]}
        if text["use_sim_time"]:  # A default on the command line would beat the parameter file.
            parameters["use_sim_time"] = flag("use_sim_time") and executable != "plant"
        return Process(
            executable, parameters, text["namespace"], topics, parameter_file=parameter_file
        )

    if launch == "deploy" and not text["gain"]:
        raise InputError("give the gain to run, as in gain:=gain.yaml.")
    if text["controller_params"] and not os.path.isfile(text["controller_params"]):
        raise InputError(f"controller_params: {text['controller_params']}: no such file.")
    task: dict[str, str | bool] = {name: text[name] for name in ("task", *SETTINGS)}
    task["urdf_from_topic"] = flag("urdf_from_topic")
    gain = {"gain_file": text.get("gain", ""), "joints": text["joints"]}
    from_file_only = {"gain_topic": False} if launch == "deploy" and not flag("gain_topic") else {}
    found = [node("annealer", output=text["output"], **task)] if launch == "anneal" else []  # type: ignore[arg-type]
    found.append(
        node(
            "controller",
            text["controller_params"],
            state_timeout=text["state_timeout"],
            **gain,
            **from_file_only,
        )
    )
    if flag("plant"):
        pace = {
            "gui": flag("gui"),
            "lock_step": flag("lock_step"),
            "publish_clock": flag("use_sim_time"),
        }
        found.append(node("plant", "", **task, **gain, **pace))
    return found + (
        _viewers(text, flag("use_sim_time"), flag("urdf_from_topic")) if flag("rviz") else []
    )


def unused_settings(started: Sequence[Process], given: Mapping[str, str]) -> list[str]:
    """Return the settings that were given, and that go to no node."""
    return [
        name
        for name in SETTINGS
        if given.get(name) and not any(name in each.parameters for each in started)
    ]


def _viewers(text: Mapping[str, str], sim_time: bool, described: bool) -> list[Process]:
    """Each namespace gets its own transforms, since two robots share their link names."""
    from ..robot import urdf
    from .tasks import node_task

    topics = {JOINT_STATES: text["joint_states_topic"], "/tf": "tf", "/tf_static": "tf_static"}
    options = ["-d", str(share.folder() / "config" / "view.rviz")]
    found = []
    task = node_task(
        text["task"], {name: text[name] for name in SETTINGS}, text.get("gain", ""), described
    )
    if task.urdf is not None:
        robot = urdf.read(task.urdf, task.xacro_args, task.runs_xacro)
        children = {joint.child for joint in robot.joints.values()}
        options += [
            "-f",
            next(
                (joint.parent for joint in robot.joints.values() if joint.parent not in children),
                "world",
            ),
        ]
        parameters: dict[str, str | bool] = {DESCRIPTION: robot.text, "use_sim_time": sim_time}
        found.append(
            Process(
                "robot_state_publisher",
                parameters,
                text["namespace"],
                topics,
                "robot_state_publisher",
                essential=False,
            )
        )
    viewer = Process(
        "rviz2",
        {"use_sim_time": sim_time},
        text["namespace"],
        topics,
        "rviz2",
        tuple(options),
        essential=False,
    )
    return [*found, viewer]
