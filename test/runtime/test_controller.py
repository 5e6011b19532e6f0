"""The controller's logic, with no ROS. These run on a stock machine too, so they need only NumPy and PyYAML."""

import math
from dataclasses import replace

import numpy as np
import pytest

from dann_ros import Gain, InputError
from dann_ros.runtime.controller import Controller
from dann_ros.runtime.joint_states import Sample
from dann_ros.runtime.status import ERROR, WARN

NAMES = ["slider", "hinge"]
GAIN = Gain(
    states=["slider/position", "hinge/position", "slider/velocity", "hinge/velocity"],
    inputs="slider/effort",
    K=[-1, -30, -2, -5],
    u0=0.5,
    period=0.01,
    effort_limit=20,
    wrap="hinge/position",
    envelope={"hinge/position": 1.0},
    free="slider/position",
    result={"max_period": 0.05, "stops": {"slider/position": [-2, 2]}},
)
OTHER = Gain(states=["arm/position"], inputs="arm/effort", K=[1], period=0.01)


def running(gain=GAIN, **options):
    controller = Controller(**options)
    controller.load(gain)
    return controller


def tilt(angle, **fields):
    return Sample(NAMES, [0.0, angle], [0.0, 0.0], **fields)


def concerns(controller, publishers=1):
    return " ".join(f"{level} {text}" for level, text in controller.concerns(publishers))


def test_controller_ignores_the_order_of_names_extra_joints_and_their_nan():
    sample = Sample(
        ["extra", "hinge", "slider"], [math.nan, 0.1 + 2 * math.pi, 1.0], [math.nan, 0.2, -1.0]
    )
    assert running().on_state(sample, 0.0) == pytest.approx([0.5 + 1 + 3 - 2 + 1])
    assert running().on_state(Sample(["extra"], [1.0], [1.0]), 0.0) is None


def test_joints_split_over_messages_are_answered_when_all_are_new_until_one_goes_stale():
    controller = running()
    assert controller.on_state(Sample(["hinge"], [0.1], [0.0]), 0.0) is None
    assert controller.on_state(Sample(["slider"], [1.0], [0.0]), 0.001) == pytest.approx([4.5])
    assert controller.on_state(Sample(["slider"], [2.0], [0.0]), 0.09) is None
    assert controller.on_state(Sample(["slider"], [2.0], [0.0]), 0.11) == [0.0]
    assert controller.reason == "waiting: the state of hinge is stale"


@pytest.mark.parametrize(("period", "stale"), [(0.01, 0.1), (0.05, 0.25)])
def test_stale_state_gets_the_safe_command_five_times_and_the_first_good_sample_resumes(
    period, stale
):
    controller = running(replace(GAIN, period=period), safe_command=[-99])
    assert controller.on_tick(0.0) is None
    controller.on_state(tilt(0.1), 1.0)
    assert [controller.on_tick(1 + share * stale) for share in (0.99, 1.01, 1.02)] == [
        None,
        [-20],
        None,
    ]
    assert [controller.on_tick(2 + 0.02 * k) for k in range(6)] == [[-20]] * 4 + [None] * 2
    assert controller.on_state(tilt(0.1), 5.0) == pytest.approx([3.5])
    assert controller.on_tick(5.05) is None


@pytest.mark.parametrize("last", [tilt(2), tilt(math.nan)])
def test_the_safe_command_is_repeated_if_a_bad_state_was_the_last_and_never_by_an_inactive_controller(
    last,
):
    controller, stopped = running(), running()
    for each in (controller, stopped):
        each.on_state(tilt(0.1), 0.0)
        assert each.on_state(last, 0.01) == [0]
    assert stopped.deactivate() == [0]
    assert [controller.on_tick(0.03 * k) for k in range(1, 7)] == [[0]] * 4 + [None] * 2
    assert (controller.reason, stopped.on_tick(0.2)) == (
        "waiting: the state of slider is stale",
        None,
    )


