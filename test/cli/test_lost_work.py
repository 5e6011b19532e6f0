"""No file is overwritten by mistake, no result is lost, and no wait is silent."""

import os
import shutil
import signal
import subprocess
import threading
from pathlib import Path

import pytest
from support import CARTPOLE, DANN, ROOT, XACRO, edited, until

from dann_ros import Gain, InputError, NumpySystem
from dann_ros.engines.workers import Workers
from dann_ros.report.console import messages_to
from dann_ros.runtime.job import Job
from dann_ros.settings.task import Task
from dann_ros.systems import waiting
from dann_ros.workflows import anneal as pipeline


def test_a_robot_that_is_only_included_is_not_overwritten(dann, tmp_path):
    part = edited(tmp_path)
    (tmp_path / "top.xacro").write_text(f'{XACRO}<xacro:include filename="robot.urdf"/></robot>')
    status, _, err = dann("anneal", tmp_path / "top.xacro", "-o", part)
    assert (status, part.read_text()) == (2, CARTPOLE.read_text())
    assert "is a robot's description" in err[0]


def test_a_read_only_output_is_refused_before_the_work_and_by_save(dann, tmp_path, cartpole_gain):
    (path := tmp_path / "gain.yaml").write_text("kept")
    path.chmod(0o444)
    status, _, (line,) = dann("anneal", "cartpole", "-o", path)
    assert (status, "is read-only" in line) == (2, True)
    with pytest.raises(InputError, match="is read-only"):
        cartpole_gain.save(path)
    assert path.read_text() == "kept"


@pytest.mark.parametrize("cause", ["folder gone", "disk full"])
def test_a_gain_that_cannot_be_saved_in_the_end_is_printed(
    dann, tmp_path, cartpole_gain, monkeypatch, cause
):
    (folder := tmp_path / "out").mkdir()
    monkeypatch.setattr(pipeline, "anneal", lambda *_, **__: shutil.rmtree(folder) or cartpole_gain)
    status, out, err = dann(
        "anneal", "cartpole", "-o", folder / "gain.yaml" if cause == "folder gone" else "/dev/full"
    )
    assert (status, Gain.loads(out).to_dict()) == (2, cartpole_gain.to_dict())
    assert "cannot be written" in err[-1] and "printed instead" in err[-1]


def test_a_step_function_that_hangs_is_named(monkeypatch):
    monkeypatch.setattr(waiting, "PATIENCE", 0.01)
    heard, told = [], threading.Event()
    with messages_to(print, lambda text: (heard.append(text), told.set())):
        NumpySystem(lambda x, u: told.wait(30) * x, 1, 1)
    assert "for the step function to return" in heard[0]


def test_a_dask_cluster_whose_workers_have_left_is_named_and_goes_on_when_one_joins(monkeypatch):
    from distributed import LocalCluster

    heard = []
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        workers = Workers(10, None, cluster.scheduler_address)
        assert workers.map(max, [(1,)]) == [10]
        cluster.scale(0)
        until(lambda: not cluster.scheduler.workers, "the worker to leave")
        monkeypatch.setattr(waiting, "PATIENCE", 0.01)
        with messages_to(print, lambda text: (heard.append(text), cluster.scale(1))):
            assert workers.map(max, [(11,)]) == [11]
        workers.close()
    assert (
        f"a worker to join the Dask cluster at {cluster.scheduler_address}, which has none"
        in heard[0]
    )


def semaphores(pid):
    return list(Path("/dev/shm").glob(f"sem.loky-{pid}-*"))


def test_cancelling_an_anneal_frees_its_semaphores(capfd):
    job = Job(Task.load("cartpole", {"engine": "pybullet", "workers": 2}))
    try:
        until(lambda: any(event["kind"] == "stage" for event in job.events()), "a stage")
        assert semaphores(job.process.pid)
    finally:
        job.stop()
    until(lambda: not semaphores(job.process.pid), "the semaphores to be freed")
    assert "Traceback" not in capfd.readouterr().err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_so_does_a_signal_to_the_command_and_its_workers(number):
    command = [*DANN, "anneal", "cartpole", "--set", "engine=pybullet", "--set", "workers=2"]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, cwd=ROOT, start_new_session=True
    ) as anneal:
        try:
            next(line for line in anneal.stderr if line.startswith("stage 1"))
            assert semaphores(anneal.pid)
        finally:
            os.killpg(anneal.pid, number)
        rest = anneal.stderr.read()
    assert (anneal.returncode, semaphores(anneal.pid)) == (130, [])
    assert "leaked" not in rest and "Traceback" not in rest, rest
