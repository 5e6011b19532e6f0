"""A swing-up's law from raw readings, judged in MuJoCo; its file, and its C export."""

import io
import itertools
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from support import run_as_c99

from benchmarks.mujoco_rig import Rig
from dann_ros import Gain, InputError
from dann_ros.analysis import rising
from dann_ros.gain.export import c_header

HANGING = np.array([0, math.pi, 0, 0])

MODES = ["waiting", "balancing", "settling", "swinging"]

MAIN = """
#include <stdio.h>
#include "gain.h"
int main(void) {
    double memory[DANN_MEMORY], x[DANN_READINGS] = {0}, u[DANN_INPUTS];
    int is_allowed;
    dann_start(memory, x);
    while (scanf("%d %lf %lf %lf %lf", &is_allowed, x, x + 1, x + 2, x + 3) == 5) {
        dann_swing_up(memory, is_allowed);
        dann_step(memory, x, u);
        printf("%d %.17g\\n", dann_mode(memory), u[0]);
    }
    return 0;
}
"""


def placed(gain, start=HANGING, **options):
    rig = Rig(gain, **options)
    rig.place(np.array(start))
    return rig


def in_turn(modes):
    return [mode for mode, _ in itertools.groupby(modes)]


def with_swing(gain, **changes):
    return replace(gain, law=gain.law | {"swing": gain.law["swing"] | changes})


def test_it_rises_with_wrong_masses_and_more_delay_and_hands_over_inside_the_basin(swing_gain):
    errors, modes = placed(swing_gain, mass=1.1, extra_delay=1).swing(swing_gain.start(), 7)
    assert in_turn(modes) == ["settling", "swinging", "balancing"]
    assert np.linalg.norm(errors[modes.index("balancing")]) < swing_gain.result.basin
    assert np.abs(errors[-1]).max() < 1e-3


def test_its_balancing_gain_is_the_one_that_is_annealed_without_it(swing_gain, cartpole_gain):
    assert swing_gain.K == pytest.approx(cartpole_gain.K)


def test_without_leave_nothing_moves_but_it_still_catches(swing_gain):
    law = swing_gain.start(swing_up=False)
    errors, modes = placed(swing_gain).swing(law, 1)
    assert set(modes) == {"waiting"}
    assert not errors[:, 0].round(9).any()
    assert "swing_up is false" in law.reason

    _, modes = placed(swing_gain, [0, 0.2, 0, 0]).swing(law, 2)
    assert modes[-1] == "balancing"


@pytest.mark.parametrize("kick", [[0, 0, 0, 9], [0, 0, 0, -25], [0, 0, 4, 0], [0, 0, -4, -6]])
def test_knocked_over_it_keeps_off_the_rails_ends_and_rises_again(swing_gain, kick):
    law = swing_gain.start()
    rig = placed(swing_gain, [1.0, 0, 0, 0])
    rig.swing(law, 0.1)
    rig.place(rig.error() + kick)
    _, modes = rig.swing(law, 15)
    assert len(modes) == 1500
    assert in_turn(modes)[-3:] == ["settling", "swinging", "balancing"]


def test_without_its_brake_a_lost_catch_would_run_the_cart_into_the_rails_end(swing_gain):
    periods = []
    for gain in (swing_gain, with_swing(swing_gain, brake_commands=[1e-9])):
        law, rig = gain.start(), placed(gain, np.zeros(4))
        law.move_to({"slider": 1.5})
        rig.swing(law, 8)
        rig.place(rig.error() + np.array([0, 0, 0, 4]))
        periods.append(len(rig.swing(law, 4)[1]))
    assert periods[0] == 400
    assert periods[1] < 100


def test_after_three_strayed_swings_it_settles_stops_and_says_so(swing_gain):
    path = np.array(swing_gain.law["swing"]["path"])
    path[:, 4:] *= 0.1
    weak = with_swing(swing_gain, path=path)
    law, rig = weak.start(), placed(weak)
    errors, modes = rig.swing(law, 20)

    assert in_turn(modes) == ["settling", *["swinging", "settling"] * 3, "waiting"]
    assert "gave up because 3 swings in a row failed" in law.reason
    assert abs(errors[-1, 1]) > 2.9
    assert not law.step(rig.readings()).any()

    law.swing_up = False
    law.swing_up = True
    assert "swinging" in rig.swing(law, 5)[1]


def test_a_blocked_robot_is_given_up_on(swing_gain):
    law = swing_gain.start()
    readings = dict(zip(swing_gain.readings, [2.4, 3.0, 0, 0], strict=True))
    commands = [law.step(readings)[0] for _ in range(120)]
    assert commands[50] == -20
    assert commands[-1] == 0
    assert "blocked or at its stop" in law.reason


