"""A gain: its law, its file, and what is refused or doubted in one."""

import errno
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

STALLED_WRITER = """
import os, sys, time
from dann_ros import Gain

def announce_and_stall(descriptor):
    print(flush=True)
    time.sleep(60)

os.fsync = announce_and_stall
Gain.load(sys.argv[1]).save(sys.argv[2])
"""
"""A script that copies a gain. In the middle of the write it prints an empty line, and hangs."""


def test_the_law_has_the_sign_of_dlqr_and_a_minimal_file_has_no_limit():
    gain = Gain.loads(MINIMAL)

    # u = u0 - K (x - x0), for one state or for a row of each.
    assert gain([0, 1, 0, 0]) == pytest.approx([30.8])
    assert gain([[1, 0, 0, 0], [0, 0, 0, 1]]) == pytest.approx(np.array([[1.4], [6.2]]))
    assert gain.period == 0.01
    assert gain.history == []
    assert gain.result.safety.max_period == math.inf


def test_efforts_are_clipped_and_angles_wrapped():
    gain = Gain.loads(MINIMAL + "effort_limit: [20]\nwrap: hinge/position")

    assert gain([0, -1, 0, 0]) == [-20]
    assert gain([0, 0.1 - 4 * math.pi, 0, 0]) == pytest.approx([0.5 + 30.3 * 0.1])
    assert gain([2 * math.pi, 0, 0, 0]) == pytest.approx([0.5 + 0.9 * 2 * math.pi])


@pytest.mark.parametrize(
    ("name", "parse"), [("gain.yaml", yaml.safe_load), ("gain.json", json.loads)]
)
def test_a_saved_gain_opens_whole(cartpole_gain, tmp_path, name, parse):
    path = tmp_path / name

    cartpole_gain.save(path)

    assert Gain.load(path).to_dict() == cartpole_gain.to_dict()
    assert parse(path.read_text()) == cartpole_gain.to_dict()


def test_numbers_stay_numbers_and_names_stay_names_under_safe_load():
    states = ["1e3", "no", "a: b", "010"]
    K = [[1e-7, 1e22, -3e-5, 1]]

    text = Gain(states=states, inputs=["~"], K=K, period=1e-3).dumps()

    for content in (yaml.safe_load(text), Gain.loads(text).to_dict()):
        assert content["states"] == states
        assert content["inputs"] == ["~"]
        assert content["K"] == K


def test_the_committed_file_of_format_1_opens_whole():
    path = ROOT / "test" / "data" / "format1.gain.yaml"

    assert Gain.load(path).to_dict() == yaml.safe_load(path.read_text())


def test_an_unknown_key_is_a_warning():
    with pytest.warns(DannWarning, match='"efort_limit".*"effort_limit"'):
        gain = Gain.loads(MINIMAL + "efort_limit: 3")

    assert gain.period == 0.01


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
        ("hinge/velocity", "hinge/position", "listed twice"),
    ],
)
def test_a_malformed_gain_is_refused_by_cause(old, new, message):
    with pytest.raises(InputError, match=message):
        Gain.loads(MINIMAL.replace(old, new))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("u0: [1]", '"u0" is given twice'),
        ("effort_limit: 0.1", "past its effort_limit"),
        ("wrap: [hinge]", 'wrap: no state "hinge"'),
        ("result: {max_period: 50 ms}", "max_period: expected a number"),
        ("result: {max_period: .nan}", "max_period: expected a finite number"),
        ("result: {stops: {slider/position: 2}}", "stops: slider/position: expected 2"),
    ],
)
def test_a_bad_line_in_a_gain_is_refused_by_cause(line, message):
    with pytest.raises(InputError, match=message):
        Gain.loads(MINIMAL + line)


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "gain.yaml").write_text("old")
    monkeypatch.setattr(os, "fsync", disk_full)

    with pytest.raises(InputError, match="No space left"):
        Gain.loads(MINIMAL).save(tmp_path / "gain.yaml")

    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_kill_during_a_write_leaves_the_previous_gain_whole(gain_file, tmp_path):
    target = tmp_path / "gain.yaml"
    target.write_text(MINIMAL)
    command = [sys.executable, "-c", STALLED_WRITER, gain_file, target]

    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=ROOT) as writer:
        assert writer.stdout.readline() == b"\n"
        writer.send_signal(signal.SIGKILL)

    assert target.read_text() == MINIMAL


@pytest.mark.parametrize("wrap", ["wrap: [hinge/position]", ""])
def test_an_envelope_that_says_it_is_in_degrees_is_converted_with_no_warning(wrap, recwarn):
    gain = Gain.loads(MINIMAL + wrap + "\nenvelope: {hinge/position: 80deg}")

    assert gain.envelope["hinge/position"] == pytest.approx(math.radians(80))
    assert not recwarn


@pytest.mark.parametrize("wrap", ["wrap: [hinge/position]", ""])
def test_an_envelope_that_looks_like_degrees_gets_a_warning(wrap):
    with pytest.warns(DannWarning, match="80 for hinge/position is in radians.*write 80deg"):
        Gain.loads(MINIMAL + wrap + "\nenvelope: {hinge/position: 80}")


def test_degrees_typed_into_an_annealed_gain_get_a_warning_on_a_joint_that_does_not_wrap(
    cartpole_gain,
):
    with pytest.warns(DannWarning, match="write 80deg"):
        replace(cartpole_gain, wrap=[], envelope={"hinge/position": 80})
