"""A second opinion on each stage of an anneal: the same rollouts in PyBullet."""

from __future__ import annotations

import math
from dataclasses import replace

from ...annealing import Stage
from ...engines import black_box
from ...errors import warn
from ...oracles.sampled import EARLY_PERIODS, SampledOracle

CROSS_CHECKS = 8
"""How many of a stage's starts are also rolled out in PyBullet."""

COSTLY_CROSS_CHECKS = 2
"""The same, where rollouts are costly."""

ROUGH_CROSS_CHECK = 32
"""The periods of each, where there are counts, noise or friction. They are recorded, not judged."""

IMPLICIT_MISMATCH = 0.05
"""By how much their costs may differ, where the model takes longer steps than PyBullet."""


def cross_check(oracle: SampledOracle, stage: Stage, is_costly: bool) -> dict[str, float]:
    """Return the cost of the stage's first starts in the model and in PyBullet, both damped."""
    run = oracle.run(stage.gain, stage.discount)
    if run is None:
        return {}
    batch = oracle.sample.full[: COSTLY_CROSS_CHECKS if is_costly else CROSS_CHECKS]

    # Both sides simulate as many periods as the model takes to settle, and add no tail.
    periods = oracle.engine.roll(batch, run).steps // len(batch)
    if oracle.sample.early is not None:
        periods = min(periods, EARLY_PERIODS)
    if oracle.loop.is_rough:  # The model has noise in place of counts, so the two soon part.
        periods = min(periods, ROUGH_CROSS_CHECK)
    run = replace(run, horizon=periods, settle=0.0, escape=math.inf, tail=None)

    weight = oracle.sample.weight(len(batch))
    model = float(oracle.engine.roll(batch, run).costs.sum() * weight)
    pybullet = float(black_box.roll(oracle.loop, batch, run).costs.sum() * weight)
    system = oracle.loop.system
    allowed = 1e-3 if system.substeps == system.physics_steps else IMPLICIT_MISMATCH
    if abs(model - pybullet) > allowed * pybullet and not oracle.loop.is_rough:
        warn(
            f"stage {stage.index}: the model's cost ({model:.6g}) and PyBullet's "
            f"({pybullet:.6g}) differ by over {100 * allowed:g}%."
        )
    return {"model_cost": model, "pybullet_cost": pybullet}
