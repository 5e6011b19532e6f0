"""Widened basins beside LQR's, and beside LQR with its weights searched for the largest basin at the same cost."""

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
from dann_ros.workflows.fitting import fit
from dann_ros.workflows.plan import Plan

from . import subjects
from .common import heading, row

FRESH = {"seed": 1000}


def searched_lqr(
    plan: Plan, search: BasinSearch, factor: float, candidates: int = 240
) -> np.ndarray:
    """CMA-ES over a factor on each diagonal entry of Q. The cost is judged with the original weights."""
    loop, linear = plan.loop, LinearLoop(plan.loop)
    ceiling, best = factor * linear.cost(lqr(loop)), (0.0, lqr(loop))
    strategy = CMA(np.zeros(len(loop.Q)), 1.5, seed=0, population_size=12)
    for _ in range(candidates // 12):
        told = []
        for point in (strategy.ask() for _ in range(12)):
            K = lqr(replace(loop, Q=loop.Q * np.exp(np.clip(point, -15, 15))))
            cost = linear.cost(K)
            score = (
                -cost / ceiling if cost > ceiling else search.basin(K, 128, 1e-2, "widen").radius
            )
            best = max(best, (score, K), key=lambda pair: pair[0])
            told.append((point, -score))
        strategy.tell(told)
    return best[1]


def main() -> None:
    warnings.simplefilter("ignore", dann_ros.DannWarning)
    heading("system", "widen", "seconds", "cost", "basin", "LQR", "ratio", "LQR, weights searched")
    cases = [("paper", "paper", {}, factor) for factor in (3, math.inf)]
    cases += [(name, *subject, 3) for name, subject in (subjects.SHIPPED | subjects.PUBLIC).items()]
    for name, source, settings, factor in cases:
        began = time.perf_counter()
        gain = dann_ros.anneal(source, widen=factor, **settings)
        seconds, (plan, K) = time.perf_counter() - began, fit(gain, None, FRESH)
        search = plan.basin_search()
        searched = searched_lqr(plan, search, factor)
        ours, plain, tuned = (search.basin(each).radius for each in (K, lqr(plan.loop), searched))
        cost = gain.result["widen"]["cost_ratio"]
        row(
            name,
            f"{factor:g}",
            f"{seconds:.0f}",
            f"{cost:.3g}x",
            f"{ours:.3f}",
            f"{plain:.3f}",
            f"{ours / plain:.2f}",
            f"{max(tuned, plain):.3f}",
        )
