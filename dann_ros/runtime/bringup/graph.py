"""The ROS graph: topic names, launch arguments, and the processes that the arguments call for.

The launch files and `dann demo` both start what `processes` returns. `launch` is always the name
of a launch file, "anneal" or "deploy".
"""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ...errors import InputError, prefix_errors
from ...settings import share, values
from ...settings.declarations import SETTINGS
from ..control import commands
from .parameters import PARAMETERS

JOINT_STATES = "joint_states"
COMMANDS = commands.topic("effort")
GAIN = "gain"
SETPOINT = "setpoint"
SET_GAIN = "controller/set_gain"
SETTLED_GAIN = "controller/settled_gain"
DESCRIPTION = "robot_description"
IMU = "imu"
CMD_VEL = "cmd_vel"
ODOM = "odom"

_OTHER_COMMANDS = [kind.value for kind in commands.KINDS if kind.value != "effort"]


@dataclass(frozen=True)
class Argument:
    """A launch argument. Its value is always text, and empty text means that it is not given."""

    name: str
    default: str
    help: str


_SPECIFIC_ARGUMENTS = {
    "anneal": [
        Argument(
            "task",
            "",
            "A task file, a robot file, or a shipped task's name. The default is cartpole.",
        ),
        Argument("output", "", "Where to save the gain."),
        Argument("urdf_from_topic", "false", f"Take the robot from the {DESCRIPTION} topic."),
        Argument("plant", "true", "false leaves the robot to your simulator or driver."),
    ],
    "deploy": [
        Argument("gain", "", "The gain file to run."),
        Argument("task", "", "The plant's task, if it is not the one recorded in the gain."),
        Argument("plant", "false", "true runs the gain on our PyBullet plant, and not your robot."),
    ],
}

_COMMON_ARGUMENTS = [
    Argument("gui", "false", "Show the plant in a PyBullet window."),
    Argument("rviz", "false", "Start robot_state_publisher and RViz, where they are installed."),
    Argument("lock_step", "false", "Step the plant on each command, faster than real time."),
    Argument("namespace", "", "The namespace of every node and topic."),
    Argument("use_sim_time", "", "true follows /clock, which our plant then publishes."),
    Argument("joint_states_topic", JOINT_STATES, "Where joint states come from."),
    Argument("command_topic", COMMANDS, "Where effort commands go."),
    *(
        Argument(f"{kind}_command_topic", commands.topic(kind), f"Where {kind} commands go.")
        for kind in _OTHER_COMMANDS
    ),
    Argument("imu_topic", IMU, "Where a balancer's IMU messages come from."),
    Argument("cmd_vel_topic", CMD_VEL, "Where its speeds come from."),
    Argument("odom_topic", ODOM, "Where its odometry goes."),
    Argument("push", "", "The velocities that the service plant/push adds."),
    Argument("controller_params", "", "A parameter file for the controller."),
]

_OF_CONTROLLER = [each for each in PARAMETERS["controller"] if each.name != "gain_file"]

_PATH_ARGUMENTS = ("gain", "controller_params")


def arguments(launch: str) -> list[Argument]:
    """Return a launch file's arguments.

    Every parameter of the controller is one too. So is every setting, which overrides the task's.
    """
    parameters = [
        Argument(each.name, "", each.help) for each in _OF_CONTROLLER if each.name not in SETTINGS
    ]
    settings = [Argument(setting.name, "", setting.summary) for setting in SETTINGS.values()]
    return [*_SPECIFIC_ARGUMENTS[launch], *_COMMON_ARGUMENTS, *parameters, *settings]


@dataclass(frozen=True)
class Process:
    """A node to start.

    `options` go on its command line before the ROS arguments. When an `essential` process ends,
    the whole run ends.
    """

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
        """The command line after the executable. Parameters with empty text are left out."""
        words = [*self.options, "--ros-args"]
        if self.parameter_file:
            words += ["--params-file", self.parameter_file]

        namespace = self.namespace.strip("/")
        if namespace:
            words += ["-r", f"__ns:=/{namespace}"]

        for name, target in self.remappings.items():
            if name != target:
                words += ["-r", f"{name}:={target}"]

        for name, value in self.parameters.items():
            if value != "":
                # JSON quotes text, so that rcl takes it as text whatever it holds.
                words += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
        return words


