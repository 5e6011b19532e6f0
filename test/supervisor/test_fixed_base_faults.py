"""Faults of fixed-base robots, judged in MuJoCo. Python and C run side by side in each."""

import io
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from labs import lab_lqr, tilted
from support import ROOT, run_as_c99
from twins import Twins, blinded

import dann_ros
from benchmarks.mujoco_rig import Rig
from benchmarks.subjects import chain
from dann_ros.gain.export import c_header

COUNTS = {"slider": 3e-5, "hinge": math.tau / 2400}
"""The size of a count of the laboratory cart-pole's encoders, in m and rad."""


@cache
def acrobot():
    return dann_ros.anneal("acrobot")


@cache
def arm(bend):
    """Three driven rods, upright or bent."""
    return dann_ros.anneal(
        chain(3), actuated=["j0", "j1", "j2"], radius=0.3, pose={"j0": bend, "j2": bend}
    )


class Loop:
    def __init__(self, gain, start, robot=None, **options):
        self.gain = gain
        self.rig = Rig(robot or gain)
        self.law = Twins(gain, **options)
        self.rig.place(np.array(start))
        for _ in range(8 * (gain.design is not None)):  # Its filters settle.
            self.law.step(self.rig.readings())
        self._in_flight = [gain.u0 * 1] * self.rig.delay

    def run(self, seconds, sensed=lambda readings: readings):
        """Return the true errors and the commands, a row to a period."""
        errors, commands = [], []
        for _ in range(round(seconds / self.gain.period)):
            commands.append(self.law.step(sensed(self.rig.readings())))
            self._in_flight.append(commands[-1])
            self.rig.step(self._in_flight.pop(0))
            errors.append(self.rig.error())
        return np.array(errors), np.array(commands)

    def push(self, *velocities):
        self.rig.place(self.rig.error() + np.r_[np.zeros(len(velocities)), velocities])


@pytest.fixture(params=["cartpole_gain", "lab_gain"])
def gain(request):
    return request.getfixturevalue(request.param)


# Glitches


@pytest.mark.parametrize(("seconds", "words"), [(0.01, ["hinge"]), (0.15, []), (0.25, ["slider"])])
def test_a_gap_in_mid_recovery_is_ridden_through(gain, seconds, words):
    undisturbed, _ = Loop(gain, tilted(0.1)).run(0.2 + seconds + 2)
    loop = Loop(gain, tilted(0.1))
    runs = [loop.run(0.2), loop.run(seconds, lambda each: blinded(each, *words)), loop.run(2)]
    errors = np.vstack([errors for errors, _ in runs])

    assert "waiting" not in loop.law.modes[8:]
    assert np.abs(errors - undisturbed)[:, :2].max() < 0.05


def test_a_long_gap_gets_the_safe_command_and_the_falling_pole_is_then_caught(lab_gain):
    loop = Loop(lab_gain, tilted(0.02))
    loop.run(2)
    _, commands = loop.run(0.54, blinded)
    assert (loop.law.mode, commands[-1]) == ("waiting", 0)

    errors, _ = loop.run(4)
    assert loop.law.modes[-400:].index("balancing") == 1
    assert np.abs(errors[-1, :2]).max() < 0.02


def test_after_a_long_gap_a_pole_that_is_past_catching_is_left(cartpole_gain):
    loop = Loop(cartpole_gain, tilted(0.0))
    loop.run(0.1)
    loop.run(0.6, blinded)
    loop.rig.place(np.array([0, 0.7, 0, 3]))
    assert not loop.run(1)[1].any()


@pytest.mark.parametrize("wrong", [0.5, -1.5, 1e6])
@pytest.mark.parametrize("joint", COUNTS)
def test_one_corrupt_reading_does_not_upset_the_robot(gain, joint, wrong):
    loop = Loop(gain, tilted(0.02))
    loop.run(2)
    loop.run(0.01, lambda each: each | {f"{joint}/position": each[f"{joint}/position"] + wrong})
    errors, _ = loop.run(2)
    assert loop.law.modes[-200:] == ["balancing"] * 200
    assert np.abs(errors[:, :2]).max() < 0.03


