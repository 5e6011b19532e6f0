"""The controller's process under the requests, signals and traffic that other people's stacks send."""

import itertools
import re
import signal
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from support import has_ros

from dann_ros import Gain

if has_ros():
    from builtin_interfaces.msg import Time
    from lifecycle_msgs.msg import Transition
    from lifecycle_msgs.srv import ChangeState, GetState
    from rcl_interfaces.srv import DescribeParameters, SetParameters
    from rclpy.parameter import Parameter
    from ros_support import LATCHED, JointState, String, qos_profile_sensor_data, until
    from rosgraph_msgs.msg import Clock

TILTED = [0, 0.1, 0, 0]


def test_the_lifecycle_sends_the_safe_command_and_refuses_a_transition_that_its_state_lacks(
    stack, gain_file, cartpole_gain
):
    def change(transition):
        return stack.call(
            "controller/change_state", ChangeState, transition=Transition(id=transition)
        ).success

    stack.start("controller", gain_file=gain_file, autostart=False, safe_command=1)
    assert stack.call("controller/get_state", GetState).current_state.label == "unconfigured"
    assert change(Transition.TRANSITION_CONFIGURE) and change(Transition.TRANSITION_ACTIVATE)
    stack.answer(cartpole_gain(TILTED))
    assert not any(
        map(change, (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE, 99))
    )
    stack.answer(cartpole_gain([0, 0.05, 0, 0]), position=(0.0, 0.05))
    assert change(Transition.TRANSITION_DEACTIVATE)
    stack.says("controller", "inactive", each=stack.send_state)
    stack.says("controller", "inactive", each=stack.send_state)
    assert stack.commands[-5:] == [[1]] * 5
    assert all(
        map(
            change,
            (
                Transition.TRANSITION_CLEANUP,
                Transition.TRANSITION_CONFIGURE,
                Transition.TRANSITION_ACTIVATE,
            ),
        )
    )
    stack.answer(cartpole_gain(TILTED))
    (described,) = stack.call(
        "controller/describe_parameters", DescribeParameters, names=["setpoint_rate"]
    ).descriptors
    assert (bool(described.description), described.floating_point_range[0].to_value) == (True, 1e3)
    assert change(Transition.TRANSITION_ACTIVE_SHUTDOWN)
    stack.says("controller", "finalized", each=stack.send_state)
    assert stack.commands[-1] == [1]


def test_a_closed_terminal_gets_the_safe_command_several_times(stack, gain_file, cartpole_gain):
    stack.start("controller", gain_file=gain_file)
    stack.answer(cartpole_gain(TILTED))
    until(
        lambda: stack.commands[-5:] == [[0]] * 5, "the safe command, once the states have stopped"
    )
    seen = len(stack.commands)
    assert stack.stop("controller", signal.SIGHUP) == 0
    until(lambda: stack.commands[seen:] == [[0]] * 5, "the safe command, on the signal")


def test_no_joint_is_lost_from_a_burst_of_one_message_to_a_joint(stack, tmp_path):
    names = [f"joint{number}" for number in range(40)]
    states = [f"{name}/position" for name in names]
    Gain(states=states, inputs="joint0/effort", K=-np.ones(40), period=10).save(
        tmp_path / "gain.yaml"
    )
    stack.start("controller", gain_file=tmp_path / "gain.yaml")
    publisher = stack.publisher(JointState, "joint_states", 100)
    stack.answer([40], name=names, position=[1.0] * 40, velocity=[])
    for message in [JointState(name=[name], position=[2.0]) for name in names]:
        publisher.publish(message)
    until(lambda: stack.commands[-1] == [80], "the answer to every joint", 20)


