"""The plant's logic, with no ROS."""

import math

import numpy as np
import pytest
from references import PlainBullet
from support import CARTPOLE, edited
from test_controller import NAMES

from dann_ros import InputError
from dann_ros.runtime.plant import Plant
from dann_ros.settings.task import Task


def test_the_plant_holds_then_clips_delays_and_drops_a_stale_command():
    plant = Plant(Task.load("cartpole", {"delay": 2}))
    plant.step()
    assert plant.state == [0, 0.2, 0, 0]
    for bad in ([1, 2], [math.nan]):
        with pytest.raises(InputError):
            plant.command(bad)
    plant.command([1e3])
    efforts, expected = [], plant.state
    with PlainBullet(CARTPOLE, NAMES, 0.0025) as plain:
        for _ in range(15):
            plant.step()
            efforts.append(plant.efforts[0])
            for _ in range(4):
                expected = plain.step(expected, [efforts[-1], 0])
    assert efforts == [0, 0] + [20] * 10 + [0] * 3
    assert plant.state == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("limits", "stop"), [('lower="-2.4" upper="2.4"', 2.4), ('lower="0" upper="0"', None)]
)
def test_the_plant_has_real_stops_and_limits_of_zero_are_none(tmp_path, limits, stop):
    plant = Plant(Task.load(edited(tmp_path, ('lower="-2.4" upper="2.4"', limits))))
    for _ in range(300):
        plant.command([5])
        plant.step()
    assert plant.state[0] == pytest.approx(stop, abs=0.01) if stop else plant.state[0] > 10


def test_the_plant_is_a_variant_drawn_from_the_spread():
    speeds = []
    for changes in ({}, {"spread": 0.3}, {"spread": 0.3, "seed": 1}):
        plant = Plant(Task.load("cartpole", changes))
        plant.command([10])
        plant.step()
        speeds.append(plant.state[2])
    assert all(0.002 < abs(speed / speeds[0] - 1) < 0.45 for speed in speeds[1:])


def test_the_recorded_slowest_period_is_where_pybullets_loop_turns_unstable(cartpole_gain):
    with PlainBullet(CARTPOLE, NAMES, 0.0025) as plain:
        one = np.vstack(
            [
                np.array([plain.step(row[:4], [row[4], 0]) for row in 1e-6 * np.eye(5)]).T / 1e-6,
                np.eye(1, 5, 4),
            ]
        )
    steps = round(cartpole_gain.max_period / 0.0025)
    loops = [
        np.linalg.matrix_power(one, count)[:4] @ np.vstack([np.eye(4), -cartpole_gain.K])
        for count in (steps, steps + 2)
    ]
    assert [np.abs(np.linalg.eigvals(loop)).max() < 1 for loop in loops] == [True, False]