def test_one_wild_velocity_in_mid_recovery_is_no_fall():
    loop = Loop(acrobot(), np.zeros(4))
    loop.push(0.1, 0)
    loop.run(0.05)
    loop.run(acrobot().period, lambda readings: readings | {"shoulder/velocity": 30})
    loop.run(2)
    assert set(loop.law.modes) == {"balancing"}


def test_a_swing_goes_on_through_a_gap(swing_gain):
    loop = Loop(swing_gain, [0, math.pi, 0, 0])
    loop.run(0.6)
    loop.run(0.15, blinded)
    loop.run(1.5)
    assert (loop.law.mode, loop.law.tries) == ("balancing", 1)


# Counters


@pytest.mark.parametrize("edge", [0.0, 0.012], ids=["unsigned", "signed"])
@pytest.mark.parametrize("bits", [16, 32])
@pytest.mark.parametrize("joint", COUNTS)
def test_a_counter_that_wraps_changes_nothing(gain, joint, bits, edge):
    """The static gain is not told the size of a count."""
    name = f"{joint}/position"
    wraps = []

    def wrapped(readings):
        wraps.append(-int(readings[name] > edge) if edge else readings[name] < 0)
        return readings | {name: readings[name] + wraps[-1] * 2**bits * COUNTS[joint]}

    runs = []
    for sensed in (lambda readings: readings, wrapped):
        loop = Loop(gain, [0.005, 0.004, 0, 0])
        loop.run(0.01, sensed)
        loop.push(0, 0.7)
        loop.law.move_to({"slider": -0.1})
        runs.append(loop.run(3, sensed)[0])
        assert loop.law.modes[-300:] == ["balancing"] * 300
    assert any(wraps)
    assert np.abs(runs[0] - runs[1])[:, :2].max() < 0.01


def test_an_angle_that_wraps_by_a_turn_may_spoil_its_drivers_velocity(cartpole_gain):
    angles = [0.02]

    def differenced(readings):
        angles.append(readings["hinge/position"] % math.tau)
        speed = (angles[-1] - angles[-2]) / cartpole_gain.period
        return readings | {"hinge/position": angles[-1], "hinge/velocity": speed}

    errors, _ = Loop(cartpole_gain, tilted(0.02)).run(4, differenced)
    assert max(angles) > 6
    assert np.abs(errors[:, 1]).max() < 0.021


def test_a_counter_may_wrap_as_its_joint_sets_off_from_zero(cartpole_gain):
    def unsigned(readings):
        counts = math.floor(readings["slider/position"] / COUNTS["slider"])
        return readings | {"slider/position": counts % 2**16 * COUNTS["slider"]}

    clean, _ = Loop(cartpole_gain, tilted(-0.05)).run(3)
    errors, _ = Loop(cartpole_gain, tilted(-0.05)).run(3, unsigned)
    assert clean[0, 0] < 0
    assert np.abs(errors - clean)[:, :2].max() < 0.01


def test_an_unsigned_counter_may_have_wrapped_before_the_first_reading(lab_gain):
    law = Twins(lab_gain)
    for _ in range(8):
        law.step({"slider/position": -0.01 + 2**16 * 3e-5, "hinge/position": 0.0})
    assert law.progress().error[0] == pytest.approx(-0.01)


def test_a_reset_is_not_taken_for_a_wrap(gain):
    loop = Loop(gain, tilted(0.02))
    loop.law.move_to({"slider": 0.28})
    loop.run(1)
    loop.rig.place(np.array([-0.1, 0.0, 0, 0]))
    errors, _ = loop.run(6)
    assert errors[-100:, 0].mean() == pytest.approx(0.28, abs=0.02)


# Falls


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"result": {}},
        {"result": {}, "envelope": {}},
        {"result": {}, "envelope": {}, "wrap": []},
    ],
    ids=["annealed", "no basin", "no envelope", "no wrap"],
)
@pytest.mark.parametrize("push", [2, -4])
def test_an_acrobot_that_is_pushed_over_is_not_pumped_into_a_whirl(changes, push):
    loop = Loop(replace(acrobot(), **changes), np.zeros(4), robot=acrobot())
    loop.run(0.1)
    loop.push(push, 0)
    errors, commands = loop.run(10)

    # One failed catch at full torque throws the elbow to twice its rated 30 rad/s.
    assert np.abs(errors[:, 2:]).max() < (50 if not changes else 100)
    assert loop.law.engagements <= (1 if not changes else 3)
    assert np.mean(np.abs(commands) == 4) < 0.3