def test_bad_gains_are_refused_and_a_file_only_controller_takes_none(
    stacks, gain_file, cartpole_gain
):
    stack, closed = stacks(), stacks()
    stack.start("controller", gain_file=gain_file)
    closed.start("controller", gain_file=gain_file, gain_topic=False)
    stack.answer(cartpole_gain(TILTED))
    text = cartpole_gain.dumps()
    for bad, why in (
        ("{", "not valid YAML"),
        (text.replace("gain/1", "gain/9"), "is unknown"),
        (text.replace("hinge", "elbow"), "other joints"),
    ):
        stack.publisher(String, "gain", LATCHED).publish(String(data=bad))
        assert "the old one stays" in stack.says("controller", why).message
        stack.answer(cartpole_gain(TILTED))
    unlimited = replace(cartpole_gain, K=10 * cartpole_gain.K, effort_limit=None)
    for each in (stack, closed):
        each.publisher(String, "gain", LATCHED).publish(String(data=unlimited.dumps()))
    stack.answer(unlimited(TILTED))
    until(lambda: "NO EFFORT LIMIT" in stack.log("controller"), "the warning")
    closed.answer(cartpole_gain(TILTED))
    assert [
        each.node_name
        for each in closed.node.get_subscriptions_info_by_topic(f"/{closed.namespace}/gain")
    ] == ["test"]


def test_a_missing_or_restarted_clock_two_publishers_and_unheard_commands_are_reported(
    stack, gain_file, cartpole_gain
):
    stack.start("controller", gain_file=gain_file, use_sim_time=True)
    stack.answer(cartpole_gain(TILTED))
    report = stack.says("controller", "nothing publishes /clock", each=stack.send_state)
    assert [pair.key for pair in report.values] == [
        "state",
        "rate_hz",
        "sample_age_s",
        "saturation",
    ]
    stack.says("controller", "stale")
    until(lambda: stack.commands[-1] == [0], "the safe command")
    clock, seconds = stack.publisher(Clock, "/clock"), itertools.cycle(range(1, 9))
    stack.says(
        "controller",
        "time jumped back",
        each=lambda: clock.publish(Clock(clock=Time(sec=next(seconds)))),
    )
    stack.says("controller", "/clock stands still")
    for simulated in (False, True):
        switch = Parameter("use_sim_time", value=simulated).to_parameter_msg()
        assert (
            stack.call("controller/set_parameters", SetParameters, parameters=[switch])
            .results[0]
            .successful
        )
        stack.answer(cartpole_gain(TILTED))
    stack.says(
        "controller",
        "time jumped back",
        each=lambda: clock.publish(Clock(clock=Time(sec=next(seconds)))),
    )
    second = stack.node.create_publisher(JointState, "joint_states", qos_profile_sensor_data)
    hinge = JointState(name=["hinge"], position=[0.0], velocity=[0.0])
    report = stack.says(
        "controller", "two publishers", each=lambda: (stack.send_state(), second.publish(hinge))
    )
    assert re.search("two publishers (may )?send the state of hinge(;|$)", report.message)
    stack.node.destroy_subscription(stack.command_listener)
    stack.says("controller", "nobody hears the commands")


def test_parameters_for_other_nodes_are_ignored_and_a_near_miss_gets_a_warning(
    stack, gain_file, cartpole_gain, tmp_path
):
    (tmp_path / "all.yaml").write_text(
        "/**:\n  ros__parameters:\n    imu_topic: imu\n    joint_names: [a, b]\n    costmap: {width: 3, layers: []}\n"
        "    state_timeout: 2\n"
    )
    stack.start("controller", "--params-file", str(tmp_path / "all.yaml"), gain_file=gain_file)
    stack.answer(cartpole_gain(TILTED))
    assert '"joint_names" is unknown and ignored. Did you mean "joints"?' in stack.log("controller")
    assert "the last command stands until 2 s" in stack.says("controller", "silent").message


def test_after_a_pause_the_states_that_waited_get_no_live_command(stack, gain_file, cartpole_gain):
    controller = stack.start("controller", gain_file=gain_file)
    stack.answer(cartpole_gain(TILTED))
    controller.send_signal(signal.SIGSTOP)
    try:
        until(
            lambda: (
                Path(f"/proc/{controller.pid}/stat").read_text().rpartition(")")[2].split()[0]
                == "T"
            ),
            "the stop",
        )
        for _ in range(20):
            stack.send_state(position=(0.0, -0.1))
        time.sleep(0.3)  # Not a wait for anything: it is what makes them stale.
    finally:
        controller.send_signal(signal.SIGCONT)
    stack.answer(cartpole_gain([0, 0.05, 0, 0]), position=(0.0, 0.05))
    assert min(command[0] for command in stack.commands) >= 0
    until(lambda: "were dropped" in stack.log("controller"), "the warning")