def processes(launch: str, given: Mapping[str, str]) -> list[Process]:
    """Return the nodes that a launch file starts for the `given` arguments.

    Raises:
        InputError: An argument is missing or invalid.
    """
    args = _complete_arguments(launch, given)
    urdf_from_topic = _flag(args, "urdf_from_topic")

    task_parameters: dict[str, str | bool] = {name: args[name] for name in ("task", *SETTINGS)}
    task_parameters["urdf_from_topic"] = urdf_from_topic

    # Only what is given is passed on, since it overrides the parameter file.
    controller_parameters: dict[str, str | bool] = {"gain_file": args.get("gain", "")}
    for parameter in _OF_CONTROLLER:
        text = args[parameter.name]
        if parameter.name in SETTINGS and text.strip().lower() in ("auto", "none"):
            text = ""
        if text:
            value = parameter.clean(text)
            controller_parameters[parameter.name] = value if isinstance(value, bool) else text
    # A robot that has just been annealed for our own plant may be swung there.
    if launch == "anneal" and _flag(args, "plant") and not args["controller_params"]:
        controller_parameters.setdefault("swing_up", True)

    nodes = []
    if launch == "anneal":
        nodes.append(_node("annealer", args, {"output": args["output"], **task_parameters}))
    nodes.append(_node("controller", args, controller_parameters, args["controller_params"]))

    if _flag(args, "plant"):
        plant_parameters = {
            **task_parameters,
            "gain_file": args.get("gain", ""),
            "joints": args["joints"],
            "push": args["push"],
            **{name: _flag(args, name) for name in ("guard", "gui", "lock_step")},
            "publish_clock": _flag(args, "use_sim_time"),
        }
        nodes.append(_node("plant", args, plant_parameters))

    if _flag(args, "rviz"):
        nodes += _viewers(args, urdf_from_topic)
    return nodes


def unused_arguments(started: Sequence[Process], given: Mapping[str, str]) -> list[str]:
    """Return the arguments that were given for an annealer or a plant that is not started."""
    received: set[str] = set()
    for process in started:
        received.update(process.parameters)
    names = ("task", "gui", "lock_step", "push", *SETTINGS)
    return [name for name in names if given.get(name) and name not in received]


def _complete_arguments(launch: str, given: Mapping[str, str]) -> dict[str, str]:
    """Return the value of every argument, with defaults filled in and `~` expanded in paths.

    Raises:
        InputError: "deploy" has no gain, or the controller's parameter file does not exist.
    """
    args = {}
    for argument in arguments(launch):
        value = given.get(argument.name, argument.default)
        if argument.name in _PATH_ARGUMENTS:
            value = os.path.expanduser(value)
        args[argument.name] = value

    if launch == "deploy" and not args["gain"]:
        raise InputError("give the gain to run, as in gain:=gain.yaml.")

    parameter_file = args["controller_params"]
    if parameter_file and not os.path.isfile(parameter_file):
        raise InputError(f"controller_params: {parameter_file}: no such file.")
    return args


def _flag(args: Mapping[str, str], name: str) -> bool:
    """Return a boolean argument, which is false if it is empty or this launch file lacks it."""
    with prefix_errors(name):
        return values.boolean(args.get(name) or False)


def _node(
    executable: str,
    args: Mapping[str, str],
    parameters: Mapping[str, str | bool],
    parameter_file: str = "",
) -> Process:
    """Return one of this package's nodes, with the namespace, topics and clock from `args`."""
    # Pass use_sim_time only if it is given: the command line overrides the parameter file.
    if args["use_sim_time"]:
        # The plant publishes the clock, so it does not follow it.
        follows_clock = _flag(args, "use_sim_time") and executable != "plant"
        parameters = {**parameters, "use_sim_time": follows_clock}

    remappings = {JOINT_STATES: args["joint_states_topic"], COMMANDS: args["command_topic"]}
    remappings |= {topic: args[f"{topic}_topic"] for topic in (IMU, CMD_VEL, ODOM)}
    for kind in _OTHER_COMMANDS:
        remappings[commands.topic(kind)] = args[f"{kind}_command_topic"]
    return Process(
        executable, parameters, args["namespace"], remappings, parameter_file=parameter_file
    )


def _viewers(args: Mapping[str, str], urdf_from_topic: bool) -> list[Process]:
    """Return RViz, preceded by a `robot_state_publisher` if the task names a robot."""
    from ...robot import urdf
    from .tasks import node_task

    use_sim_time = _flag(args, "use_sim_time")
    # Each namespace gets its own transform topics, since two robots may share link names.
    remappings = {JOINT_STATES: args["joint_states_topic"], "/tf": "tf", "/tf_static": "tf_static"}
    rviz_options = ["-d", str(share.folder() / "config" / "view.rviz")]

    settings = {name: args[name] for name in SETTINGS}
    task = node_task(args["task"], settings, args.get("gain", ""), urdf_from_topic)

    viewers = []
    if task.urdf is not None:
        robot = urdf.read(task.urdf, task.xacro_args, task.allows_xacro)
        rviz_options += ["-f", _root_link(robot.joints)]
        state_publisher = Process(
            executable="robot_state_publisher",
            parameters={DESCRIPTION: robot.text, "use_sim_time": use_sim_time},
            namespace=args["namespace"],
            remappings=remappings,
            package="robot_state_publisher",
            essential=False,
        )
        viewers.append(state_publisher)

    rviz = Process(
        executable="rviz2",
        parameters={"use_sim_time": use_sim_time},
        namespace=args["namespace"],
        remappings=remappings,
        package="rviz2",
        options=tuple(rviz_options),
        essential=False,
    )
    viewers.append(rviz)
    return viewers


def _root_link(joints: Mapping[str, Any]) -> str:
    """Return the parent link that is no joint's child, or "world" if there is none."""
    children = {joint.child for joint in joints.values()}
    for joint in joints.values():
        if joint.parent not in children:
            return str(joint.parent)
    return "world"
