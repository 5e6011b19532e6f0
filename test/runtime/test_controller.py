"""The controller's logic, with no ROS.

These tests run on a stock machine too, so they need only NumPy and PyYAML. Times are in seconds.
"""

import math
from dataclasses import replace

import pytest

from dann_ros import Gain, InputError
from dann_ros.runtime.control.controller import Controller
from dann_ros.runtime.control.joint_states import Sample
from dann_ros.runtime.status import ERROR, WARN

NAMES = ["slider", "hinge"]
PERIOD = 0.01
U0 = 0.5
LIMIT = 20

GAIN = Gain(
    states=["slider/position", "hinge/position", "slider/velocity", "hinge/velocity"],
    inputs="slider/effort",
    K=[-1, -30, -2, -5],
    u0=U0,
    period=PERIOD,
    effort_limit=LIMIT,
    wrap="hinge/position",
    envelope={"hinge/position": 1.0},
    free="slider/position",
    result={"max_period": 0.05, "stops": {"slider/position": [-2, 2]}},
)
"""A cart-pole's gain, in round numbers. Each metre between the cart and its target gives 1 N."""

ARM_GAIN = Gain(states=["arm/position"], inputs="arm/effort", K=[1], period=PERIOD)

SAFE = [U0]
"""The default safe command of a cart at rest, whose drive bears a load."""

TILTED = pytest.approx([U0 + 30 * 0.1])
"""The command for `tilt(0.1)`."""


def running(gain=GAIN, **options):
    """Return a `Controller` with these options and a gain. It has seen no state yet."""
    controller = Controller(**options)
    controller.load(gain)
    return controller


def tilt(angle, **fields):
    """Return a `Sample` at rest, with the cart at 0 and the pole at `angle` rad."""
    return Sample(NAMES, [0.0, angle], [0.0, 0.0], **fields)


def cart_at(position):
    """Return a `Sample` at rest, with the cart at `position` m and the pole upright."""
    return Sample(NAMES, [position, 0.0], [0.0, 0.0])


def concerns(controller, publishers=1):
    """Return the controller's concerns as one text, with each one's level before it."""
    return " ".join(f"{level} {text}" for level, text in controller.concerns(publishers))


def first_event(controller):
    """Return the text of the first thing that the controller has asked to have logged."""
    _, text = controller.events[0]
    return text


def efforts_for(controller, samples, start):
    """Send one sample a period from the time `start`, and return the effort that answers each."""
    efforts = []
    for k, sample in enumerate(samples):
        command = controller.on_state(sample, start + k * PERIOD)
        efforts.append(command[0])
    return efforts


# Reading joint states


def test_controller_ignores_the_order_of_names_extra_joints_and_their_nan():
    sample = Sample(
        names=["extra", "hinge", "slider"],
        positions=[math.nan, 0.1 + 2 * math.pi, 1.0],
        velocities=[math.nan, 0.2, -1.0],
    )
    only_extra = Sample(["extra"], [1.0], [1.0])

    expected = U0 + 1 * 1.0 + 30 * 0.1 + 2 * -1.0 + 5 * 0.2
    assert running().on_state(sample, 0.0) == pytest.approx([expected])
    assert running().on_state(only_extra, 0.0) is None


def test_joints_split_over_messages_are_answered_when_all_are_new_until_one_goes_stale():
    controller = running()

    assert controller.on_state(Sample(["hinge"], [0.1], [0.0]), 0.0) is None
    assert controller.on_state(Sample(["slider"], [1.0], [0.0]), 0.001) == pytest.approx([4.5])
    assert controller.on_state(Sample(["slider"], [2.0], [0.0]), 0.02) is None
    assert controller.on_state(Sample(["slider"], [2.0], [0.0]), 0.09) == pytest.approx([4.5])
    assert controller.on_state(Sample(["slider"], [2.0], [0.0]), 0.12) == SAFE
    assert controller.reason == "waiting: the state of hinge is stale"


