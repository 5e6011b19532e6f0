"""The target, the error and `reached`; and setpoints that move."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support import run_as_c99
from tuning_rig import Rig

import dann_ros
from dann_ros import InputError
from dann_ros.gain.export import c_header
from dann_ros.supervisor.setpoint import COASTING_TIME


@pytest.fixture(params=["cartpole_gain", "lab_gain", "swing_gain"])
def gain(request):
    return request.getfixturevalue(request.param)


def standing(gain):
    rig = Rig(gain, swing_up=None)
    rig.run(4)
    return rig


def test_the_error_is_the_true_state_less_a_target_that_travels(gain):
    rig = standing(gain)
    assert rig.has_reached
    rig.controller.law.request(["slider"], [0.2])
    assert not rig.controller.has_reached(rig.plant.time)

    state = rig.run(0.6)[-1]
    target, error, has_arrived = rig.controller.law.progress()
    assert target == pytest.approx([0.15, 0, 0, 0], abs=0.003)
    assert not has_arrived and not rig.has_reached
    assert (target + error)[:2] == pytest.approx(state[:2], abs=0.012)
    assert (target + error)[2:] == pytest.approx(state[2:], abs=0.1)

    for _ in range(500):
        state = rig.run(0.01)[-1]
        if rig.has_reached:
            break
    assert rig.has_reached
    assert state[0] == pytest.approx(0.2, abs=0.04)
    rig.plant.push({"hinge": 2})
    rig.run(0.05)
    assert not rig.has_reached


def test_a_stated_band_takes_the_place_of_the_gains_own(lab_gain):
    rig = standing(lab_gain)
    assert rig.has_reached
    rig.controller.reached_band = 1e-6
    rig.run(1)
    assert not rig.has_reached


def test_a_balancer_has_reached_once_it_keeps_the_wanted_speeds(balancer_gain):
    rig = Rig(balancer_gain)
    rig.run(4)
    assert rig.has_reached
    rig.run(0.1, speeds=(0.4, 0.5))
    assert not rig.has_reached
    state = rig.run(4, speeds=(0.4, 0.5))[-1]
    target, error, _ = rig.controller.law.progress()
    assert rig.has_reached
    assert target[[3, 5]] == pytest.approx([0.4, 0.5], abs=0.01)
    assert target + error == pytest.approx(state, rel=0.02, abs=0.02)
    names, _, velocities = rig.controller.loaded.arrival.by_joint(target)
    assert names == ["base/distance", "base/pitch", "base/heading"]
    assert velocities == target[3:].tolist()


def test_the_noise_of_its_gyro_does_not_make_reached_flicker(balancer_gain):
    noisy = {"sensors": {"imu": {"gyro_noise": 0.02}}}
    rig = Rig(replace(balancer_gain, task=balancer_gain.task | noisy))
    rig.run(4)
    seen = []
    rig.run(5, lambda time: seen.append(rig.has_reached))
    assert all(seen)


def lag_on_a_ramp(gain, speed, tells_velocity):
    """Return the cart's mean lag over the end of a ramp that is sent at 20 Hz, in m."""
    rig = standing(gain)
    rig.controller.law.request(["slider"], [-0.25])
    rig.run(5)
    began = rig.plant.time

    def send(now):
        if round(100 * (now - began)) % 5 == 0:
            position = -0.25 + speed * (now - began)
            rig.controller.law.request(["slider"], [position], [speed] * tells_velocity)

    states = rig.run(5, send)
    wanted = -0.25 + speed * 0.01 * np.arange(len(states))
    return float((wanted - states[:, 0])[-150:].mean())


def test_a_setpoint_with_a_velocity_is_followed_without_lag(gain):
    without = lag_on_a_ramp(gain, 0.1, tells_velocity=False)
    assert without > 0.04
    assert abs(lag_on_a_ramp(gain, 0.1, tells_velocity=True)) < 0.05 * without


