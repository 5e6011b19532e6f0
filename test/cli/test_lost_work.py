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
from dann_ros.runtime.annealer.job import Job, StageFinished
from dann_ros.settings.task import Task
from dann_ros.systems.steps import waiting
from dann_ros.workflows import anneal as pipeline


def test_a_robot_that_is_only_included_is_not_overwritten(dann, tmp_path):
    included = edited(tmp_path)
    top = tmp_path / "top.xacro"
    top.write_text(f'{XACRO}<xacro:include filename="robot.urdf"/></robot>')

    status, _, err = dann("anneal", top, "-o", included)

    assert status == 2
    assert "is a robot's description" in err[0]
    assert included.read_text() == CARTPOLE.read_text()


def test_a_read_only_output_is_refused_before_the_work_and_by_save(dann, tmp_path, cartpole_gain):
    path = tmp_path / "gain.yaml"
    path.write_text("kept")
    path.chmod(0o444)

    status, _, err = dann("anneal", "cartpole", "-o", path)
    assert status == 2
    assert len(err) == 1
    assert "is read-only" in err[0]

    with pytest.raises(InputError, match="is read-only"):
        cartpole_gain.save(path)
    assert path.read_text() == "kept"


@pytest.mark.parametrize("cause", ["folder gone", "disk full"])
def test_a_gain_that_cannot_be_saved_in_the_end_is_printed(
    dann, tmp_path, cartpole_gain, monkeypatch, cause
):
    folder = tmp_path / "out"
    folder.mkdir()
    output = folder / "gain.yaml" if cause == "folder gone" else "/dev/full"

    def anneal_and_remove_the_folder(*args, **kwargs):
        shutil.rmtree(folder)
        return cartpole_gain

    monkeypatch.setattr(pipeline, "anneal", anneal_and_remove_the_folder)

    status, out, err = dann("anneal", "cartpole", "-o", output)

    assert status == 2
    assert Gain.loads(out).to_dict() == cartpole_gain.to_dict()
    assert "cannot be written" in err[-1]
    assert "printed instead" in err[-1]


def test_a_step_function_that_hangs_is_named(monkeypatch):
    monkeypatch.setattr(waiting, "PATIENCE", 0.01)
    warnings = []
    warned = threading.Event()

    def on_warning(text):
        warnings.append(text)
        warned.set()

    def step_that_hangs_until_the_warning(x, u):
        warned.wait(30)
        return x.copy()

    with messages_to(print, on_warning):
        NumpySystem(step_that_hangs_until_the_warning, 1, 1)

    assert "for the step function to return" in warnings[0]


def test_a_dask_cluster_whose_workers_have_left_is_named_and_goes_on_when_one_joins(monkeypatch):
    from distributed import LocalCluster

    warnings = []
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        address = cluster.scheduler_address
        workers = Workers(10, None, address)
        assert workers.map(max, [(1,)]) == [10]

        cluster.scale(0)
        until(lambda: not cluster.scheduler.workers, "the worker to leave")

        def add_a_worker_on_warning(text):
            warnings.append(text)
            cluster.scale(1)

        monkeypatch.setattr(waiting, "PATIENCE", 0.01)
        with messages_to(print, add_a_worker_on_warning):
            assert workers.map(max, [(11,)]) == [11]
        workers.close()

    assert f"a worker to join the Dask cluster at {address}, which has none" in warnings[0]


def semaphores(pid):
    return list(Path("/dev/shm").glob(f"sem.loky-{pid}-*"))


def test_cancelling_an_anneal_frees_its_semaphores(capfd):
    job = Job(Task.load("cartpole", {"engine": "pybullet", "workers": 2}))
    try:
        until(lambda: any(isinstance(event, StageFinished) for event in job.events()), "a stage")
        assert semaphores(job.process.pid)
    finally:
        job.stop()

    until(lambda: not semaphores(job.process.pid), "the semaphores to be freed")
    assert "Traceback" not in capfd.readouterr().err


@pytest.mark.parametrize("signal_number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_to_the_command_and_its_workers_frees_their_semaphores(signal_number):
    command = [*DANN, "anneal", "cartpole", "--set", "engine=pybullet", "--set", "workers=2"]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, cwd=ROOT, start_new_session=True
    ) as anneal:
        try:
            # This reads only as far as the first stage.
            assert any(line.startswith("stage 1") for line in anneal.stderr)
            assert semaphores(anneal.pid)
        finally:
            os.killpg(anneal.pid, signal_number)
        last_output = anneal.stderr.read()

    assert anneal.returncode == 130
    assert semaphores(anneal.pid) == []
    assert "leaked" not in last_output
    assert "Traceback" not in last_output
