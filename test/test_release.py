"""What each release saved, and a program that was written against it. Release 0.1.0 is d8ad74d.

Never edit a gain or a task in `data/release_*` to make these pass.
"""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import released_runs
import yaml
from support import ROOT

import dann_ros
from dann_ros.settings.task import Task

DATA = ROOT / "test" / "data"
RELEASE = DATA / "release_0_1"


def released(pattern):
    paths = sorted(DATA.glob(pattern))
    assert paths
    return [str(path.relative_to(DATA)) for path in paths]


@pytest.mark.parametrize("name", released("release_*/*.gain.*"))
def test_a_released_gain_opens_whole(name, recwarn):
    read = json.loads if name.endswith(".json") else yaml.safe_load
    assert dann_ros.Gain.load(DATA / name).to_dict() == read((DATA / name).read_text())
    assert not recwarn


@pytest.mark.parametrize("name", released("release_0_2/*.task.yaml"))
def test_a_released_task_and_the_one_in_its_gain_open_whole(name, recwarn):
    stated = yaml.safe_load((DATA / name).read_text())
    assert Task.load(DATA / name).to_dict().keys() >= stated.keys()
    recorded = dann_ros.Gain.load(DATA / name.replace(".task.", ".gain.")).task
    assert Task.from_gain(recorded).to_dict().keys() >= recorded.keys()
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
    then = dann_ros.Gain.load(RELEASE / saved)
    assert gain.to_dict()["format"] == "dann-gain/1"
    assert gain.K == pytest.approx(then.K, rel=0.02)
    assert gain.task.keys() >= then.task.keys()
    assert gain.result.keys() >= then.result.keys()


@pytest.mark.parametrize("release", released("release_*"))
def test_a_program_written_against_a_release_runs(release, tmp_path):
    folder = shutil.copytree(DATA / release, tmp_path / "release")
    output = subprocess.check_output([sys.executable, "program.py"], cwd=folder, text=True)
    assert output == "done\n"


@pytest.mark.parametrize("name", released_runs.RUNS)
def test_a_released_gain_commands_what_it_did_through_a_whole_run(name):
    run = released_runs.RUNS[name]
    gain = released_runs.gain_of(run)
    readings, then = np.hsplit(np.load(released_runs.FILE)[name], [-len(gain.inputs)])
    law = gain.start()
    now = []
    for period, row in enumerate(readings):
        if period in run.calls:
            method, *arguments = run.calls[period]
            getattr(law, method)(*arguments)
        now.append(law.evaluate(row.tolist(), gain.period))
    assert np.array(now) == pytest.approx(then, abs=1e-6)
