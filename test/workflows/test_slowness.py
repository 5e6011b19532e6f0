"""What keeps an anneal quick, and what it says when it is not."""

import logging
import subprocess
import sys
import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import dann_ros
from benchmarks.random_chains import random_chain
from dann_ros.analysis.baselines import lqr
from dann_ros.loop.linear import LinearLoop
from dann_ros.oracles.sampled import EARLY_PERIODS
from dann_ros.workflows.judging.fitting import fit
from dann_ros.workflows.train import slowness
from dann_ros.workflows.train.training import EARLY_ROLLOUTS


class StoppedError(Exception):
    pass


@pytest.fixture
def ring(monkeypatch):
    """A function that makes the timer of the running anneal go off."""
    timers = []

    def timer(seconds, function, real=threading.Timer):
        timers.append(function)
        return real(1e4, function)

    monkeypatch.setattr(slowness.threading, "Timer", timer)
    return lambda: timers[-1]()


@pytest.mark.parametrize(
    ("source", "settings", "cause", "setting"),
    [
        ("cartpole", {}, "2,048 rollouts of up to 1,200 periods", "Lower rollouts"),
        ("cartpole", {"engine": "pybullet", "workers": 1}, "8 costs or more", "engine on auto"),
        (([[1.2]], [[1.0]]), {}, "a Lyapunov equation", "initial_gain"),
    ],
)
def test_a_slow_anneal_names_its_work_and_a_setting(source, settings, cause, setting, ring, caplog):
    def on_stage(_):
        ring()
        raise StoppedError

    with caplog.at_level(logging.INFO, "dann_ros"), pytest.raises(StoppedError):
        dann_ros.anneal(source, on_stage=on_stage, **settings)

    (notice,) = [message for message in caplog.messages if message.startswith("Still at work")]
    assert cause in notice
    assert setting in notice


def test_the_notice_comes_by_itself_and_never_after_the_anneal(monkeypatch):
    told = threading.Event()
    monkeypatch.setattr(slowness.log, "info", lambda *_: told.set())

    with slowness.SlowNotice() as quick:
        pass
    quick._timer.join()
    assert not told.is_set()

    monkeypatch.setattr(slowness, "PATIENCE", 0.0)
    with slowness.SlowNotice():
        assert told.wait(60)


def test_a_barely_stable_stage_is_brief_and_the_gain_is_still_near_the_optimum():
    stages = []
    gain = dann_ros.anneal(random_chain(11), on_stage=stages.append, radius=0.01)

    for stage in stages[:-2]:  # The one before the last may already ask about discount 1.
        queries = stage.queries.costs + stage.queries.gradients + 3
        assert stage.queries.steps <= queries * EARLY_ROLLOUTS * EARLY_PERIODS
    loop = fit(gain, None, {})[0].loop
    linear = LinearLoop(loop)
    assert linear.cost(gain.K) == pytest.approx(linear.cost(lqr(loop)), rel=1e-3)


def test_a_large_linear_system_is_annealed_on_one_blas_thread_and_gives_the_others_back():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    during = []
    with threadpool_limits(2, user_api="blas"):
        before = threads()
        dann_ros.anneal((1.1 * np.eye(30), np.eye(30)), on_stage=lambda _: during.append(threads()))
        assert threads() == before
    assert 2 in before
    assert during[-1] == {1}


def test_annealing_a_small_ideal_robot_does_not_load_scipy(cartpole_gain):
    script = "import sys, dann_ros; dann_ros.anneal('cartpole'); sys.exit('scipy' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
