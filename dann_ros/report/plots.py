"""The charts of a report."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np

from ..analysis.judgement import LABELS, Judgement
from ..errors import InputError
from ..loop.recovery import Recoveries
from ..loop.starts import Batch
from ..numerics.arrays import Array
from ..settings import values
from .charts import BLUE, INK, ORANGE, Chart, span
from .summary import SWEEPS, named

COLOURS = {"gain": BLUE, "lqr": ORANGE}


def stage_charts(judgement: Judgement) -> list[Element]:
    """Return the discount and the cost by stage; nothing for a gain that has no readable history."""
    try:
        discounts, costs = (
            values.array([stage[key] for stage in judgement.gain.history])
            for key in ("discount", "cost")
        )
    except (InputError, KeyError, TypeError):
        return []
    stages, found = np.arange(1, len(costs) + 1), []
    for title, series, log in (
        (("Discount", discounts, False), ("Cost", costs, True)) if len(costs) else ()
    ):
        chart = Chart(
            f"{title} by stage",
            "stage",
            title.lower(),
            (0.0, len(costs) + 3.0),
            span(series, log=log),
            log,
        )
        chart.line(stages, series, BLUE)
        chart.dots(stages, series, BLUE)
        found.append(chart.svg)
    return found


def basin_slices(judgement: Judgement, most: int = 3) -> list[Element]:
    """Return planes through the pose, in the states that the worst direction has most of."""
    basins = [
        each.basin for each in judgement.contenders.values() if 0 < each.basin.radius < math.inf
    ]
    size = len(judgement.conditions.start)
    if not basins or size < 2:
        return []
    order = np.argsort(-np.abs(min(basins, key=lambda basin: basin.radius).direction)).tolist()
    pairs = [(order[i], order[j]) for i, j in ((0, 1), (0, 2), (2, 3)) if j < size]
    return [
        _slice(judgement, sorted(pair), 2 * max(basin.radius for basin in basins))
        for pair in pairs[:most]
    ]


def _slice(judgement: Judgement, pair: list[int], extent: float) -> Element:
    system, size = judgement.conditions.loop.system, len(judgement.conditions.start)
    cells = 24 if not system.has_graph else 150 if size <= 6 else 48
    aspect = (Chart.RIGHT - Chart.LEFT) / (Chart.BOTTOM - Chart.TOP)
    xs, ys = (
        np.linspace(-aspect * extent, aspect * extent, cells + 1),
        np.linspace(-extent, extent, cells + 1),
    )
    chart = Chart(
        "Starts that recover, and the basins (circles)",
        system.states[pair[0]],
        system.states[pair[1]],
        (xs[0], xs[-1]),
        (ys[0], ys[-1]),
    )
    starts = np.zeros((cells * cells, size))
    starts[:, pair] = np.stack(
        np.meshgrid((xs[1:] + xs[:-1]) / 2, (ys[1:] + ys[:-1]) / 2), axis=-1
    ).reshape(-1, 2)
    turn = np.linspace(0, 2 * np.pi, 73)
    for name, contender in judgement.contenders.items():
        chart.key(LABELS[name], COLOURS[name])
        chart.area(
            _runs(contender.recovers(starts).reshape(cells, cells), xs, ys),
            COLOURS[name],
            0.3,
        )
        if math.isfinite(contender.basin.radius):
            chart.line(
                contender.basin.radius * np.cos(turn),
                contender.basin.radius * np.sin(turn),
                COLOURS[name],
            )
    return chart.svg


def _runs(grid: Array, xs: Array, ys: Array) -> Iterator[tuple[Array, Array]]:
    """Yield a rectangle for each unbroken run of true cells in a row."""
    for row, cells in enumerate(grid):
        for first, last in np.flatnonzero(np.diff(np.concatenate([[0], cells, [0]]))).reshape(
            -1, 2
        ):
            yield xs[[first, last, last, first]], ys[[row, row, row + 1, row + 1]]


@dataclass(frozen=True, eq=False)
class Duel:
    """Both gains' rollouts from one push."""

    description: str
    runs: dict[str, Recoveries]

    def outcome(self, name: str) -> str:
        """Say how one gain did."""
        return f"{LABELS[name]} {'recovers' if self.runs[name].recovered[0] else 'falls'}"

    def errors(self, name: str) -> Array:
        """Return one gain's errors, a row to a period."""
        return np.asarray(self.runs[name].errors[:, 0])


