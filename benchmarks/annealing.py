"""Whole anneals: of seven-joint arms, by black box, of linear systems, and against the paper."""

import re
import time
from functools import partial

import numpy as np

import dann_ros
from dann_ros.numerics.sampling import directions
from dann_ros.workflows.judging.fitting import fit
from dann_ros.workflows.train.training import open_oracle

from . import peers
from .measure import cold_and_warm, median_seconds, run_dann, set_options
from .subjects import ARMS, SHARED
from .table import at_least, at_most, heading, row

# The paper's recipe, at the largest radius of its Table 1.
RECIPE_RADIUS = 0.7
RECIPE_ROLLOUTS = 5000
RECIPE_HORIZON = 1000
RECIPE_STAGES = 7
RECIPE_GRADIENTS_PER_STAGE = 200

OPTIMUM_ROW = r"\| (\w+) \| \d+ \| \d+ \| (\S+) \|"
"""A row of the table of public linear systems: the name, two sizes, and the optimal cost."""


def arms() -> None:
    """Time the whole command on each arm."""
    for name, (source, settings) in ARMS.items():
        usage = cold_and_warm("anneal", source, *set_options(settings), warm_runs=1)
        memory = f"{usage.megabytes:.0f} MB"
        at_most(f"{name}, cold", memory, usage.cold_seconds, target=60, unit=" s")
        at_most(f"{name}, warm", "", usage.warm_seconds, target=15, unit=" s")


def black_box() -> None:
    """Anneal the cart-pole with no model, and compare its cost with the model-based gain's."""
    usage = run_dann("anneal", "cartpole", "--set", "engine=pybullet")
    model_gain = dann_ros.anneal("cartpole")
    black_box_gain = dann_ros.anneal("cartpole", engine="pybullet")

    fresh_plan, _ = fit(model_gain, None, {"seed": 1})
    with open_oracle(fresh_plan) as oracle:
        cost_ratio = oracle.cost(black_box_gain.K, 1.0) / oracle.cost(model_gain.K, 1.0)

    steps = f"{black_box_gain.result['simulator_steps']:,} simulator steps"
    at_most("cart-pole on PyBullet alone", steps, usage.seconds, target=20, unit=" s")
    at_most(
        "its cost above the model-based gain's",
        "on fresh starts",
        100 * (cost_ratio - 1),
        target=1,
        unit="%",
    )


def linear_systems() -> None:
    """Anneal each public linear system, and compare its cost with the Riccati optimum."""
    if not SHARED.is_dir():
        row("public linear systems", "absent", "", "")
        return

    folder = SHARED / "linear"
    seconds = {}
    relative_errors = []
    for name, optimal_cost in re.findall(OPTIMUM_ROW, (folder / "README.md").read_text()):
        began = time.perf_counter()
        cost = dann_ros.anneal(folder / f"{name}.json").result["cost"]
        seconds[name] = time.perf_counter() - began
        relative_errors.append(abs(cost / float(optimal_cost) - 1))

    slowest = max(seconds, key=lambda name: seconds[name])
    at_most(
        f"slowest of {len(seconds)} public linear systems",
        slowest,
        seconds[slowest],
        target=10,
        unit=" s",
    )
    at_most(
        "their largest distance from the optimum",
        "",
        100 * max(relative_errors),
        target=1,
        unit="%",
    )


def against_the_recipe() -> None:
    """Compare a whole anneal with the paper's recipe in eager torch.

    Each of the recipe's 1,400 gradients is the same work. So only a few are timed, at the gains
    and discounts of every other stage of a real run.
    """
    anneal = partial(dann_ros.anneal, "paper", radius=RECIPE_RADIUS)
    gain = anneal()

    starts = RECIPE_RADIUS * directions(RECIPE_ROLLOUTS, 4, np.random.default_rng(0))
    torch_gradients = [
        peers.torch_paper(starts, np.array(stage["K"]), RECIPE_HORIZON, stage["discount"])
        for stage in gain.history[::2]
    ]
    our_seconds, *gradient_seconds = median_seconds(anneal, *torch_gradients, rounds=3, burst=0.5)
    recipe_seconds = RECIPE_STAGES * RECIPE_GRADIENTS_PER_STAGE * float(np.mean(gradient_seconds))

    at_least(
        "warm anneal and check of the paper's cart-pole at radius 0.7, against the recipe",
        f"{our_seconds:.2f} s with a basin of {gain.result['basin']:.3f}, {recipe_seconds:,.0f} s",
        recipe_seconds / our_seconds,
        target=1000,
    )


def main() -> None:
    """Print the table."""
    heading("work", "measured", "figure", "target")
    arms()
    black_box()
    linear_systems()
    against_the_recipe()
