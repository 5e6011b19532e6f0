"""The three processes over DDS."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
from support import CARTPOLE, DANN, ROOT, edited

from dann_ros import Gain
from dann_ros.runtime import graph


def test_the_launch_graph_anneals_publishes_saves_and_catches_the_pole(stack, tmp_path):
    output = tmp_path / "a b: 'c' $(d) \"é\".yaml"
    given = {"namespace": stack.namespace, "output": str(output), "q": "[3, 1, 0.2, 1e-1]"}
    for process in reversed(graph.processes("anneal", given)):
        stack.run(process)
        if process.executable == "plant":
            stack.heard_plant()
    stack.balanced()
    assert stack.states[0].position[1] == pytest.approx(0.2)
    assert max(abs(state.effort[0]) for state in stack.states) <= 20
    assert stack.heard_gains() == [output.read_text()]
    gain = Gain.load(output)
    assert list(gain.task["q"].values()) == [3, 1, 0.2, 0.1]
    assert f"stage {len(gain.history)}: discount 1.0" in stack.log("annealer")
    for name, text in (
        ("annealer", "published"),
        ("controller", "balancing"),
        ("plant", "running"),
    ):
        stack.says(name, text)
    libraries = Path(f"/proc/{stack.processes['controller'].pid}/maps").read_text()
    assert not [
        name
        for name in ("libtorch", "/numba/", "llvmlite", "casadi", "pybullet")
        if name in libraries
    ]
    signals = {"annealer": signal.SIGINT, "controller": signal.SIGINT, "plant": signal.SIGTERM}
    assert [stack.stop(name, number) for name, number in signals.items()] == [0, 0, 0]


def test_a_gain_that_fails_is_neither_published_nor_written(stack, tmp_path):
    settings = {"period": 0.3, "substeps": 1, "radius": 0.01, "r": 1e-4, "effort_limit": "none"}
    assert stack.start("annealer", output=tmp_path / "gain.yaml", **settings).wait(60) == 1
    assert "no stabilizing gain" in stack.log("annealer")
    assert (stack.gains, (tmp_path / "gain.yaml").exists()) == ([], False)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("annealer", {"actuated": "slidr"}, 'Did you mean "slider"'),
        ("plant", {"task": "nowhere.yaml"}, "nowhere.yaml: no such file"),
        ("controller", {"gain_file": CARTPOLE}, "cartpole.urdf"),
        ("controller", {"safe_command.slider": 3.0}, "safe_command: "),
        ("controller", {"setpoint_rate": "0,5"}, "decimal comma"),
    ],
)
def test_a_node_with_bad_input_exits_2_with_one_line(stack, name, parameters, message):
    assert stack.start(name, **parameters).wait(60) == 2
    (line,) = [line for line in stack.log(name).splitlines() if "[INFO]" not in line]
    assert message in line


def test_the_robot_can_come_from_the_topic_and_settings_from_a_parameter_file(stack, tmp_path):
    from ros_support import LATCHED, String, until

    (tmp_path / "all.yaml").write_text(
        "/**:\n  ros__parameters:\n    urdf_from_topic: true\n    gravity: 9\n    pose: {slider: 1}\n    actuated: "
        "slider\n    joints: []"
    )
    for name in ("annealer", "plant"):
        stack.start(name, "--params-file", str(tmp_path / "all.yaml"))
    stack.says("annealer", "waiting for a robot")
    stack.publisher(String, "robot_description", LATCHED).publish(String(data=CARTPOLE.read_text()))
    gain = Gain.loads(stack.heard_gains()[0])
    assert (gain.task["gravity"], gain.x0[0]) == (9, 1)
    stack.heard_plant()
    until(
        lambda: stack.states[-1].position[1] == pytest.approx(gain.task["start"]["hinge"]),
        "the gain's start",
    )
    stack.start("controller", "--params-file", str(tmp_path / "all.yaml"))
    stack.balanced(target=[1, 0])
    assert "ignores: actuated, gravity, pose." in stack.log("controller")


def test_the_demo_catches_the_pole_over_dds_and_fails_where_it_falls(stacks, gain_file):
    stack = stacks("")
    done = subprocess.run([*DANN, "demo"], capture_output=True, text=True, cwd=ROOT, timeout=120)
    assert (done.returncode, done.stdout[:7]) == (0, "caught:"), done.stderr
    assert "over DDS" in done.stderr
    assert stack.gains
    fallen = subprocess.run(
        [*DANN, "demo", "--gain", gain_file, "--set", "delay=30"],
        capture_output=True,
        text=True,
        cwd=ROOT,
        timeout=120,
    )
    assert (fallen.returncode, fallen.stdout[:11]) == (1, "not caught:"), fallen.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_signal_to_the_demo_alone_stops_its_children(stacks, number):
    from ros_support import children_of, is_alive, until

    stacks("")
    endless = "--set", "recipe=paper", "--set", "steps=1e6"
    with subprocess.Popen(
        [*DANN, "demo", *endless], stderr=subprocess.PIPE, text=True, cwd=ROOT
    ) as demo:
        try:
            family = until(
                lambda: len(found := children_of(demo.pid)) >= 4 and found,
                "the nodes and the anneal",
            )
        finally:
            demo.send_signal(number)
        assert "Traceback" not in demo.communicate(timeout=30)[1]
    until(lambda: not any(map(is_alive, family)), "the children to end", 20)


def test_a_bad_description_is_reported_and_the_next_one_is_used(stack, tmp_path):
    from ros_support import LATCHED, String

    whole, ran = CARTPOLE.read_text(), tmp_path / "ran.yaml"
    xacro = whole.replace("<robot ", '<robot xmlns:xacro="x" ').replace(
        '"0.2"', f"\"${{xacro.load_yaml('{ran}')}}\""
    )
    for name in ("annealer", "plant"):
        stack.start(name, urdf_from_topic=True, radious=1)
    descriptions = stack.publisher(String, "robot_description", LATCHED)
    broken = whole.replace('<parent link="cart"', '<parent link="nope"')
    bad = {
        "malformed XML": whole[:900],
        "is xacro": xacro,
        "is not XML": str(CARTPOLE),
        "is not defined": broken,
    }
    for cause, text in bad.items():
        descriptions.publish(String(data=text))
        for name in ("annealer", "plant"):
            assert "Waiting for the next one" in stack.says(name, cause).message
    descriptions.publish(String(data=whole))
    stack.heard_gains()
    stack.heard_plant()
    assert 'Did you mean "radius"' in stack.log("annealer")


def test_an_output_that_is_changed_to_the_robot_during_an_anneal_leaves_it_whole_and_prints_the_gain(
    stack, tmp_path
):
    from rcl_interfaces.srv import SetParameters
    from rclpy.parameter import Parameter
    from ros_support import children_of, until

    robot = edited(tmp_path)
    annealer = stack.start("annealer", task=robot, output=tmp_path / "gain.yaml")
    job = until(lambda: children_of(annealer.pid), "the anneal")[0]
    os.kill(job, signal.SIGSTOP)
    try:
        change = Parameter("output", value=str(robot)).to_parameter_msg()
        assert (
            stack.call("annealer/set_parameters", SetParameters, parameters=[change])
            .results[0]
            .successful
        )
    finally:
        os.kill(job, signal.SIGCONT)
    (text,) = stack.heard_gains()
    stack.says("annealer", "would be overwritten")
    assert robot.read_text() == CARTPOLE.read_text()
    assert text in stack.log("annealer")
