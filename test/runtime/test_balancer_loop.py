"""The controller and the plant of a robot on two wheels, in one process."""

import math

import pytest

from dann_ros import InputError
from dann_ros.runtime.control.clock import Moment
from dann_ros.runtime.control.controller import Controller
from dann_ros.runtime.control.joint_states import Sample
from dann_ros.runtime.plants.plant import open_plant
from dann_ros.settings.task import Task


class Loop:
    def __init__(self, gain):
        self.plant = open_plant(Task.load("balancer"))
        self.plant.adopt(gain)
        self.controller = Controller()
        self.controller.load(gain)

    def run(self, seconds, speeds=None, imu=lambda sample, period: [sample], imu_first=True):
        """Close the loop. `imu` gives the messages that are sent for a period's sample."""
        plant, controller = self.plant, self.controller
        for period in range(round(seconds / 0.01)):
            now = plant.time
            if speeds:
                controller.steering.take_speeds(*speeds, Moment(now, now))
            state = Sample(*plant.joint_state()[:3], now)
            answers = [] if imu_first else [controller.on_state(state, now)]
            answers += [controller.on_imu(each, now) for each in imu(plant.imu(), period)]
            answers += [controller.on_state(state, now)] if imu_first else []
            for command in filter(None, answers):
                plant.command(command)
            plant.step()

    def report(self):
        return self.controller.status(self.plant.time, None, self.controller.concerns()).message


@pytest.fixture
def loop(balancer_gain):
    return Loop(balancer_gain)


def test_it_follows_cmd_vel_and_stops_and_stands_when_none_comes(loop):
    loop.run(3, speeds=(0.4, 0.5))
    assert loop.plant.state[3::2] == pytest.approx([0.4, 0.5], rel=0.03)
    loop.run(0.45)
    assert loop.plant.state[3] == pytest.approx(0.4, rel=0.03)
    loop.run(3)
    assert loop.plant.state[3:] == pytest.approx([0, 0, 0], abs=0.01)
    assert loop.report() == "balancing"


def test_it_does_not_matter_whether_the_imu_or_the_encoders_come_first(balancer_gain):
    ends = []
    for imu_first in (True, False):
        loop = Loop(balancer_gain)
        loop.run(0.06)
        loop.run(0.5, imu_first=imu_first)
        ends.append(loop.plant.state)
    assert not loop.plant.holding
    assert ends[0] == pytest.approx(ends[1], abs=1e-9)


@pytest.mark.parametrize(
    ("imu", "words"),
    [
        (lambda sample, period: [], "the IMU is stale"),
        (lambda sample, period: [sample._replace(orientation=None)], "orientation as absent"),
        (lambda sample, period: [sample._replace(orientation=[0] * 4)], "no unit quaternion"),
        (lambda sample, period: [sample._replace(angular_velocity=[math.nan] * 3)], "not finite"),
    ],
)
def test_an_unusable_imu_is_ridden_through_and_then_gets_the_safe_command(loop, imu, words):
    loop.run(3)
    loop.run(0.15, imu=imu)
    assert loop.report().startswith("balancing; bad or missing readings were predicted")
    loop.run(0.3, imu=imu)
    assert words in loop.report()
    assert loop.plant.joint_state()[3] == [0, 0]

    loop.run(2)
    assert loop.controller.is_balancing


@pytest.mark.parametrize(
    ("imu", "words"),
    [
        (lambda sample, period: [sample] * (period % 2), "slower than the gain's period"),
        (lambda sample, period: [sample] * 4, "balancing"),
        (lambda s, _: [s._replace(orientation=[2 * q for q in s.orientation])], "length 2, not 1"),
    ],
)
def test_an_imu_at_another_rate_or_with_a_long_quaternion_still_balances(loop, imu, words):
    loop.run(4, imu=imu)
    assert words in loop.report()
    assert loop.plant.state[3:] == pytest.approx([0, 0, 0], abs=0.01)


def test_nothing_is_sent_before_the_first_imu_message(loop):
    loop.run(0.3, imu=lambda sample, period: [])
    assert loop.report() == "waiting: no IMU message yet"


def test_it_survives_a_push_a_reset_and_a_swap_and_keeps_its_odometry(loop, balancer_gain):
    loop.run(2, speeds=(0.5, 0))
    loop.controller.load(balancer_gain)
    loop.plant.push({})
    loop.run(4)
    assert loop.controller.law.odometry.x == pytest.approx(loop.plant.state[0], abs=0.02)
    assert loop.plant.state[0] > 1

    loop.plant.reset()
    loop.run(5)
    assert not loop.plant.holding
    assert loop.plant.state[3:] == pytest.approx([0, 0, 0], abs=0.01)


def test_setpoints_and_speeds_that_are_no_numbers_are_refused(loop):
    with pytest.raises(InputError, match="or cmd_vel"):
        loop.controller.law.request(["base/distance"], [1.0])
    with pytest.raises(InputError, match="not finite"):
        loop.controller.steering.take_speeds(math.nan, 0, Moment(0, 0))
