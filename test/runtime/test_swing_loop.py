"""The controller and the plant under a swing-up, in one process."""

import math
from dataclasses import replace

import numpy as np
import pytest

from dann_ros.runtime.bringup import graph
from dann_ros.runtime.control.controller import Controller
from dann_ros.runtime.control.joint_states import Sample
from dann_ros.runtime.plants.plant import open_plant
from dann_ros.runtime.status import ERROR
from dann_ros.settings.task import Task


class SwingLoop:
    def __init__(self, gain):
        self.plant = open_plant(Task.load("cartpole_swing_up"))
        self.plant.adopt(gain)
        self.controller = Controller()
        self.controller.swing_up = True
        self.controller.load(gain)

    def step(self):
        plant = self.plant
        command = self.controller.on_state(Sample(*plant.joint_state()[:3], plant.time), plant.time)
        plant.command(command)
        plant.step()
        return command

    def run_until(self, mode, seconds=15):
        for _ in range(round(seconds / 0.01)):
            self.step()
            if self.controller.law.mode == mode:
                return
        pytest.fail(f"never {mode}: {self.controller.reason}")


@pytest.fixture(params=["swinging", "settling"])
def moving(request, swing_gain):
    """A loop in the middle of that mode."""
    loop = SwingLoop(swing_gain)
    if request.param == "settling":
        loop.run_until("balancing")
        loop.plant.push({"hinge": 10.0})
    loop.run_until(request.param)
    for _ in range(30):
        loop.step()
    assert loop.controller.status(loop.plant.time).values["state"] == request.param
    return loop


def test_the_plant_starts_hanging_unless_its_gain_cannot_swing(swing_gain, cartpole_gain):
    assert np.abs(SwingLoop(swing_gain).plant.state) == pytest.approx([0, math.pi, 0, 0], abs=1e-5)
    assert SwingLoop(cartpole_gain).plant.state == pytest.approx([0, 0.2, 0, 0])


def test_by_default_a_controller_does_not_swing(swing_gain):
    controller = Controller()
    controller.load(swing_gain)
    for period in range(20):
        hanging = Sample(["slider", "hinge"], [0, math.pi], [0, 0], period / 100)
        assert controller.on_state(hanging, period / 100) == [0]
    assert "swing_up is false" in controller.reason


def test_a_long_gap_gets_the_safe_command(moving):
    mode = moving.controller.law.mode
    assert moving.controller.on_tick(moving.plant.time + 0.05) is not None
    assert moving.controller.law.mode == mode
    assert moving.controller.on_tick(moving.plant.time + 0.52) == [0]
    assert moving.controller.law.mode == "waiting"


def test_a_stop_request_gets_the_safe_command(moving):
    assert moving.controller.deactivate() == [0]
    assert not moving.controller.is_driving


def test_withdrawing_the_parameter_gets_the_safe_command(moving):
    moving.controller.swing_up = False
    assert moving.step() == [0]


def test_a_gain_with_no_swing_up_waits_until_the_robot_is_up(moving, swing_gain, cartpole_gain):
    assert not moving.controller.load(cartpole_gain)
    moving.run_until("balancing")
    assert moving.controller.gain is swing_gain
    for _ in range(500):
        moving.step()
    assert moving.controller.gain is cartpole_gain
    assert moving.controller.is_balancing


def test_a_gain_with_a_swing_up_waits_only_for_a_swing(moving, swing_gain):
    other = replace(swing_gain, K=1.1 * swing_gain.K)
    assert moving.controller.load(other) == (moving.controller.law.mode == "settling")
    moving.run_until("balancing")
    moving.step()
    assert moving.controller.gain is other
    assert moving.controller.is_balancing


def test_giving_up_is_an_error_until_it_is_activated_again(swing_gain):
    hasty = swing_gain.law["swing"] | {"swing_limit": 0.1, "tries": 1}
    loop = SwingLoop(replace(swing_gain, law=swing_gain.law | {"swing": hasty}))
    loop.run_until("waiting")
    assert loop.controller.status(loop.plant.time).level == ERROR
    assert any("try 1 of 1 did not reach the basin" in text for _, text in loop.controller.events)

    loop.controller.deactivate()
    loop.controller.activate()
    loop.run_until("swinging")


@pytest.mark.parametrize(
    ("launch", "arguments", "expected"),
    [
        ("anneal", {}, True),
        ("anneal", {"swing_up": "false"}, False),
        ("anneal", {"plant": "false"}, None),
        ("anneal", {"plant": "false", "swing_up": "true"}, True),
        ("deploy", {}, None),
        ("deploy", {"plant": "true"}, None),
        ("deploy", {"swing_up": "true"}, True),
    ],
)
def test_only_an_anneal_beside_our_plant_swings_unasked(launch, arguments, expected):
    started = graph.processes(launch, {"gain": "gain.yaml"} | arguments)
    (controller,) = [each for each in started if each.executable == "controller"]
    assert controller.parameters.get("swing_up") is expected
