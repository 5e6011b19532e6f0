import itertools
import re

import numpy as np
import pytest
from references import linear_cost, riccati
from support import SHARED, needs_shared

import dann_ros
from dann_ros import NoGainError
from dann_ros.annealing import AimedSearch, BinarySearch, CostOracle, RandomSearch, stages
from dann_ros.systems.build import load

A, B = np.array([[1.3, 0.4], [0.0, 1.1]]), np.array([[0.0], [1.0]])
BEST_GAIN, BEST_COST = riccati(A, B, np.eye(2), np.eye(1))
OPTIMA = (
    re.findall(r"\| (\w+) \| \d+ \| \d+ \| (\S+) \|", (SHARED / "linear/README.md").read_text())
    if SHARED.is_dir()
    else []
)


class OwnOracle(CostOracle):
    def evaluate(self, K, discount, cap):
        damped = np.sqrt(discount) * A, np.sqrt(discount) * B
        stable = np.abs(np.linalg.eigvals(damped[0] - damped[1] @ K)).max() < 1
        return linear_cost(*damped, np.eye(2), np.eye(1), K) if stable else np.inf


@needs_shared
@pytest.mark.parametrize(("name", "optimum"), OPTIMA)
def test_public_linear_systems_end_within_1_percent_of_their_optimum(name, optimum):
    path = SHARED / "linear" / f"{name}.json"
    gain, (A, B) = dann_ros.anneal(path), load(path, {})[1].linearization
    assert linear_cost(A, B, np.eye(len(A)), np.eye(B.shape[1]), gain.K) == pytest.approx(
        float(optimum), rel=0.01
    )


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"costs": "sampled"},
        {"descent": "gradient"},
        {"descent": "gradient", "rate": 1e-3, "steps": 400},
        {"descent": "adam", "rate": 0.03},
        {"gradient": "differences"},
        {"gradient": "sphere"},
        {"search": "binary"},
        {"search": "random"},
        {"recipe": "paper", "rollouts": 64, "radius": 0.5},
    ],
    ids=str,
)
def test_every_algorithm_reaches_the_optimum(settings):
    gain = dann_ros.anneal((A, B), **settings)
    assert linear_cost(A, B, np.eye(2), np.eye(1), gain.K) == pytest.approx(BEST_COST, rel=1e-3)
    assert gain.history[0]["discount"] == pytest.approx(0.9 / np.linalg.norm(A, 2) ** 2)


@pytest.mark.parametrize("search", [AimedSearch, BinarySearch, RandomSearch])
@pytest.mark.parametrize(("low", "high"), [(2.5, 8), (1.5, 1.6)])
def test_a_search_lands_between_its_constants(search, low, high):
    oracle, K = OwnOracle((1, 2)), np.zeros((1, 2))
    cost = oracle.cost(K, 0.3)
    assert low <= oracle.cost(K, search(low, high)(oracle, K, 0.3, cost)) / cost <= high
    assert search(low, high)(oracle, BEST_GAIN, 0.99, oracle.cost(BEST_GAIN, 0.99)) == 1


def test_a_cost_query_is_capped_and_counted():
    oracle = OwnOracle((1, 2))
    assert [oracle.cost(K, 1.0, cap) for K, cap in ((0 * BEST_GAIN, 50), (BEST_GAIN, 1e3))] == [
        50,
        pytest.approx(BEST_COST),
    ]
    assert (oracle.queries.costs, oracle.queries.gradients) == (2, 0)


@pytest.mark.parametrize("rng", [None, np.random.default_rng(0)], ids=["differences", "sphere"])
def test_a_gradient_from_costs_is_the_finite_difference(rng):
    oracle, K = OwnOracle((1, 2), rng), 0.9 * BEST_GAIN
    expected = [
        (oracle.cost(K + nudge, 1) - oracle.cost(K - nudge, 1)) / 2e-6 for nudge in 1e-6 * np.eye(2)
    ]
    assert oracle.gradient(K, 1.0)[1][0] == pytest.approx(
        expected, abs=0.05 * np.abs(expected).max()
    )


def test_an_oracle_with_costs_alone_goes_through_the_loop_and_through_anneal():
    assert list(stages(OwnOracle((1, 2))))[-1].cost == pytest.approx(BEST_COST, rel=1e-3)
    gain = dann_ros.anneal((A, B), oracle=OwnOracle((1, 2)))
    assert gain.history[-1]["queries"]["costs"] > 4 * gain.history[-1]["queries"]["gradients"] > 0


def test_the_first_discount_the_first_gain_and_the_growth_constants_are_settings():
    seen = []
    gain = dann_ros.anneal(
        (A, B), first_discount=0.1, growth_min=1.2, growth_max=1.5, on_stage=seen.append
    )
    assert [stage.to_dict() for stage in seen] == gain.history
    assert seen[0].discount == 0.1
    assert all(1.2 <= b.entry_cost / a.cost <= 1.5 for a, b in itertools.pairwise(seen[:-1]))
    (only,) = dann_ros.anneal((A, B), initial_gain=BEST_GAIN).history
    assert only["entry_cost"] == pytest.approx(BEST_COST)
    with pytest.raises(NoGainError, match="lower first_discount"):
        dann_ros.anneal((A, B), first_discount=0.9)


@pytest.mark.parametrize("costs", ["exact", "sampled"])
@pytest.mark.parametrize("pole", [1.2, 1.0])
def test_a_system_that_cannot_be_stabilized_says_where_it_stalled_and_keeps_its_history(
    pole, costs
):
    with pytest.raises(
        NoGainError, match=r"no stabilizing gain: annealing stalled at discount 0\.[69]"
    ) as raised:
        dann_ros.anneal((np.diag([1.5, pole]), [[1], [0]]), costs=costs)
    assert raised.value.discount == pytest.approx(pole**-2, rel=1e-4)
    assert len(raised.value.history) > 3
    assert raised.value.history[-1].keys() >= {"K", "cost", "discount", "queries"}


def test_a_descent_that_does_not_stabilize_is_caught_by_the_final_check():
    with pytest.raises(NoGainError, match="unstable on the undamped system"):
        dann_ros.anneal((A, B), recipe="paper", horizon=1, rollouts=2, steps=5)


def test_a_callers_own_parts_are_recorded_under_their_names_and_not_ours():
    def leap(oracle, gain, discount, cost):
        return AimedSearch()(oracle, gain, discount, cost)

    gain = dann_ros.anneal((A, B), search=leap, oracle=OwnOracle((1, 2)))
    assert gain.result["custom"] == {
        "oracle": "test_annealing.OwnOracle",
        "search": f"test_annealing.{leap.__qualname__}",
    }
    assert (gain.result["engine"], "search" in gain.task, gain.task["descent"]) == (
        "custom",
        False,
        "quasi_newton",
    )
    assert dann_ros.basin(gain) == np.inf
