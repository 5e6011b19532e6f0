"""A balancer's law from raw readings, judged in plain PyBullet; its file, and its C export."""

import io
import math
from dataclasses import replace

import numpy as np
import pytest
from support import ROOT, run_as_c99
from twins import Twins

import dann_ros
from benchmarks import wheels
from benchmarks.contact_rig import ContactRig
from benchmarks.subjects import GEARED_PARTS, HOBBY_PARTS
from dann_ros import Gain, InputError
from dann_ros.gain.export import c_header
from dann_ros.workflows.final_check import contact

MAIN = """
#include <stdio.h>
#include "gain.h"
int main(void) {
    double memory[DANN_MEMORY], x[DANN_READINGS] = {0}, u[DANN_INPUTS];
    dann_start(memory, x);
    dann_drive(memory, 0.3, -0.7);
    for (;;) {
        for (int j = 0; j < DANN_READINGS; ++j) if (scanf("%lf", x + j) != 1) return 0;
        int is_balancing = dann_step(memory, x, u);
        printf("%d %.17g %.17g\\n", is_balancing, u[0], u[1]);
    }
}
"""


def engaged(gain, **options):
    rig, law = ContactRig(gain, **options), gain.start()
    assert rig.engage(law)
    return rig, law


def with_bare_imu(gain):
    """Return the gain as it would run on a gyro and an accelerometer."""
    settings = gain.law["wheels"] | {"has_orientation": False}
    return replace(gain, law=gain.law | {"wheels": settings})


@pytest.fixture(params=["orientation", "bare"])
def gain(request, balancer_gain):
    return balancer_gain if request.param == "orientation" else with_bare_imu(balancer_gain)


def test_it_is_annealed_from_zero_and_recovers_from_a_lean(balancer_gain):
    assert balancer_gain.history[0]["discount"] < 0.9
    assert not balancer_gain.warnings
    assert wheels.recovers_from(balancer_gain, 0.3)


def test_speed_and_turn_shrink_together_on_their_arc_in_a_saved_gain_and_in_c(balancer_gain):
    settings = balancer_gain.law["wheels"] | {"max_together": 1.2}
    coupled = Gain.loads(
        replace(balancer_gain, law=balancer_gain.law | {"wheels": settings}).dumps()
    )
    top = coupled.wheel_settings.max_speeds
    rig, law = ContactRig(coupled), Twins(coupled)
    assert rig.engage(law)

    law.drive(*top)
    speeds = wheels.speeds_of(rig.run(law, 5), coupled.period)

    assert speeds[-150:].mean(axis=0) == pytest.approx(0.6 * top, rel=0.03)
    assert "max_together" not in balancer_gain.law["wheels"]


def test_it_follows_speeds_on_a_slope_too(gain):
    rig, law = engaged(gain, slope=math.radians(5))
    law.drive(0.5, 1)
    speeds = wheels.speeds_of(rig.run(law, 4 + math.tau), gain.period)
    assert speeds[400:].mean(axis=0) == pytest.approx([0.5, 1], rel=0.02)


def test_it_keeps_its_place_with_a_tilted_imu_and_a_gyro_bias(gain):
    assert wheels.drift(gain, seconds=15) < 0.01


def test_speeds_past_its_limits_are_cut_to_them(balancer_gain):
    rig, law = engaged(balancer_gain)
    law.drive(50, -50)
    speeds = wheels.speeds_of(rig.run(law, 5), balancer_gain.period)[-1]
    assert speeds == pytest.approx([1, -1] * balancer_gain.wheel_settings.max_speeds, rel=0.02)


def test_carried_off_its_wheels_stop_and_it_engages_again_where_it_is_set_down(gain):
    rig, law = engaged(gain)
    rig.run(law, 1, each=lambda: rig.hold(0.05, height=0.3))
    assert law.reason.endswith("its wheels ran away, as they do off the ground")
    rig.run(law, 0.6, each=lambda: rig.hold(0.9, height=0.3))
    assert np.abs(rig.wheel_rates()).max() < 1

    rig.run(law, 1, each=lambda: rig.hold(0.9, along=2))
    assert law.mode == "waiting"
    for _ in range(300):
        if law.mode == "waiting":
            rig.hold(0.0, along=2)
            rig.step(law.step(rig.readings()))
    path = rig.run(law, 5)
    assert wheels.stands(law, path)
    assert path[-1, 0] == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("seconds", [1.3, 1.4, 1.5])
def test_set_down_at_any_moment_of_a_retry_it_ends_standing(balancer_gain, seconds):
    rig, law = engaged(balancer_gain)
    rig.run(law, seconds, each=lambda: rig.hold(0.03, height=0.3))
    rig.run(law, 0.01, each=lambda: rig.hold(0.03))
    for _ in range(3):  # The hand stays until the wheels have taken over.
        rig.run(law, 1.5, each=lambda: law.mode == "balancing" or rig.hold(0.03))
    assert wheels.stands(law, rig.run(law, 3))


def test_an_acceleration_drive_is_cut_out_before_its_wheels_top_speed():
    drives = dict.fromkeys(HOBBY_PARTS["drives"], "acceleration")
    law = dann_ros.lqr("balancer", drives=drives, radius=0.1).start()
    readings = {"imu/orientation": [0, 0, 0, 1], "imu/angular_velocity": [0, 0, 0]}
    for period in range(80):  # From rest to the 35 rad/s of its file, where a real wheel stays.
        angle = 0.35 * max(period - 30, 0)
        command = law.step(readings | {"left_wheel/position": angle, "right_wheel/position": angle})

    assert law.reason.endswith("its wheels ran away, as they do off the ground")
    assert (command < 0).all()