def test_the_function_that_takes_no_memory_is_guarded_too(tmp_path):
    main = """
        #include <stdio.h>
        #include "gain.h"
        int main(void) {
            double x[4], u[1], bare[1];
            while (scanf("%lf %lf %lf %lf", x, x + 1, x + 2, x + 3) == 4) {
                printf("%d %d ", dann_control(x, u), dann_formula(x, bare));
                printf("%.17g\\n", u[0]);
            }
            return 0;
        }
    """
    seen = []
    loop = Loop(acrobot(), np.zeros(4))
    loop.run(0.1, lambda readings: seen.append(readings) or readings)
    loop.push(2, 0)
    _, commands = loop.run(3, lambda readings: seen.append(readings) or readings)

    lines = [" ".join(repr(float(each[name])) for name in acrobot().readings) for each in seen]
    output = np.loadtxt(io.StringIO(run_as_c99(tmp_path, c_header(acrobot()), main, lines)))
    assert output[20:, 2] == pytest.approx(commands[:, 0])
    assert not output[100:, 0].any()
    assert output[100:, 1].mean() > 0.5


def test_a_robot_that_fails_at_once_gets_three_tries_until_it_is_moved(cartpole_gain):
    law = Twins(cartpole_gain)

    def hold(periods, angle, speed=0.0):
        for _ in range(periods):
            law.step(dict(zip(cartpole_gain.readings, [0, angle, 0, speed], strict=True)))

    hold(1500, 0.245)  # It lies on a support, and the cart is jammed.
    assert law.engagements == 3
    assert law.reason.startswith("it failed 3 times in a row")
    hold(10, 0.2, speed=-0.5)
    hold(45, 0.1)
    assert law.mode == "waiting"
    hold(10, 0.1)
    assert law.mode == "balancing"


# Frozen encoders


@pytest.mark.parametrize("angle", [0.01, 3.1], ids=["standing", "hanging"])
@pytest.mark.parametrize("has_record", [True, False])
def test_a_frozen_pole_encoder_is_named_before_the_cart_gets_far(gain, angle, has_record):
    loop = Loop(gain if has_record else replace(gain, result={}, task={}), tilted(0.01), gain)
    frozen = {name: value for name, value in loop.rig.readings().items() if "hinge" in name}
    loop.rig.place(tilted(angle))
    errors, commands = loop.run(4, lambda readings: readings | frozen)

    assert loop.law.engagements == 1
    assert np.abs(errors[commands[:, 0] != 0, 0]).max() < 0.1
    assert loop.law.reason.startswith("the encoder of hinge is frozen")

    for _ in range(10):
        loop.rig.place(tilted(0.02))
        loop.run(0.01)
    assert loop.law.mode == "balancing"


def test_a_driver_that_repeats_its_last_packet_gets_the_safe_command(cartpole_gain):
    loop = Loop(cartpole_gain, tilted(0.1))
    loop.run(0.3)
    packet = loop.rig.readings()
    _, commands = loop.run(3, lambda readings: packet)
    assert not commands[105:].any()
    assert "is frozen" in loop.law.reason


def test_a_pole_that_sticks_on_its_pivot_is_not_taken_for_frozen(lab_gain):
    loop = Loop(lab_gain, tilted(0.05))
    loop.rig.model.dof_frictionloss[1] = 0.05 * 0.12 * 9.81 * 0.25  # It holds a lean of 0.05 rad.
    loop.rig.model.dof_solimp[1, :2] = 0.9999
    for place in (0, 0.15, -0.15):
        loop.law.move_to({"slider": place})
        loop.run(4)
    assert set(loop.law.modes[8:]) == {"balancing"}


def test_a_frozen_cart_encoder_is_named_after_the_fall(lab_gain):
    loop = Loop(lab_gain, tilted(0.02))
    loop.run(1)
    frozen = {"slider/position": loop.rig.readings()["slider/position"]}
    loop.run(8, lambda readings: readings | frozen)
    assert "the reading of slider stood still" in loop.law.reason


