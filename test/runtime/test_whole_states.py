"""The controller answers once for each whole new state. These need only NumPy and PyYAML."""

import pytest

from dann_ros import Gain
from dann_ros.runtime.control.controller import Controller
from dann_ros.runtime.control.joint_states import Sample

PERIOD = 0.01
GAIN = Gain(
    states=["a/position", "b/position", "a/velocity", "b/velocity"],
    inputs="a/effort",
    K=[-1, -100, 0, 0],
    period=PERIOD,
)


def answers(messages):
    """Return the efforts that answer a list of (arrival time, sample)."""
    controller = Controller()
    controller.load(GAIN)
    commands = [controller.on_state(sample, time) for time, sample in messages]
    return [command[0] for command in commands if command is not None]


def one_joint_to_a_message(states, stamped=False):
    """Return the messages of `states` states. In state k, both joints are at k."""
    messages = []
    for k in range(states):
        stamp = 1 + k * PERIOD if stamped else 0.0
        messages.append((k * PERIOD, Sample(["a"], [k], [0.0], stamp)))
        messages.append((k * PERIOD + 1e-4, Sample(["b"], [k], [0.0], stamp)))
    return messages


@pytest.mark.parametrize("stamped", [False, True])
def test_each_state_gets_one_answer(stamped):
    assert answers(one_joint_to_a_message(5, stamped)) == [0, 101, 202, 303, 404]


@pytest.mark.parametrize("stamped", [False, True])
def test_a_controller_that_starts_within_a_state_falls_into_step(stamped):
    messages = one_joint_to_a_message(6, stamped)[1:]

    assert answers(messages)[-3:] == [303, 404, 505]


@pytest.mark.parametrize("lost", [4, 5])
def test_after_a_lost_message_it_falls_into_step_again(lost):
    messages = one_joint_to_a_message(8)
    del messages[lost]

    efforts = answers(messages)

    assert efforts[-3:] == [505, 606, 707]
    assert len(efforts) <= 7


def test_two_drivers_that_take_turns_get_one_answer_a_period():
    messages = []
    for k in range(20):
        messages.append((k * PERIOD, Sample(["a"], [0.0], [0.0])))
        messages.append(((k + 0.5) * PERIOD, Sample(["b"], [0.0], [0.0])))

    assert len(answers(messages)) == 20


def test_a_faster_joint_is_answered_at_the_rate_of_the_slower_and_with_its_newest_value():
    messages = []
    for tick in range(1, 21):
        messages.append((tick * PERIOD / 4, Sample(["a"], [tick], [0.0])))
        if tick % 4 == 0:
            messages.append((tick * PERIOD / 4 + 1e-4, Sample(["b"], [0.0], [0.0])))

    assert answers(messages) == [4, 8, 12, 16, 20]
