"""Widened basins beside LQR's, with LQR's weights as given and as searched for a large basin."""

import math
import time
import warnings
from dataclasses import replace

import numpy as np
from cmaes import CMA

import dann_ros
from dann_ros.analysis.baselines import lqr
from dann_ros.analysis.basin import BasinSearch
from dann_ros.loop.linear import LinearLoop
from dann_ros.loop.loop import Loop
from dann_ros.numerics.arrays import Array
from dann_ros.workflows.judging.fitting import fit

from .subjects import PUBLIC, SHIPPED, Subject
from .table import heading, row

FRESH_SEED = 1000
"""Basins are measured on directions that widening has never seen."""

# The search over LQR's weights, which runs on the logarithm of a factor on each of them.
GENERATIONS = 20
POPULATION = 12
FIRST_SIGMA = 1.5
LARGEST_LOG_FACTOR = 15


def searched_lqr(loop: Loop, search: BasinSearch, cost_factor: float) -> Array:
    """Return the LQR gain with the largest basin that CMA-ES finds by scaling the diagonal of Q.

    Its small-signal cost, under the original weights, is at most `cost_factor` times the optimum.
    """
    linear_loop = LinearLoop(loop)
    best_K = lqr(loop)
    best_score = 0.0
    cost_ceiling = cost_factor * linear_loop.cost(best_K)

    def score_of(K: Array) -> float:
        """Return a rough basin, or a negative number if the cost is too high."""
        cost = linear_loop.cost(K)
        if cost > cost_ceiling:
            return -cost / cost_ceiling
        return search.basin(K, count=128, precision=1e-2, purpose="widen").radius

    strategy = CMA(np.zeros(len(loop.Q)), FIRST_SIGMA, seed=0, population_size=POPULATION)
    for _ in range(GENERATIONS):
        losses = []
        for _ in range(POPULATION):
            log_factors = strategy.ask()
            factors = np.exp(np.clip(log_factors, -LARGEST_LOG_FACTOR, LARGEST_LOG_FACTOR))
            K = lqr(replace(loop, Q=loop.Q * factors))

            score = score_of(K)
            losses.append((log_factors, -score))
            if score > best_score:
                best_score = score
                best_K = K
        strategy.tell(losses)
    return best_K


def compare(name: str, subject: Subject, cost_factor: float) -> None:
    """Print one row, for a gain that is widened at up to `cost_factor` times the optimal cost."""
    began = time.perf_counter()
    gain = dann_ros.anneal(subject.source, widen=cost_factor, **subject.settings)
    seconds = time.perf_counter() - began

    plan, widened_K = fit(gain, None, {"seed": FRESH_SEED})
    search = plan.basin_search()
    searched_K = searched_lqr(plan.loop, search, cost_factor)

    widened_basin = search.basin(widened_K).radius
    lqr_basin = search.basin(lqr(plan.loop)).radius
    searched_basin = search.basin(searched_K).radius
    row(
        name,
        f"{cost_factor:g}",
        f"{seconds:.0f}",
        f"{gain.result['widen']['cost_ratio']:.3g}x",
        f"{widened_basin:.3f}",
        f"{lqr_basin:.3f}",
        f"{widened_basin / lqr_basin:.2f}x",
        f"{max(searched_basin, lqr_basin):.3f}",
    )


def main() -> None:
    """Print the table."""
    warnings.simplefilter("ignore", dann_ros.DannWarning)
    heading(
        "system",
        "widen",
        "time (s)",
        "cost",
        "basin (state norm)",
        "LQR (state norm)",
        "ratio",
        "LQR, weights searched (state norm)",
    )

    paper = Subject("paper", {})
    compare("paper", paper, cost_factor=3)
    compare("paper", paper, cost_factor=math.inf)
    for name, subject in (SHIPPED | PUBLIC).items():
        compare(name, subject, cost_factor=3)
