"""`dann paper`: the experiments of Perdomo, Umenberger and Simchowitz, beside their published values."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis import baselines
from ..annealing import QuasiNewton
from ..engines.choice import choose_engine
from ..engines.engine import Run
from ..errors import InputError, NoGainError
from ..gain import Gain, Result
from ..settings import documents, files, share
from ..settings.task import Task
from ..workflows.anneal import anneal
from ..workflows.fitting import fit
from ..workflows.measures import basin, h_infinity, lqr
from . import charts

PUBLISHED_BASINS = {
    0.1: (0.702, 0.704),
    0.3: (0.711, 0.713),
    0.5: (0.727, 0.734),
    0.6: (0.731, 0.744),
    0.7: (0.769, 0.777),
}
PUBLISHED_BASELINES = {"lqr": 0.703, "h_infinity": 0.506}
PUBLISHED_COSTS = {"annealed": (15.2, 15.4), "lqr": (16.5, 16.8)}


def reproduce(
    folder: files.PathLike, seeds: int, changes: Mapping[str, Any], say: Callable[[str], None]
) -> tuple[dict[str, Any], str]:
    """Run every experiment with the settings of `config/paper.yaml` and `changes`. Write and return the results."""
    if fixed := changes.keys() & {"radius", "seed", "urdf", "system"}:
        raise InputError(f"{', '.join(sorted(fixed))}: the experiments set this themselves.")
    task = Task.load(share.folder() / "config" / "paper.yaml", changes)
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}.") from None
    files.require_writable(Path(folder, "results.md"))

    def trials(radius: float, **settings: Any) -> list[Gain]:
        gains = []
        for seed in range(seeds):
            say(f"radius {radius}, seed {seed}")
            try:
                gains.append(anneal(task, radius=radius, seed=seed, **settings))
            except (
                NoGainError
            ) as error:  # Its last gain is still a result, and the table says that it failed.
                if not error.history:
                    raise
                gains.append(
                    replace(
                        reference, K=error.history[-1]["K"], result=Result(stages=error.history)
                    )
                )
        return gains

    reference, robust = lqr(task), h_infinity(task)
    gains = {radius: trials(radius) for radius in PUBLISHED_BASINS}
    # The figure compares optima, so its stages are converged rather than left at "good enough for the next".
    converged = (
        {"descent": QuasiNewton(slack=0)} if task.descent is None and task.recipe == "fast" else {}
    )
    results = {
        "recipe": task.recipe,
        "seeds": seeds,
        "table": [
            {
                "radius": radius,
                "published": PUBLISHED_BASINS[radius],
                "basins": [gain.result.basin or basin(gain) for gain in found],
                "stages": [len(gain.history) for gain in found],
                "failed_check": sum(not gain.result.passed_check for gain in found),
            }
            for radius, found in gains.items()
        ],
        "lqr": {"K": reference.K, "basin": basin(reference)},
        "h_infinity": {"K": robust.K, "basin": basin(robust), "level": robust.result["level"]},
        "first_discount": gains[0.1][0].history[0]["discount"],
        "costs": {
            "annealed": [_mean_cost(gain, 0.7, seed) for seed, gain in enumerate(gains[0.7])],
            "lqr": [_mean_cost(reference, 0.7, seed) for seed in range(seeds)],
        },
        "distance": {
            str(radius): [
                _distances(gain)
                for gain in (
                    trials(radius, **converged)
                    if converged or radius not in gains
                    else gains[radius]
                )
            ]
            for radius in (0.05, 0.7)
        },
        "reward_shaping": reward_shaping(),
    }
    text = _markdown(results)
    try:
        files.write_atomically(Path(folder, "results.json"), documents.to_json(results) + "\n")
        files.write_atomically(Path(folder, "distance.svg"), _figure(results))
        files.write_atomically(Path(folder, "results.md"), text + "\n")
    except InputError as error:
        print(text)
        raise InputError(
            f"{error} The results were printed instead, so that they are not lost."
        ) from None
    return results, text


def _mean_cost(gain: Gain, radius: float, seed: int) -> float:
    """The mean cost of 5,000 fresh rollouts of 1,000 steps, not normalized."""
    plan, K = fit(gain, None, {"seed": seed})
    batch = replace(plan.starts, radius=radius).draw(plan.loop, 5000, "check")
    engine = choose_engine(plan.loop, plan.training.compute)
    costs = engine.roll(batch, Run(K, 1.0, 1000)).costs
    return float(np.where(costs < 1e30, costs, np.inf).mean())


def _distances(gain: Gain) -> list[list[float]]:
    loop = fit(gain, None, {})[0].loop
    return [
        [
            stage["discount"],
            float(np.linalg.norm(stage["K"] - baselines.lqr(loop, stage["discount"]))),
        ]
        for stage in gain.history
    ]


def reward_shaping(beta: float = 0.1) -> dict[str, float]:
    """The paper's counterexample: the best gain at a discount where K = 0 has finite cost does not stabilize."""
    A, B = np.diag([0.0, 2.0]), np.array([[1.0], [beta]])
    gain = anneal((A, B), descent=QuasiNewton(slack=0))
    first, last = (
        float(np.abs(np.linalg.eigvals(A - B @ stage["K"])).max())
        for stage in (gain.history[0], gain.history[-1])
    )
    return {
        "beta": beta,
        "discount": gain.history[0]["discount"],
        "discounted_radius": first,
        "annealed_radius": last,
    }


