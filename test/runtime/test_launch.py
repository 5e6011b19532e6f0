"""The launch files inside someone else's. Tests of the real `launch_ros` run where there is one, as under colcon."""

import importlib.util
from itertools import pairwise

import pytest
from support import ROOT

from dann_ros.runtime import graph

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
    given, warnings = graph.own_arguments("anneal", scope, passed=["task", "radiu"])
    assert given == {"task": "furuta", "use_sim_time": "true"}
    assert warnings == [
        'The argument radiu is not used. Did you mean "radius"?',
        "Not used, since they were not passed to the include of anneal: output, period.",
    ]


@pytest.mark.parametrize(("typed", "expected"), [("", []), ("false", ["use_sim_time:=false"])])
def test_a_default_never_beats_the_controllers_parameter_file(typed, expected, tmp_path):
    (tmp_path / "controller.yaml").touch()
    given = {"controller_params": str(tmp_path / "controller.yaml")} | (
        {"use_sim_time": typed} if typed else {}
    )
    argv = graph.processes("anneal", given)[1].argv
    assert [value for flag, value in pairwise(argv) if flag == "-p"] == expected


def launched(monkeypatch, *actions):
    """Run a parent launch file without starting anything. Return each command line, and the arguments left in scope."""
    from launch import LaunchDescription, LaunchService
    from launch.actions import ExecuteProcess, OpaqueFunction
    from launch.utilities import perform_substitutions

    commands, scope = [], {}

    def record(self, context):
        commands.append(" ".join(perform_substitutions(context, word) for word in self.cmd[1:]))

    monkeypatch.setattr(ExecuteProcess, "execute", record)
    monkeypatch.setattr(
        "ament_index_python.packages.get_packages_with_prefixes", lambda: {"dann_ros": ""}
    )
    service = LaunchService()
    sibling = OpaqueFunction(function=lambda context: scope.update(context.launch_configurations))
    service.include_launch_description(LaunchDescription([*actions, sibling]))
    assert service.run() == 0
    return commands, scope


def include(**arguments):
    from launch.actions import IncludeLaunchDescription
    from launch.launch_description_sources import PythonLaunchDescriptionSource

    source = PythonLaunchDescriptionSource(str(ROOT / "launch" / "anneal.launch.py"))
    return IncludeLaunchDescription(source, launch_arguments=arguments.items())


@needs_launch
def test_arguments_leak_neither_in_nor_out_nor_to_a_second_robot(monkeypatch):
    from launch.actions import DeclareLaunchArgument

    parents = [
        DeclareLaunchArgument("output", default_value="screen"),
        DeclareLaunchArgument("period", default_value="5"),
    ]
    commands, scope = launched(
        monkeypatch, *parents, include(task="furuta", plant="false"), include(period="0.02")
    )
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

    commands, _ = launched(monkeypatch, PushRosNamespace("fleet"), include(namespace=namespace))
    assert [[word for word in command.split() if "__ns" in word] for command in commands] == [
        [f"__ns:={expected}"]
    ] * 3
