"""When a guarded law engages and cuts out, what it sends meanwhile, and its file and C export."""

import io
import math
import subprocess
import sys
import tarfile
from dataclasses import replace

import numpy as np
import pytest
import yaml
from labs import DRIVES, lab_lqr, lab_plan, raw, tilted
from support import ROOT, require_program, run_as_c99

from benchmarks.mujoco_rig import Rig
from dann_ros import Gain, InputError
from dann_ros.gain.export import c_header
from dann_ros.law import NUMPY

MAIN = """
#include <stdio.h>
#include "gain.h"
int main(void) {
    double memory[DANN_MEMORY], x[DANN_READINGS], u[DANN_INPUTS];
    int has_started = 0;
    while (scanf("%lf %lf", x, x + 1) == 2) {
        if (!has_started) has_started = dann_start(memory, x);
        if (!has_started) continue;
        int is_balancing = dann_step(memory, x, u);
        printf("%d %.17g\\n", is_balancing, u[0]);
    }
    return 0;
}
"""


def hold(law, periods=100, **positions):
    """Give the law one reading over and over, and return its last command."""
    for _ in range(periods):
        command = law.step(raw(**positions))
    return command[0]


def run_in_c(gain, lines, folder):
    """Return whether the C export balances, and its command, for each line that it answers."""
    output = run_as_c99(folder, c_header(gain), MAIN, lines)
    return np.loadtxt(io.StringIO(output))


def engaged(gain, **positions):
    law = gain.start()
    hold(law, 8, **positions)
    assert law.mode == "balancing"
    return law


def test_it_waits_for_its_filters_and_then_engages_only_inside_its_radius():
    law = lab_lqr("voltage").start()

    assert hold(law, 2, hinge=0.14) == 0
    assert (law.mode, law.reason) == ("waiting", "its filters are settling")
    assert hold(law, hinge=0.16) == 0
    assert law.reason == "hinge is 0.16 rad from the pose, and it engages only within 0.15 rad"
    assert hold(law, hinge=0.14 + 2 * math.pi) != 0
    assert law.mode == "balancing"


def test_it_does_not_engage_while_the_pole_swings_through_upright():
    law = lab_lqr("voltage").start()
    for angle in np.arange(-0.5, 0.5, 0.01):
        assert law.step(raw(hinge=angle))[0] == 0
    assert law.mode == "waiting"


def test_far_along_the_rail_it_engages_where_it_stands_and_then_travels_home():
    gain = lab_lqr("voltage")
    run = Rig(gain, offset=0).run(gain.start(), np.array([0.24, 0.01, 0, 0]), 8)
    assert not run.has_fallen
    assert abs(run.errors[-1, 0]) < 0.02

    law = gain.start()
    hold(law, slider=0.3)
    assert law.reason == "slider is too near its stop"


def test_move_to_takes_the_robot_there():
    gain = lab_lqr("position")
    law = gain.start()
    law.move_to({"slider": -0.15})
    run = Rig(gain).run(law, tilted(0.02), 12)
    assert not run.has_fallen
    assert run.errors[-200:, 0].mean() == pytest.approx(-0.15, abs=0.004)


def test_it_cuts_out_when_it_drives_against_a_stop_and_then_pauses():
    law = engaged(lab_lqr("voltage"))
    for slider in np.linspace(0, 0.35, 100):
        law.step(raw(slider=slider, hinge=0.3))
    assert law.mode == "balancing"

    assert hold(law, 8, slider=0.35, hinge=0.3) == 0
    assert law.reason.startswith("slider ran into its stop")
    for share in np.linspace(1, 0, 30):
        law.step(raw(slider=0.35 * share, hinge=0.3 * share))
    hold(law, 50)
    assert law.mode == "waiting"
    hold(law, 30)
    assert law.mode == "balancing"


def test_it_cuts_out_when_a_drive_stalls_at_its_limit_and_its_integrator_has_not_wound_up():
    gain = lab_lqr("voltage")
    law = engaged(gain, hinge=0.14)

    assert abs(hold(law, 150, slider=0.05, hinge=0.3)) == 12
    integral = law.memory.law[gain.columns.index("slider/position/integral")]
    assert abs(integral) < 0.1 * 0.05 * 1.5
    hold(law, 70, slider=0.05, hinge=0.3)
    assert law.reason.startswith("a drive stayed at its limit while the robot stood still")


