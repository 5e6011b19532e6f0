"""The controller inside a robot stack, with real processes."""

import itertools
import math
import os
import re
import signal
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, has_ros, require_program

from dann_ros import Gain
from dann_ros.runtime import graph
from dann_ros.runtime.parameters import PARAMETERS

if has_ros():
    from rcl_interfaces.srv import DescribeParameters, SetParameters
    from rclpy.parameter import Parameter
    from ros_support import JointState, children_of, is_alive, until

READY = {"annealer": "published", "controller": "", "plant": ""}


@pytest.mark.parametrize("order", itertools.permutations(READY), ids="-".join)
def test_every_start_order_catches_the_pole(stack, order):
    for name in order:
        stack.start(name)
        stack.says(name, READY[name])
    stack.balanced(tolerance=0.05)
    assert "from the pose" not in stack.log("controller")


def test_each_node_is_killed_and_restarted_and_the_robot_balances_again(stack):
    for name in READY:
        stack.start(name)
    anneal = until(lambda: children_of(stack.processes["annealer"].pid), "the anneal's process")
    stack.stop("annealer", signal.SIGKILL)
    until(lambda: not any(map(is_alive, anneal)), "the orphaned anneal to end")
    stack.start("annealer")
    stack.balanced(tolerance=0.05)

    stack.stop("controller", signal.SIGKILL)
    stack.says("plant", "the command is stale")
    assert stack.call("plant/push").success
    until(lambda: abs(stack.states[-1].position[1]) > 2, "the fall")
    stack.start("controller")
    until(lambda: "a gain arrived" in stack.log("controller"), "the latched gain")
    assert stack.call("plant/reset").success
    stack.balanced(tolerance=0.05)

    stack.stop("plant", signal.SIGKILL)
    stack.says("controller", "stale")
    stack.start("plant")
    stack.balanced(tolerance=0.05)


def test_a_setpoint_moves_the_cart_and_a_new_gain_is_swapped_in_while_it_balances(stack):
    for name in READY:
        stack.start(name, **({"setpoint_rate": 1} if name == "controller" else {}))
    stack.balanced(tolerance=0.05)
    seen = len(stack.states)
    setpoints = stack.publisher(JointState, "setpoint")
    stack.says(
        "controller",
        '"hinge" is not free',
        each=lambda: setpoints.publish(JointState(name=["hinge"], position=[1.0])),
    )
    setpoints.publish(JointState(name=["slider"], position=[0.5]))

    def choose(**values):
        parameters = [
            Parameter(name, value=value).to_parameter_msg() for name, value in values.items()
        ]
        return [
            result.successful
            for result in stack.call(
                "annealer/set_parameters", SetParameters, parameters=parameters
            ).results
        ]

    (radius,) = stack.call(
        "annealer/describe_parameters", DescribeParameters, names=["radius"]
    ).descriptors
    assert (bool(radius.description), radius.floating_point_range[0].to_value) == (True, 1e6)
    assert choose(task=None, radius=None) == [False, False]
    assert choose(radius=-1, recipe="paper", steps=100_000) == [False, True, True]
    assert [
        stack.call(f"annealer/{service}").success
        for service in ("anneal", "anneal", "cancel", "cancel")
    ] == [
        True,
        False,
        True,
        False,
    ]
    assert choose(recipe="fast", steps="auto", r=1) == [True] * 3
    assert stack.call("annealer/anneal").success
    assert Gain.loads(stack.heard_gains(2)[1]).task["r"] == {"slider/effort": 1}
    until(lambda: stack.log("controller").count("a gain arrived") == 2, "the swap")
    stack.balanced(target=[0.5, 0], tolerance=0.05)
    assert max(abs(state.position[1]) for state in stack.states[seen:]) < 0.2


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_mujoco_plant_that_never_waits_and_holds_its_last_command_is_balanced_and_left_safe(
    stack, gain_file, number
):
    stack.started.append(
        subprocess.Popen([sys.executable, ROOT / "test/mujoco_plant.py", stack.namespace])
    )
    stack.start("controller", gain_file=gain_file, joints="[lamp, slider]")
    stack.says("controller", "waiting: hinge is 3.14 rad from the pose")
    until(lambda: stack.commands, "a command")
    assert not np.any(stack.commands)
    stack.call("stand_up")

    def calm():
        return all(
            math.hypot(math.remainder(each.position[1], math.tau), each.position[2]) < 0.01
            for each in stack.states[-100:]
        )

    until(calm, "balance")
    stack.call("stand_up")
    until(lambda: abs(stack.states[-1].effort[2]) > 0.01, "an effort")
    assert stack.stop("controller", number) == 0
    until(lambda: stack.states[-1].effort[2] == 0, "the safe command")


