import json
import os
import pty
import re
import subprocess
import sys

import pytest
import yaml
from support import CARTPOLE, DANN, ROOT, edited

from dann_ros import Gain
from dann_ros.runtime import training
from dann_ros.settings.declarations import SETTINGS


def error_line(result):
    """Return the one line that a command prints for bad input."""
    status, out, err = result
    assert status == 2, err
    assert out == ""
    assert len(err) == 1, err
    return err[0]


def test_anneal_writes_the_gain_and_keeps_progress_off_standard_output(
    dann, tmp_path, cartpole_gain
):
    output = tmp_path / "gain.yaml"

    status, out, err = dann("anneal", ROOT / "config/cartpole.yaml", "-o", output, "--json")

    assert status == 0
    assert json.loads(out) == cartpole_gain.to_dict()
    assert Gain.load(output).to_dict() == cartpole_gain.to_dict()

    stage_lines = [line for line in err if line.startswith("stage ")]
    assert len(stage_lines) == len(cartpole_gain.history)
    assert not any("\x1b" in line for line in err)
    assert err[-1].endswith(f"the basin is about {cartpole_gain.result['basin']:.3g} (SI).")


def test_without_an_output_file_the_gain_is_printed_and_torch_and_numba_stay_unloaded(
    cartpole_gain,
):
    script = """
import sys
from dann_ros.cli import main
main(["anneal", "cartpole"])
assert "torch" not in sys.modules
assert "numba" not in sys.modules
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True, cwd=ROOT
    )
    assert yaml.safe_load(done.stdout) == cartpole_gain.to_dict()


def test_settings_export_and_setup_import_no_training_package(gain_file):
    script = f"""
import sys
import dann_ros.cli.installer
from dann_ros.cli import main
assert main(["settings"]) == 0
assert main(["export", {str(gain_file)!r}]) == 0
loaded = sys.modules.keys() & {[*training.PACKAGES, "torch", "rclpy"]!r}
assert not loaded, loaded
"""
    subprocess.run([sys.executable, "-c", script], stdout=subprocess.DEVNULL, check=True, cwd=ROOT)


def test_a_terminal_gets_a_bar():
    screen, terminal = pty.openpty()

    subprocess.run(
        [*DANN, "anneal", "paper"], stdout=subprocess.DEVNULL, stderr=terminal, check=True, cwd=ROOT
    )

    shown = os.read(screen, 10_000).decode()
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

    line = error_line(dann("anneal", tmp_path / "task.yaml", "-o", tmp_path / "gain.yaml"))

    assert "task.yaml" in line
    for part in expected:
        assert part in line
    assert not (tmp_path / "gain.yaml").exists()


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["anneal", "nowhere.yaml"], "nowhere.yaml: no such file"),
        (["anneal", "cartpol"], 'Did you mean "cartpole"'),
        (["aneal", "cartpole"], 'Did you mean "anneal"'),
        ([], "required: COMMAND. See `dann --help`."),
        (["anneal"], "required: TASK. See `dann anneal --help`."),
        (["anneal", "cartpole", "--set", "radius"], "expected KEY=VALUE"),
        (["anneal", "cartpole", "-o", "no/folder/gain.yaml"], "does not exist"),
        (["anneal", "cartpole", "-o", CARTPOLE], "would be overwritten"),
        (["demo", "--duration", "-1"], "--duration: must be above 0"),
        (["demo", "paper"], "only a robot"),
        (["demo", "--set", "actuated=slidr"], '"slider"'),
    ],
)
def test_bad_arguments_give_exit_2_and_one_line(dann, words, expected):
    assert expected in error_line(dann(*words))


def test_a_mistyped_command_gets_a_suggestion_and_the_list_of_commands(dann):
    assert error_line(dann("chek", "gain.yaml", "--json")) == (
        "dann: no choice 'chek'. Did you mean \"check\"? "
        "They are: anneal, demo, check, send, inspect, export, paper, settings, setup."
    )


@pytest.mark.parametrize("option", [["--format", "jsno"], ["--format=jsno"]])
def test_a_mistyped_format_gets_a_suggestion_and_the_list_of_formats(dann, option):
    line = error_line(dann("export", "gain.yaml", *option))
    assert line == "dann: no choice 'jsno'. Did you mean \"json\"? They are: c, json."


def test_a_failed_anneal_gives_exit_1_and_leaves_the_old_gain(dann, tmp_path):
    output = tmp_path / "gain.yaml"
    output.write_text("old")

    status, out, err = dann("anneal", "cartpole", "--set", "max_stages=2", "-o", output, "--json")

    assert status == 1
    assert len(json.loads(out)["stages"]) == 2
    assert output.read_text() == "old"
    assert "no stabilizing gain" in err[-1]


def test_inspect_gives_each_figure_in_the_unit_of_its_joint(dann):
    status, out, _ = dann("inspect", "cartpole", "--set", "actuated=[slider, hinge]")
    assert status == 0

    rows = [re.split(r" {2,}", line) for line in out.splitlines()[2:5]]
    header, slider, hinge = rows
    assert header[2:] == ["moves (kg)", "stops", "damping", "pose", "driven"]
    assert slider[2:] == ["1", "-2.4 to 2.4 m", "0.1 N s/m", "0 m", "yes, up to 20 N"]
    assert hinge[2:] == ["0.2", "none", "0.001 N m s/rad", "0 rad", "yes, with no limit"]

    _, out, _ = dann("inspect", "acrobot", "--set", "effort_limit=7")
    assert "yes, up to 7 N m" in out


def test_inspect_names_the_units_of_each_joint_in_json(dann):
    _, out, _ = dann("inspect", "cartpole", "--json")

    joints = json.loads(out)["joints"]
    assert [joint["unit"] for joint in joints] == ["m", "rad"]
    assert [joint["effort_unit"] for joint in joints] == ["N", "N m"]


def test_without_ros_the_demo_runs_in_one_process_and_says_so(dann, monkeypatch, gain_file):
    monkeypatch.setattr("dann_ros.cli.demo.has_ros", lambda: False)

    status, out, err = dann("demo")
    assert status == 0
    assert out.startswith("caught:")
    assert "this one process" in err[0]

    status, out, _ = dann("demo", "--gain", gain_file, "--set", "start={hinge: 1.2}")
    assert status == 1
    assert out.startswith("not caught:")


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

    python = f"python{sys.version_info.major}.{sys.version_info.minor}"
    library = tmp_path / "lib" / python / "site-packages"
    library.mkdir(parents=True)
    (library / "a_training_package.py").touch()
    assert training.missing() == []


def test_settings_lists_them_all(dann):
    _, out, _ = dann("settings")

    headings = [line for line in out.splitlines() if line[0] != " "]
    names = [heading.partition(":")[0] for heading in headings]
    assert names == list(SETTINGS)