@pytest.mark.parametrize("hinge", [-0.3, 0.3])
def test_it_cuts_out_at_a_stop_whichever_way_it_drives_and_whether_or_not_the_joint_is_driven(
    hinge,
):
    gain = lab_lqr("voltage")
    stops = {"slider/position": [-0.35, 0.35], "hinge/position": [-0.4, 0.4]}
    gain = replace(gain, result=gain.result | {"stops": stops})

    for joint, fallen in (("slider", (0.35, hinge)), ("hinge", (0.0, 4 / 3 * hinge))):
        law = engaged(gain)
        for share in np.minimum(np.arange(0, 1.2, 0.02), 1):
            law.step(raw(*share * np.array(fallen)))
        assert law.reason.startswith(f"{joint} ran into its stop")


def test_it_cuts_out_when_the_body_lies_still_inside_the_envelope_while_the_drive_runs_flat_out():
    gain = lab_lqr("voltage")
    law = engaged(replace(gain, result=gain.result | {"stops": {}}))
    for period in range(300):
        law.step(raw(slider=0.002 * period, hinge=min(0.01 * period, 0.5)))
    assert law.reason.startswith("a drive stayed at its limit")


def test_a_pose_beside_a_stop_is_not_taken_for_lying_on_it():
    gain = lab_lqr("voltage")
    stops = {"hinge/position": [-0.008, 2.0]}
    law = replace(gain, result=gain.result | {"stops": stops}).start()
    hold(law, 50)
    assert law.mode == "balancing"


@pytest.mark.parametrize("command", DRIVES)
def test_an_integrator_does_not_make_a_move_overshoot(command):
    gain = lab_lqr(command)
    law = gain.start()
    law.move_to({"slider": 0.28})
    run = Rig(gain, offset=0).run(law, tilted(0.0), 8)
    assert 0.275 < run.errors[:, 0].max() < 0.305


def test_a_position_drive_holds_where_it_was_when_control_stopped_and_never_gets_zero():
    law = lab_lqr("position").start()
    assert law.step(raw(slider=0.1, hinge=math.nan))[0] == pytest.approx(0.1)
    assert hold(law, slider=0.1, hinge=2.0) == pytest.approx(0.1)
    assert hold(law, slider=0.09, hinge=2.0) == pytest.approx(0.1)  # It does not follow a sag.

    hold(law, 30, slider=0.05)
    assert law.mode == "balancing"
    assert hold(law, 2, slider=0.07, hinge=1.5) == pytest.approx(0.07)
    assert law.step(raw(slider=math.nan))[0] == pytest.approx(0.07)


def test_an_acceleration_drive_is_braked():
    gain = lab_lqr("acceleration")
    law = gain.start()
    for slider in np.arange(0, 0.2, 0.01):
        (command,) = law.step(raw(slider=slider, hinge=2.0))
    assert command == pytest.approx(-1 / gain.guard_settings.brake_time, rel=1e-3)


@pytest.mark.parametrize(
    ("setting", "joint", "culprit"),
    [
        ("drives", "slider", "the drive of slider"),
        ("sensors", "slider", "the sensor of slider"),
        ("sensors", "hinge", "the sensor of hinge"),
    ],
)
def test_after_a_fall_it_names_what_is_wired_backwards(lab_gain, setting, joint, culprit):
    miswired = lab_gain.task[setting] | {joint: lab_gain.task[setting][joint] | {"sign": -1}}
    rig = Rig(replace(lab_gain, task=lab_gain.task | {setting: miswired}, result={}))
    law = lab_gain.start()

    assert rig.run(law, tilted(0.03), 5).has_fallen
    assert law.reason.endswith(f", and {culprit} seems to have the wrong sign")


@pytest.mark.parametrize("push", [-4, 3, 6])
def test_a_fall_from_a_push_blames_no_sign(lab_gain, push):
    law = lab_gain.start()
    assert Rig(replace(lab_gain, result={})).run(law, np.array([0, 0, 0, push]), 5).has_fallen
    assert "sign" not in law.reason


def test_a_static_gain_engages_only_inside_its_basin_unless_it_has_none(cartpole_gain):
    state = dict(zip(cartpole_gain.states, [0.0, 0.9, 0.0, 0.0], strict=True))
    assert cartpole_gain.start(guard=False).step(state)[0] != 0
    assert replace(cartpole_gain, result={}).start().step(state)[0] != 0

    law = cartpole_gain.start()
    assert law.step(state)[0] == 0
    state["hinge/position"] = 0.2
    assert law.step(state) == pytest.approx(cartpole_gain([0, 0.2, 0, 0]))