def test_gaps_in_the_readings_do_not_keep_a_reversed_drive_running(swing_gain):
    law, rig = swing_gain.start(), placed(swing_gain, strength=-1.0)
    for period in range(400):  # This rig's cart passes through its stops.
        gap = {"hinge/position": math.nan} if period % 20 == 0 else {}
        rig.step(law.step(rig.readings() | gap))
    assert law.has_given_up
    assert "Check the signs" in law.reason

    wiring = swing_gain.law["guard"] | {"command_signs": [-1]}
    same, mended = (
        swing_gain.start(),
        replace(swing_gain, law=swing_gain.law | {"guard": wiring}).start(),
    )
    for each in (same, mended):
        each.take_over_from(law)
    assert same.has_given_up
    assert not mended.has_given_up


@pytest.mark.parametrize(
    ("state", "words"),
    [([0, 2.8, 0, 0], "hinge is 0.34 rad from hanging"), ([0, 3, 30, 0], "ran away")],
)
def test_a_robot_that_will_not_settle_is_given_up_on_despite_gaps(swing_gain, state, words):
    gentle = with_swing(swing_gain, near_gain=[0] * 5, far_gain=[0] * 5, settle_limit=2)
    law = gentle.start(swing_up="yes")
    for period in range(250):
        gap = 0 if period % 20 else math.nan
        law.step(dict(zip(gentle.readings, np.add(state, gap), strict=True)))
    assert words in law.reason


def test_lost_readings_end_a_swing_and_count_as_a_try(swing_gain):
    law, rig = swing_gain.start(), placed(swing_gain)
    rig.swing(law, 0.5)
    commands = [law.step(rig.readings() | {"hinge/position": math.nan})[0] for _ in range(52)]
    assert commands[45] != 0
    assert (law.mode, commands[-1]) == ("waiting", 0)

    _, modes = rig.swing(law, 4)
    assert in_turn(modes)[:2] == ["settling", "swinging"]
    assert law.tries == 2


def test_a_setpoint_that_is_given_in_a_swing_is_travelled_to_afterwards(swing_gain):
    plain, _ = placed(swing_gain).swing(swing_gain.start(), 1.2)
    law, rig = swing_gain.start(), placed(swing_gain)
    rig.swing(law, 0.2)
    law.move_to({"slider": 0.5})
    errors, _ = rig.swing(law, 9)
    assert errors[:100] == pytest.approx(plain[20:])
    assert errors[-1] == pytest.approx([0.5, 0, 0, 0], abs=0.01)


def test_its_file_reloads_whole_and_a_damaged_one_is_refused(swing_gain):
    again = Gain.loads(swing_gain.dumps())
    assert again.to_dict() == swing_gain.to_dict()
    assert again.to_dict()["format"] == "dann-gain/2"
    with pytest.raises(InputError, match=r"gain\.start\(\)"):
        again(HANGING)

    with pytest.raises(InputError, match="lacks its guard"):
        replace(swing_gain, law={"swing": swing_gain.law["swing"]})
    for changes, words in (
        ({"path": [[0] * 10]}, "path: needs at least two rows"),
        ({"path": [[0] * 9] * 3}, "swing: path: "),
        ({"tries": 0}, "tries: must be from 1"),
        ({"rest": None}, "lacks rest"),
        ({"rest_weights": [1, -1, 1, 1]}, "at least 0"),
    ):
        with pytest.raises(InputError, match=words):
            with_swing(swing_gain, **changes)


def test_the_c_export_of_a_swing_up_is_the_node_step_for_step(swing_gain, tmp_path):
    law, rig = swing_gain.start(), placed(swing_gain)
    lines = []
    expected = []
    for period in range(1200):  # Forbidden, raised, knocked over, blinded, and raised again.
        if period == 300:
            rig.place(np.array([1.5, 1.0, 2.0, 3.0]))
        readings = rig.readings() | ({"slider/position": math.nan} if 400 < period < 455 else {})
        law.swing_up = period >= 10
        sent = law.step(readings)
        rig.step(sent)
        lines.append(
            " ".join(map(str, [int(law.swing_up), *map(readings.get, swing_gain.readings)]))
        )
        expected.append([MODES.index(law.mode), *sent])
    assert in_turn(row[0] for row in expected) == [0, 2, 3, 1, 2, 0, 2, 3, 1]

    output = run_as_c99(tmp_path, c_header(swing_gain), MAIN, lines)
    assert np.loadtxt(io.StringIO(output)) == pytest.approx(np.array(expected), abs=1e-6)


@pytest.mark.slow
def test_the_check_counts_rises_animates_one_and_fails_a_swing_that_cannot_rise(
    swing_gain, dann, tmp_path, monkeypatch
):
    monkeypatch.setattr(rising, "ROBOTS", 8)
    path, page, picture = (tmp_path / name for name in ("gain.yaml", "page.html", "swing.svg"))
    swing_gain.save(path)
    status, output, _ = dann("check", path, "--report", page, "--picture", picture)
    assert status == 0
    assert "8 of 8 varied robots swing up" in output
    assert page.read_text().count("data-frames=") == 3
    assert "the hand-over" in picture.read_text()

    with_swing(swing_gain, swing_limit=0.5).save(path)
    status, output, _ = dann("check", path, "--json")
    assert status == 1
    assert json.loads(output)["swing_up"]["from_hanging"]["up"] == 0
