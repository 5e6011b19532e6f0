import json
from xml.etree import ElementTree

import numpy as np
import pytest
from references import appendix_step

import dann_ros
from dann_ros.analysis import basin
from dann_ros.numerics.sampling import normalized
from dann_ros.systems.paper import PaperCartpole


def test_the_cartpole_is_the_appendixs():
    x, u = np.split(np.random.default_rng(0).normal(size=(50, 5)), [4], axis=1)
    assert PaperCartpole().step(x, u) == pytest.approx(appendix_step(x, u))


@pytest.mark.slow
def test_dann_paper_reproduces_the_published_results(dann, tmp_path):
    status, out, _ = dann("paper", "-o", tmp_path)
    results = json.loads((tmp_path / "results.json").read_text())
    assert (status, out) == (0, (tmp_path / "results.md").read_text())
    for row, published in zip(results["table"], (0.702, 0.711, 0.727, 0.731, 0.769), strict=True):
        assert len(row["basins"]) == 5
        assert min(row["basins"]) >= published - 0.002
        assert (max(row["stages"]) <= 9, row["failed_check"]) == (True, 0)
    assert results["lqr"]["K"][0] == pytest.approx([-0.8997, 8.8786, -3.6539, 7.8355], abs=1e-4)
    assert results["lqr"]["basin"] == pytest.approx(0.702, abs=1e-3)
    assert results["first_discount"] == pytest.approx(0.7715, abs=1e-4)
    assert results["h_infinity"]["level"] == pytest.approx(35.907, abs=1e-3)
    assert 0.5015 <= results["h_infinity"]["basin"] <= 0.507
    assert [np.mean(costs) for costs in results["costs"].values()] == pytest.approx(
        [15.3, 16.7], abs=0.3
    )
    near, far = (np.array(results["distance"][radius][0])[:, 1] for radius in ("0.05", "0.7"))
    assert near.max() < 0.05 < 0.3 < far[-1]
    assert (
        results["reward_shaping"]["discounted_radius"]
        > 1
        > results["reward_shaping"]["annealed_radius"]
    )
    groups = ElementTree.parse(tmp_path / "distance.svg").findall(".//{*}g[@id]")
    assert sum("-seed" in group.get("id") for group in groups) == 10


@pytest.mark.parametrize("seed", range(3))
def test_training_at_0_8_where_the_papers_runs_break_gives_a_basin_of_0_8(seed):
    gain = dann_ros.anneal("paper", radius=0.8, seed=seed)
    assert gain.result["basin"] >= 0.8
    x = normalized(np.random.default_rng(seed).normal(size=(1000, 4))) * 0.8
    for _ in range(1500):
        x = appendix_step(x, gain(x))
    assert np.linalg.norm(x, axis=1).max() < 0.02


def test_the_h_infinity_level_is_the_closed_loops_peak_gain():
    gain, (A, B) = dann_ros.h_infinity("paper"), PaperCartpole().linearization
    output = np.sqrt(0.05) * np.vstack([np.eye(4), gain.K])
    responses = (
        output @ np.linalg.inv(np.exp(1j * w) * np.eye(4) - A + B @ gain.K)
        for w in np.linspace(0, np.pi, 500)
    )
    assert max(np.linalg.norm(response, 2) for response in responses) == pytest.approx(
        gain.result["level"], rel=1e-3
    )


@pytest.mark.parametrize("size", [2, 4, 14])
def test_the_basin_finds_the_nearest_face_of_a_box_where_sampling_would_not(size):
    rng = np.random.default_rng(size)
    faces, reach = np.linalg.qr(rng.normal(size=(size, size)))[0], np.linspace(1, 3, size)
    found = basin.estimate(
        lambda starts: (np.abs(starts @ faces) < reach).all(axis=1), size, 0.1, rng
    )
    assert found.radius == pytest.approx(1, abs=0.005)
    assert abs(found.direction @ faces[:, 0]) > 0.99


def test_an_unstable_gain_has_no_basin():
    assert (
        dann_ros.basin(
            dann_ros.Gain(
                states=["x", "theta", "dx", "dtheta"], inputs="u", K=[0, 0, 0, 0], period=0.05
            ),
            "paper",
        )
        == 0
    )