def test_two_robots_run_side_by_side_one_of_them_under_the_guides_lqr(stacks, gain_file, tmp_path):
    guide = (ROOT / "docs/integration.md").read_text()
    (lines,) = [
        block for block in re.findall(r"```python\n(.*?)```", guide, re.S) if "dlqr" in block
    ]
    assert len([line for line in lines.splitlines() if line]) <= 5
    subprocess.run(
        [
            sys.executable,
            "-m",
            "dann_ros",
            "inspect",
            "cartpole",
            "--write-linearization",
            "linear.json",
        ],
        cwd=tmp_path,
        check=True,
    )
    subprocess.run([sys.executable, "-c", lines], cwd=tmp_path, check=True)
    left, right = stacks(), stacks()
    renamed = {"command_topic": "forward/commands", "joints": "[lamp, slider]"}
    for stack, given in (
        (left, {"gain": str(gain_file), **renamed}),
        (right, {"gain": str(tmp_path / "lqr.yaml"), "task": "cartpole"}),
    ):
        for process in graph.processes(
            "deploy", given | {"namespace": stack.namespace, "use_sim_time": "true"}
        ):
            stack.run(process)
    for stack in (left, right):
        stack.says("controller", "/clock has two publishers")
        stack.balanced(tolerance=0.05)
    assert (left.commands, bool(right.commands)) == ([], True)


def test_in_lock_step_each_answer_drives_the_next_step_on_simulated_time(
    stack, gain_file, cartpole_gain
):
    heard = []
    stack.listen(JointState, "joint_states", heard.append, 5000)
    for process in graph.processes(
        "deploy",
        {
            "gain": str(gain_file),
            "namespace": stack.namespace,
            "lock_step": "true",
            "use_sim_time": "true",
        },
    ):
        stack.run(process)
    stack.balanced()
    seen = len(heard)
    stack.call("plant/push")
    until(lambda: len(heard) > seen + 400, "400 steps")
    pairs = [
        (a, b)
        for a, b in itertools.pairwise(heard[seen:])
        if (b.header.stamp.nanosec - a.header.stamp.nanosec) % 10**9 == pytest.approx(1e7, abs=10)
    ]
    assert len(pairs) > 200
    assert all(
        b.effort[0] == pytest.approx(cartpole_gain([*a.position, *a.velocity])[0], abs=1e-9)
        for a, b in pairs
    )
    assert any(abs(b.effort[0]) > 1 for _, b in pairs)


def test_the_plants_window_opens_on_a_virtual_screen(stack, gain_file, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    assert stack.start("plant", gui=True).wait(60) == 2
    assert "no display" in stack.log("plant")
    screen = stack.folder / "Xvfb_screen0"
    command = [
        require_program("Xvfb"),
        "-displayfd",
        "1",
        "-screen",
        "0",
        "1024x768x24",
        "-fbdir",
        stack.folder,
        "-nolisten",
        "tcp",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            monkeypatch.setenv("DISPLAY", f":{server.stdout.readline().strip()}")
            stack.start("plant", gui=True)
            stack.start("controller", gain_file=gain_file)
            stack.balanced(tolerance=0.05)

            def shows_the_orange_pole():
                blue, green, red, _ = (
                    np.frombuffer(screen.read_bytes()[-1024 * 768 * 4 :], np.uint8)
                    .reshape(-1, 4)
                    .T.astype(int)
                )
                return ((red > 1.5 * green) & (green > 2 * blue) & (red > 100)).sum() > 200

            until(shows_the_orange_pole, "the pole on the screen")
            assert stack.stop("plant") == 0
        finally:
            server.terminate()


def test_a_tilde_in_a_path_is_the_home_folder(gain_file, monkeypatch):
    monkeypatch.setenv("HOME", str(gain_file.parent))
    controller, *_ = graph.processes(
        "deploy", {"gain": "~/gain.yaml", "controller_params": "~/gain.yaml", "rviz": "true"}
    )
    paths = [
        item
        for items in PARAMETERS.values()
        for item in items
        if item.name in ("gain_file", "output")
    ]
    assert {controller.parameter_file, *(item.clean("~/gain.yaml") for item in paths)} == {
        str(gain_file)
    }


def test_the_launch_arguments_shape_the_graph(gain_file):
    def names(launch, **given):
        return [process.executable for process in graph.processes(launch, given)]

    assert names("anneal", plant="false") == ["annealer", "controller"]
    assert names("deploy", gain=str(gain_file), rviz="True") == [
        "controller",
        "plant",
        "robot_state_publisher",
        "rviz2",
    ]
    given = {"gain": str(gain_file), "effort_limit": "5"}
    graphs = [graph.processes("deploy", given | {"plant": plant}) for plant in ("true", "false")]
    assert [graph.unused_settings(started, given) for started in graphs] == [[], ["effort_limit"]]
    *_, publisher, viewer = graph.processes("anneal", {"task": "furuta", "rviz": "true"})
    assert ('name="furuta"' in publisher.parameters["robot_description"], viewer.options[-1]) == (
        True,
        "stand",
    )
    assert os.path.isfile(viewer.options[1])
