import itertools

import numpy as np
import pytest
import scipy.linalg
from references import PlainBullet, balance_cartpole, linear_cost, riccati
from support import CARTPOLE, weights

import dann_ros
from dann_ros import NoGainError
from dann_ros.analysis import baselines


def test_the_default_gain_brings_the_whole_state_from_0_2_rad_to_within_0_01_in_10_s(cartpole_gain):
    states = balance_cartpole(cartpole_gain, [0, 0.2, 0, 0], 10)
    assert np.linalg.norm(states[-1]) < 0.01
    assert np.abs(states[:, 1]).max() < cartpole_gain.envelope["hinge/position"] < np.pi


def test_stages_follow_figure_1_and_agree_with_pybullet(cartpole_gain):
    history = cartpole_gain.history
    assert history[0]["discount"] < history[-1]["discount"] == 1
    for last, stage in itertools.pairwise(history):
        growth = stage["entry_cost"] / last["cost"]
        assert stage["discount"] > last["discount"]
        assert 4 < growth < 6.5 or (stage["discount"] == 1 and growth <= 8)
        assert stage["cost"] < stage["entry_cost"]
    for stage in history:
        assert stage["model_cost"] == pytest.approx(stage["pybullet_cost"], rel=1e-3)
    assert cartpole_gain.K.tolist() == history[-1]["K"]
    assert (
        cartpole_gain.result["check"]["physics_step"]
        < cartpole_gain.period / cartpole_gain.task["substeps"]
    )


def test_at_a_small_radius_the_gain_is_within_1_percent_of_riccatis_and_never_asks_for_it(
    monkeypatch,
):
    with monkeypatch.context() as patch:
        for module in (scipy.linalg, baselines):
            patch.setattr(module, "solve_discrete_are", None)
        gain = dann_ros.anneal("cartpole", radius=0.01)
    with PlainBullet(CARTPOLE, ["slider", "hinge"], 0.01) as plain:
        both = np.array([plain.step(row[:4], [row[4], 0]) for row in 1e-6 * np.eye(5)]).T / 1e-6
    model = both[:, :4], both[:, 4:], *weights(gain)
    assert linear_cost(*model, gain.K) == pytest.approx(riccati(*model)[1], rel=0.01)
    assert gain.result["cost"] == pytest.approx(riccati(*model)[1], rel=0.01)


def test_the_seed_alone_decides_the_gain_and_a_gain_file_repeats_itself(cartpole_gain, gain_file):
    assert dann_ros.anneal(gain_file, workers=1).dumps() == cartpole_gain.dumps()
    assert (dann_ros.anneal("cartpole", seed=1, workers=3).K != cartpole_gain.K).any()
    assert str(CARTPOLE.parent) not in cartpole_gain.dumps()


def test_the_torch_engine_anneals_to_the_fused_engines_gain():
    fused, torch = (
        dann_ros.anneal("paper", engine=engine, rollouts=32, radius=0.3, horizon=48)
        for engine in ("fused", "torch")
    )
    assert (fused.result["engine"], torch.result["engine"]) == ("fused", "torch")
    assert torch.K == pytest.approx(fused.K, rel=0.02)


def test_a_gain_that_holds_only_at_the_training_step_fails_its_check():
    with pytest.raises(NoGainError, match="finer physics step") as raised:
        dann_ros.anneal("cartpole", period=0.3, substeps=1, radius=0.01, r=1e-4, effort_limit=None)
    assert raised.value.history[-1]["discount"] == 1
