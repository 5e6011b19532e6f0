"""Chains: the slowest anneals of a random family, and how time grows with the number of joints."""

import math
import statistics
import tempfile
from contextlib import closing
from pathlib import Path

import dann_ros
from dann_ros.analysis.baselines import lqr
from dann_ros.systems.build import load
from dann_ros.workflows.design import planning

from .measure import cold_and_warm, run_dann
from .random_chains import random_chain
from .subjects import SHARED, chain
from .table import at_least, at_most, heading, row

SEEDS = range(100, 120)
"""None of these chains was looked at while the method was chosen."""

ALLOWED_SECONDS = 20

JOINTS = (2, 4, 8, 12, 20)


def lqr_holds(path: Path) -> bool:
    """Return whether LQR, with the first guess of the weights, has a basin on this robot."""
    try:
        plan = planning.resolve(*load(path, {}), rehearse=False)
        K = lqr(plan.loop)
    except dann_ros.DannError:
        return False
    with closing(planning.with_deadline_for(plan, K).basin_search()) as search:
        return search.basin(K, count=128, precision=0.05).radius > 0


def seconds_to_a_gain(path: Path, cache: str) -> float:
    """Return the seconds of `dann anneal`, or infinity if it fails."""
    try:
        return run_dann("anneal", path, cache=cache).seconds
    except RuntimeError:
        return math.inf


def family(folder: Path) -> None:
    """Time each chain's first anneal, on a machine that has annealed another robot before."""
    cache = str(folder / "cache")
    run_dann("anneal", "cartpole", cache=cache)

    seconds = {}
    for seed in SEEDS:
        path = folder / f"{seed}.urdf"
        path.write_text(random_chain(seed))
        taken = seconds_to_a_gain(path, cache)
        if math.isfinite(taken) or lqr_holds(path):
            seconds[seed] = taken

    slowest = sorted(seconds, key=seconds.__getitem__, reverse=True)[:3]
    in_time = sum(taken < ALLOWED_SECONDS for taken in seconds.values())
    work = f"random chains with a gain in {ALLOWED_SECONDS} s"
    at_least(work, f"{in_time} of {len(seconds)}", 100 * in_time / len(seconds), 95, "%")
    row("their median", "", f"{statistics.median(seconds.values()):.1f} s", "")
    row("the slowest", f"seeds {slowest}", ", ".join(f"{seconds[s]:.1f} s" for s in slowest), "")

    case = SHARED / "cases" / "slow_chain.urdf"
    if case.exists():
        at_most(case.name, "", seconds_to_a_gain(case, cache), ALLOWED_SECONDS, " s")


def growth(folder: Path) -> None:
    """Time a chain of equal rods, with every joint driven."""
    heading("joints", "cold (s)", "warm (s)", "peak memory (MB)")
    for joints in JOINTS:
        path = folder / "chain.urdf"
        path.write_text(chain(joints))
        cold, warm, megabytes = cold_and_warm("anneal", path, warm_runs=1)
        row(joints, f"{cold:.1f}", f"{warm:.1f}", f"{megabytes:.0f}")


def main() -> None:
    """Print the tables."""
    with tempfile.TemporaryDirectory() as folder:
        heading("work", "measured", "figure", "target")
        family(Path(folder))
        print()
        growth(Path(folder))
