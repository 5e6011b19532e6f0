"""The controller's process under the requests, signals and traffic of other people's stacks."""

import itertools
import re
import signal
import time
from dataclasses import replace

import numpy as np
from support import has_ros, until

from dann_ros import Gain

if has_ros():
    from builtin_interfaces.msg import Time
    from lifecycle_msgs.msg import Transition
    from lifecycle_msgs.srv import ChangeState, GetState
    from rclpy.qos import qos_profile_sensor_data
    from ros_support import LATCHED, process_state
    from rosgraph_msgs.msg import Clock
    from sensor_msgs.msg import JointState
    from std_msgs.msg import String

TILTED = [0, 0.1, 0, 0]
"""The state that `Stack.send_state` sends by default."""

UNKNOWN_TRANSITION = 99

PARAMETERS_OF_OTHER_NODES = """\
/**:
  ros__parameters:
    imu_topic: imu
    joint_names: [a, b]
    costmap: {width: 3, layers: []}
    state_timeout: 2
"""


def test_the_lifecycle_sends_the_safe_command_and_refuses_a_transition_that_its_state_lacks(
    stack, gain_file, cartpole_gain
):
    def change_state(transition_id):
        transition = Transition(id=transition_id)
        return stack.call("controller/change_state", ChangeState, transition=transition).success

    stack.start("controller", gain_file=gain_file, autostart=False, safe_command=1)
    assert stack.call("controller/get_state", GetState).current_state.label == "unconfigured"
    assert change_state(Transition.TRANSITION_CONFIGURE)
    assert change_state(Transition.TRANSITION_ACTIVATE)
    stack.answer(cartpole_gain(TILTED))

    assert not change_state(Transition.TRANSITION_CONFIGURE)
    assert not change_state(Transition.TRANSITION_ACTIVATE)
    assert not change_state(UNKNOWN_TRANSITION)
    stack.answer(cartpole_gain([0, 0.05, 0, 0]), position=(0.0, 0.05))

    assert change_state(Transition.TRANSITION_DEACTIVATE)
    stack.says("controller", "inactive", each=stack.send_state)
    stack.says("controller", "inactive", each=stack.send_state)
    assert stack.commands[-5:] == [[1]] * 5

    assert change_state(Transition.TRANSITION_CLEANUP)
    assert change_state(Transition.TRANSITION_CONFIGURE)
    assert change_state(Transition.TRANSITION_ACTIVATE)
    stack.answer(cartpole_gain(TILTED))

    descriptor = stack.describe_parameter("controller", "setpoint_rate")
    assert descriptor.description
    assert descriptor.floating_point_range[0].to_value == 1e3

    assert change_state(Transition.TRANSITION_ACTIVE_SHUTDOWN)
    stack.says("controller", "finalized", each=stack.send_state)
    assert stack.commands[-1] == [1]


def test_a_closed_terminal_gets_the_safe_command_several_times(stack, gain_file, cartpole_gain):
    safe_commands = [[0]] * 5
    stack.start("controller", gain_file=gain_file)
    stack.answer(cartpole_gain(TILTED))
    until(lambda: stack.commands[-5:] == safe_commands, "the safe command, once the states stop")

    seen = len(stack.commands)
    assert stack.stop("controller", signal.SIGHUP) == 0
    until(lambda: stack.commands[seen:] == safe_commands, "the safe command, on the signal")


def test_no_joint_is_lost_from_a_burst_of_one_message_to_a_joint(stack, tmp_path):
    names = [f"joint{number}" for number in range(40)]
    states = [f"{name}/position" for name in names]
    sum_of_positions = Gain(states=states, inputs="joint0/effort", K=-np.ones(40), period=10)
    sum_of_positions.save(tmp_path / "gain.yaml")

    stack.start("controller", gain_file=tmp_path / "gain.yaml")
    publisher = stack.publisher(JointState, "joint_states", 100)
    stack.answer([40], name=names, position=[1.0] * 40, velocity=[])

    burst = [JointState(name=[name], position=[2.0]) for name in names]
    for message in burst:
        publisher.publish(message)
    until(lambda: stack.commands[-1] == [80], "the answer to every joint", 20)