def test_a_swing_is_not_pumped_on_a_frozen_encoder(swing_gain):
    loop = Loop(swing_gain, [0, math.pi, 0, 0])
    _, commands = loop.run(3, lambda each: each | {"hinge/position": math.pi, "hinge/velocity": 0})
    assert not commands[50:].any()
    assert "the encoder of hinge is frozen" in loop.law.reason


# Safe commands


@pytest.mark.parametrize("has_fallen", [False, True])
def test_a_blind_acceleration_drive_is_braked_to_a_standstill(has_fallen):
    loop = Loop(lab_lqr("acceleration"), tilted(0.0))
    loop.law.move_to({"slider": 0.3})
    loop.run(0.3)
    if has_fallen:
        loop.rig.place(np.array([-0.3, 2.0, 1.0, 0]))
        loop.run(0.1)
    else:
        loop.run(0.5)
    assert abs(loop.rig.error()[2]) > 0.15

    errors, commands = loop.run(2, blinded)
    assert abs(errors[-1, 2]) < 0.03
    assert commands[-1] == 0


def test_switching_a_swing_off_leaves_the_brake_on(swing_gain):
    loop = Loop(swing_gain, [0, math.pi, 0, 0])
    while abs(loop.rig.error()[2]) < 2:
        loop.run(0.01)
    loop.law.allow_swing(False)
    errors, commands = loop.run(8)

    assert not commands[:5].any()
    assert commands.any()
    assert np.abs(errors[:, 0]).max() < 2.4


def test_a_cart_that_is_pushed_to_its_stop_by_hand_is_not_braked(swing_gain):
    law = Twins(swing_gain)
    law.allow_swing(False)
    for slider in np.arange(0, 2.4, 0.01):
        assert not law.step(dict(zip(swing_gain.readings, [slider, 3, 1, 0], strict=True))).any()


def test_an_arm_whose_readings_are_lost_keeps_bearing_its_weight():
    sunk = []
    for safe_command in (None, 0):
        loop = Loop(arm(1.2), np.zeros(6), safe_command=safe_command)
        loop.run(1)
        sunk.append(np.abs(loop.run(1.2, blinded)[0][:, :3]).max())
        assert loop.law.mode == "waiting"
    assert sunk[0] < 0.01
    assert sunk[1] > 1


def test_an_arm_with_one_dead_encoder_is_held_by_the_others():
    loop = Loop(arm(0.6), [0.05, -0.05, 0.05, 0, 0, 0])
    loop.run(1)
    loop.run(0.6, lambda readings: blinded(readings, "j2"))
    loop.push(0.5, 0, 0)
    errors, _ = loop.run(0.5, lambda readings: blinded(readings, "j2"))
    assert loop.law.mode == "waiting"
    assert np.abs(errors[:, :2]).max() < 0.1


@pytest.mark.parametrize("bend", [0.0, 0.6])
def test_an_arm_comes_home_from_outside_its_basin_and_is_held_outside_its_envelope(bend):
    start = np.array([0.3, -0.3, 0.3, 0, 0, 0])
    gain = replace(arm(bend), result=arm(bend).result | {"basin": 0.2})
    errors, _ = Loop(gain, start).run(5)
    assert np.abs(errors[-1]).max() < 0.02

    loop = Loop(replace(gain, envelope=dict.fromkeys(gain.envelope, 0.2)), start)
    errors, _ = loop.run(3)
    assert set(loop.law.modes) == {"waiting"}
    assert errors[-1] == pytest.approx(start, abs=0.1)


def test_an_arm_that_the_law_cannot_hold_is_let_down():
    gain = arm(0.0)
    loop = Loop(replace(gain, K=-gain.K), [0.01, 0.01, 0.01, 0, 0, 0])
    _, commands = loop.run(4)
    assert not commands[-100:].any()


def test_a_drive_that_bears_weight_pumps_no_whirl_after_a_fall():
    gain = dann_ros.lqr(
        ROOT / "urdf/acrobot.urdf",
        actuated="shoulder",
        pose={"shoulder": 2.4, "elbow": math.pi - 2.4},
    )
    assert gain.u0[0] > 0.1
    loop = Loop(gain, [0, 2.0, 8, 0])
    errors, _ = loop.run(10)
    speeds = np.abs(errors[:, 2])
    assert speeds[-200:].max() < speeds[:200].max() / 2
