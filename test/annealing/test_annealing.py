"""Discount annealing on linear systems, against the Riccati equation's optimum."""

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

A = np.array([[1.3, 0.4], [0.0, 1.1]])
B = np.array([[0.0], [1.0]])
Q = np.eye(2)
R = np.eye(1)
GAIN_SHAPE = (1, 2)
BEST_GAIN, BEST_COST = riccati(A, B, Q, R)


def published_optima():
    """Return the name and the optimal cost of each public linear system, from their table."""
    if not SHARED.is_dir():
        return []
    table = (SHARED / "linear/README.md").read_text()
    return re.findall(r"\| (\w+) \| \d+ \| \d+ \| (\S+) \|", table)


class OwnOracle(CostOracle):
    """An oracle as a user would write one, which gives only costs."""

    def evaluate(self, K, discount, cap):
        damped_A = np.sqrt(discount) * A
        damped_B = np.sqrt(discount) * B
        poles = np.linalg.eigvals(damped_A - damped_B @ K)
        if np.abs(poles).max() < 1:
            return linear_cost(damped_A, damped_B, Q, R, K)
        return np.inf


@needs_shared
@pytest.mark.parametrize(("name", "optimum"), published_optima())
def test_public_linear_systems_end_within_1_percent_of_their_optimum(name, optimum):
    path = SHARED / "linear" / f"{name}.json"
    gain = dann_ros.anneal(path)

    _, system = load(path, {})
    A, B = system.linearization
    n, m = B.shape
    cost = linear_cost(A, B, np.eye(n), np.eye(m), gain.K)
    assert cost == pytest.approx(float(optimum), rel=0.01)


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

    assert linear_cost(A, B, Q, R, gain.K) == pytest.approx(BEST_COST, rel=1e-3)
    assert gain.history[0]["discount"] == pytest.approx(0.9 / np.linalg.norm(A, 2) ** 2)


@pytest.mark.parametrize("search_class", [AimedSearch, BinarySearch, RandomSearch])
@pytest.mark.parametrize(("low", "high"), [(2.5, 8), (1.5, 1.6)])
def test_a_search_lands_between_its_constants(search_class, low, high):
    oracle = OwnOracle(GAIN_SHAPE)
    zero_gain = np.zeros(GAIN_SHAPE)

    cost = oracle.cost(zero_gain, 0.3)
    discount = search_class(low, high)(oracle, zero_gain, 0.3, cost)
    growth = oracle.cost(zero_gain, discount) / cost
    assert low <= growth <= high

    cost_near_one = oracle.cost(BEST_GAIN, 0.99)
    last_discount = search_class(low, high)(oracle, BEST_GAIN, 0.99, cost_near_one)
    assert last_discount == 1


def test_a_cost_query_is_capped_and_counted():
    oracle = OwnOracle(GAIN_SHAPE)

    assert oracle.cost(np.zeros(GAIN_SHAPE), 1.0, cap=50) == 50
    assert oracle.cost(BEST_GAIN, 1.0, cap=1e3) == pytest.approx(BEST_COST)
    assert oracle.queries.costs == 2
    assert oracle.queries.gradients == 0


@pytest.mark.parametrize("rng", [None, np.random.default_rng(0)], ids=["differences", "sphere"])
def test_a_gradient_from_costs_is_the_finite_difference(rng):
    oracle = OwnOracle(GAIN_SHAPE, rng)
    K = 0.9 * BEST_GAIN

    step = 1e-6
    expected = []
    for offset in step * np.eye(2):
        difference = oracle.cost(K + offset, 1) - oracle.cost(K - offset, 1)
        expected.append(difference / (2 * step))

    _, gradient = oracle.gradient(K, 1.0)
    assert gradient[0] == pytest.approx(expected, abs=0.05 * np.abs(expected).max())


def test_an_oracle_with_costs_alone_goes_through_the_loop_and_through_anneal():
    *_, last_stage = stages(OwnOracle(GAIN_SHAPE))
    assert last_stage.cost == pytest.approx(BEST_COST, rel=1e-3)

    gain = dann_ros.anneal((A, B), oracle=OwnOracle(GAIN_SHAPE))
    queries = gain.history[-1]["queries"]
    assert queries["gradients"] > 0
    assert queries["costs"] > 4 * queries["gradients"]


def test_the_first_discount_and_the_growth_constants_are_settings():
    seen = []
    gain = dann_ros.anneal(
        (A, B), first_discount=0.1, growth_min=1.2, growth_max=1.5, on_stage=seen.append
    )

    assert [stage.to_dict() for stage in seen] == gain.history
    assert seen[0].discount == 0.1
    for earlier, later in itertools.pairwise(seen[:-1]):
        assert 1.2 <= later.entry_cost / earlier.cost <= 1.5


def test_a_first_gain_that_stabilizes_needs_only_one_stage():
    gain = dann_ros.anneal((A, B), initial_gain=BEST_GAIN)

    assert len(gain.history) == 1
    assert gain.history[0]["entry_cost"] == pytest.approx(BEST_COST)


def test_a_first_discount_with_no_finite_cost_is_refused():
    with pytest.raises(NoGainError, match="lower first_discount"):
        dann_ros.anneal((A, B), first_discount=0.9)


@pytest.mark.parametrize("costs", ["exact", "sampled"])
@pytest.mark.parametrize("pole", [1.2, 1.0])
def test_a_system_that_cannot_be_stabilized_says_where_it_stalled_and_keeps_its_history(
    pole, costs
):
    uncontrollable = (np.diag([1.5, pole]), [[1], [0]])
    message = r"no stabilizing gain: annealing stalled at discount 0\.[69]"
    with pytest.raises(NoGainError, match=message) as raised:
        dann_ros.anneal(uncontrollable, costs=costs)

    error = raised.value
    assert error.discount == pytest.approx(pole**-2, rel=1e-4)
    assert len(error.history) > 3
    assert error.history[-1].keys() >= {"K", "cost", "discount", "queries"}


def test_a_descent_that_does_not_stabilize_is_caught_by_the_final_check():
    with pytest.raises(NoGainError, match="unstable on the undamped system"):
        dann_ros.anneal((A, B), recipe="paper", horizon=1, rollouts=2, steps=5)


def test_a_callers_own_parts_are_recorded_under_their_names_and_not_ours():
    def own_search(oracle, gain, discount, cost):
        return AimedSearch()(oracle, gain, discount, cost)

    gain = dann_ros.anneal((A, B), search=own_search, oracle=OwnOracle(GAIN_SHAPE))

    assert gain.result["custom"] == {
        "oracle": "test_annealing.OwnOracle",
        "search": f"test_annealing.{own_search.__qualname__}",
    }
    assert gain.result["engine"] == "custom"
    assert "search" not in gain.task
    assert gain.task["descent"] == "quasi_newton"
    assert dann_ros.basin(gain) == np.inf


def test_no_stages_at_all_are_refused_by_name():
    with pytest.raises(dann_ros.InputError, match="max_stages: expected at least 1"):
        next(stages(OwnOracle(GAIN_SHAPE), max_stages=0))
