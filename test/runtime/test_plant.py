"""The plant's logic, with no ROS."""

import math

import numpy as np
import pytest
from references import CARTPOLE_JOINTS, PlainBullet, linearize_cartpole, spectral_radius
from support import CARTPOLE, edited

from dann_ros import InputError
from dann_ros.runtime.plants.plant import open_plant
from dann_ros.settings.task import Task

# The plant divides the cart-pole's period of 0.01 s into this many physics steps, of this length.
SUBSTEPS = 4
PHYSICS_STEP = 0.0025


def test_the_plant_holds_then_clips_delays_and_drops_a_stale_command():
    plant = open_plant(Task.load("cartpole", {"delay": 2}))
    start = [0, 0.2, 0, 0]

    plant.step()
    assert plant.state == start

    for malformed in ([1, 2], [math.nan]):
        with pytest.raises(InputError):
            plant.command(malformed)

    plant.command([1e3])
    forces = []
    for _ in range(15):
        plant.step()
        forces.append(plant.efforts[0])

    # Two periods of delay, ten at the limit of 20 N, and then the command is stale.
    assert forces == [0] * 2 + [20] * 10 + [0] * 3

    expected = start
    with PlainBullet(CARTPOLE, CARTPOLE_JOINTS, PHYSICS_STEP) as reference:
        for force in np.repeat(forces, SUBSTEPS):
            expected = reference.step(expected, [force, 0])
    assert plant.state == pytest.approx(expected, abs=1e-9)


def position_after_long_push(robot):
    """Return the cart's position after 5 N have pushed it for 3 s, in m."""
    plant = open_plant(Task.load(robot))
    for _ in range(300):
        plant.command([5])
        plant.step()
    return plant.state[0]


def test_the_plant_has_real_stops():
    assert position_after_long_push(CARTPOLE) == pytest.approx(2.4, abs=0.01)


def test_limits_of_zero_are_no_stops(tmp_path):
    robot = edited(tmp_path, ('lower="-2.4" upper="2.4"', 'lower="0" upper="0"'))

    assert position_after_long_push(robot) > 10


def speed_after_short_push(**settings):
    """Return the cart's velocity after 10 N have pushed it for one period, in m/s."""
    plant = open_plant(Task.load("cartpole", settings))
    plant.command([10])
    plant.step()
    return plant.state[2]


def test_the_plant_is_a_variant_drawn_from_the_spread():
    nominal = speed_after_short_push()

    variants = [speed_after_short_push(spread=0.3), speed_after_short_push(spread=0.3, seed=1)]

    for speed in variants:
        assert 0.002 < abs(speed / nominal - 1) < 0.45


def test_the_recorded_slowest_period_is_where_pybullets_loop_turns_unstable(cartpole_gain):
    # One physics step of the state, followed by a force that is held.
    A, B = linearize_cartpole(PHYSICS_STEP)
    one_step = np.block([[A, B], [np.zeros((1, 4)), np.ones((1, 1))]])
    state_and_force = np.vstack([np.eye(4), -cartpole_gain.K])

    def closed_loop(steps_per_period):
        one_period = np.linalg.matrix_power(one_step, steps_per_period)
        return one_period[:4] @ state_and_force

    steps = round(cartpole_gain.result.safety.max_period / PHYSICS_STEP)

    assert spectral_radius(closed_loop(steps)) < 1
    assert spectral_radius(closed_loop(steps + 2)) >= 1