def test_the_envelope_has_hysteresis_and_says_why():
    controller = running()
    assert controller.on_state(tilt(math.pi), 0.0) == [0]
    assert controller.reason == "waiting: hinge is 3.14 rad from the pose"
    assert [
        controller.on_state(tilt(angle), 0.0)[0] for angle in (0.9, 0.79, 0.99, 1.01, 0.99)
    ] == [0, 20, 20, 0, 0]
    boundless = running(replace(GAIN, envelope={}))
    assert (boundless.on_state(tilt(3), 0.0), "no envelope" in boundless.events[0][1]) == (
        [20],
        True,
    )


@pytest.mark.parametrize("bad", [math.nan, math.inf, 1e300])
@pytest.mark.parametrize("field", ["positions", "velocities"])
def test_a_state_that_is_not_finite_gets_the_safe_command(bad, field):
    controller = running()
    controller.on_state(tilt(0.1), 0.0)
    assert controller.on_state(tilt(0.1)._replace(**{field: [0.0, bad]}), 0.01) == [0]
    assert "of hinge is" in controller.reason
    assert controller.on_state(tilt(0.1), 0.02) == pytest.approx([3.5])


@pytest.mark.parametrize("velocities", [[], [math.nan] * 2])
@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize("interval", [0.01, 0.001])
def test_missing_velocities_are_estimated_across_2_pi_and_reported(velocities, stamped, interval):
    controller = running()
    for k in range(60):
        angle = 2 * interval * (k - 58.5)
        command = controller.on_state(
            Sample(NAMES, [0.0, angle % math.tau], velocities, stamped * (7 + k * interval)),
            k * interval,
        )
    assert command == pytest.approx(GAIN([0, angle, 0, 2]), rel=1e-3)
    assert "estimated" in concerns(controller)


