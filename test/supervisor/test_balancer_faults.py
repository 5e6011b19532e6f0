"""Faults of a robot on two wheels, judged in plain PyBullet. Python and C run side by side."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from twins import Twins, blinded

import dann_ros
from benchmarks.contact_rig import ContactRig
from benchmarks.subjects import HOBBY_PARTS

pytestmark = pytest.mark.slow

ORIENTATION, GYRO, FORCE = "imu/orientation", "imu/angular_velocity", "imu/linear_acceleration"


@cache
def hobby_gain():
    """Velocity drives, counts, noise, a bare IMU and delay."""
    return dann_ros.lqr("balancer", radius=0.2, **HOBBY_PARTS)


@pytest.fixture(params=["orientation", "bare"])
def gain(request, balancer_gain):
    return balancer_gain if request.param == "orientation" else hobby_gain()


class Loop:
    def __init__(self, gain, **options):
        self.gain = gain
        self.rig = ContactRig(gain, **options)
        self.law = Twins(gain)

    def run(self, seconds, sensed=lambda readings: readings, each=lambda time: None):
        """Return rows of (ahead, to the left, pitch, the faster wheel's rate)."""
        rows = []
        for period in range(round(seconds / self.gain.period)):
            each(period * self.gain.period)
            self.rig.step(self.law.step(sensed(self.rig.readings())))
            place, pitch, _ = self.rig.pose()
            rows.append([*place, pitch, np.abs(self.rig.wheel_rates()).max()])
        return np.array(rows)

    def stand_up(self, seconds, sensed=lambda readings: readings):
        """Hold it upright until the law has taken it."""
        return self.run(seconds, sensed, lambda time: self.law.has_run or self.rig.hold(0.02))

    def lie_down(self):
        self.rig.hold(0.3)
        for _ in range(150):
            self.rig.step(np.zeros(2))


def at_top_speed(gain, **options):
    loop = Loop(gain, **options)
    loop.law.drive(9, 0)
    loop.stand_up(2.5)
    return loop


def without_force(readings):
    return {name: value for name, value in readings.items() if name != FORCE}


# Glitches


@pytest.mark.parametrize(
    ("seconds", "words"),
    [(0.01, ["left"]), (0.01, []), (0.15, []), (0.25, ["imu"]), (0.25, ["wheel"])],
)
def test_a_gap_at_top_speed_is_ridden_through_and_the_odometry_stays_true(gain, seconds, words):
    loop = at_top_speed(gain, slope=0.05, imu_tilt=0.03)
    steady = loop.rig.pose()[1]
    path = np.vstack([loop.run(seconds, lambda each: blinded(each, *words)), loop.run(1)])

    assert (loop.law.engagements, loop.law.mode) == (1, "balancing")
    assert np.abs(path[:, 2] - steady).max() < 0.05
    assert loop.law.odometry.x == pytest.approx(path[-2, 0], abs=0.02)


def test_past_its_ride_it_sends_the_safe_command_and_then_catches_the_moving_robot(balancer_gain):
    for gain in (
        balancer_gain,
        replace(
            balancer_gain,
            law=balancer_gain.law
            | {"wheels": balancer_gain.law["wheels"] | {"has_orientation": False}},
        ),
    ):
        loop = at_top_speed(gain)
        loop.run(0.45, blinded)
        assert loop.law.mode == "waiting"
        path = loop.run(1.5)
        assert (loop.law.engagements, loop.law.mode) == (2, "balancing")
        assert np.abs(path[:, 2]).max() < 0.15


@pytest.mark.parametrize("periods", [1, 10])
@pytest.mark.parametrize(
    "quaternion", [(0, 0.7, 0, 0.7), (0.6, 0, 0, 0.8), (0, 0, 0, 0), (9, 3, 1, 2)]
)
def test_a_corrupt_quaternion_is_no_fall_and_moves_no_odometry(balancer_gain, quaternion, periods):
    loop = at_top_speed(balancer_gain)
    loop.run(0.01 * periods, lambda readings: readings | {ORIENTATION: quaternion})
    path = loop.run(1)
    assert (loop.law.engagements, loop.law.mode) == (1, "balancing")
    assert np.abs(path[:, 2]).max() < 0.01
    assert loop.law.odometry.x == pytest.approx(path[-2, 0], abs=0.002)


@pytest.mark.parametrize("name", [GYRO, FORCE])
def test_one_wild_reading_of_a_bare_imu_is_passed_over(name):
    loop = at_top_speed(hobby_gain())
    loop.run(0.01, lambda readings: readings | {name: [1e4, -1e4, 1e4]})
    assert np.abs(loop.run(1.5)[:, 2]).max() < 0.02


@pytest.mark.parametrize("bits", [16, 32])
def test_a_wheels_counter_may_wrap(gain, bits):
    loop = at_top_speed(gain)
    edge = loop.rig.readings()["left_wheel/position"] + 3

    def wrapped(readings):
        angle = readings["left_wheel/position"]
        return readings | {
            "left_wheel/position": angle - (angle > edge) * 2**bits * math.tau / 1320
        }

    path = loop.run(1, wrapped)
    assert np.abs(path[:, 2]).max() < 0.02
    assert (loop.law.odometry.x, loop.law.odometry.y) == pytest.approx(path[-2, :2], abs=0.01)


# An IMU that cannot be believed


def frozen_upright(gain):
    rig = ContactRig(gain)
    rig.hold(0.02)
    frozen = {name: value for name, value in rig.readings().items() if name.startswith("imu/")}
    return lambda readings: readings | frozen


def zeros(readings):
    return readings | {ORIENTATION: (0, 0, 0, 1), GYRO: (0, 0, 0), FORCE: (0, 0, 0)}


def unfilled(readings):
    return readings | {ORIENTATION: (0, 0, 0, 1)}


@pytest.mark.parametrize("speed", [0, 0.3])
@pytest.mark.parametrize(
    ("has_orientation", "fault", "words"),
    [
        (True, None, "the IMU is frozen"),
        (False, None, "the IMU is frozen"),
        (True, zeros, "the IMU reads zero"),
        (False, zeros, "accelerometer reads 0.00"),
        (True, unfilled, "the IMU's orientation is 1.4"),
        (True, lambda readings: without_force(zeros(readings)), "the IMU is frozen"),
        (True, lambda readings: without_force(unfilled(readings)), "frozen or never filled"),
    ],
)
def test_lying_down_with_an_imu_that_looks_upright_it_drives_nowhere(
    balancer_gain, has_orientation, fault, words, speed
):
    gain = balancer_gain if has_orientation else hobby_gain()
    loop = Loop(gain)
    loop.lie_down()
    loop.law.drive(speed, 0)
    path = loop.run(5, fault or frozen_upright(gain))

    assert set(loop.law.modes[250:]) == {"waiting"}
    assert np.ptp(path[:, 0]) < 0.15
    assert words in loop.law.reason


def test_an_imu_that_freezes_on_the_move_does_not_set_a_fallen_robot_going_again(gain):
    loop = at_top_speed(gain)
    frozen = {name: value for name, value in loop.rig.readings().items() if "imu" in name}
    loop.run(6, lambda readings: readings | frozen)
    assert (loop.law.engagements, loop.law.mode) == (1, "waiting")
    assert "the IMU is frozen" in loop.law.reason


def test_an_imu_that_freezes_is_named_and_is_believed_again_once_it_thaws(gain):
    loop = Loop(gain)
    loop.stand_up(1)
    loop.run(3, frozen_upright(gain))
    assert "the IMU is frozen" in loop.law.reason
    loop.run(2, each=lambda time: loop.law.mode == "balancing" or loop.rig.hold(0.02))
    assert loop.law.mode == "balancing"


@pytest.mark.parametrize(
    ("name", "change", "words", "tries"),
    [
        (GYRO, np.degrees, "as it would in deg/s", 1),
        (GYRO, lambda rates: np.add(rates, [0, 0.2, 0]), "gyro reads a pitch rate of 0.", 0),
        (GYRO, lambda rates: np.add(rates, [0, 0, 0.15]), "gyro reads a turn rate of 0.15", 0),
    ],
)
def test_a_gyro_that_is_wrong_is_named(gain, name, change, words, tries):
    loop = Loop(gain)
    loop.stand_up(3, lambda readings: readings | {name: change(readings[name])})
    assert (loop.law.engagements, loop.law.mode) == (tries, "waiting")
    assert words in loop.law.reason


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda force: force / 9.81, "seems to be in g"),
        (lambda f: f - [0, 0, 9.81], "gravity removed"),
    ],
)
def test_an_accelerometer_without_gravity_is_named_where_it_is_needed(balancer_gain, change, words):
    for gain, mode in ((hobby_gain(), "waiting"), (balancer_gain, "balancing")):
        loop = Loop(gain)
        loop.stand_up(1, lambda readings: readings | {FORCE: change(readings[FORCE])})
        assert loop.law.mode == mode
        assert words in loop.law.reason or mode == "balancing"


