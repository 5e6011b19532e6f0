"""A training environment from release 0.1.0 has no Matplotlib. Only pictures may need it."""

import subprocess
import sys

import matplotlib
import pytest
from support import ROOT

from dann_ros.cli import installer

RELEASED_TASK = ROOT / "test" / "data" / "release_0_1" / "linear.task.json"

DANN_WITHOUT_MATPLOTLIB = [
    sys.executable,
    "-c",
    "import sys; sys.modules['matplotlib'] = None; import dann_ros.__main__",
]


def test_annealing_and_checking_work(tmp_path):
    gain = tmp_path / "gain.yaml"
    subprocess.check_output([*DANN_WITHOUT_MATPLOTLIB, "anneal", RELEASED_TASK, "-o", gain])

    out = subprocess.check_output([*DANN_WITHOUT_MATPLOTLIB, "check", gain], text=True)

    assert out.startswith("The gain holds")


@pytest.mark.parametrize("option", ["--report", "--picture", "paper"])
def test_a_picture_is_refused_before_the_work(dann, gain_file, tmp_path, monkeypatch, option):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    output = tmp_path / "output"
    command = ["paper", "-o"] if option == "paper" else ["check", gain_file, option]

    status, out, err = dann(*command, output)

    assert status == 2
    assert out == ""
    assert not output.exists()
    (message,) = err  # The work would have written lines of progress.
    assert "pictures need Matplotlib" in message
    assert message.endswith("dann setup")


def test_the_old_matplotlib_of_ubuntu_22_04_is_named(dann, tmp_path, monkeypatch):
    monkeypatch.setattr(matplotlib, "__version__", "3.5.1")

    status, _, err = dann("paper", "-o", tmp_path)

    assert status == 2
    assert "this Python has 3.5.1" in err[0]


def test_the_setup_installs_it():
    assert any(name.startswith("matplotlib") for name in installer.requirements(torch=False))
