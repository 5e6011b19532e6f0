"""What release 0.1.0 (d8ad74d) saved, and a program that was written against it.

Never edit the files in `data/release_0_1` to make these pass.
"""

import json
import shutil
import subprocess
import sys

import pytest
import yaml
from support import ROOT

import dann_ros

RELEASE = ROOT / "test" / "data" / "release_0_1"


@pytest.mark.parametrize("name", ["cartpole.gain.yaml", "furuta.gain.yaml", "linear.gain.json"])
def test_a_released_gain_opens_whole(name, recwarn):
    read = json.loads if name.endswith(".json") else yaml.safe_load
    assert dann_ros.Gain.load(RELEASE / name).to_dict() == read((RELEASE / name).read_text())
    assert not recwarn


@pytest.mark.parametrize(
    ("task", "saved"),
    [
        ("cartpole.task.yaml", "cartpole.gain.yaml"),
        ("linear.task.json", "linear.gain.json"),
        ("furuta.gain.yaml", "furuta.gain.yaml"),
    ],
)
def test_a_released_task_still_gives_the_static_gain_that_it_gave(task, saved):
    gain = dann_ros.anneal(RELEASE / task)
    released = dann_ros.Gain.load(RELEASE / saved)
    assert gain.to_dict()["format"] == "dann-gain/1"
    assert gain.K == pytest.approx(released.K, rel=0.02)
    assert gain.task.keys() >= released.task.keys()
    assert gain.result.keys() >= released.result.keys()


def test_a_program_written_against_the_release_runs(tmp_path):
    folder = shutil.copytree(RELEASE, tmp_path / "release")
    output = subprocess.check_output([sys.executable, "program.py"], cwd=folder, text=True)
    assert output == "done\n"
