"""The launch files, included from someone else's.

The tests that need `launch_ros` run where it is installed, as under colcon.
"""

import importlib.util
from itertools import pairwise

import pytest
from support import ROOT

from dann_ros.runtime.bringup import graph
from dann_ros.runtime.bringup.launching import own_arguments
from dann_ros.runtime.bringup.parameters import PARAMETERS

needs_launch = pytest.mark.skipif(
    not importlib.util.find_spec("launch_ros"), reason="launch_ros is missing"
)


def test_only_what_is_passed_to_the_include_is_ours_and_simulated_time_is_inherited():
    scope = {
        "output": "screen",
        "period": "5",
        "use_sim_time": "true",
        "plant": "true",
        "task": "furuta",
        "radiu": "1",
    }
    given, warnings = own_arguments("anneal", scope, passed=["task", "radiu"])

    assert given == {"task": "furuta", "use_sim_time": "true"}
    assert warnings == [
        'The argument radiu is not used. Did you mean "radius"?',
        "Not used, since they were not passed to the include of anneal: output, period.",
    ]


@pytest.mark.parametrize(("typed", "expected"), [("", []), ("false", ["use_sim_time:=false"])])
def test_a_default_never_beats_the_controllers_parameter_file(typed, expected, tmp_path):
    parameter_file = tmp_path / "controller.yaml"
    parameter_file.touch()
    given = {"controller_params": str(parameter_file)}
    if typed:
        given["use_sim_time"] = typed

    controller = graph.processes("anneal", given)[1]
    parameters = [value for flag, value in pairwise(controller.argv) if flag == "-p"]
    assert parameters == expected


def dry_run(monkeypatch, *actions):
    """Run a parent launch file without starting any process.

    Returns:
        The command line of each process, and the arguments that are left in the parent's scope.
    """
    from launch import LaunchDescription, LaunchService
    from launch.actions import ExecuteProcess, OpaqueFunction
    from launch.utilities import perform_substitutions

    commands = []
    scope = {}

    def record_command(self, context):
        words = [perform_substitutions(context, word) for word in self.cmd[1:]]
        commands.append(" ".join(words))

    def record_scope(context):
        scope.update(context.launch_configurations)

    monkeypatch.setattr(ExecuteProcess, "execute", record_command)
    monkeypatch.setattr(
        "ament_index_python.packages.get_packages_with_prefixes", lambda: {"dann_ros": ""}
    )

    parent = LaunchDescription([*actions, OpaqueFunction(function=record_scope)])
    service = LaunchService()
    service.include_launch_description(parent)
    assert service.run() == 0
    return commands, scope


def include_anneal(**arguments):
    from launch.actions import IncludeLaunchDescription
    from launch.launch_description_sources import PythonLaunchDescriptionSource

    source = PythonLaunchDescriptionSource(str(ROOT / "launch" / "anneal.launch.py"))
    return IncludeLaunchDescription(source, launch_arguments=arguments.items())


@needs_launch
def test_arguments_leak_neither_in_nor_out_nor_to_a_second_robot(monkeypatch):
    from launch.actions import DeclareLaunchArgument

    commands, scope = dry_run(
        monkeypatch,
        DeclareLaunchArgument("output", default_value="screen"),
        DeclareLaunchArgument("period", default_value="5"),
        include_anneal(task="furuta", plant="false"),
        include_anneal(period="0.02"),
    )

    # The first robot's annealer and controller, then the second's annealer, controller and plant.
    assert ["furuta" in command for command in commands] == [True, False, False, False, False]
    assert ["period:=" in command for command in commands] == [False, False, True, False, True]
    assert not any("screen" in command for command in commands)
    assert scope.keys() == {"output", "period", "task", "plant"}


@needs_launch
@pytest.mark.parametrize(
    ("namespace", "expected"), [("", "/fleet"), ("left", "/fleet/left"), ("/left", "/left")]
)
def test_the_namespace_lies_inside_one_that_the_parent_pushed(monkeypatch, namespace, expected):
    from launch_ros.actions import PushRosNamespace

    include = include_anneal(namespace=namespace)
    commands, _ = dry_run(monkeypatch, PushRosNamespace("fleet"), include)

    assert len(commands) == 3
    for command in commands:
        namespace_words = [word for word in command.split() if "__ns" in word]
        assert namespace_words == [f"__ns:={expected}"]


def test_every_parameter_of_the_controller_is_a_launch_argument():
    typed = {
        "enable_odom_tf": ("false", False),
        "odom_frame_id": ("wheel_odom", "wheel_odom"),
        "cmd_vel_timeout": ("0.2", 0.2),
        "max_acceleration": ("0.5", 0.5),
        "twist_covariance_diagonal": ("[1, 1, 1, 1, 1, 0.5]", [1, 1, 1, 1, 1, 0.5]),
    }
    scope = {"gain": "gain.yaml", "colour": "red"} | {
        name: text for name, (text, _) in typed.items()
    }
    given, warnings = own_arguments("deploy", scope, passed=scope)
    (controller,) = graph.processes("deploy", given)

    declared = {parameter.name: parameter for parameter in PARAMETERS["controller"]}
    received = {name: declared[name].clean(controller.parameters[name]) for name in typed}
    assert received == {name: value for name, (_, value) in typed.items()}
    assert declared.keys() - {each.name for each in graph.arguments("deploy")} == {"gain_file"}
    assert warnings == ["The argument colour is not used."]
