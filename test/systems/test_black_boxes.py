"""Annealing from rollouts alone, and the workers that share them."""

import os
import signal

import numpy as np
import pytest
from test_linear_models import SAMPLED_A, SAMPLED_B

import dann_ros
from dann_ros import NumpySystem
from dann_ros.engines.workers import Workers
from dann_ros.systems.plants.fixed_base import FixedBase
from dann_ros.workflows.judging.fitting import fit
from dann_ros.workflows.train.training import open_oracle


@pytest.mark.slow
def test_pybullet_alone_gets_within_1_percent_of_the_model_and_never_touches_it(
    cartpole_gain, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr(FixedBase, "graph", None)
        gain = dann_ros.anneal("cartpole", engine="pybullet")

    assert gain.result["engine"] == "pybullet"
    assert gain.result["simulator_steps"] > 0
    plan, _ = fit(cartpole_gain, None, {})
    with open_oracle(plan) as oracle:
        model_based_cost = oracle.cost(cartpole_gain.K, 1.0)
        assert oracle.cost(gain.K, 1.0) == pytest.approx(model_based_cost, rel=0.01)


def sendable_pendulum():
    """Return a `NumpySystem` that a worker can unpickle without importing this file."""
    sampled_A = SAMPLED_A.copy()
    sampled_B = SAMPLED_B.copy()

    def step(x, u):
        return sampled_A @ [np.sin(x[0]), x[1]] + sampled_B @ u

    return NumpySystem(step, 2, 1)


def test_local_processes_give_the_same_gain_even_if_one_is_killed(monkeypatch):
    pools = []
    in_processes = Workers._in_processes

    def remember_pool(pool, *arguments):
        pools.append(pool)
        return in_processes(pool, *arguments)

    def kill_one_worker(stage):
        if stage.index == 1:
            worker_pids = list(pools[0]._executor._processes)
            os.kill(worker_pids[0], signal.SIGKILL)

    monkeypatch.setattr(Workers, "_in_processes", remember_pool)

    gain = dann_ros.anneal(sendable_pendulum(), workers=2, on_stage=kill_one_worker)

    expected = dann_ros.anneal(sendable_pendulum(), workers=1)
    assert (gain.K == expected.K).all()


def test_a_dask_cluster_gives_the_same_gain_when_a_worker_is_killed_midway(tmp_path):
    from distributed import LocalCluster

    plain_step = sendable_pendulum().function
    test_pid = os.getpid()
    killed_marker = tmp_path / "killed"

    def step_that_kills_one_worker(x, u):
        # A large effort comes only in the middle of a job.
        if abs(u[0]) > 0.5 and os.getpid() != test_pid and not killed_marker.exists():
            killed_marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return plain_step(x, u)

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        system = NumpySystem(step_that_kills_one_worker, 2, 1)
        gain = dann_ros.anneal(system, scheduler=cluster.scheduler_address)

    assert killed_marker.exists()
    expected = dann_ros.anneal(sendable_pendulum(), workers=1)
    assert (gain.K == expected.K).all()
