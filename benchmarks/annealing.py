"""Whole anneals: against the paper's recipe, on the linear systems, by black box, and of seven-joint arms."""

import re
import time

import numpy as np

import dann_ros
from dann_ros.numerics.sampling import directions
from dann_ros.workflows.fitting import fit
from dann_ros.workflows.training import open_oracle

from . import peers, subjects
from .common import (
    SHARED,
    against,
    assignments,
    cold_and_warm,
    heading,
    medians,
    row,
    whole_process,
)


def recipe() -> None:
    """Each of the recipe's 1,400 gradients is the same work, so a few are timed, at the discounts of a real run."""
    gain = dann_ros.anneal("paper", radius=0.7)
    starts = 0.7 * directions(5000, 4, np.random.default_rng(0))
    stages = [
        peers.torch_paper(starts, np.array(stage["K"]), 1000, stage["discount"])
        for stage in gain.history[::2]
    ]
    ours, *each = medians(
        lambda: dann_ros.anneal("paper", radius=0.7), *stages, rounds=3, burst=0.5
    )
    theirs = 7 * 200 * float(np.mean(each))
    measured = f"{ours:.2f} s with a basin of {gain.result['basin']:.3f}, {theirs:,.0f} s"
    against(
        "warm anneal and check of the paper's cart-pole at radius 0.7, against the recipe",
        measured,
        theirs / ours,
        1000,
    )


def black_box() -> None:
    seconds, _ = whole_process("-m", "dann_ros", "anneal", "cartpole", "--set", "engine=pybullet")
    model, blind = dann_ros.anneal("cartpole"), dann_ros.anneal("cartpole", engine="pybullet")
    with open_oracle(fit(model, None, {"seed": 1})[0]) as oracle:
        cost_ratio = oracle.cost(blind.K, 1.0) / oracle.cost(model.K, 1.0)
    against(
        "cart-pole on PyBullet alone",
        f"{blind.result['simulator_steps']:,} simulator steps",
        seconds,
        20,
        False,
        " s",
    )
    against(
        "its cost above the model-based gain's",
        "on fresh starts",
        100 * (cost_ratio - 1),
        1,
        False,
        "%",
    )


def linear() -> None:
    optima = re.findall(
        r"\| (\w+) \| \d+ \| \d+ \| (\S+) \|", (SHARED / "linear/README.md").read_text()
    )
    results = []
    for name, optimum in optima:
        began = time.perf_counter()
        cost = dann_ros.anneal(SHARED / "linear" / f"{name}.json").result["cost"]
        results.append((time.perf_counter() - began, 100 * abs(cost / float(optimum) - 1), name))
    against(
        f"slowest of {len(results)} public linear systems",
        max(results)[2],
        max(results)[0],
        10,
        False,
        " s",
    )
    against(
        "their largest distance from the optimum",
        "",
        max(result[1] for result in results),
        1,
        False,
        "%",
    )


def main() -> None:
    heading("work", "measured", "figure", "target")
    for name, (source, settings) in subjects.ARMS.items():
        cold, warm, size = cold_and_warm("anneal", source, *assignments(settings), rounds=1)
        against(f"{name}, cold", f"{size:.0f} MB", cold, 60, False, " s")
        against(f"{name}, warm", "", warm, 15, False, " s")
    black_box()
    linear() if SHARED.is_dir() else row("public linear systems", "absent", "", "")
    recipe()
