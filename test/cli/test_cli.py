import json
import os
import pty
import subprocess
import sys

import pytest
import yaml
from support import CARTPOLE, DANN, ROOT, edited

from dann_ros import Gain
from dann_ros.runtime import training
from dann_ros.settings.declarations import SETTINGS


def test_anneal_writes_the_gain_and_keeps_progress_off_standard_output(
    dann, tmp_path, cartpole_gain
):
    status, out, err = dann(
        "anneal", ROOT / "config/cartpole.yaml", "-o", tmp_path / "gain.yaml", "--json"
    )
    assert status == 0
    assert json.loads(out) == Gain.load(tmp_path / "gain.yaml").to_dict() == cartpole_gain.to_dict()
    assert sum(line.startswith("stage ") for line in err) == len(cartpole_gain.history)
    assert not any("\x1b" in line for line in err)


def test_without_an_output_file_the_gain_is_printed_and_torch_and_numba_stay_unloaded(
    cartpole_gain,
):
    script = "import sys; from dann_ros.cli import main; main(['anneal', 'cartpole']); "
    script += "assert not {'torch', 'numba'} & set(sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True, cwd=ROOT
    )
    assert yaml.safe_load(done.stdout) == cartpole_gain.to_dict()


def test_a_terminal_gets_a_bar():
    ours, theirs = pty.openpty()
    subprocess.run(
        [*DANN, "anneal", "paper"], stdout=subprocess.DEVNULL, stderr=theirs, check=True, cwd=ROOT
    )
    shown = os.read(ours, 10_000).decode()
    assert "\r\x1b[K[--------------------] stage 1" in shown
    assert "[####################]" in shown


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("urdf: robot.urdff", ["robot.urdff: no such file", '"robot.urdf"']),
        ("urdf: broken.urdf", ["broken.urdf: line", "malformed XML"]),
        (
            "urdf: robot.urdf\nactuated: [slidr]",
            ['no joint "slidr" in robot.urdf', 'Did you mean "slider"', "slider, hinge"],
        ),
        ("urdf: robot.urdf\nradious: 1", ['no setting "radious"', '"radius"']),
        ("urdf: robot.urdf\nradius: -1", ["radius: -1.0 is out of range"]),
        ("urdf: robot.urdf\nengine: fuse", ["engine", '"fused"']),
        ("urdf: robot.urdf\nq: {hinge/pos: 1}", ["q: no state", '"hinge/position"']),
        ("urdf: robot.urdf\nr: 0", ["r: every weight must be above 0"]),
        ("urdf: robot.urdf\nstart: {slider: 3}", ["start", "past its stop"]),
        ("urdf: robot.urdf\nsystem: paper_cartpole", ["not both"]),
        ("system: paper_cartpol", ['"paper_cartpole"']),
        ("system: paper_cartpole\npose: {a: 1}", ["pose: applies only to a robot"]),
        ("urdf: [", ["not valid YAML"]),
        ("radius: 1", ["give urdf or system"]),
        ("", ["is empty"]),
    ],
)
def test_bad_input_gives_exit_2_and_one_line_with_the_file_and_the_cause(
    dann, tmp_path, content, expected
):
    edited(tmp_path)
    edited(tmp_path, ("</joint>", ""), name="broken.urdf")
    (tmp_path / "task.yaml").write_text(content)
    status, out, err = dann("anneal", tmp_path / "task.yaml", "-o", tmp_path / "gain.yaml")
    assert (status, out, len(err)) == (2, "", 1), err
    assert all(part in err[0] for part in ["task.yaml", *expected]), err
    assert not (tmp_path / "gain.yaml").exists()


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["anneal", "nowhere.yaml"], "nowhere.yaml: no such file"),
        (["anneal", "cartpol"], 'Did you mean "cartpole"'),
        (["aneal", "cartpole"], 'Did you mean "anneal"'),
        (["anneal", "cartpole", "--set", "radius"], "expected KEY=VALUE"),
        (["anneal", "cartpole", "-o", "no/folder/gain.yaml"], "does not exist"),
        (["anneal", "cartpole", "-o", CARTPOLE], "would be overwritten"),
        (["demo", "--duration", "-1"], "--duration: must be above 0"),
        (["demo", "paper"], "only a robot"),
        (["demo", "--set", "actuated=slidr"], '"slider"'),
    ],
)
def test_bad_arguments_give_exit_2_and_one_line(dann, words, expected):
    status, out, err = dann(*words)
    assert (status, out, len(err)) == (2, "", 1), err
    assert expected in err[0]


def test_a_failed_anneal_gives_exit_1_and_leaves_the_old_gain(dann, tmp_path):
    (tmp_path / "gain.yaml").write_text("old")
    status, out, err = dann(
        "anneal", "cartpole", "--set", "max_stages=2", "-o", tmp_path / "gain.yaml", "--json"
    )
    assert (status, len(json.loads(out)["stages"]), (tmp_path / "gain.yaml").read_text()) == (
        1,
        2,
        "old",
    )
    assert "no stabilizing gain" in err[-1]


def test_without_ros_the_demo_runs_in_one_process_and_says_so(
    dann, monkeypatch, gain_file, tmp_path
):
    monkeypatch.setattr("dann_ros.cli.demo.has_ros", lambda: False)
    status, out, err = dann("demo")
    assert (status, out[:7]) == (0, "caught:")
    assert "this one process" in err[0]
    status, out, _ = dann("demo", "--gain", gain_file, "--set", "start={hinge: 1.2}")
    assert (status, out[:11]) == (1, "not caught:")


def test_missing_training_packages_print_the_command_and_are_found_once_installed(
    dann, monkeypatch, tmp_path
):
    monkeypatch.setenv("DANN_TRAINING_ENV", str(tmp_path))
    monkeypatch.setitem(training.PACKAGES, "a_training_package", "")
    monkeypatch.setattr(sys, "path", list(sys.path))
    status, _, err = dann("anneal", "cartpole")
    assert status == 2
    assert "a_training_package" in err[0]
    assert err[0].endswith("dann setup")
    library = (
        tmp_path
        / "lib"
        / f"python{sys.version_info.major}.{sys.version_info.minor}"
        / "site-packages"
    )
    library.mkdir(parents=True)
    (library / "a_training_package.py").touch()
    assert training.missing() == []


def test_settings_lists_them_all(dann):
    assert [
        line.partition(":")[0] for line in dann("settings")[1].splitlines() if line[0] != " "
    ] == list(SETTINGS)