def duel(judgement: Judgement) -> Duel:
    """Push between what the two gains survive, whichever is the stronger; where they are alike, just inside both."""
    bench, contenders = judgement.conditions, list(judgement.contenders.values())
    states, start = bench.loop.system.states, bench.start
    pushes = [
        each.to_dict(judgement.conditions.loop)["survives"].get("push", {}).get("largest") or 0.0
        for each in contenders
    ]
    radii = [each.basin.radius for each in contenders]
    choice = "It is the task's start."
    if min(pushes) > 0 and max(pushes) > 1.1 * min(pushes):
        weaker, kicks = contenders[int(np.argmin(pushes))], float(np.mean(pushes)) * bench.pushes()
        start = kicks[
            np.argmin(bench.loop.simulate(weaker.K, Batch(kicks), bench.criterion).recovered)
        ]
        choice = "It lies between the largest pushes that the two survive."
    elif min(radii) > 0 and max(radii) < math.inf:
        differ = max(radii) > 1.03 * min(radii)
        start = (
            contenders[int(np.argmin(radii))].basin.direction
            * bench.loop.scale
            * (np.mean(radii) if differ else 0.9 * min(radii))
        )
        choice = f"It is in the smaller basin's worst direction, {'between the two' if differ else 'just inside it'}."
    runs = {
        name: bench.loop.simulate(each.K, Batch(start[None]), bench.criterion, record=True)
        for name, each in judgement.contenders.items()
    }
    return Duel(
        f"Both start from {named(dict(zip(states, start.tolist(), strict=True)))}. {choice}", runs
    )


def recovery_charts(judgement: Judgement, both: Duel) -> list[Element]:
    """Return the states that move most, and the first effort, against time."""
    system = judgement.conditions.loop.system
    good = [name for name in both.runs if both.runs[name].recovered[0]] or list(both.runs)
    peaks = np.max([np.nan_to_num(both.runs[name].peak_error[0]) for name in good], axis=0)
    chosen = [i for i in np.argsort(-peaks).tolist() if not system.states[i].endswith("/velocity")][
        :2
    ]
    series = {
        system.states[i]: {name: run.errors[:, 0, i] for name, run in both.runs.items()}
        for i in sorted(chosen)
    }
    series[system.inputs[0]] = {name: run.efforts[:, 0, 0] for name, run in both.runs.items()}
    seconds, found = max(both.runs[name].times[-1] for name in good) + system.period, []
    for label, curves in series.items():
        low, high = span(*(curves[name] for name in good))
        chart = Chart(
            label,
            "time (s)",
            "",
            (0.0, seconds),
            (low - 0.2 * (high - low), high + 0.2 * (high - low)),
        )
        for name, curve in curves.items():
            chart.key(both.outcome(name), COLOURS[name])
            times = both.runs[name].times
            kept = np.unique(np.linspace(0, np.count_nonzero(times < seconds) - 1, 600).astype(int))
            chart.line(times[kept], curve[kept], COLOURS[name])
        found.append(chart.svg)
    return found


def sweep_charts(judgement: Judgement) -> list[Element]:
    """Return, for each sweep, every trial and where survival ends."""
    found = []
    for key in judgement.contenders["gain"].sweeps:
        sweeps = {
            name: each.to_dict(judgement.conditions.loop)["survives"][key]
            for name, each in judgement.contenders.items()
        }
        widest = max(
            (value for sweep in sweeps.values() for value, _ in sweep["trials"]), default=1.0
        )
        chart = Chart(
            f"Largest {SWEEPS[key][0]} survived",
            SWEEPS[key][1],
            "",
            (0.0, 1.05 * widest),
            (0.0, 3.0),
            y_ticks=False,
        )
        for level, (name, sweep) in zip((2.0, 1.0), sweeps.items(), strict=False):
            chart.key(LABELS[name], COLOURS[name])
            end = sweep["largest"] or 0.0
            chart.area(
                [([0, end, end, 0], level + np.array([-0.3, -0.3, 0.3, 0.3]))], COLOURS[name], 0.3
            )
            for value, survived in sweep["trials"]:
                chart.dots([value], [level], COLOURS[name] if survived else INK, 4)
        chart.key("a trial that failed", INK)
        found.append(chart.svg)
    return found
