"""Sending gains and taking them back, with no ROS."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import cont2discrete
from tuning_rig import Rig, scaled

import dann_ros
from dann_ros import DannWarning, Gain, InputError
from dann_ros.loop.linear import LinearLoop
from dann_ros.runtime.annealer.saving import save_keeping_old
from dann_ros.runtime.control import admission
from dann_ros.runtime.control.controller import Controller
from dann_ros.runtime.control.gain_history import MOST_KEPT, TRIAL_TIME, GainHistory
from dann_ros.runtime.control.joint_states import Sample
from dann_ros.runtime.control.latches import REPEAT_MARK, Latches
from dann_ros.runtime.control.taken_back import TakenBack
from dann_ros.runtime.status import OK, WARN
from dann_ros.workflows.judging.fitting import fit

EVERY_LAW = ["cartpole_gain", "lab_gain", "balancer_gain", "swing_gain"]


@pytest.fixture(params=EVERY_LAW)
def gain(request):
    return request.getfixturevalue(request.param)


def keeping(*gains, taken_back=None):
    gain_history = GainHistory(Controller(), taken_back)
    for each in gains:
        gain_history.offer(each)
    return gain_history


def test_a_fingerprint_follows_the_law_and_neither_the_file_nor_the_records(gain, tmp_path):
    for name in ("gain.yaml", "gain.json"):
        gain.save(tmp_path / name)
        assert Gain.load(tmp_path / name).fingerprint == gain.fingerprint
    assert replace(gain, task={}).fingerprint == gain.fingerprint
    others = [scaled(gain, 1 + 1e-12), replace(gain, period=0.011), replace(gain, envelope={})]
    assert len({each.fingerprint for each in [gain, *others]}) == 4


# The model


@pytest.mark.parametrize("factor", [-1, 0.1, 1.2, 30])
def test_the_growth_on_a_carried_model_is_that_of_the_checks_loop(gain, factor):
    plan, K = fit(gain, None, {})
    expected = math.log(LinearLoop(plan.loop).radius(factor * K)) / gain.period
    found = admission.growth_rate(scaled(gain, factor), gain)
    if expected > 0:
        assert found == pytest.approx(expected, rel=0.05)
    else:
        assert found < admission.LEAST_GROWTH


@pytest.mark.parametrize("period", [0.002, 0.03, 0.125])
def test_a_gain_at_another_period_is_judged_at_that_one(period):
    A, B = np.array([[0, 1], [20, 0]]), np.array([[0], [1]])
    states = ["a/position", "a/velocity"]

    def sampled(period):
        return cont2discrete((A, B, np.eye(2), 0), period)[:2]

    model = dict(zip("AB", (part.tolist() for part in sampled(0.01)), strict=True))
    result = {"model": model | {"states": states, "delay": 0}}
    running = Gain(states=states, inputs="a/effort", K=[120, 20], period=0.01, result=result)
    A_held, B_held = sampled(period)
    expected = math.log(np.abs(np.linalg.eigvals(A_held - B_held @ running.K)).max()) / period
    found = admission.growth_rate(replace(running, period=period), running)
    assert found == pytest.approx(expected, rel=0.15)


def test_a_wrong_sign_is_refused_with_the_reason_and_displaces_nothing(gain):
    gain_history = keeping(gain)
    with pytest.raises(InputError, match=r"unstable on the linear model.*doubles every"):
        gain_history.offer(scaled(gain, -1))
    assert gain_history.controller.gain is gain
    with pytest.raises(InputError, match="no gain to go back to"):
        gain_history.revert()


def test_no_model_is_asked_that_is_absent_damaged_or_of_another_pose(cartpole_gain):
    wrong = scaled(cartpole_gain, -1)
    damaged = cartpole_gain.result["model"] | {"A": [[1, 2]]}
    for result in ({}, {"model": 3}, {"model": damaged}):
        assert keeping(replace(cartpole_gain, result=result), wrong).controller.gain is wrong
    keeping(cartpole_gain, replace(wrong, x0=[0, math.pi, 0, 0]))
    with pytest.raises(InputError, match="unstable"):
        keeping(cartpole_gain, replace(wrong, x0=[0.5, 2 * math.pi, 0, 0]))


def test_a_gain_in_another_order_and_one_that_lets_a_joint_drift_are_accepted(cartpole_gain):
    gain = cartpole_gain
    backwards = replace(gain, states=gain.states[::-1], K=gain.K[:, ::-1])
    keeping(gain, backwards)
    keeping(gain, dann_ros.lqr("cartpole", q={"slider/position": 0}))


def test_a_reversed_drive_is_refused_only_once_the_running_signs_have_held(lab_gain):
    guard = lab_gain.law["guard"] | {"command_signs": [-1]}
    reversed_drive = replace(lab_gain, law=lab_gain.law | {"guard": guard})
    rig = Rig(lab_gain)
    rig.gain_history.require_acceptable(reversed_drive)
    rig.run(TRIAL_TIME + 0.5)
    with pytest.raises(InputError, match="it reverses slider/voltage"):
        rig.gain_history.offer(reversed_drive)


@pytest.mark.parametrize(
    ("changes", "culprit"),
    [
        ({"reading_signs": [-1, -1]}, "left_wheel/position, right_wheel/position"),
        ({"reading_signs": [1, -1]}, "right_wheel/position"),
        ({"command_signs": [-1, 1]}, "left_wheel/effort"),
        ({"imu_rotation": np.diag([-1, -1, 1])}, "the IMU"),
    ],
)
def test_a_balancer_that_stands_refuses_a_gain_that_is_wired_otherwise(
    balancer_gain, changes, culprit
):
    rewired = balancer_gain.law | {"wheels": balancer_gain.law["wheels"] | changes}
    rig = Rig(balancer_gain)
    rig.run(1.5)
    with pytest.raises(InputError, match=f"it reverses {culprit},"):
        rig.gain_history.offer(replace(balancer_gain, law=rewired))


@pytest.mark.parametrize("period", [0.005, 0.02])
@pytest.mark.parametrize("name", ["cartpole_gain", "lab_gain", "balancer_gain"])
def test_a_gain_for_another_period_is_refused_unless_it_is_forced(request, name, period):
    gain = request.getfixturevalue(name)
    gain_history = keeping(gain)
    with pytest.raises(InputError, match=f"period of {period} s, and the loop runs at 0.01 s"):
        gain_history.offer(replace(gain, period=period))
    gain_history.offer(replace(gain, period=period), force=True)
    assert gain_history.controller.gain.period == period


def test_another_period_is_taken_if_the_states_have_it_or_our_plant_will(cartpole_gain):
    slower = replace(cartpole_gain, period=0.02)
    rig = Rig(cartpole_gain, period=0.02)
    rig.run(0.2)
    rig.gain_history.offer(slower)

    gain_history = keeping(cartpole_gain)
    gain_history.plant_follows_latches = True
    gain_history.offer(slower, is_latched=True)
    assert gain_history.controller.gain is rig.controller.gain is slower


# Going back


def test_reverts_walk_back_through_every_gain_and_never_lose_the_first(cartpole_gain):
    gains = [scaled(cartpole_gain, 1 + index / 100) for index in range(MOST_KEPT + 3)]
    gain_history = keeping(*gains, gains[-1])
    for expected in [*gains[-2:3:-1], gains[0]]:
        assert expected.fingerprint in gain_history.revert()
        assert gain_history.controller.gain is expected
    with pytest.raises(InputError):
        gain_history.revert()


def test_a_forced_gain_that_falls_is_taken_back_and_the_one_before_stays(gain):
    better = scaled(gain, 1.05)
    rig = Rig(gain, swing_up=None)
    rig.run(3)
    rig.gain_history.offer(better)
    rig.run(0.5)
    assert rig.controller.is_balancing
    rig.gain_history.offer(scaled(gain, -1), force=True)
    rig.run(6)

    status = rig.status()
    assert rig.controller.gain is better
    assert status.values["gain"] == better.fingerprint
    assert status.level >= WARN
    assert f"{scaled(gain, -1).fingerprint} was taken back" in status.message


def test_a_gain_with_no_envelope_is_taken_back_by_that_of_the_one_before(cartpole_gain):
    rig = Rig(cartpole_gain)
    rig.run(1)
    rig.gain_history.offer(replace(scaled(cartpole_gain, -1), envelope={}), force=True)
    rig.run(2)
    assert rig.controller.gain is cartpole_gain


@pytest.mark.parametrize(("auto_revert", "seconds"), [(False, 1), (True, TRIAL_TIME + 0.1)])
def test_a_fall_takes_nothing_back_if_that_is_off_or_the_trial_is_over(
    cartpole_gain, auto_revert, seconds
):
    rig = Rig(cartpole_gain)
    rig.gain_history.auto_revert = auto_revert
    new = scaled(cartpole_gain, 1.1)
    rig.gain_history.offer(new)
    rig.run(seconds)
    rig.plant.push({"hinge": 30})
    rig.run(0.1)
    assert not rig.controller.is_balancing
    assert rig.controller.gain is new


def test_stale_states_are_no_fall(cartpole_gain):
    new = scaled(cartpole_gain, 1.1)
    gain_history = keeping(cartpole_gain, new)
    for now in (0.0, 1.0):
        gain_history.controller.on_state(Sample(["slider", "hinge"], [0, 0], [0, 0]), now)
        assert gain_history.controller.on_tick(now + 0.5) == [0]
        gain_history.review()
    assert gain_history.controller.gain is new


def test_a_gain_that_waits_for_a_swing_can_be_taken_back_before_it_has_run(swing_gain):
    rig = Rig(swing_gain)
    rig.controller.swing_up = True
    rig.run(0.6)
    assert rig.controller.law.mode == "swinging"
    new = scaled(swing_gain, 1.1)

    rig.gain_history.offer(new)
    assert rig.gain_history.is_waiting
    assert rig.status().values["gain"] == swing_gain.fingerprint
    rig.gain_history.revert()
    assert rig.controller.law.mode == "swinging"
    rig.gain_history.offer(new)
    rig.run(2)
    assert rig.controller.is_balancing
    assert rig.status().values["gain"] == new.fingerprint


def test_only_a_gain_that_has_held_or_was_gone_back_to_is_settled(cartpole_gain):
    rig = Rig(cartpole_gain)
    rig.run(TRIAL_TIME + 0.1)
    assert rig.gain_history.newly_settled() is None
    new = scaled(cartpole_gain, 1.1)
    rig.gain_history.offer(new)
    rig.run(TRIAL_TIME - 0.1)
    assert rig.gain_history.newly_settled() is None
    rig.run(0.2)
    assert [rig.gain_history.newly_settled(), rig.gain_history.newly_settled()] == [new, None]
    rig.gain_history.revert()
    assert rig.gain_history.newly_settled() is cartpole_gain


# No jump


@pytest.mark.parametrize("name", ["lab_gain", "balancer_gain"])
def test_a_swap_to_all_but_the_same_law_changes_no_command_even_on_the_move(name, request):
    gain = request.getfixturevalue(name)
    rigs = [Rig(gain), Rig(gain)]
    speeds = (0.3, 0.5) if gain.wheel_settings else None
    for rig in rigs:
        rig.run(0.4, speeds=speeds)
    rigs[1].gain_history.offer(scaled(gain, 1 + 1e-9))
    for rig in rigs:
        rig.run(0.2, speeds=speeds)
    assert rigs[1].commands == pytest.approx(np.array(rigs[0].commands), abs=1e-5)


def test_an_arm_keeps_bearing_its_load_through_a_swap_to_a_stiffer_gain():
    """Its link is heavier than it was told, which only the integrator makes up for."""
    settings = {"actuated": ["shoulder", "elbow"], "integral": ["shoulder", "elbow"]}
    gain = dann_ros.lqr("acrobot", pose={"shoulder": 0.3}, **settings)
    rig = Rig(gain, spread={"mass": 0.2}, start={})
    rig.plant.holding = False
    rig.run(12)
    before = np.array(rig.commands[-1])
    load = np.abs(before - gain.u0).max()

    rig.gain_history.offer(scaled(gain, 2), force=True)
    states = rig.run(1)
    assert load > 0.01
    assert np.abs(np.array(rig.commands[-100:]) - before).max() < 0.02 * load
    assert states == pytest.approx(np.tile(gain.x0, (len(states), 1)), abs=1e-3)


def test_the_estimate_survives_a_swap_to_a_law_with_other_integrators(lab_gain):
    other = dann_ros.lqr(lab_gain.task, integral=None)
    rig = Rig(lab_gain)
    rig.run(0.4)
    before = rig.controller.law.progress().error
    rig.gain_history.offer(other)
    assert abs(before[2]) > 0.05
    assert rig.controller.law.progress().error == pytest.approx(before)


# Latches


def test_of_two_latched_gains_the_newer_wins_in_either_order(cartpole_gain):
    older, newer = (10.0, cartpole_gain), (20.0, scaled(cartpole_gain, 1.1))
    for order in ([older, newer], [newer, older]):
        gain_history = keeping()
        latches = Latches(gain_history, subscribed_at=30.0)
        for sent, each in order:
            latches.take(each.dumps(), sent)
        assert gain_history.chosen == newer[1].fingerprint


def test_a_publisher_whose_clock_is_behind_is_heard_if_it_is_live_or_has_asked(cartpole_gain):
    gains = [scaled(cartpole_gain, factor) for factor in (1, 1.1, 1.2)]
    gain_history = keeping()
    latches = Latches(gain_history, subscribed_at=30.0)
    latches.take(gains[0].dumps(), 90.0)
    latches.take(gains[1].dumps(), 40.0)
    assert gain_history.chosen == gains[1].fingerprint
    latches.expect(gains[2])
    latches.take(gains[2].dumps(), 1.0)
    assert gain_history.chosen == gains[2].fingerprint


def test_a_latched_gain_that_was_taken_back_stays_out_until_it_is_sent_anew(
    cartpole_gain, tmp_path
):
    bad = scaled(cartpole_gain, 1.1)

    def restarted():
        gain_history = keeping(
            cartpole_gain, taken_back=TakenBack(tmp_path / "ros" / "record.json")
        )
        return gain_history, Latches(gain_history, subscribed_at=30.0)

    gain_history, latches = restarted()
    latches.take(bad.dumps(), 10.0)
    gain_history.revert()
    assert "was taken back" in latches.take(bad.dumps(), 40.0)

    gain_history, latches = restarted()
    assert "was taken back" in latches.take(bad.dumps(), 40.0)
    assert gain_history.controller.gain is cartpole_gain
    latches.take(bad.dumps(), 50.0)
    assert gain_history.chosen == bad.fingerprint
    assert json.loads((tmp_path / "ros" / "record.json").read_text()) == {}


def test_a_damaged_or_unwritable_record_stops_nothing(tmp_path):
    for text in ("{", "[1]", '{"a": "b"}'):
        (tmp_path / "record").write_text(text)
        assert not TakenBack(tmp_path / "record").bars("a", 1.0)
    taken_back = TakenBack(tmp_path / "record" / "below_a_file")
    taken_back.bars("a", 1.0)
    with pytest.warns(DannWarning, match="a restart may take"):
        taken_back.add("a")
    assert taken_back.bars("a", 2.0)


def test_the_annealers_repeat_displaces_no_newer_gain_but_serves_a_restart(cartpole_gain):
    repeat = REPEAT_MARK + scaled(cartpole_gain, 1.1).dumps()
    gain_history = keeping(cartpole_gain)
    Latches(gain_history, subscribed_at=30.0).take(repeat, 40.0)
    assert gain_history.controller.gain is cartpole_gain
    Latches(gain_history, subscribed_at=50.0).take(repeat, 40.0)
    assert gain_history.controller.gain is not cartpole_gain


def test_saving_keeps_every_file_that_it_replaces(cartpole_gain, tmp_path):
    path = tmp_path / "gain.yaml"
    path.write_text("my notes")
    gains = [scaled(cartpole_gain, factor) for factor in (1, 1.1, 1.1, 1.2)]
    kept = [save_keeping_old(each, str(path)) for each in gains]
    assert (tmp_path / kept[0]).read_text() == "my notes"
    assert kept[2] == ""
    for name, expected in ((kept[1], gains[0]), (kept[3], gains[1]), (path, gains[3])):
        assert Gain.load(name).fingerprint == expected.fingerprint


def test_diagnostics_warn_while_the_drive_is_mostly_at_its_limit(cartpole_gain):
    controller = keeping(cartpole_gain).controller
    for angle, level in ((0.5, WARN), (0.01, OK)):
        for index in range(100):
            tilt = angle if index < 74 else 0.0
            controller.on_state(Sample(["slider", "hinge"], [0, tilt], [0, 0]), 0.0)
        status = controller.status(0.0)
        assert status.level == level
        assert ("limits 74% of the time" in status.message) == (level == WARN)