def test_stamps_that_repeat_do_not_time_the_estimate_and_frozen_ones_are_reported():
    controller = running()
    for k in range(60):
        command = controller.on_state(
            Sample(NAMES, [0.01 * k, 0.0], stamp=1 + 0.1 * (k // 10)), 0.01 * k
        )
        assert k == 0 or command == pytest.approx(GAIN([0.01 * k, 0, 1, 0]))
    assert "stand still" not in concerns(controller)
    for k in range(60, 200):
        controller.on_state(tilt(0, stamp=1.5), 0.01 * k)
    assert (
        concerns(controller)
        == "1 the stamps of slider, hinge stand still: the driver may be repeating itself"
    )


def test_a_malformed_message_among_good_ones_is_reported_once():
    controller = running()
    controller.on_state(Sample(NAMES, [0.0]), 0.0)
    controller.on_state(tilt(0), 0.0)
    assert ("differ in length" in concerns(controller), concerns(controller)) == (True, "")


def test_a_backlog_of_states_with_no_stamps_does_not_spoil_the_estimated_velocity():
    controller = running()
    for k in range(100):
        now = 0.001 * (k if k < 50 else 99)
        command = controller.on_state(Sample(NAMES, [0.001 * k, 0.0], waited=now - 0.001 * k), now)
    assert command == pytest.approx(GAIN([0.099, 0, 1, 0]), rel=1e-3)


@pytest.mark.parametrize(
    ("interval", "level"), [(0.001, None), (0.011, None), (0.02, WARN), (0.06, ERROR), (0.3, ERROR)]
)
def test_slow_states_get_a_warning_and_past_the_slowest_stable_period_an_error(interval, level):
    controller = running()
    for k in range(9):
        controller.on_state(tilt(0.9), k * interval)
    assert [found for found, _ in controller.concerns()] == ([level] if level else [])
    values = controller.status(8 * interval + 0.004).values
    assert values == {
        "state": "balancing",
        "rate_hz": pytest.approx(1 / interval, abs=0.1),
        "sample_age_s": 0.004,
        "saturation": 1,
    }
    assert controller.status(9.0).values["rate_hz"] == 0


@pytest.mark.parametrize("every", [1, 100])
def test_a_second_publisher_of_a_joint_is_reported_however_slow_but_a_restarted_one_is_not(every):
    controller, restarted = running(), running()
    for k in range(1, 260):
        restarted.on_state(tilt(0, serial=1 + k % 200), 0.01 * k)
        controller.on_state(tilt(0, serial=k), 0.01 * k)
        if k % every == 0:
            controller.on_state(Sample(["hinge"], [0], [0], serial=k // every), 0.01 * k)
        reports = concerns(controller, 2), concerns(restarted, 2)
    assert reports == ("2 two publishers send the state of hinge", "")


@pytest.mark.parametrize(
    ("layouts", "publishers", "doubtful"),
    [
        ([NAMES], 1, ""),
        ([NAMES, NAMES[::-1]], 2, "slider, hinge"),
        ([NAMES, ["hinge", "lamp"]], 2, "hinge"),
        ([["slider"], ["hinge"], ["lamp"]], 3, ""),
    ],
)
def test_where_messages_are_not_numbered_the_names_tell_of_two_publishers(
    layouts, publishers, doubtful
):
    controller = running()
    for k, names in enumerate(3 * layouts, start=1):
        controller.on_state(
            Sample(names, [0] * len(names), [0] * len(names), stamp=0.001 * k), 0.001 * k
        )
    assert concerns(controller, publishers) == (
        doubtful and f"1 two publishers may send the state of {doubtful}"
    )


def test_a_longer_joint_list_in_another_order_gets_each_effort_in_its_place():
    assert running(joints=["a", "slider", "b"], safe_command=[1, 2, 3]).on_state(
        tilt(0.1), 0.0
    ) == pytest.approx([1, 3.5, 3])
    with pytest.raises(InputError, match="drives slider, which the parameter joints lacks"):
        running(joints=["a"])


def test_a_gain_for_other_joints_is_refused_unless_the_old_one_was_the_stray():
    controller = running()
    for _ in range(2):
        with pytest.raises(InputError, match="for other joints"):
            controller.load(OTHER)
        assert controller.on_state(tilt(0.1), 0.0) == pytest.approx([3.5])
    controller = running(OTHER)
    assert (controller.on_state(tilt(0.1), 0.0), "never name arm" in concerns(controller)) == (
        None,
        True,
    )
    assert "NO EFFORT LIMIT" in controller.events[0][1]
    controller.load(GAIN)
    assert controller.on_state(tilt(0.1), 0.0) == pytest.approx([3.5])


def test_a_setpoint_moves_free_states_at_a_bounded_rate_and_outlives_a_swap():
    controller = running(setpoint_rate=0.5)
    for names, positions, message in (
        (["hinge"], [0.1], "not free"),
        (["slider"], [3], "stops"),
        (["slider"], [math.nan], "usable"),
    ):
        with pytest.raises(InputError, match=message):
            controller.setpoint.request(names, positions)
    controller.setpoint.request(["slider"], [1.0])
    commands = [controller.on_state(tilt(0), 0.01 * k)[0] for k in range(300)]
    assert commands == pytest.approx(0.5 - np.minimum(0.005 * np.arange(300), 1))
    controller.load(replace(GAIN, K=2 * GAIN.K))
    assert controller.on_state(tilt(0), 3.0) == pytest.approx([-1.5])


def held_at(goal, gain=GAIN):
    """Return a controller whose robot has followed a setpoint to `goal`, at time 10."""
    controller = running(gain)
    controller.setpoint.request(["slider"], [goal])
    for k in range(1001):
        command = controller.on_state(
            Sample(NAMES, [min(0.0025 * k, goal), 0.0], [0.0, 0.0]), 0.01 * k
        )
    assert command == pytest.approx([0.5])
    return controller


def test_after_a_reset_while_balancing_the_target_sets_out_again_from_the_robot():
    controller = held_at(1.9)
    commands = [controller.on_state(tilt(0), 10.01 + 0.01 * k)[0] for k in range(9)]
    assert commands == pytest.approx(0.5 - 0.0025 * np.arange(9))


def test_a_gain_with_no_free_state_brings_the_target_back_at_the_bounded_rate():
    controller = held_at(1.9)
    controller.load(replace(GAIN, free=[]))
    commands = [
        controller.on_state(Sample(NAMES, [1.9, 0], [0, 0]), 10 + 0.01 * k)[0]
        for k in range(1, 900)
    ]
    assert commands == pytest.approx(0.5 + np.minimum(0.0025 * np.arange(1, 900), 1.9))


def test_a_moved_target_does_not_follow_a_runaway_out_of_its_envelope():
    controller = held_at(1.0, replace(GAIN, envelope={"slider/position": 0.5}))
    places = [*np.arange(1.05, 1.8, 0.05), 1.45, 0.0]
    commands = [
        controller.on_state(Sample(NAMES, [x, 0], [0, 0]), 10.01 + 0.01 * k)[0]
        for k, x in enumerate(places)
    ]
    assert commands[10:] == [0] * (len(places) - 11) + [0.5]


def test_a_setpoint_on_a_wheel_resumes_by_the_short_way_round():
    controller = running(
        Gain(
            states="a/position",
            inputs="a/effort",
            K=1,
            period=0.01,
            wrap="a/position",
            free="a/position",
        )
    )
    controller.setpoint.request(["a"], [1.0])
    controller.on_state(Sample(["a"], [0.0]), 0.0)
    controller.on_tick(1.0)
    commands = [
        controller.on_state(Sample(["a"], [0.9 + 50 * math.tau]), 1 + 0.01 * k)[0]
        for k in range(60)
    ]
    assert commands == pytest.approx(np.minimum(0.0025 * np.arange(60), 0.1), abs=1e-9)


@pytest.mark.parametrize("waited", [0.11, 1.75])
def test_a_state_that_went_stale_in_a_queue_gets_no_live_command(waited):
    controller = running()
    controller.on_state(tilt(0.0), 0.0)
    assert controller.on_state(tilt(0.1, waited=waited), 2.0) is None
    assert controller.on_tick(2.0) == [0]
    assert f"had waited up to {waited:.2g} s were dropped" in concerns(controller)
    assert controller.on_state(tilt(0.1, waited=0.09), 2.01) == pytest.approx([3.5])
    assert controller.on_tick(2.03) == [0]  # Its time in the queue counts towards its age.


def test_a_long_period_warns_of_its_timeout_and_a_dead_driver_is_not_called_balancing():
    controller = running(replace(GAIN, period=10))
    controller.on_state(tilt(0.1), 0.0)
    assert "stay fresh for 50 s; set state_timeout" in concerns(controller)
    assert controller.status(0.1).values["state"] == "balancing"
    status = controller.status(2.0)
    assert (status.level, status.values["state"], "balancing" in status.message) == (
        WARN,
        "silent",
        False,
    )


def test_the_timeout_can_be_set_and_outlives_a_swap():
    controller = running(state_timeout=0.3)
    controller.load(replace(GAIN, period=0.2))
    controller.on_state(tilt(0.1), 0.0)
    assert [controller.on_tick(now) for now in (0.29, 0.31)] == [None, [0]]
    assert concerns(controller) == ""
    controller.load(replace(GAIN, period=10))
    assert "shorter than the gain's period" in concerns(controller)


@pytest.mark.parametrize(
    ("angle", "velocity", "doubted"),
    [
        (lambda k: 0.002 * k, 0.0, True),
        (lambda k: 0.002 * k, 0.2, False),
        (lambda k: 0.0026 * (k % 2), 0.0, False),
        (lambda k: 0.2 * (k > 20), 0.0, False),
    ],
    ids=["moving", "reported", "an encoder's jitter", "a reset"],
)
def test_a_velocity_that_stays_zero_while_its_joint_moves_is_reported(angle, velocity, doubted):
    controller = running()
    for k in range(40):
        controller.on_state(Sample(NAMES, [0.0, angle(k)], [0.0, velocity]), 0.01 * k)
    assert (
        "the velocity of hinge stays 0 while the position moves" in concerns(controller)
    ) == doubted


def test_a_joint_that_the_gain_lets_drift_takes_no_setpoint():
    with pytest.raises(InputError, match="has a gain of 0"):
        running(replace(GAIN, K=[0, -30, -2, -5])).setpoint.request(["slider"], [1.0])
