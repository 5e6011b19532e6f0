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
from support import ROOT, has_ros, require_program, until

from dann_ros import Gain
from dann_ros.runtime.bringup import graph
from dann_ros.runtime.bringup.parameters import PARAMETERS

if has_ros():
    from ros_support import anneal_of, children_of, is_alive
    from sensor_msgs.msg import JointState

READY_MESSAGES = {"annealer": "published", "controller": "", "plant": ""}
"""The text in each node's diagnostics that shows it is ready. Empty text matches any report."""

SCREEN_WIDTH = 1024
SCREEN_HEIGHT = 768


def deploy(stack, **given):
    for process in graph.processes(
        "deploy", {"namespace": stack.namespace, "plant": "true", **given}
    ):
        stack.run(process)


@pytest.mark.slow
@pytest.mark.parametrize("order", itertools.permutations(READY_MESSAGES), ids="-".join)
def test_every_start_order_catches_the_pole(stack, order):
    for name in order:
        stack.start(name)
        stack.says(name, READY_MESSAGES[name])

    stack.balanced(tolerance=0.05)
    assert "from the pose" not in stack.log("controller")


def test_each_node_is_killed_and_restarted_and_the_robot_balances_again(stack):
    annealer = stack.start("annealer")
    stack.start("controller")
    stack.start("plant")

    anneal_pids = [anneal_of(annealer), *children_of(annealer.pid)]
    stack.stop("annealer", signal.SIGKILL)
    until(lambda: not any(map(is_alive, anneal_pids)), "the orphaned anneal to end")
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
    stack.start("annealer")
    stack.start("controller", setpoint_rate=1)
    stack.start("plant")
    stack.balanced(tolerance=0.05)
    seen = len(stack.states)

    setpoints = stack.publisher(JointState, "setpoint")
    tilted_pole = JointState(name=["hinge"], position=[1.0])
    stack.says("controller", '"hinge" is not free', each=lambda: setpoints.publish(tilted_pole))
    setpoints.publish(JointState(name=["slider"], position=[0.5]))

    descriptor = stack.describe_parameter("annealer", "radius")
    assert descriptor.description
    assert descriptor.floating_point_range[0].to_value == 1e6
    assert stack.set_parameters("annealer", task=None, radius=None) == [False, False]

    # These settings make an anneal that is slow enough to be cancelled.
    accepted = stack.set_parameters("annealer", radius=-1, recipe="paper", steps=100_000)
    assert accepted == [False, True, True]
    assert stack.call("annealer/anneal").success
    assert not stack.call("annealer/anneal").success
    assert stack.call("annealer/cancel").success
    assert not stack.call("annealer/cancel").success

    assert stack.set_parameters("annealer", recipe="fast", steps="auto", r=1) == [True] * 3
    assert stack.call("annealer/anneal").success
    second_gain = Gain.loads(stack.heard_gains(2)[1])
    assert second_gain.task["r"] == {"slider/effort": 1}
    until(lambda: stack.log("controller").count("a gain arrived") == 2, "the swap")

    stack.balanced(target=[0.5, 0], tolerance=0.05)
    assert max(abs(state.position[1]) for state in stack.states[seen:]) < 0.2


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_mujoco_plant_that_never_waits_and_holds_its_last_command_is_balanced_and_left_safe(
    stack, gain_file, number
):
    def is_upright_and_centered(state):
        hinge = math.remainder(state.position[1], math.tau)
        slider = state.position[2]
        return math.hypot(hinge, slider) < 0.01

    plant = subprocess.Popen([sys.executable, ROOT / "test/mujoco_plant.py", stack.namespace])
    stack.started.append(plant)
    stack.start("controller", gain_file=gain_file, joints="[lamp, slider]")
    stack.says("controller", "waiting: hinge is 3.14 rad from the pose")
    until(lambda: stack.commands, "a command")
    assert not np.any(stack.commands)

    stack.call("stand_up")
    until(lambda: all(map(is_upright_and_centered, stack.states[-100:])), "balance")

    stack.call("stand_up")
    until(lambda: abs(stack.states[-1].effort[2]) > 0.01, "an effort")
    assert stack.stop("controller", number) == 0
    until(lambda: stack.states[-1].effort[2] == 0, "the safe command")


def write_the_guides_lqr_gain(folder):
    guide = (ROOT / "docs/integration.md").read_text()
    code_blocks = re.findall(r"```python\n(.*?)```", guide, re.S)
    (program,) = [block for block in code_blocks if "dlqr" in block]
    statements = [line for line in program.splitlines() if line]
    assert len(statements) <= 5

    inspect = ["inspect", "cartpole", "--write-linearization", "linear.json"]
    subprocess.run([sys.executable, "-m", "dann_ros", *inspect], cwd=folder, check=True)
    subprocess.run([sys.executable, "-c", program], cwd=folder, check=True)
    return folder / "lqr.yaml"