def _figure(results: Mapping[str, Any]) -> str:
    curves = {
        radius: [np.array(trial) for trial in trials]
        for radius, trials in results["distance"].items()
    }
    every = np.vstack([trial for trials in curves.values() for trial in trials])
    title = "Distance to the LQR gain of the damped linearization"
    chart = charts.Chart(
        title, "discount", "|K - K_lqr|", charts.span(every[:, 0]), charts.span(every[:, 1], [0])
    )
    for (radius, trials), colour in zip(curves.items(), (charts.BLUE, charts.ORANGE), strict=True):
        chart.key(f"radius {radius}", colour)
        for trial in trials:
            chart.line(trial[:, 0], trial[:, 1], colour)
            chart.dots(trial[:, 0], trial[:, 1], colour)
    return charts.side_by_side([chart.svg], title)


def _markdown(results: Mapping[str, Any]) -> str:
    def ends(numbers: Any, digits: int = 3) -> str:
        return f"[{min(numbers):.{digits}f}, {max(numbers):.{digits}f}]"

    shaping = results["reward_shaping"]
    return "\n".join(
        [
            f"# The paper's experiments: recipe {results['recipe']}, {results['seeds']} seeds, [min, max]",
            "\n## Table 1: the basin by training radius\n",
            "| radius | published | here | stages | failed the final check |\n|---|---|---|---|---|",
            *(
                f"| {row['radius']} | {ends(row['published'])} | {ends(row['basins'])} | {ends(row['stages'], 0)} | "
                f"{row['failed_check']} |"
                for row in results["table"]
            ),
            f"| LQR | {PUBLISHED_BASELINES['lqr']} | {results['lqr']['basin']:.3f} | | |",
            f"| H-infinity | {PUBLISHED_BASELINES['h_infinity']} | {results['h_infinity']['basin']:.3f} | | |",
            f"\nThe first discount is {results['first_discount']:.4f}, the H-infinity level "
            f"{results['h_infinity']['level']:.3f}, "
            f"and the LQR gain {np.round(results['lqr']['K'][0], 4).tolist()}.",
            "\n## Mean cost at radius 0.7, not normalized\n",
            "| gain | published | here |\n|---|---|---|",
            *(
                f"| {name} | {ends(PUBLISHED_COSTS[name], 1)} | {ends(costs, 2)} |"
                for name, costs in results["costs"].items()
            ),
            "\n## Distance to the LQR gain\n\n![The distance against the discount](distance.svg)",
            "\n## Reward shaping is not enough\n",
            f"With A = diag(0, 2) and B = (1, {shaping['beta']}), the best gain at discount "
            f"{shaping['discount']:.3f} leaves a "
            f"spectral radius of {shaping['discounted_radius']:.3f}. Annealing on to discount 1 gives "
            f"{shaping['annealed_radius']:.3f}.",
        ]
    )
