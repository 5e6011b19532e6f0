"""Whole anneals of the cart-pole, judged by PyBullet and by the Riccati equation."""

import itertools

import numpy as np
import pytest
import scipy.linalg
from references import balance_cartpole, linear_cost, linearize_cartpole, riccati
from support import CARTPOLE, weights

import dann_ros
from dann_ros import NoGainError
from dann_ros.analysis import baselines


def test_the_default_gain_brings_the_whole_state_from_0_2_rad_to_within_0_01_in_10_s(cartpole_gain):
    states = balance_cartpole(cartpole_gain, start=[0, 0.2, 0, 0], seconds=10)

    assert np.linalg.norm(states[-1]) < 0.01
    largest_angle = np.abs(states[:, 1]).max()
    assert largest_angle < cartpole_gain.envelope["hinge/position"] < np.pi


def test_stages_follow_figure_1_of_the_paper(cartpole_gain):
    history = cartpole_gain.history

    assert history[0]["discount"] < 1
    assert history[-1]["discount"] == 1
    assert history[-1]["K"] == cartpole_gain.K.tolist()

    for previous, stage in itertools.pairwise(history):
        assert stage["discount"] > previous["discount"]
        assert stage["cost"] < stage["entry_cost"]

        # Each new discount raises the last gain's cost by a set factor. The last is cut off at 1.
        cost_growth = stage["entry_cost"] / previous["cost"]
        if stage["discount"] < 1:
            assert 4 < cost_growth < 6.5
        else:
            assert cost_growth <= 8


def test_the_cost_of_each_stage_agrees_with_pybullet(cartpole_gain):
    for stage in cartpole_gain.history:
        assert stage["model_cost"] == pytest.approx(stage["pybullet_cost"], rel=1e-3)


def test_the_final_check_has_a_finer_physics_step_than_training(cartpole_gain):
    training_step = cartpole_gain.period / cartpole_gain.task["substeps"]

    assert cartpole_gain.result["check"]["physics_step"] < training_step


def test_at_a_small_radius_the_gain_is_within_1_percent_of_riccatis_and_never_asks_for_it(
    monkeypatch,
):
    with monkeypatch.context() as patch:
        patch.setattr(scipy.linalg, "solve_discrete_are", None)
        patch.setattr(baselines, "solve_discrete_are", None)
        gain = dann_ros.anneal("cartpole", radius=0.01)

    A, B = linearize_cartpole(dt=0.01)
    Q, R = weights(gain)
    _, optimal_cost = riccati(A, B, Q, R)
    assert linear_cost(A, B, Q, R, gain.K) == pytest.approx(optimal_cost, rel=0.01)
    assert gain.result["cost"] == pytest.approx(optimal_cost, rel=0.01)


def test_the_seed_alone_decides_the_gain_and_a_gain_file_repeats_itself(cartpole_gain, gain_file):
    repeated = dann_ros.anneal(gain_file, workers=1)
    reseeded = dann_ros.anneal("cartpole", seed=1, workers=3)

    assert repeated.dumps() == cartpole_gain.dumps()
    assert (reseeded.K != cartpole_gain.K).any()


def test_a_gain_file_does_not_depend_on_where_the_robot_was(cartpole_gain):
    assert str(CARTPOLE.parent) not in cartpole_gain.dumps()


def test_the_torch_engine_anneals_to_the_fused_engines_gain():
    settings = {"rollouts": 32, "radius": 0.3, "horizon": 48}

    fused = dann_ros.anneal("paper", engine="fused", **settings)
    torch = dann_ros.anneal("paper", engine="torch", **settings)

    assert fused.result["engine"] == "fused"
    assert torch.result["engine"] == "torch"
    assert torch.K == pytest.approx(fused.K, rel=0.02)


def test_a_gain_that_holds_only_at_the_training_step_fails_its_check():
    with pytest.raises(NoGainError, match="finer physics step") as raised:
        dann_ros.anneal("cartpole", period=0.3, substeps=1, radius=0.01, r=1e-4, effort_limit=None)

    assert raised.value.history[-1]["discount"] == 1
