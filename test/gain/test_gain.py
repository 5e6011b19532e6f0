import json
import math
import os
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import yaml
from support import ROOT

from dann_ros import DannWarning, Gain, InputError

MINIMAL = """
format: dann-gain/1
states: [slider/position, hinge/position, slider/velocity, hinge/velocity]
inputs: [slider/effort]
K: [[-0.9, -30.3, -2.1, -5.7]]
x0: [0.0, 0.0, 0.0, 0.0]
u0: [0.5]
period: 1e-2
"""


def test_the_law_has_the_sign_of_dlqr_and_a_minimal_file_has_no_limit():
    gain = Gain.loads(MINIMAL)
    assert gain([0, 1, 0, 0]) == pytest.approx([30.8])
    assert gain([[1, 0, 0, 0], [0, 0, 0, 1]]) == pytest.approx(np.array([[1.4], [6.2]]))
    assert (gain.period, gain.history, gain.max_period) == (0.01, [], math.inf)


def test_efforts_are_clipped_and_angles_wrapped():
    gain = Gain.loads(MINIMAL + "effort_limit: [20]\nwrap: hinge/position")
    assert gain([0, -1, 0, 0]) == [-20]
    assert gain([0, 0.1 - 4 * math.pi, 0, 0]) == pytest.approx([3.53])
    assert gain([2 * math.pi, 0, 0, 0]) == pytest.approx([0.5 + 1.8 * math.pi])


@pytest.mark.parametrize("name", ["gain.yaml", "gain.json"])
def test_a_saved_gain_opens_whole(cartpole_gain, tmp_path, name):
    cartpole_gain.save(tmp_path / name)
    assert Gain.load(tmp_path / name).to_dict() == cartpole_gain.to_dict()
    assert (json.loads if "json" in name else yaml.safe_load)(
        (tmp_path / name).read_text()
    ) == cartpole_gain.to_dict()


def test_numbers_stay_numbers_and_names_stay_names_under_safe_load():
    gain = Gain(
        states=["1e3", "no", "a: b", "010"], inputs=["~"], K=[[1e-7, 1e22, -3e-5, 1]], period=1e-3
    )
    for content in (yaml.safe_load(gain.dumps()), Gain.loads(gain.dumps()).to_dict()):
        assert (content["states"], content["inputs"]) == (["1e3", "no", "a: b", "010"], ["~"])
        assert content["K"] == [[1e-7, 1e22, -3e-5, 1]]


def test_the_committed_file_of_format_1_opens_whole():
    path = ROOT / "test" / "data" / "format1.gain.yaml"
    assert Gain.load(path).to_dict() == yaml.safe_load(path.read_text())


def test_an_unknown_key_is_a_warning():
    with pytest.warns(DannWarning, match='"efort_limit".*"effort_limit"'):
        assert Gain.loads(MINIMAL + "efort_limit: 3").period == 0.01


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("gain/1", "gain/9", "dann-gain/9.* is unknown"),
        ("gain/1", "gain/2", "the gain lacks law"),
        ("gain/1", "gain/2\nlaw: {observer: 1}", 'has no law with the setting "observer"'),
        ("gain/1", "gain/2\nlaw: {urdf: a}", 'has no law with the setting "urdf"'),
        ("format: dann-gain/1", "", "not a gain file"),
        (", -5.7", "", "K: expected a 1 x 4 matrix, got 1 x 3"),
        ("-5.7", "-5,7", "decimal comma"),
        ("-5.7", ".nan", "K: expected a finite number"),
        ("1e-2", "0", "period: must be above 0"),
        ("u0: [0.5]", "", "lacks u0"),
        ("u0: [0.5]", "u0: [0.5]\nu0: [1]", '"u0" is given twice'),
        ("u0: [0.5]", "u0: [0.5]\neffort_limit: 0.1", "past its effort_limit"),
        ("u0: [0.5]", "u0: [0.5]\nwrap: [hinge]", 'wrap: no state "hinge"'),
        ("hinge/velocity", "hinge/position", "listed twice"),
        ("u0: [0.5]", "u0: [0.5]\nresult: {max_period: 50 ms}", "max_period: expected a number"),
        (
            "u0: [0.5]",
            "u0: [0.5]\nresult: {max_period: .nan}",
            "max_period: expected a finite number",
        ),
        (
            "u0: [0.5]",
            "u0: [0.5]\nresult: {stops: {slider/position: 2}}",
            "stops: slider/position: expected 2",
        ),
    ],
)
def test_a_malformed_gain_is_refused_by_cause(old, new, message):
    with pytest.raises(InputError, match=message):
        Gain.loads(MINIMAL.replace(old, new))


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path, monkeypatch):
    (tmp_path / "gain.yaml").write_text("old")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        Gain.loads(MINIMAL).save(tmp_path / "gain.yaml")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_kill_during_a_write_leaves_the_previous_gain_whole(gain_file, tmp_path):
    target = tmp_path / "gain.yaml"
    target.write_text(MINIMAL)
    script = (
        "import os, sys, time; from dann_ros import Gain\n"
        "os.fsync = lambda _: (print(flush=True), time.sleep(60))\n"
        "Gain.load(sys.argv[1]).save(sys.argv[2])"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script, gain_file, target], stdout=subprocess.PIPE, cwd=ROOT
    ) as writer:
        assert writer.stdout.readline() == b"\n"
        writer.send_signal(signal.SIGKILL)
    assert target.read_text() == MINIMAL


@pytest.mark.parametrize("wrap", ["wrap: [hinge/position]", ""])
def test_an_envelope_in_degrees_gets_a_warning_and_one_that_says_so_does_not(wrap, recwarn):
    assert (
        Gain.loads(f"{MINIMAL}{wrap}\nenvelope: {{hinge/position: 80deg}}").envelope[
            "hinge/position"
        ]
        < 1.4
    )
    assert not recwarn
    with pytest.warns(DannWarning, match="80 for hinge/position is in radians.*write 80deg"):
        Gain.loads(f"{MINIMAL}{wrap}\nenvelope: {{hinge/position: 80}}")


def test_so_does_one_that_is_typed_into_an_annealed_gain_for_a_joint_with_stops(cartpole_gain):
    with pytest.warns(DannWarning, match="write 80deg"):
        replace(cartpole_gain, wrap=[], envelope={"hinge/position": 80})


def test_a_gains_task_is_dumped_as_a_plain_map(cartpole_gain):
    assert (
        yaml.safe_load(yaml.safe_dump(cartpole_gain.task))
        == yaml.safe_load(yaml.dump(cartpole_gain.task))
        == cartpole_gain.task
    )
