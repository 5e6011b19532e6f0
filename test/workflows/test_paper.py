"""The paper's cart-pole, its baselines, its basins, and `dann paper`."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest
from references import appendix_step

import dann_ros
from dann_ros.analysis import basin
from dann_ros.numerics.sampling import normalized
from dann_ros.systems.paper import PaperCartpole

SMALLEST_PUBLISHED_BASINS = (0.702, 0.711, 0.727, 0.731, 0.769)


def test_the_cartpole_is_the_appendixs():
    samples = np.random.default_rng(0).normal(size=(50, 5))
    states = samples[:, :4]
    forces = samples[:, 4:]

    assert PaperCartpole().step(states, forces) == pytest.approx(appendix_step(states, forces))


@pytest.mark.slow
def test_dann_paper_reproduces_the_published_results(dann, tmp_path):
    status, out, _ = dann("paper", "-o", tmp_path)

    assert status == 0
    assert out == (tmp_path / "results.md").read_text()
    results = json.loads((tmp_path / "results.json").read_text())

    for row, published in zip(results["table"], SMALLEST_PUBLISHED_BASINS, strict=True):
        assert len(row["basins"]) == 5
        assert min(row["basins"]) >= published - 0.002
        assert max(row["stages"]) <= 9
        assert row["failed_check"] == 0

    assert results["lqr"]["K"][0] == pytest.approx([-0.8997, 8.8786, -3.6539, 7.8355], abs=1e-4)
    assert results["lqr"]["basin"] == pytest.approx(0.702, abs=1e-3)
    assert results["first_discount"] == pytest.approx(0.7715, abs=1e-4)
    assert results["h_infinity"]["level"] == pytest.approx(35.907, abs=1e-3)
    assert 0.5015 <= results["h_infinity"]["basin"] <= 0.507

    assert np.mean(results["costs"]["annealed"]) == pytest.approx(15.3, abs=0.3)
    assert np.mean(results["costs"]["lqr"]) == pytest.approx(16.7, abs=0.3)

    # From small starts every stage's gain is LQR's. From large ones the last is not.
    from_small_starts = [distance for _, distance in results["distance"]["0.05"][0]]
    from_large_starts = [distance for _, distance in results["distance"]["0.7"][0]]
    assert max(from_small_starts) < 0.05
    assert from_large_starts[-1] > 0.3

    assert results["reward_shaping"]["discounted_radius"] > 1
    assert results["reward_shaping"]["annealed_radius"] < 1

    groups = ElementTree.parse(tmp_path / "distance.svg").findall(".//{*}g[@id]")
    curves = [group for group in groups if "-seed" in group.get("id")]
    assert len(curves) == 10


def test_dann_paper_refuses_a_setting_that_the_experiments_choose(dann, tmp_path):
    status, _, err = dann("paper", "-o", tmp_path / "results", "--set", "radius=0.2")

    assert status == 2
    assert err == ["dann: radius: the experiments set this themselves."]
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize("seed", range(3))
def test_training_at_0_8_where_the_papers_runs_break_gives_a_basin_of_0_8(seed):
    gain = dann_ros.anneal("paper", radius=0.8, seed=seed)

    assert gain.result["basin"] >= 0.8
    states = 0.8 * normalized(np.random.default_rng(seed).normal(size=(1000, 4)))
    for _ in range(1500):
        states = appendix_step(states, gain(states))
    assert np.linalg.norm(states, axis=1).max() < 0.02


def test_the_h_infinity_level_is_the_closed_loops_peak_gain():
    gain = dann_ros.h_infinity("paper")
    A, B = PaperCartpole().linearization
    closed_loop = A - B @ gain.K
    weighted_output = np.sqrt(0.05) * np.vstack([np.eye(4), gain.K])

    peak = 0.0
    for frequency in np.linspace(0, np.pi, 500):
        z = np.exp(1j * frequency)
        response = weighted_output @ np.linalg.inv(z * np.eye(4) - closed_loop)
        peak = max(peak, np.linalg.norm(response, 2))

    assert peak == pytest.approx(gain.result["level"], rel=1e-3)


@pytest.mark.parametrize("size", [2, 4, 14])
def test_the_basin_finds_the_nearest_face_of_a_box_where_sampling_would_not(size):
    rng = np.random.default_rng(size)
    normals, _ = np.linalg.qr(rng.normal(size=(size, size)))
    distances = np.linspace(1, 3, size)

    def is_in_the_box(starts):
        return (np.abs(starts @ normals) < distances).all(axis=1)

    found = basin.estimate(is_in_the_box, size, 0.1, rng)

    assert found.radius == pytest.approx(1, abs=0.005)
    assert abs(found.direction @ normals[:, 0]) > 0.99


def test_an_unstable_gain_has_no_basin():
    states = ["x", "theta", "dx", "dtheta"]
    no_feedback = dann_ros.Gain(states=states, inputs="u", K=[0, 0, 0, 0], period=0.05)

    assert dann_ros.basin(no_feedback, "paper") == 0