def test_a_dead_wheel_encoder_is_not_driven_on():
    loop = Loop(hobby_gain())
    loop.law.drive(0.3, 0)
    loop.stand_up(4.5, lambda readings: readings | {"left_wheel/position": 0.0})
    assert "an encoder is frozen" in loop.law.reason


# Off the ground


@pytest.mark.parametrize("sway", [0.0, 0.1])
def test_held_in_the_air_it_spins_up_once_and_is_caught_when_it_is_let_go(gain, sway):
    loop = Loop(gain)
    rig = loop.rig
    loop.stand_up(1)

    def carry(time):
        rig.hold(0.05 + sway * math.sin(5 * time), height=0.3)
        rig.bullet.resetBaseVelocity(rig.robot, [0, 0, 0], 5 * sway * math.cos(5 * time) * rig.left)

    path = loop.run(7, each=carry)
    assert loop.law.engagements == 1
    assert path[300:, 3].max() < 0.6
    assert loop.law.reason.startswith("it waits to be let go on the ground")

    loop.run(0.3, each=lambda time: loop.law.mode == "balancing" or rig.hold(0.03))
    path = loop.run(2)
    assert loop.law.mode == "balancing"
    assert np.abs(path[:, 2]).max() < 0.15


def test_blind_wheels_that_take_accelerations_are_braked_to_a_standstill():
    drives = dict.fromkeys(HOBBY_PARTS["drives"], "acceleration")
    law = Twins(dann_ros.lqr("balancer", drives=drives, radius=0.1))
    angles, rates = np.zeros(2), np.array([20.0, -10.0])
    for period in range(250):  # It lies on its back, and its wheels do just as they are told.
        readings = dict(zip(law.gain.readings, [*angles, (0, 0, 0), (0, 0.7, 0, 0.7)], strict=True))
        command = law.step(blinded(readings) if period > 15 else readings)
        angles = angles + 0.01 * rates + 0.5e-4 * command
        rates = rates + 0.01 * command
    assert np.abs(rates).max() < 0.5
    assert not command.any()


# Accelerations


def test_it_stops_as_soon_as_its_acceleration_limit_allows(gain):
    speed = gain.wheel_settings.max_speeds[0]
    own = gain.wheel_settings.max_accelerations[0]
    rolled = []
    for limit in (0.5 * own, own, 100):
        loop = at_top_speed(gain)
        loop.law.limit_accelerations(limit, 1.0)
        loop.law.drive(0, 0)
        here = loop.rig.pose()[0][0]
        rolled.append(loop.run(3)[:, 0].max() - here)
        assert (loop.law.engagements, loop.law.mode) == (1, "balancing")

    # A ramp takes v² / 2a. The robot's own lag adds the same to each.
    ramps = speed**2 / (2 * own * np.array([0.5, 1, 2]))
    assert np.diff(rolled) == pytest.approx(np.diff(ramps), abs=0.03)