def test_so_it_is_past_the_setpoint_rate_and_under_a_gain_with_no_model(cartpole_gain):
    assert abs(lag_on_a_ramp(cartpole_gain, 0.3, tells_velocity=True)) < 1e-3
    assert abs(lag_on_a_ramp(replace(cartpole_gain, result={}), 0.3, tells_velocity=True)) < 0.01


def test_a_goal_that_is_not_renewed_stops_and_none_coasts_into_a_stop(lab_gain):
    rig = standing(lab_gain)
    law = rig.controller.law
    law.request(["slider"], [0.0], [0.1])
    rig.run(3)
    assert law.progress().target[0] == pytest.approx(0.1 * COASTING_TIME, abs=0.002)
    assert rig.has_reached

    law.request(["slider"], [0.25], [1.0])
    rig.run(1)
    _, upper = lab_gain.result.safety.stops["slider/position"]
    assert 0.3 < law.progress().target[0] <= 0.9 * upper


def test_bad_velocities_are_refused_and_change_nothing(cartpole_gain):
    law = cartpole_gain.start()
    for velocities in ({"hinge": 1}, {"slider": math.inf}, {"slider": "fast"}, [0.1]):
        with pytest.raises(InputError):
            law.move_to({"slider": 0.1}, velocities)
    with pytest.raises(InputError, match="one velocity to each name"):
        law.request(["slider"], [0.1], [0.0, 0.0])
    at_rest = dict.fromkeys(cartpole_gain.readings, 0.0)
    assert not any(law.step(at_rest)[0] for _ in range(3))
    law.move_to({"slider": 0.1}, {"slider": math.nan})
    law.step(at_rest)
    assert law.progress().target == pytest.approx([0.0025, 0, 0, 0])


MAIN = """\
#include <stdio.h>
#include "gain.h"
int main(void)
{
    double x[DANN_READINGS], u[DANN_INPUTS], position, velocity;
    int is_asked, is_first = 1;
    dann_setpoint s;
    double memory[DANN_MEMORY];
    dann_setpoint_start(&s);
    if (dann_move_to(&s, 1, 0.0, 0.0) || dann_move_to(&s, 0, 99.0, 0.0)) return 1;
    if (dann_move_to(&s, 0, 0.0, NAN) || dann_move_to(&s, 7, 0.0, 0.0)) return 1;
    while (scanf("%d %lf %lf", &is_asked, &position, &velocity) == 3) {
        for (int j = 0; j < DANN_READINGS; ++j) if (scanf("%lf", &x[j]) != 1) return 1;
        if (is_asked && !dann_move_to(&s, 0, position, velocity)) return 1;
        if (is_first) dann_start(memory, x);
#ifdef WITHOUT_MEMORY
        dann_control_to(&s, x, u);
#else
        dann_step_to(&s, memory, x, u);
#endif
        is_first = 0;
        printf("%.17g\\n", u[0]);
    }
    return 0;
}
"""


def test_the_c_export_takes_setpoints_as_python_does(gain, tmp_path):
    requests = {0: (0.05, 0.0), 60: (0.1, 0.2), 70: (0.11, 0.2), 150: (-0.2, -3.0), 260: (0.1, 0.0)}
    run = dann_ros.simulate(gain, {"hinge": 0.02}, 3.5)
    readings = run.states[:, : len(gain.readings)]
    readings[280:283, 1] = 3.0 if gain.swing_settings is None else 0.0

    law = gain.start()
    lines, expected = [], []
    for period, row in enumerate(readings.tolist()):
        position, velocity = requests.get(period, (0, 0))
        if period in requests:
            law.move_to({"slider": position}, {"slider": velocity})
        expected += law.step(dict(zip(gain.readings, row, strict=True))).tolist()
        lines.append(" ".join(map(repr, [int(period in requests), position, velocity, *row])))

    main = MAIN if gain.law else f"#define WITHOUT_MEMORY\n{MAIN}"
    commands = run_as_c99(tmp_path, c_header(gain), main, lines).split()
    assert list(map(float, commands)) == pytest.approx(expected, abs=1e-6)
    assert np.ptp(expected) > 1