@pytest.mark.parametrize("command", DRIVES)
def test_once_engaged_it_commands_what_the_trained_law_does(command):
    plan, K = lab_plan(command)
    gain = lab_lqr(command)
    law = gain.start()
    trained = plan.loop.law
    while law.mode != "balancing":
        sent = law.step(raw(0.01, 0.02))

    readings = np.array([0.01, 0.02])
    memory = trained.start(readings, NUMPY)
    for move in np.random.default_rng(0).normal(scale=1e-3, size=(50, 2)):
        expected, memory = trained.step(K, memory, readings, np.zeros(2), NUMPY)
        assert sent == pytest.approx(
            DRIVES[command].get("sign", 1) * (gain.u0 + expected), abs=1e-7
        )
        readings = readings + move
        sent = law.step(raw(*readings))


@pytest.mark.parametrize("command", DRIVES)
def test_the_c_export_is_the_node_step_for_step(command, tmp_path):
    gain = lab_lqr(command)
    rig = Rig(gain)
    law = gain.start()
    lines = []
    expected = []

    # Held too far out, held inside, let go, blinded, pushed over, set up far from home, and lost.
    for period in range(700):
        if period < 40 or 450 <= period < 600:
            rig.place(np.array([0.2 * (period > 40), 0.4 if period < 20 else 0.03, 0, 0]))
        if period == 300:
            rig.place(rig.error() + np.array([0, 0, 0, 5]))
        readings = rig.readings()
        if period in (150, 151) or 200 < period < 210 or period > 630:
            readings["hinge/position"] = math.nan
        sent = law.step(readings)
        rig.step(sent)
        lines.append(" ".join(repr(float(readings[name])) for name in gain.readings))
        expected.append([law.mode == "balancing", sent[0]])
    assert np.count_nonzero(np.diff(np.array(expected)[:, 0])) >= 4
    assert run_in_c(gain, lines, tmp_path) == pytest.approx(np.array(expected), abs=1e-6)


def test_in_c_a_position_drive_gets_nothing_until_its_joint_is_read_and_is_then_held(tmp_path):
    slider = raw(slider=0.1)["slider/position"]
    lines = ["nan 3", "1e300 3", f"{slider} nan"]
    assert run_in_c(lab_lqr("position"), lines, tmp_path) == pytest.approx([0, 0.1])


@pytest.mark.parametrize("suffix", [".yaml", ".json"])
def test_the_file_is_of_the_second_format_and_runs_as_it_was_saved(suffix, tmp_path):
    gain = lab_lqr("effort")
    gain.save(tmp_path / f"gain{suffix}")
    loaded = Gain.load(tmp_path / f"gain{suffix}")

    content = loaded.to_dict()
    assert content["format"] == "dann-gain/2"
    assert content["readings"] == ["slider/position", "hinge/position"]
    assert hold(loaded.start(), 20, hinge=0.02) == hold(gain.start(), 20, hinge=0.02)
    with pytest.raises(InputError, match=r"gain\.start\(\)"):
        loaded([0, 0, 0, 0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda law: law.pop("compensator"), "lacks its compensator"),
        (lambda law: law["compensator"].pop("windup"), "compensator: lacks windup"),
        (lambda law: law["compensator"].update(kalman=1), 'no key "kalman"'),
        (lambda law: law["compensator"]["A"].pop(), "A: expected a 4 x 4 matrix"),
        (lambda law: law["guard"].update(command_signs=[0]), "command_signs: each must be 1 or -1"),
        (lambda law: law["guard"].update(radius="big"), "guard: radius"),
    ],
)
def test_a_law_that_is_not_whole_is_refused(change, message):
    content = lab_lqr("voltage").to_dict()
    change(content["law"])
    with pytest.raises(InputError, match=message):
        Gain.loads(yaml.safe_dump(content))


def test_the_first_release_refuses_the_file(tmp_path):
    archive = subprocess.run(
        [require_program("git"), "archive", "d8ad74d", "dann_ros"], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        pytest.skip("this checkout has no history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(tmp_path)
    lab_lqr("effort").save(tmp_path / "gain.yaml")

    script = "import dann_ros; print(dann_ros.__file__); dann_ros.Gain.load('gain.yaml')"
    result = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.stdout.startswith(str(tmp_path))
    assert 'InputError: gain.yaml: format: "dann-gain/2"' in result.stderr


def test_a_pole_that_whirls_past_the_top_is_not_taken_to_be_at_rest_there():
    law = lab_lqr("voltage").start()
    for period in range(200):
        law.step(raw(hinge=math.tau / 25 * (period + 10)))
        assert law.mode == "waiting"
