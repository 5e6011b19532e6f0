"""`gain.start()`: the controller's law with no ROS. These need only NumPy and PyYAML."""

import math

import pytest

from dann_ros import Gain, InputError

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
    result={"stops": {"slider/position": [-2, 2]}},
)
AT_REST = dict.fromkeys(GAIN.states, 0.0)


def tilted(angle):
    return AT_REST | {"hinge/position": angle}


def test_it_waits_for_readings_and_then_wraps_them_and_ignores_those_it_does_not_need():
    law = GAIN.start()
    assert law.mode == "waiting"

    command = law.step(tilted(0.1 + 2 * math.pi) | {"battery": "low"})

    assert command == pytest.approx([0.5 + 30 * 0.1])
    assert law.mode == "balancing"


def test_commands_stay_within_the_limit():
    assert GAIN.start().step(tilted(-0.9)) == pytest.approx([-20])


def test_a_fall_gets_the_safe_command_until_the_robot_is_well_inside_its_envelope():
    law = GAIN.start(safe_command=-99)

    assert law.step(tilted(1.1)) == pytest.approx([-20])
    assert law.reason == "hinge is 1.10 rad from the pose"
    law.step(tilted(0.9))
    assert law.mode == "waiting"
    law.step(tilted(0.7))
    assert law.mode == "balancing"


@pytest.mark.parametrize("bad", [math.nan, math.inf, 1e300])
def test_an_unusable_first_reading_gets_the_safe_command(bad):
    law = GAIN.start(safe_command=0)

    assert law.step(AT_REST | {"hinge/velocity": bad}) == pytest.approx([0])
    assert law.mode == "waiting"
    assert "the velocity of hinge" in law.reason


@pytest.mark.parametrize(
    ("readings", "message"),
    [
        ({"slider/position": 0, "hinge/position": 0}, "lack slider/velocity, hinge/velocity"),
        (AT_REST | {"hinge/position": None}, "hinge/position: expected a number"),
        ([0, 0, 0, 0], "expected readings by name"),
    ],
)
def test_bad_readings_are_named(readings, message):
    with pytest.raises(InputError, match=message):
        GAIN.start().step(readings)


def test_the_target_moves_at_the_setpoint_rate_and_stops_at_the_goal():
    law = GAIN.start(setpoint_rate=0.5)
    law.step(AT_REST)

    law.move_to({"slider": 0.2})
    commands = [law.step(AT_REST)[0] for _ in range(50)]

    # The slider's gain is -1 N/m, so the command falls by 1 N for each metre of the target.
    targets = [min(0.5 * 0.01 * periods, 0.2) for periods in range(1, 51)]
    assert commands == pytest.approx([0.5 - target for target in targets])


@pytest.mark.parametrize(
    ("positions", "message"),
    [
        ({"slider": 0.1, "hinge": 0.1}, "not free to move"),
        ({"slider": 3}, "not between its stops"),
        ({"slider": math.nan}, "not a usable number"),
        (0.2, "expected positions by joint name"),
    ],
)
def test_a_bad_target_is_refused_and_changes_nothing(positions, message):
    law = GAIN.start()
    law.step(AT_REST)

    with pytest.raises(InputError, match=message):
        law.move_to(positions)

    assert law.step(AT_REST) == pytest.approx([0.5])


def test_two_laws_from_one_gain_share_nothing():
    moved = GAIN.start()
    other = GAIN.start()

    moved.move_to({"slider": 1.0})
    moved.step(tilted(2.0))

    assert other.step(tilted(0.9)) == pytest.approx([20])
    assert other.step(AT_REST) == pytest.approx([0.5])
