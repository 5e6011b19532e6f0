"""Several gains side by side, and one run as arrays."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov
from support import ROOT, weights

import dann_ros
from dann_ros import DannWarning, Gain, InputError
from dann_ros.loop.linear import LinearLoop
from dann_ros.runtime.control.controller import Controller
from dann_ros.runtime.control.joint_states import Sample
from dann_ros.workflows.judging.entries import Rival, entries_for
from dann_ros.workflows.judging.fitting import fit

POSITIONS_ONLY = {"slider": {}, "hinge": {}}


def by_hand(gain, K):
    return Gain(states=gain.states, inputs=gain.inputs, K=K, period=gain.period, effort_limit=20)


def test_gains_stand_side_by_side_under_one_criterion(dann, cartpole_gain, gain_file, tmp_path):
    slow, wrong = tmp_path / "<b>slow.yaml", tmp_path / "wrong.yaml"
    by_hand(cartpole_gain, [-3, -40, -5, -8]).save(slow)
    by_hand(cartpole_gain, -cartpole_gain.K).save(wrong)
    report = tmp_path / "report.html"
    status, output, _ = dann("check", gain_file, slow, wrong, "--json", "--report", report)

    figures = json.loads(output)
    assert status == 1
    assert [each["holds"] for each in figures["gains"]] == [True, True, False]
    assert figures["gains"][1]["fingerprint"] == Gain.load(slow).fingerprint
    assert figures["gains"][1]["settling_time"] > figures["gains"][0]["settling_time"]
    assert figures["lqr"]["holds"]
    assert figures["verdict"] == f"2 of 3 gains hold; not so {wrong}."

    Q, R = weights(cartpole_gain)
    model, K = cartpole_gain.model, Gain.load(slow).K
    P = solve_discrete_lyapunov((model.A - model.B @ K).T, Q + K.T @ R @ K)
    assert figures["gains"][1]["small_signal_cost"] == pytest.approx(np.trace(P), rel=0.05)

    page = report.read_text()
    assert "<b>" not in page
    assert page.count("After the same push") >= 4
    assert "&lt;b&gt;slow.yaml" in page


def test_the_criterion_does_not_depend_on_the_order_unless_it_is_stated(cartpole_gain):
    hasty = replace(cartpole_gain, task=cartpole_gain.task | {"deadline": 2.0})

    def deadlines(first, second, **settings):
        entries = entries_for(first, None, settings, "a", [Rival(second, "b")])
        return {plan.criterion.deadline for plan, _ in entries.values()}

    assert deadlines(hasty, cartpole_gain) == deadlines(cartpole_gain, hasty) == {6.0}
    assert deadlines(hasty, cartpole_gain, deadline=3) == {3.0}


def test_a_rival_is_put_on_the_first_gains_robot_at_its_own_period(cartpole_gain, lab_gain):
    faster = replace(cartpole_gain, period=0.005, task=cartpole_gain.task | {"gravity": 1.0})
    entries = entries_for(cartpole_gain, None, {"delay": 1}, "a", [Rival(faster, "b")])
    first, second = (entries[name][0].loop for name in ("gain", "gain2"))
    assert (second.system.period, second.delay) == (0.005, 2)
    assert second.system.robot.gravity == first.system.robot.gravity
    assert second.Q == pytest.approx(first.Q / 2)

    with pytest.raises(InputError, match="b does not fit a"):
        entries_for(cartpole_gain, None, {}, "a", [Rival(lab_gain, "b")])


def test_so_it_is_on_a_given_robot_and_a_delay_that_is_rounded_up_is_told_of(cartpole_gain):
    first = by_hand(cartpole_gain, cartpole_gain.K)
    slower = Rival(replace(first, period=0.03), "b")
    with pytest.warns(DannWarning, match="b is checked with a delay of 0.03 s in place of 0.01 s"):
        entries = entries_for(first, ROOT / "urdf/cartpole.urdf", {"delay": 1}, "a", [slower])
    first, second = (entries[name][0].loop for name in ("gain", "gain2"))
    assert (second.system.period, second.delay) == (0.03, 1)
    assert second.Q == pytest.approx(3 * first.Q)


def test_a_rival_that_leaves_a_weighted_joint_to_drift_is_told_of(cartpole_gain):
    drifting = Rival(by_hand(cartpole_gain, cartpole_gain.K * [0, 1, 1, 1]), "b")
    with pytest.warns(DannWarning, match="b leaves slider/position to drift"):
        entries_for(cartpole_gain, None, {}, "a", [drifting])


def test_on_encoders_a_static_gain_gives_the_commands_of_the_node(cartpole_gain):
    backwards = replace(
        cartpole_gain, states=cartpole_gain.states[::-1], K=cartpole_gain.K[:, ::-1]
    )
    run = dann_ros.simulate(backwards, {"hinge": 0.1}, 1, sensors=POSITIONS_ONLY)
    controller = Controller()
    controller.load(backwards)
    commands = [
        controller.on_state(Sample(["hinge", "slider"], state[2:].tolist(), [], 2 + now), 2 + now)
        for now, state in zip(run.time, run.states, strict=True)
    ]
    assert np.array(commands[1:]) == pytest.approx(run.commands[1:], abs=1e-6)
    assert abs(run.commands[1:] - backwards(run.states[1:])).max() > 0.1


@pytest.mark.parametrize("drifts", [False, True])
def test_its_poles_are_those_of_the_loop_with_differences(cartpole_gain, drifts):
    K = cartpole_gain.K * [not drifts, 1, 1, 1]
    settings = {"sensors": POSITIONS_ONLY, "q": [float(not drifts), 1, 1, 1], "substeps": 4}
    plan, fitted = fit(replace(cartpole_gain, K=K), None, settings)
    A, B, C = plan.loop.linearize()

    # The state is x, and then the last positions.
    model, positions = cartpole_gain.model, np.eye(2, 6)
    known = np.vstack([positions, (positions - np.eye(2, 6, k=4)) / cartpole_gain.period])
    closed = np.vstack([np.pad(model.A, ((0, 0), (0, 2))) - model.B @ K @ known, positions])
    expected = np.sort(abs(np.linalg.eigvals(closed)))[: -1 if drifts else None]
    poles = np.sort(abs(np.linalg.eigvals(A - B @ fitted @ C)))
    assert poles[-4:] == pytest.approx(expected[-4:], abs=1e-5)
    assert LinearLoop(plan.loop).is_stable(fitted)


def test_a_static_gain_and_a_compensator_share_either_ones_robot(cartpole_gain):
    observing = dann_ros.lqr("cartpole", sensors={"hinge": {"counts": 2400}})
    entries = entries_for(observing, None, {}, "a", [Rival(cartpole_gain, "b")])
    loop = entries["gain2"][0].loop
    assert loop.differences and loop.channel.resolution.max() == pytest.approx(2 * np.pi / 2400)

    entries = entries_for(cartpole_gain, None, {}, "a", [Rival(observing, "b")])
    plan, K = entries["gain2"]
    assert plan.loop.design is not None and not plan.loop.is_rough
    assert LinearLoop(plan.loop).is_stable(K)


def test_compensators_with_other_integrators_share_a_band(lab_gain):
    other = dann_ros.lqr(lab_gain.task, integral=None)
    entries = entries_for(lab_gain, None, {}, "a", [Rival(other, "b")])
    assert list(entries) == ["gain", "gain2", "lqg"]
    assert entries["gain2"][0].loop.design.integrated == []
    assert len({plan.criterion for plan, _ in entries.values()}) == 1


def test_a_simulation_follows_the_law_and_for_small_errors_the_linear_loop(cartpole_gain):
    run = dann_ros.simulate(cartpole_gain, {"hinge/position": 1e-3, "slider/velocity": 2e-3}, 2)
    assert run.time[[0, 1, -1]] == pytest.approx([0, 0.01, 2])
    assert run.states[0] == pytest.approx([0, 1e-3, 2e-3, 0])
    assert run.commands == pytest.approx(cartpole_gain(run.states))
    assert run.fell_at is None

    model = cartpole_gain.model
    later = np.linalg.matrix_power(model.A - model.B @ cartpole_gain.K, 50) @ run.states[0]
    assert run.states[50] == pytest.approx(later, rel=1e-3)


def test_a_simulation_tells_of_a_fall_and_keeps_the_gains_order(cartpole_gain):
    gain = cartpole_gain
    backwards = replace(gain, states=gain.states[::-1], K=-gain.K[:, ::-1])
    run = dann_ros.simulate(backwards, {"hinge": "5deg"}, 1)
    assert run.state_names == backwards.states
    assert run.states[0] == pytest.approx([0, 0, np.radians(5), 0])
    assert 0.1 < run.fell_at < 0.5
    assert not run.commands[run.time >= run.fell_at].any()


@pytest.mark.parametrize(
    ("name", "state"), [("lab_gain", "hinge"), ("balancer_gain", "base/pitch")]
)
def test_every_law_can_be_simulated(name, state, request):
    run = dann_ros.simulate(request.getfixturevalue(name), {state: 0.1}, 3)
    assert run.states[0, 1] == 0.1
    assert abs(run.states[-1, 1]) < 0.02


@pytest.mark.parametrize(
    ("start", "seconds", "cause"),
    [
        ({"hinj": 0.1}, 1, 'start: no state "hinj"'),
        ([0, 0.1, 0, 0], 1, "start: expected a dict"),
        ({"hinge": 0.1, "hinge/position": 0.2}, 1, "hinge/position is given twice"),
        ({}, -1, "seconds: "),
        ({}, 1e12, "seconds: at most"),
    ],
)
def test_a_bad_argument_to_a_simulation_is_named(cartpole_gain, start, seconds, cause):
    with pytest.raises(InputError, match=cause):
        dann_ros.simulate(cartpole_gain, start, seconds)


def test_inspect_prints_the_fingerprint_of_any_gain(dann, cartpole_gain, gain_file, tmp_path):
    bare = by_hand(cartpole_gain, cartpole_gain.K)
    bare.save(tmp_path / "bare.yaml")
    for path, gain in ((gain_file, cartpole_gain), (tmp_path / "bare.yaml", bare)):
        assert gain.fingerprint in dann("inspect", path)[1]
        assert json.loads(dann("inspect", path, "--json")[1])["gain"] == gain.fingerprint
