"""How the controller's target follows a setpoint. These tests run on a stock machine too."""

import math
from dataclasses import replace

import numpy as np
import pytest
from test_controller import GAIN, PERIOD, U0, cart_at, efforts_for, running

from dann_ros import Gain, InputError
from dann_ros.runtime.control.joint_states import Sample

TARGET_STEP = 0.25 * PERIOD
"""How far the target moves towards a setpoint in one period at the default rate, in m or rad."""


def held_at(goal, gain=GAIN):
    """Return a controller at time 10, whose cart has followed a setpoint to `goal` m."""
    controller = running(gain)
    controller.law.request(["slider"], [goal])

    path = [cart_at(min(TARGET_STEP * k, goal)) for k in range(1001)]
    efforts = efforts_for(controller, path, start=0.0)

    assert efforts[-1] == pytest.approx(U0)
    return controller


def test_a_setpoint_moves_free_states_at_a_bounded_rate_and_outlives_a_swap():
    rate = 0.5
    controller = running(setpoint_rate=rate)
    with pytest.raises(InputError, match="not free"):
        controller.law.request(["hinge"], [0.1])
    with pytest.raises(InputError, match="stops"):
        controller.law.request(["slider"], [3])
    with pytest.raises(InputError, match="usable"):
        controller.law.request(["slider"], [math.nan])

    # The cart stays at 0, so the effort shows where the target is.
    controller.law.request(["slider"], [1.0])
    efforts = efforts_for(controller, [cart_at(0.0)] * 300, start=0.0)

    targets = np.minimum(rate * PERIOD * np.arange(300), 1)
    assert efforts == pytest.approx(U0 - targets)

    controller.load(replace(GAIN, K=2 * GAIN.K))
    assert controller.on_state(cart_at(0.0), 3.0) == pytest.approx([U0 - 2])


def test_after_a_reset_while_balancing_the_target_sets_out_again_from_the_robot():
    controller = held_at(1.9)

    efforts = efforts_for(controller, [cart_at(0.0)] * 9, start=10.01)

    targets = TARGET_STEP * np.arange(9)
    assert efforts == pytest.approx(U0 - targets)


def test_a_gain_with_no_free_state_brings_the_target_back_at_the_bounded_rate():
    controller = held_at(1.9)

    controller.load(replace(GAIN, free=[]))
    efforts = efforts_for(controller, [cart_at(1.9)] * 899, start=10.01)

    errors = np.minimum(TARGET_STEP * np.arange(1, 900), 1.9)
    assert efforts == pytest.approx(U0 + errors)


def test_a_moved_target_does_not_follow_a_runaway_out_of_its_envelope():
    controller = held_at(1.0, replace(GAIN, envelope={"slider/position": 0.5}))
    within_envelope = np.linspace(1.05, 1.5, 10)
    outside_and_partly_back = [1.55, 1.6, 1.65, 1.7, 1.75, 1.45]
    positions = [*within_envelope, *outside_and_partly_back, 0.0]

    efforts = efforts_for(controller, map(cart_at, positions), start=10.01)

    assert efforts[len(within_envelope) : -1] == [U0] * len(outside_and_partly_back)
    assert efforts[-1] == U0


def test_a_setpoint_on_a_wheel_resumes_by_the_short_way_round():
    wheel_gain = Gain(
        states="a/position",
        inputs="a/effort",
        K=1,
        period=PERIOD,
        wrap="a/position",
        free="a/position",
    )
    controller = running(wheel_gain)
    controller.law.request(["a"], [1.0])
    controller.on_state(Sample(["a"], [0.0]), 0.0)
    controller.on_tick(1.0)  # The state is stale by now, so control stops.

    fifty_turns_later = Sample(["a"], [0.9 + 50 * math.tau])
    efforts = efforts_for(controller, [fifty_turns_later] * 60, start=1.0)

    target_lead = np.minimum(TARGET_STEP * np.arange(60), 0.1)
    assert efforts == pytest.approx(target_lead, abs=1e-9)


def test_a_joint_that_the_gain_lets_drift_takes_no_setpoint():
    controller = running(replace(GAIN, K=[0, -30, -2, -5]))

    with pytest.raises(InputError, match="has a gain of 0"):
        controller.law.request(["slider"], [1.0])