def test_bad_gains_are_refused_and_a_file_only_controller_takes_none(
    stacks, gain_file, cartpole_gain
):
    stack = stacks()
    file_only = stacks()
    stack.start("controller", gain_file=gain_file)
    file_only.start("controller", gain_file=gain_file, gain_topic=False)
    stack.answer(cartpole_gain(TILTED))

    valid = cartpole_gain.dumps()
    invalid_by_cause = {
        "not valid YAML": "{",
        "is unknown": valid.replace("gain/1", "gain/9"),
        "other joints": valid.replace("hinge", "elbow"),
    }
    for cause, text in invalid_by_cause.items():
        stack.publisher(String, "gain", LATCHED).publish(String(data=text))
        report = stack.says("controller", cause)
        assert "the old one stays" in report.message
        stack.answer(cartpole_gain(TILTED))

    unlimited = replace(cartpole_gain, K=10 * cartpole_gain.K, effort_limit=None)
    for each in (stack, file_only):
        each.publisher(String, "gain", LATCHED).publish(String(data=unlimited.dumps()))
    stack.answer(unlimited(TILTED))
    until(lambda: "NO EFFORT LIMIT" in stack.log("controller"), "the warning")

    file_only.answer(cartpole_gain(TILTED))
    subscriptions = file_only.node.get_subscriptions_info_by_topic(f"/{file_only.namespace}/gain")
    assert [subscription.node_name for subscription in subscriptions] == ["test"]


def test_a_missing_or_restarted_clock_two_publishers_and_unheard_commands_are_reported(
    stack, gain_file, cartpole_gain
):
    stack.start("controller", gain_file=gain_file, use_sim_time=True)
    stack.answer(cartpole_gain(TILTED))
    report = stack.says("controller", "nothing publishes /clock", each=stack.send_state)
    keys = [pair.key for pair in report.values]
    assert keys == ["state", "rate_hz", "sample_age_s", "saturation", "gain"]

    stack.says("controller", "stale")
    until(lambda: stack.commands[-1] == [0], "the safe command")

    clock_publisher = stack.publisher(Clock, "/clock")
    restarting_seconds = itertools.cycle(range(1, 9))

    def tick():
        clock_publisher.publish(Clock(clock=Time(sec=next(restarting_seconds))))

    stack.says("controller", "time jumped back", each=tick)
    stack.says("controller", "/clock stands still")

    for use_sim_time in (False, True):
        assert stack.set_parameters("controller", use_sim_time=use_sim_time) == [True]
        stack.answer(cartpole_gain(TILTED))
    stack.says("controller", "time jumped back", each=tick)

    rival = stack.node.create_publisher(JointState, "joint_states", qos_profile_sensor_data)
    hinge_state = JointState(name=["hinge"], position=[0.0], velocity=[0.0])

    def send_from_both_publishers():
        stack.send_state()
        rival.publish(hinge_state)

    report = stack.says("controller", "two publishers", each=send_from_both_publishers)
    assert re.search("two publishers (may )?send the state of hinge(;|$)", report.message)

    stack.node.destroy_subscription(stack.command_listener)
    stack.says("controller", "nobody hears the commands")


def test_parameters_for_other_nodes_are_ignored_and_a_near_miss_gets_a_warning(
    stack, gain_file, cartpole_gain, tmp_path
):
    parameter_file = tmp_path / "all.yaml"
    parameter_file.write_text(PARAMETERS_OF_OTHER_NODES)
    stack.start("controller", "--params-file", str(parameter_file), gain_file=gain_file)
    stack.answer(cartpole_gain(TILTED))

    assert '"joint_names" is unknown and ignored. Did you mean "joints"?' in stack.log("controller")
    report = stack.says("controller", "silent")
    assert "the last command stands until 2 s" in report.message


def test_after_a_pause_the_states_that_waited_get_no_live_command(stack, gain_file, cartpole_gain):
    controller = stack.start("controller", gain_file=gain_file)
    stack.answer(cartpole_gain(TILTED))

    controller.send_signal(signal.SIGSTOP)
    try:
        until(lambda: process_state(controller.pid) == "T", "the stop")
        # These tilt the other way. No command on a prediction is near to an answer to one.
        for _ in range(20):
            stack.send_state(position=(0.0, -0.2))
        time.sleep(0.3)  # Not a wait for anything: it is what makes them stale.
    finally:
        controller.send_signal(signal.SIGCONT)

    stack.answer(cartpole_gain([0, 0.05, 0, 0]), position=(0.0, 0.05))
    assert min(command[0] for command in stack.commands) > cartpole_gain([0, -0.2, 0, 0])[0] / 2
    until(lambda: "were dropped" in stack.log("controller"), "the warning")