@pytest.mark.parametrize("velocities", [[], [math.nan] * 2])
@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize("interval", [0.01, 0.001])
def test_missing_velocities_are_estimated_across_2_pi_and_reported(velocities, stamped, interval):
    controller = running()
    speed = 2

    # The reported angle jumps from 2 pi to 0 between the last two samples.
    for k in range(60):
        now = k * interval
        angle = speed * interval * (k - 58.5)
        stamp = 7 + now if stamped else 0.0
        sample = Sample(NAMES, [0.0, angle % math.tau], velocities, stamp)
        command = controller.on_state(sample, now)

    assert command == pytest.approx(GAIN([0, angle, 0, speed]), rel=1e-3)
    assert "estimated" in concerns(controller)


def test_stamps_that_repeat_do_not_time_the_estimate_and_frozen_ones_are_reported():
    controller = running()

    # The cart moves at 1 m/s, and the driver's clock ticks only on every tenth message.
    for k in range(60):
        now = k * PERIOD
        position = now
        coarse_stamp = 1 + 0.1 * (k // 10)
        command = controller.on_state(Sample(NAMES, [position, 0.0], stamp=coarse_stamp), now)
        if k > 0:
            assert command == pytest.approx(GAIN([position, 0, 1, 0]))
    assert "stand still" not in concerns(controller)

    for k in range(60, 200):
        controller.on_state(tilt(0, stamp=1.5), k * PERIOD)
    assert concerns(controller) == (
        f"{WARN} the stamps of slider, hinge stand still: the driver may be repeating itself"
    )


def test_a_backlog_of_states_with_no_stamps_does_not_spoil_the_estimated_velocity():
    controller = running()
    last_sent = 0.001 * 99

    # The cart moves at 1 m/s. The second half of its states queue up, and arrive together.
    for k in range(100):
        sent = 0.001 * k
        position = sent
        now = sent if k < 50 else last_sent
        command = controller.on_state(Sample(NAMES, [position, 0.0], waited=now - sent), now)

    assert command == pytest.approx(GAIN([0.099, 0, 1, 0]), rel=1e-3)


# Going safe


@pytest.mark.parametrize(("period", "timeout"), [(0.01, 0.1), (0.05, 0.25)])
def test_stale_state_gets_the_safe_command_five_times_and_the_first_good_sample_resumes(
    period, timeout
):
    controller = running(replace(GAIN, period=period), safe_command=[-99])
    clipped_safe = [-LIMIT]
    assert controller.on_tick(0.0) is None

    controller.on_state(tilt(0.1), 1.0)
    assert controller.on_tick(1 + 2 * period) is None
    assert controller.on_tick(1.001 + timeout) == TILTED  # With no model, the command is held.
    assert controller.on_tick(1.001 + timeout + period) == clipped_safe
    assert controller.on_tick(1.002 + timeout + period) is None

    repeats = [controller.on_tick(2 + 0.02 * k) for k in range(6)]
    assert repeats == [clipped_safe] * 4 + [None] * 2

    assert controller.on_state(tilt(0.1), 5.0) == TILTED
    assert controller.on_tick(5.02) is None


def test_the_safe_command_is_repeated_if_a_fall_was_the_last_state():
    controller = running()
    controller.on_state(tilt(0.1), 0.0)
    assert controller.on_state(tilt(2), 0.01) == SAFE

    repeats = [controller.on_tick(0.1 + 0.03 * k) for k in range(1, 7)]

    assert repeats == [SAFE] * 4 + [None] * 2
    assert controller.reason == "waiting: the state of slider is stale"


def test_an_inactive_controller_does_not_repeat_the_safe_command():
    controller = running()
    controller.on_state(tilt(0.1), 0.0)
    assert controller.on_state(tilt(2), 0.01) == SAFE

    assert controller.deactivate() == SAFE
    assert controller.on_tick(0.2) is None


def test_the_envelope_has_hysteresis_and_says_why():
    controller = running()

    assert controller.on_state(tilt(math.pi), 0.0) == SAFE
    assert controller.reason == "waiting: hinge is 3.14 rad from the pose"

    # Control begins within 0.8 of the envelope of 1 rad, and goes on up to the whole of it.
    assert controller.on_state(tilt(0.9), 0.0) == SAFE
    assert controller.on_state(tilt(0.79), 0.0) == [LIMIT]
    assert controller.on_state(tilt(0.99), 0.0) == [LIMIT]
    assert controller.on_state(tilt(1.01), 0.0) == SAFE
    assert controller.on_state(tilt(0.99), 0.0) == SAFE


def test_a_gain_with_no_envelope_is_run_until_its_pole_is_level_and_says_so():
    controller = running(replace(GAIN, envelope={}))

    assert controller.on_state(tilt(1.55), 0.0) == [LIMIT]
    assert controller.on_state(tilt(1.6), 0.01) == SAFE
    assert "no envelope" in first_event(controller)


@pytest.mark.parametrize("bad", [math.nan, math.inf, 1e300])
@pytest.mark.parametrize("field", ["positions", "velocities"])
def test_a_state_that_is_not_finite_is_predicted_for_a_while_and_then_gets_the_safe_command(
    bad, field
):
    controller = running()
    controller.on_state(tilt(0.1), 0.0)
    bad_state = tilt(0.1)._replace(**{field: [0.0, bad]})

    commands = [controller.on_state(bad_state, k * PERIOD) for k in range(1, 13)]
    assert commands == [TILTED] * 10 + [SAFE] * 2
    assert "of hinge is" in controller.reason
    assert "were predicted 10 times" in concerns(controller)
    assert controller.on_state(tilt(0.1), 0.13) == TILTED


@pytest.mark.parametrize("waited", [0.11, 1.75])
def test_a_state_that_went_stale_in_a_queue_gets_no_live_command(waited):
    controller = running()
    controller.on_state(tilt(0.0), 0.0)

    assert controller.on_state(tilt(0.1, waited=waited), 2.0) is None
    assert controller.on_tick(2.0) == SAFE
    assert f"had waited up to {waited:.2g} s were dropped" in concerns(controller)

    # A shorter wait is allowed, but counts towards the state's age.
    assert controller.on_state(tilt(0.1, waited=0.09), 2.01) == TILTED
    assert controller.on_tick(2.04) == SAFE


def test_the_timeout_can_be_set_and_outlives_a_swap():
    controller = running(state_timeout=0.3)
    controller.load(replace(GAIN, period=0.2))
    controller.on_state(tilt(0.1), 0.0)

    assert controller.on_tick(0.29) is None
    assert controller.on_tick(0.31) == SAFE
    assert concerns(controller) == ""

    controller.load(replace(GAIN, period=10))
    assert "shorter than the gain's period" in concerns(controller)


# Diagnostics


def test_a_malformed_message_among_good_ones_is_reported_once():
    controller = running()

    controller.on_state(Sample(NAMES, positions=[0.0]), 0.0)
    controller.on_state(tilt(0), 0.0)

    assert "differ in length" in concerns(controller)
    assert concerns(controller) == ""


@pytest.mark.parametrize(
    ("interval", "levels"),
    [(0.001, []), (0.011, []), (0.02, [WARN]), (0.06, [ERROR]), (0.3, [ERROR])],
)
def test_slow_states_get_a_warning_and_past_the_slowest_stable_period_an_error(interval, levels):
    controller = running()

    for k in range(9):
        now = k * interval
        controller.on_state(tilt(0.9), now)

    assert [level for level, _ in controller.concerns()] == levels
    assert controller.status(now + 0.004).values == {
        "state": "balancing",
        "rate_hz": pytest.approx(1 / interval, abs=0.1),
        "sample_age_s": 0.004,
        "saturation": 1,
        "gain": GAIN.fingerprint,
    }
    assert controller.status(9.0).values["rate_hz"] == 0


@pytest.mark.parametrize("every", [1, 100])
def test_a_second_publisher_of_a_joint_is_reported_however_slow(every):
    controller = running()

    for k in range(1, 260):
        controller.on_state(tilt(0, serial=k), k * PERIOD)
        if k % every == 0:
            second_publishers = Sample(["hinge"], [0], [0], serial=k // every)
            controller.on_state(second_publishers, k * PERIOD)
        report = concerns(controller, publishers=2)

    assert report == f"{ERROR} two publishers send the state of hinge"


def test_a_publisher_that_restarts_is_not_taken_for_a_second_one():
    controller = running()

    for k in range(1, 260):
        serial = 1 + k % 200  # It counts from 1 again after 200 messages.
        controller.on_state(tilt(0, serial=serial), k * PERIOD)
        report = concerns(controller, publishers=2)

    assert report == ""


@pytest.mark.parametrize(
    ("layouts", "publishers", "report"),
    [
        ([NAMES], 1, ""),
        ([NAMES, NAMES[::-1]], 2, f"{WARN} two publishers may send the state of slider, hinge"),
        ([NAMES, ["hinge", "lamp"]], 2, f"{WARN} two publishers may send the state of hinge"),
        ([["slider"], ["hinge"], ["lamp"]], 3, ""),
    ],
    ids=["one publisher", "two orders", "one joint in both", "a publisher to each joint"],
)
def test_where_messages_are_not_numbered_the_names_tell_of_two_publishers(
    layouts, publishers, report
):
    controller = running()

    for k, names in enumerate(3 * layouts, start=1):
        now = 0.001 * k
        zeros = [0] * len(names)
        controller.on_state(Sample(names, zeros, zeros, stamp=now), now)

    assert concerns(controller, publishers) == report


def test_a_long_period_warns_of_its_timeout_and_a_dead_driver_is_not_called_balancing():
    controller = running(replace(GAIN, period=10))
    controller.on_state(tilt(0.1), 0.0)

    assert "stay fresh for 50 s; set state_timeout" in concerns(controller)
    assert controller.status(0.1).values["state"] == "balancing"

    later = controller.status(2.0)
    assert later.level == WARN
    assert later.values["state"] == "silent"
    assert "balancing" not in later.message


@pytest.mark.parametrize(
    ("angles", "velocity", "is_reported"),
    [
        pytest.param([0.002 * k for k in range(40)], 0.0, True, id="moving"),
        pytest.param([0.002 * k for k in range(40)], 0.2, False, id="moving, and says so"),
        pytest.param([0.0, 0.0026] * 20, 0.0, False, id="an encoder's jitter"),
        pytest.param([0.0] * 21 + [0.2] * 19, 0.0, False, id="a reset"),
    ],
)
def test_a_velocity_that_stays_zero_while_its_joint_moves_is_reported(
    angles, velocity, is_reported
):
    controller = running()
    message = "the velocity of hinge stays 0 while the position moves"

    for k, angle in enumerate(angles):
        controller.on_state(Sample(NAMES, [0.0, angle], [0.0, velocity]), k * PERIOD)

    assert (message in concerns(controller)) == is_reported


# The joints of a command


def test_a_longer_joint_list_in_another_order_gets_each_effort_in_its_place():
    controller = running(joints=["a", "slider", "b"], safe_command=[1, 2, 3])

    assert controller.on_state(tilt(0.1), 0.0) == pytest.approx([1, 3.5, 3])


def test_a_joint_list_that_lacks_a_driven_joint_is_refused():
    with pytest.raises(InputError, match="drives slider, which the parameter joints lacks"):
        running(joints=["a"])


def test_a_gain_for_other_joints_is_refused_before_and_after_the_first_state():
    controller = running()

    for _ in range(2):
        with pytest.raises(InputError, match="for other joints"):
            controller.load(ARM_GAIN)
        assert controller.on_state(tilt(0.1), 0.0) == TILTED


def test_a_gain_whose_joints_the_states_never_name_can_be_replaced():
    controller = running(ARM_GAIN)
    assert controller.on_state(tilt(0.1), 0.0) is None
    assert "never name arm" in concerns(controller)
    assert "NO EFFORT LIMIT" in first_event(controller)

    controller.load(GAIN)

    assert controller.on_state(tilt(0.1), 0.0) == TILTED
