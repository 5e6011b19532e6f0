"""The annealer, the controller and the plant as real processes, over DDS."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
from support import CARTPOLE, DANN, ROOT, edited, has_ros, until

from dann_ros import Gain
from dann_ros.runtime.bringup import graph

if has_ros():
    from ros_support import LATCHED, anneal_of, children_of, is_alive
    from std_msgs.msg import String

ROBOT_FROM_TOPIC = """\
/**:
  ros__parameters:
    urdf_from_topic: true
    gravity: 9
    pose: {slider: 1}
    actuated: slider
    joints: []
"""


def run_demo(*arguments):
    command = [*DANN, "demo", *arguments]
    return subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=120)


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

    stack.says("annealer", "published")
    stack.says("controller", "balancing")
    stack.says("plant", "running")

    controller_pid = stack.processes["controller"].pid
    loaded_libraries = Path(f"/proc/{controller_pid}/maps").read_text()
    for training_library in ("libtorch", "/numba/", "llvmlite", "casadi", "pybullet"):
        assert training_library not in loaded_libraries

    assert stack.stop("annealer", signal.SIGINT) == 0
    assert stack.stop("controller", signal.SIGINT) == 0
    assert stack.stop("plant", signal.SIGTERM) == 0


def test_a_gain_that_fails_is_neither_published_nor_written(stack, tmp_path):
    output = tmp_path / "gain.yaml"
    settings = {"period": 0.3, "substeps": 1, "radius": 0.01, "r": 1e-4, "effort_limit": "none"}
    annealer = stack.start("annealer", output=output, **settings)

    assert annealer.wait(60) == 1
    assert "no stabilizing gain" in stack.log("annealer")
    assert stack.gains == []
    assert not output.exists()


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

    errors = [line for line in stack.log(name).splitlines() if "[INFO]" not in line]
    assert len(errors) == 1
    assert message in errors[0]


def test_the_robot_can_come_from_the_topic_and_settings_from_a_parameter_file(stack, tmp_path):
    parameter_file = tmp_path / "all.yaml"
    parameter_file.write_text(ROBOT_FROM_TOPIC)
    stack.start("annealer", "--params-file", str(parameter_file))
    # The gain's own start is so far out that, in real time, one pause of a node can drop the pole.
    stack.start("plant", "--params-file", str(parameter_file), lock_step=True)
    stack.says("annealer", "waiting for a robot")

    descriptions = stack.publisher(String, "robot_description", LATCHED)
    descriptions.publish(String(data=CARTPOLE.read_text()))
    gain = Gain.loads(stack.heard_gains()[0])
    assert gain.task["gravity"] == 9
    assert gain.x0[0] == 1

    stack.heard_plant()
    start_angle = pytest.approx(gain.task["start"]["hinge"])
    until(lambda: stack.states[-1].position[1] == start_angle, "the gain's start")

    stack.start("controller", "--params-file", str(parameter_file))
    stack.balanced(target=[1, 0])
    assert "ignores: actuated, gravity, pose." in stack.log("controller")


def test_the_demo_catches_the_pole_over_dds_and_fails_where_it_falls(stacks, gain_file):
    stack = stacks("")

    caught = run_demo()
    assert caught.returncode == 0, caught.stderr
    assert caught.stdout.startswith("caught:"), caught.stderr
    assert "over DDS" in caught.stderr
    assert stack.gains

    fallen = run_demo("--gain", gain_file, "--set", "delay=30")
    assert fallen.returncode == 1, fallen.stderr
    assert fallen.stdout.startswith("not caught:"), fallen.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_signal_to_the_demo_alone_stops_its_children(stacks, number):
    stacks("")
    endless_demo = [*DANN, "demo", "--set", "recipe=paper", "--set", "steps=1e6"]

    with subprocess.Popen(endless_demo, stderr=subprocess.PIPE, text=True, cwd=ROOT) as demo:

        def all_descendants():
            found = children_of(demo.pid)
            return found if len(found) >= 4 else []

        try:
            descendants = until(all_descendants, "the nodes and the anneal")
        finally:
            demo.send_signal(number)
        _, stderr = demo.communicate(timeout=30)
        assert "Traceback" not in stderr

    until(lambda: not any(map(is_alive, descendants)), "the children to end", 20)


def test_a_bad_description_is_reported_and_the_next_one_is_used(stack, tmp_path):
    valid = CARTPOLE.read_text()
    expression = f"${{xacro.load_yaml('{tmp_path / 'ran.yaml'}')}}"
    xacro = valid.replace("<robot ", '<robot xmlns:xacro="x" ')
    xacro = xacro.replace('"0.2"', f'"{expression}"')
    invalid_by_cause = {
        "malformed XML": valid[:900],
        "is xacro": xacro,
        "is not XML": str(CARTPOLE),
        "is not defined": valid.replace('<parent link="cart"', '<parent link="nope"'),
    }

    for name in ("annealer", "plant"):
        stack.start(name, urdf_from_topic=True, radious=1)
    descriptions = stack.publisher(String, "robot_description", LATCHED)

    for cause, text in invalid_by_cause.items():
        descriptions.publish(String(data=text))
        for name in ("annealer", "plant"):
            report = stack.says(name, cause)
            assert "Waiting for the next one" in report.message

    descriptions.publish(String(data=valid))
    stack.heard_gains()
    stack.heard_plant()
    assert 'Did you mean "radius"' in stack.log("annealer")


def test_an_output_that_becomes_the_robot_during_an_anneal_keeps_it_and_prints_the_gain(
    stack, tmp_path
):
    robot = edited(tmp_path)
    annealer = stack.start("annealer", task=robot, output=tmp_path / "gain.yaml")
    job_pid = anneal_of(annealer)

    os.kill(job_pid, signal.SIGSTOP)
    try:
        assert stack.set_parameters("annealer", output=str(robot)) == [False]
        (tmp_path / "gain.yaml").symlink_to(robot)
    finally:
        os.kill(job_pid, signal.SIGCONT)

    (gain_text,) = stack.heard_gains()
    stack.says("annealer", "would be overwritten")
    assert robot.read_text() == CARTPOLE.read_text()
    assert gain_text in stack.log("annealer")