def test_two_robots_run_side_by_side_one_of_them_under_the_guides_lqr(stacks, gain_file, tmp_path):
    lqr_file = write_the_guides_lqr_gain(tmp_path)
    left = stacks()
    right = stacks()
    deploy(
        left,
        gain=str(gain_file),
        command_topic="forward/commands",
        joints="[lamp, slider]",
        use_sim_time="true",
    )
    deploy(right, gain=str(lqr_file), task="cartpole", use_sim_time="true")

    for stack in (left, right):
        stack.says("controller", "/clock has two publishers")
        stack.balanced(tolerance=0.05)

    # A stack listens only on the default command topic.
    assert left.commands == []
    assert right.commands


def test_in_lock_step_each_answer_drives_the_next_step_on_simulated_time(
    stack, gain_file, cartpole_gain
):
    states = []
    stack.listen(JointState, "joint_states", states.append, 5000)
    deploy(stack, gain=str(gain_file), lock_step="true", use_sim_time="true")
    stack.balanced()

    seen = len(states)
    stack.call("plant/push")
    until(lambda: len(states) > seen + 400, "400 steps")

    one_period_ns = pytest.approx(1e7, abs=10)
    steps = []
    for before, after in itertools.pairwise(states[seen:]):
        elapsed_ns = (after.header.stamp.nanosec - before.header.stamp.nanosec) % 10**9
        if elapsed_ns == one_period_ns:
            steps.append((before, after))
    assert len(steps) > 200

    for before, after in steps:
        command = cartpole_gain([*before.position, *before.velocity])
        assert after.effort[0] == pytest.approx(command[0], abs=1e-9)
    assert any(abs(after.effort[0]) > 1 for _, after in steps)


def count_orange_pixels(framebuffer):
    pixel_bytes = framebuffer.read_bytes()[-SCREEN_WIDTH * SCREEN_HEIGHT * 4 :]
    pixels = np.frombuffer(pixel_bytes, np.uint8).reshape(-1, 4)
    blue, green, red, _ = pixels.T.astype(int)
    is_orange = (red > 1.5 * green) & (green > 2 * blue) & (red > 100)
    return np.count_nonzero(is_orange)


def test_the_plants_window_opens_on_a_virtual_screen(stack, gain_file, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    assert stack.start("plant", gui=True).wait(60) == 2
    assert "no display" in stack.log("plant")

    command = [require_program("Xvfb"), "-displayfd", "1", "-nolisten", "tcp"]
    command += ["-screen", "0", f"{SCREEN_WIDTH}x{SCREEN_HEIGHT}x24", "-fbdir", stack.folder]
    framebuffer = stack.folder / "Xvfb_screen0"

    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            display_number = server.stdout.readline().strip()
            monkeypatch.setenv("DISPLAY", f":{display_number}")
            stack.start("plant", gui=True)
            stack.start("controller", gain_file=gain_file)
            stack.balanced(tolerance=0.05)

            until(lambda: count_orange_pixels(framebuffer) > 200, "the pole on the screen")
            assert stack.stop("plant") == 0
        finally:
            server.terminate()


def test_a_tilde_in_a_path_is_the_home_folder(gain_file, monkeypatch):
    monkeypatch.setenv("HOME", str(gain_file.parent))

    given = {"gain": "~/gain.yaml", "controller_params": "~/gain.yaml", "rviz": "true"}
    controller, *_ = graph.processes("deploy", given)
    assert controller.parameter_file == str(gain_file)

    for parameter in itertools.chain(*PARAMETERS.values()):
        if parameter.name in ("gain_file", "output"):
            assert parameter.clean("~/gain.yaml") == str(gain_file)


def test_the_launch_arguments_shape_the_graph(gain_file):
    def executables(launch, **given):
        return [process.executable for process in graph.processes(launch, given)]

    assert executables("anneal", plant="false") == ["annealer", "controller"]
    assert executables("deploy", gain=str(gain_file)) == ["controller"]
    with_rviz = executables("deploy", gain=str(gain_file), plant="true", rviz="True")
    assert with_rviz == ["controller", "plant", "robot_state_publisher", "rviz2"]

    given = {"gain": str(gain_file), "effort_limit": "5"}
    with_plant = graph.processes("deploy", given | {"plant": "true"})
    without_plant = graph.processes("deploy", given | {"plant": "false"})
    assert graph.unused_arguments(with_plant, given) == []
    assert graph.unused_arguments(without_plant, given) == ["effort_limit"]

    *_, state_publisher, rviz = graph.processes("anneal", {"task": "furuta", "rviz": "true"})
    assert 'name="furuta"' in state_publisher.parameters["robot_description"]
    assert rviz.options[-1] == "stand"
    assert os.path.isfile(rviz.options[1])
