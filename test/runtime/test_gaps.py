"""The controller and the plant, when joint states stop, pile up or come from two places."""

import numpy as np
import pytest
from labs import DRIVES, WIRED_ODDLY, lab_lqr

from dann_ros.runtime.control.clock import Moment
from dann_ros.runtime.control.controller import Controller
from dann_ros.runtime.control.joint_states import Sample
from dann_ros.runtime.plants.plant import open_plant
from dann_ros.runtime.status import ERROR
from dann_ros.settings.task import Task

PERIOD = 0.01


class Loop:
    """The plant has no watchdog here, so it holds its last command as ros2_control does."""

    def __init__(self, gain, task=None, **options):
        self.plant = open_plant(task or Task.from_gain(gain.task))
        self.plant.adopt(gain)
        self.controller = Controller(**options)
        self.controller.load(gain)
        self.now = 1.0
        self.sent = []
        self.modes = set()

    def send(self, command):
        self.sent += [command] * (command is not None)

    def state(self):
        return Sample(*self.plant.joint_state()[:3], self.now)

    def run(self, seconds, states=True, imu=True, ticks=True, moves=True):
        """Return the true states."""
        path = []
        for _ in range(round(seconds / PERIOD)):
            self.controller.steering.take_speeds(9, 0, Moment(self.now, self.now))
            if imu and self.plant.imu() is not None:
                self.send(self.controller.on_imu(self.plant.imu(), self.now))
            if states:
                self.send(self.controller.on_state(self.state(), self.now))
            if ticks:
                self.send(self.controller.on_tick(self.now + 1e-4))
            if moves:
                self.plant.command(self.sent[-1]) if self.sent else None
                self.plant.step()
                path.append(self.plant.state)
            self.now += PERIOD
            self.modes.add(self.controller.law.mode)
        return np.array(path)


@pytest.fixture(params=["cartpole_gain", "lab_gain", "balancer_gain"])
def gain(request):
    return request.getfixturevalue(request.param)


def under_way(gain, **options):
    """Return a loop in mid-recovery, or for a balancer in mid-acceleration."""
    loop = Loop(gain, **options)
    loop.run(0.4)
    loop.modes.clear()
    return loop


@pytest.mark.parametrize(
    "gap",
    [{"imu": False}, {"imu": True}, {"imu": False, "ticks": False}],
    ids=["all is lost", "the joint states are lost", "the controller is stalled"],
)
def test_a_gap_of_150_ms_hardly_shows(gain, gap):
    undisturbed = under_way(gain).run(2.15)
    loop = under_way(gain)
    path = np.vstack([loop.run(0.15, states=False, **gap), loop.run(2)])

    assert loop.modes == {"balancing"}
    allowed = 0.03 if gap.get("ticks", True) else 0.2  # A stalled one can only hold its command.
    assert np.abs(path - undisturbed)[:, :2].max() < allowed


def test_a_gap_at_top_speed_is_not_taken_for_a_pause(balancer_gain):
    loop = Loop(balancer_gain)
    loop.run(3)
    loop.run(0.15, states=False, imu=False)
    path = loop.run(0.5)
    assert loop.controller.law.odometry.x == pytest.approx(path[-2, 0], abs=0.005)


def test_it_commands_once_a_period_through_a_gap_and_then_stops(lab_gain):
    loop = under_way(lab_gain)
    loop.sent.clear()
    loop.run(0.4, states=False)
    assert len(loop.sent) == 38
    assert "were predicted" in str(loop.controller.concerns())

    loop.run(0.4, states=False)
    assert loop.sent[-5:] == [[0]] * 5
    assert loop.controller.reason == "waiting: the state of slider is stale"


@pytest.mark.parametrize("state_timeout", [None, 5.0])
def test_a_simulator_that_pauses_finds_the_law_where_it_left_it(gain, state_timeout):
    undisturbed = under_way(gain).run(0.3)
    loop = under_way(gain, state_timeout=state_timeout)
    sent = len(loop.sent)
    loop.run(0.2, states=False, imu=False, moves=False)

    assert (len(loop.sent) > sent) == (state_timeout is None)
    assert loop.run(0.3) == pytest.approx(undisturbed, abs=1e-9)


def test_states_that_were_only_late_are_not_counted_twice(lab_gain):
    timely, late = under_way(lab_gain), under_way(lab_gain)
    queued = []
    for _ in range(8):
        queued.append(timely.state())
        timely.run(PERIOD)
    late.run(0.08, states=False, moves=False)
    for sample in queued:
        late.send(
            late.controller.on_state(sample._replace(waited=late.now - sample.stamp), late.now)
        )
    assert late.sent[-1] == pytest.approx(timely.sent[-1])


def test_an_imu_that_comes_in_batches_is_waited_for_and_is_not_stale(balancer_gain):
    loop = Loop(balancer_gain)
    loop.run(0.2)
    controller, held_back = loop.controller, []
    for period in range(100):  # Each second state has two periods' messages just behind it.
        held_back += [loop.plant.imu()] * 2
        loop.run(PERIOD, imu=False)
        if period % 2 == 0:
            arrivals = loop.now - np.linspace(0.009, 0.008, len(held_back))
            commands = list(map(controller.on_imu, held_back, arrivals))
            held_back.clear()
            loop.send(commands[0])
            assert period < 30 or (commands[0] and not controller.law.is_predicting)
    assert controller.is_balancing


def accelerated_cart():
    changes = {"drives": {"slider": DRIVES["acceleration"]}, "sensors": WIRED_ODDLY}
    loop = Loop(
        lab_lqr("acceleration"), Task.load("lab_cartpole", changes | {"start": {"hinge": 0.01}})
    )
    loop.controller.law.move_to({"slider": 0.3})
    loop.run(1.1)
    assert loop.plant.state[2] > 0.15
    return loop


def test_an_acceleration_drive_is_braked_when_its_states_stop():
    loop = accelerated_cart()
    loop.controller.law.move_to({"slider": -0.3}, {"slider": -0.3})
    loop.run(0.6)
    path = loop.run(1.5, states=False)
    assert abs(path[50, 2]) > 0.15
    assert np.abs(path[:, 0]).max() < 0.3
    assert abs(path[-1, 2]) < 0.03
    assert loop.sent[-5:] == [[0]] * 5


def test_an_acceleration_drive_is_braked_before_the_controller_is_gone():
    loop = accelerated_cart()
    command = loop.controller.deactivate()
    while command is not None:
        loop.send(command)
        loop.run(PERIOD, states=False, ticks=False)
        command = loop.controller.brake_on()
    assert loop.sent[-1] == [0]
    assert abs(loop.run(0.05, states=False)[-1, 2]) < 0.03


@pytest.mark.parametrize("publishers", [1, 2])
def test_a_second_publisher_of_the_state_gets_the_safe_command(cartpole_gain, publishers):
    controller = Controller()
    controller.load(cartpole_gain)
    controller.count_publishers = lambda: publishers
    commands = []
    for period in range(1, 20):
        for serial, angle in ((1000 + period, 0.01), (period, 0.2)):
            sample = Sample(["slider", "hinge"], [0, angle], [0, 0], serial=serial)
            commands.append(controller.on_state(sample, period * PERIOD))

    if publishers == 1:  # Its serial numbers are odd, but that proves nothing.
        assert [0] not in commands
        return
    assert commands[3:] == [[0]] * 35
    assert controller.reason == "waiting: two publishers send the state of slider, hinge"
    assert controller.status(0.2, None, controller.concerns(2)).level == ERROR

    controller.count_publishers = lambda: 1
    assert controller.on_state(sample._replace(serial=20), 0.2)[0] > 10
