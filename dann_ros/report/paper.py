"""The results of `dann paper` beside the published ones, as Markdown and as a chart."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..workflows import paper
from ..workflows.paper import PaperResults, RewardShaping
from . import charts
from .markup import side_by_side

CHART_FILE = "distance.svg"
"""The name under which the Markdown expects the chart, in its own folder."""


def markdown(results: PaperResults) -> str:
    """Return the text of `results.md`."""
    paragraphs = [
        f"# The paper's experiments: recipe {results.recipe}, {results.seeds} seeds, [min, max]",
        "Radii, basins and gains are in SI units, on a cart-pole of unit masses, length and "
        "gravity. Costs, discounts and spectral radii are unitless.",
        "## Table 1: the basin by training radius",
        _basin_table(results),
        _baselines(results),
        f"## Mean cost at radius {paper.COST_RADIUS}, not normalized",
        _cost_table(results),
        "## Distance to the LQR gain",
        f"![The distance against the discount]({CHART_FILE})",
        "## Reward shaping is not enough",
        _counterexample(results.reward_shaping),
    ]
    return "\n\n".join(paragraphs)


@charts.house_style()
def distance_chart(results: PaperResults) -> str:
    """Return the text of an SVG of each stage's distance to the LQR gain, against its discount."""
    title = "Distance to LQR of the damped linearization"
    axes = charts.new_axes(title, "discount (unitless)", "|K - K_lqr| (SI)")

    legend = {}
    for radius, colour in zip(results.distances, (charts.BLUE, charts.ORANGE), strict=True):
        legend[f"radius {radius} (SI)"] = colour
        for seed, stages in enumerate(results.distances[radius]):
            discounts = [stage.discount for stage in stages]
            distances = [stage.distance for stage in stages]
            axes.plot(discounts, distances, "o-", color=colour, gid=f"radius{radius}-seed{seed}")
    charts.add_legend(axes, legend)
    return side_by_side([charts.to_svg(axes, "distance")], title)


def _basin_table(results: PaperResults) -> str:
    """Return Table 1, with the two baselines as its last rows."""
    lines = [
        "| radius | published | here | stages | failed the final check |",
        "|---|---|---|---|---|",
    ]
    for row in results.table:
        lines.append(
            f"| {row.radius} | {_range(row.published, 3)} | {_range(row.basins, 3)} "
            f"| {_range(row.stages, 0)} | {row.failed_check} |"
        )
    lines.append(f"| LQR | {paper.PUBLISHED_LQR_BASIN} | {results.lqr.basin:.3f} | | |")
    lines.append(
        f"| H-infinity | {paper.PUBLISHED_H_INFINITY_BASIN} | {results.h_infinity.basin:.3f} | | |"
    )
    return "\n".join(lines)


def _baselines(results: PaperResults) -> str:
    """Return a sentence with the first discount, the H-infinity level and the LQR gain."""
    lqr_gain = np.round(results.lqr.K[0], 4).tolist()
    return (
        f"The first discount is {results.first_discount:.4f}, "
        f"the H-infinity level {results.h_infinity_level:.3f}, and the LQR gain {lqr_gain}."
    )


def _cost_table(results: PaperResults) -> str:
    """Return the table of the annealed gains' and LQR's mean costs."""
    lines = ["| gain | published | here |", "|---|---|---|"]
    for name, costs in results.costs.items():
        lines.append(f"| {name} | {_range(paper.PUBLISHED_COSTS[name], 1)} | {_range(costs, 2)} |")
    return "\n".join(lines)


def _counterexample(shaping: RewardShaping) -> str:
    """Return the counterexample in two sentences."""
    return (
        f"With A = diag(0, 2) and B = (1, {shaping.beta}), the best gain at discount "
        f"{shaping.discount:.3f} leaves a spectral radius of {shaping.discounted_radius:.3f}. "
        f"Annealing on to discount 1 gives {shaping.annealed_radius:.3f}."
    )


def _range(numbers: Sequence[float], decimals: int) -> str:
    """Return the smallest and the largest number, such as "[0.702, 0.704]"."""
    return f"[{min(numbers):.{decimals}f}, {max(numbers):.{decimals}f}]"