def test_shoved_two_metres_it_does_not_race_back(gain):
    rig, law = engaged(gain)
    shoved_to = rig.run(law, 8, each=lambda: rig.push(0.03))[-1, 0]
    assert shoved_to > 2
    path = rig.run(law, 8)

    assert wheels.stands(law, path)
    assert path[:, 0].min() > shoved_to - 0.8


def test_after_a_fall_it_sends_the_safe_command_and_says_why(gain):
    rig, law = engaged(gain)
    rig.push(4)
    rig.run(law, 3)
    assert "it cut out because" in law.reason
    assert law.reason.startswith("its pitch is")
    assert law.step(rig.readings()) == pytest.approx([0, 0], abs=1e-3)


def test_a_quaternion_of_any_length_or_sign_and_wrapped_encoders_give_the_same(balancer_gain):
    rig, law = ContactRig(balancer_gain), balancer_gain.start()
    other = balancer_gain.start()
    for each in (law, other):
        each.drive(0.5, 0)
    for _ in range(200):
        readings = rig.readings()
        changed = readings | {"imu/orientation": -3 * readings["imu/orientation"]}
        changed["left_wheel/position"] = readings["left_wheel/position"] % math.tau
        command = law.step(readings)
        assert other.step(changed) == pytest.approx(command, abs=1e-9)
        rig.step(command)
    assert readings["left_wheel/position"] > math.tau


def test_bad_readings_are_named(balancer_gain):
    law, readings = balancer_gain.start(), ContactRig(balancer_gain).readings()
    for quaternion, reason in (([0] * 4, "no unit quaternion"), ([math.nan] * 4, "not finite")):
        assert not law.step(readings | {"imu/orientation": quaternion}).any()
        assert reason in law.reason

    with pytest.raises(InputError, match=r"imu/orientation: expected the numbers \(x, y, z, w\)"):
        law.step(readings | {"imu/orientation": [0, 0, 0]})
    with pytest.raises(InputError, match="lack imu/angular_velocity"):
        law.step({name: value for name, value in readings.items() if "angular" not in name})
    with pytest.raises(InputError, match="turn_rate"):
        law.drive(0, math.inf)


def test_its_file_lists_the_raw_readings_and_a_part_of_its_law_is_refused(balancer_gain):
    content = Gain.loads(balancer_gain.dumps()).to_dict()
    assert content["format"] == "dann-gain/2"
    assert content["readings"][2:] == ["imu/angular_velocity", "imu/orientation"]

    with pytest.raises(InputError, match="lacks its compensator"):
        replace(balancer_gain, law={"wheels": balancer_gain.law["wheels"]})
    with pytest.raises(InputError, match="inputs' joints must be left_wheel, right_wheel"):
        replace(balancer_gain, inputs=balancer_gain.inputs[::-1])


def test_the_c_export_of_a_balancer_is_the_node_step_for_step(gain, tmp_path):
    rig, law = ContactRig(gain), gain.start()
    law.drive(0.3, -0.7)
    lines = []
    expected = []
    for period in range(600):  # Held, driven, blinded, lifted, and set down.
        if period < 32 or 300 <= period < 520:
            rig.hold(0.03, height=0.2 * (300 <= period < 400))
        readings = rig.readings()
        if period == 200:
            readings["left_wheel/position"] = math.nan
        sent = law.step(readings)
        rig.step(sent)
        lines.append(" ".join(map(repr, np.hstack([readings[n] for n in gain.readings]).tolist())))
        expected.append([law.mode == "balancing", *sent])
    assert np.count_nonzero(np.diff(np.array(expected)[:, 0])) >= 3

    output = run_as_c99(tmp_path, c_header(gain), MAIN, lines)
    assert np.loadtxt(io.StringIO(output)) == pytest.approx(np.array(expected), abs=1e-6)


@pytest.mark.slow
def test_with_hobby_parts_it_recovers_and_follows():
    gain = dann_ros.anneal(ROOT / "urdf/balancer.urdf", **HOBBY_PARTS)
    assert wheels.recovers_from(gain, 0.15)
    settled, final = wheels.following(gain)
    assert settled < 0.1
    assert final < 0.02


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dann_ros.DannWarning")
def test_a_geared_motor_under_delay_may_use_the_grounds_traction():
    gain = dann_ros.anneal(ROOT / "urdf/balancer.urdf", **GEARED_PARTS)
    assert wheels.largest_push(gain) > 0.7


@pytest.mark.slow
def test_the_check_measures_a_balancer_in_contact_and_draws_it(
    balancer_gain, dann, tmp_path, monkeypatch
):
    monkeypatch.setattr(contact, "DIRECTIONS", 12)
    monkeypatch.setattr(contact, "PRECISION", 0.2)
    balancer_gain.save(tmp_path / "gain.yaml")
    status, output, _ = dann("check", tmp_path / "gain.yaml", "--report", tmp_path / "page.html")

    assert status == 0
    assert "recover in PyBullet" in output
    assert "tracking error" in output
    assert "rolls after a stop from 0.787 m/s" in output
    assert "Following speeds" in (tmp_path / "page.html").read_text()
