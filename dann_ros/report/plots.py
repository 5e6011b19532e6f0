"""The charts of `dann check`. Each public function returns SVG elements, which may be none."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from xml.etree.ElementTree import Element

import numpy as np
from matplotlib.axes import Axes

from ..analysis.judgement import Judgement
from ..errors import InputError
from ..law import Kind, Signal
from ..numerics.arrays import Array
from ..settings import values
from ..systems.base import System
from . import charts
from .comparison import Comparison
from .summary import disturbances
from .units import axis_label

COLOURS = {"gain": charts.BLUE, "lqr": charts.ORANGE, "lqg": charts.ORANGE}
"""The colour of a gain, and of its baseline."""

RIVAL_COLOURS = ("#1a9a6c", "#a347ba", "#c4304b", "#7a6a1e", "#17a2b8", "#6b7280")
"""Those of further gains, in turn."""

FILL_OPACITY = 0.3

MOST_SAMPLES = 600
"""The most points of a curve against time."""


def colours(names: Iterable[str]) -> dict[str, str]:
    """Return the colour of each of all the contenders."""
    spare = itertools.cycle(RIVAL_COLOURS)
    return {name: COLOURS.get(name) or next(spare) for name in names}


# Recoveries


@charts.house_style()
def recoveries(judgement: Judgement, comparison: Comparison) -> list[Element]:
    """Return charts against time: the two states that move most, and then the first effort.

    Velocities are left out.
    """
    loop = judgement.conditions.loop
    pictures = []

    peak_errors = [comparison.runs[name].peak_error[0] for name in comparison.leading]
    largest_first = np.argsort(-np.nan_to_num(peak_errors).max(axis=0)).tolist()
    plotted = [index for index in largest_first if loop.signals[index].kind is not Kind.VELOCITY]
    for index in sorted(plotted[:2]):
        state = loop.signals[index]
        axes = charts.new_axes(state.name, "time (s)", axis_label("error", state))
        errors = {name: comparison.errors(name)[:, index] for name in comparison.runs}
        _plot_against_time(axes, comparison, errors)
        pictures.append(charts.to_svg(axes, f"error{index}"))

    command = loop.law.ports.commands[0]
    axes = charts.new_axes(command.name, "time (s)", axis_label(_command_word(command), command))
    efforts = {name: comparison.efforts(name)[:, 0] for name in comparison.runs}
    _plot_against_time(axes, comparison, efforts)
    pictures.append(charts.to_svg(axes, "effort"))
    return pictures


def _plot_against_time(axes: Axes, comparison: Comparison, curves: Mapping[str, Array]) -> None:
    """Plot each gain's curve, shaped (samples,). One that falls may leave the chart."""
    duration = comparison.seconds
    colour = colours(comparison.runs)
    in_view = np.concatenate([curves[name] for name in comparison.leading])
    axes.set_xlim(0, duration)
    axes.set_ylim(charts.limits(in_view, margin=0.28))

    for name, curve in curves.items():
        times = comparison.runs[name].times
        last = np.count_nonzero(times < duration) - 1
        kept = np.unique(np.linspace(0, last, MOST_SAMPLES).astype(int))
        axes.plot(times[kept], curve[kept], color=colour[name])
    charts.add_legend(axes, {comparison.outcome(name): colour[name] for name in curves})


def _command_word(command: Signal) -> str:
    """Return what a command is, such as "voltage"."""
    return "effort" if command.kind is Kind.OTHER else command.kind.value


# At rest


@charts.house_style()
def at_rest(judgement: Judgement) -> list[Element]:
    """Return the end of a long run: the two positions that hunt most, and the first command."""
    loop = judgement.conditions.loop
    runs = {
        name: contender.at_rest
        for name, contender in judgement.contenders.items()
        if contender.at_rest is not None and contender.at_rest.stays_up[0]
    }
    if not runs:
        return []

    hunting = np.max([run.hunting[0] for run in runs.values()], axis=0)
    largest_first = np.argsort(-hunting).tolist()
    plotted = [index for index in largest_first if loop.signals[index].kind is Kind.POSITION]
    pictures = []
    for index in sorted(plotted[:2]):
        state = loop.signals[index]
        axes = charts.new_axes(f"{state.name} at rest", "time (s)", axis_label("error", state))
        curves = {name: run.errors[0, :, index] for name, run in runs.items()}
        _plot_the_end(axes, curves, judgement)
        pictures.append(charts.to_svg(axes, f"rest{index}"))

    command = loop.law.ports.commands[0]
    label = axis_label(_command_word(command), command)
    axes = charts.new_axes(f"{command.name} at rest", "time (s)", label)
    curves = {name: loop.system.u0[0] + run.commands[0, :, 0] for name, run in runs.items()}
    _plot_the_end(axes, curves, judgement)
    return [*pictures, charts.to_svg(axes, "rest-command")]


def _plot_the_end(axes: Axes, curves: Mapping[str, Array], judgement: Judgement) -> None:
    """Plot every sample of the end of each gain's curve, so that chatter shows as it is."""
    ends = {name: curve[-min(MOST_SAMPLES, len(curve) // 2) :] for name, curve in curves.items()}
    axes.set_ylim(charts.limits(np.concatenate(list(ends.values())), margin=0.28))
    for name, end in reversed(ends.items()):  # The gain's own goes on top.
        period = judgement.contenders[name].loop.system.period
        times = period * np.arange(len(curves[name]) - len(end), len(curves[name]))
        axes.plot(times, end, color=_colour(judgement, name), linewidth=1)
    charts.add_legend(axes, _legend(judgement, curves))


@charts.house_style()
def tracking(judgement: Judgement) -> list[Element]:
    """Return a balancer's speed and turn rate against time, beside those that were asked for."""
    runs = {name: each.tracking for name, each in judgement.contenders.items() if each.tracking}
    pictures = []
    for index, label in enumerate(("speed (m/s)", "turn rate (rad/s)") if runs else ()):
        axes = charts.new_axes(label.partition(" (")[0], "time (s)", label)
        asked = runs["gain"].asked[:, index]
        times = runs["gain"].period * np.arange(len(asked))
        axes.set_ylim(charts.limits(np.array([-0.3, 1.3]) * asked.max(), margin=0.1))
        axes.plot(times, asked, color="grey", linewidth=1, linestyle="dashed")
        for name, run in reversed(runs.items()):
            own_times = run.period * np.arange(len(run.speeds))
            axes.plot(
                own_times, run.speeds[:, index], color=_colour(judgement, name), linewidth=1.5
            )
        charts.add_legend(axes, _legend(judgement, runs))
        pictures.append(charts.to_svg(axes, f"tracking{index}"))
    return pictures


@charts.house_style()
def swing(judgement: Judgement) -> list[Element]:
    """Return the nominal robot's swing: the two positions that move most, and the first command."""
    if judgement.swing is None:
        return []
    loop = judgement.conditions.loop
    run = judgement.swing.shown
    periods = run.until_up()
    joints = len(loop.signals) // 2
    plotted = sorted(np.argsort(-np.ptp(run.errors[:periods, :joints], axis=0))[:2].tolist())
    command = loop.law.ports.commands[0]
    curves = [(loop.signals[index], "error", run.errors[:periods, index]) for index in plotted]
    curves.append((command, _command_word(command), run.commands[:periods, 0]))

    pictures = []
    for index, (signal, word, curve) in enumerate(curves):
        axes = charts.new_axes(f"{signal.name} in the swing", "time (s)", axis_label(word, signal))
        axes.set_xlim(0, periods * run.period)
        axes.set_ylim(charts.limits(curve, margin=0.1))
        axes.plot(run.period * np.arange(periods), curve, color=charts.BLUE)
        if run.is_up[0]:
            axes.axvline(run.seconds[0], color=charts.ORANGE, linewidth=1)
            charts.add_legend(axes, {"the hand-over": charts.ORANGE})
        pictures.append(charts.to_svg(axes, f"swing{index}"))
    return pictures


# Basins


@charts.house_style()
def basin_slices(judgement: Judgement, most: int = 3) -> list[Element]:
    """Return planes through the pose, in the states that the worst direction has most of."""
    basins = [contender.basin for contender in judgement.contenders.values()]
    basins = [basin for basin in basins if 0 < basin.radius < math.inf]
    if not basins:
        return []

    smallest = min(basins, key=lambda basin: basin.radius)
    ranked_states = np.argsort(-np.abs(smallest.direction)).tolist()
    half_height = 2 * max(basin.radius for basin in basins)

    pictures = []
    for first_rank, second_rank in [(0, 1), (0, 2), (2, 3)][:most]:
        if second_rank < len(ranked_states):
            x_state, y_state = sorted([ranked_states[first_rank], ranked_states[second_rank]])
            pictures.append(_basin_slice(judgement, x_state, y_state, half_height))
    return pictures


def _basin_slice(judgement: Judgement, x_state: int, y_state: int, half_height: float) -> Element:
    """Return a chart of the starts that recover, in the plane of the states at two indices.

    `half_height` is in the units of the radius. The axes are in those of the states.
    """
    loop = judgement.conditions.loop
    cells = _cells_per_side(loop.system)
    edges = np.linspace(-half_height, half_height, cells + 1)
    centres = (edges[1:] + edges[:-1]) / 2
    x_grid, y_grid = np.meshgrid(charts.ASPECT * centres, centres)
    starts = np.zeros((cells * cells, len(loop.signals)))
    starts[:, x_state] = x_grid.ravel()
    starts[:, y_state] = y_grid.ravel()

    x_signal = loop.signals[x_state]
    y_signal = loop.signals[y_state]
    axes = charts.new_axes(
        "Starts that recover, and the basins (circles)",
        axis_label(x_signal.name, x_signal),
        axis_label(y_signal.name, y_signal),
    )
    x_scale = loop.scale[x_state]
    y_scale = loop.scale[y_state]
    angles = np.linspace(0, 2 * np.pi, 73)
    for name, contender in judgement.contenders.items():
        recovered = contender.recovers(starts).reshape(cells, cells)
        axes.contourf(
            x_scale * x_grid,
            y_scale * y_grid,
            recovered.astype(float),
            levels=[0.5, 1.5],
            colors=_colour(judgement, name),
            alpha=FILL_OPACITY,
        )
        radius = contender.basin.radius
        if math.isfinite(radius):
            circle_x = x_scale * radius * np.cos(angles)
            circle_y = y_scale * radius * np.sin(angles)
            axes.plot(circle_x, circle_y, color=_colour(judgement, name))
    charts.add_legend(axes, _legend(judgement))
    return charts.to_svg(axes, f"slice{x_state}x{y_state}")


def _cells_per_side(system: System) -> int:
    """Return how finely a slice is sampled. Each cell takes a rollout."""
    if not system.has_graph:
        return 24
    if len(system.states) > 6:
        return 48
    return 150


# Sweeps


@charts.house_style()
def sweeps(judgement: Judgement) -> list[Element]:
    """Return a chart for each sweep, with every trial and a bar up to the largest survived."""
    return [_sweep(judgement, name) for name in judgement.contenders["gain"].sweeps]


def _sweep(judgement: Judgement, sweep_name: str) -> Element:
    """Return the chart of one sweep, with a row for each gain."""
    disturbance = disturbances(judgement.conditions.loop)[sweep_name]
    axes = charts.new_axes(f"Largest {disturbance.name} survived", disturbance.axis_label, "")

    tried = []
    for row, (name, contender) in enumerate(judgement.contenders.items()):
        sweep = contender.sweeps[sweep_name]
        # A delay is in the first gain's periods.
        unit = 1.0
        if sweep_name == "delay":
            unit = contender.loop.system.period / judgement.conditions.loop.system.period
        survived = [unit * value for value, has_survived in sweep.trials if has_survived]
        failed = [unit * value for value, has_survived in sweep.trials if not has_survived]
        axes.barh(
            row,
            unit * (sweep.largest or 0.0),
            height=0.6,
            color=_colour(judgement, name),
            alpha=FILL_OPACITY,
        )
        axes.plot(
            survived, [row] * len(survived), "o", color=_colour(judgement, name), markersize=8
        )
        axes.plot(failed, [row] * len(failed), "o", color=charts.INK, markersize=8)
        tried += survived + failed

    axes.set_xlim(0, 1.05 * max(tried, default=1.0))
    axes.set_ylim(max(2, len(judgement.contenders)), -1)  # The first row is on top.
    axes.set_yticks([])
    if sweep_name == "delay":
        axes.locator_params("x", integer=True)
    charts.add_legend(axes, _legend(judgement) | {"a trial that failed": charts.INK})
    return charts.to_svg(axes, f"sweep-{sweep_name}")


def _colour(judgement: Judgement, name: str) -> str:
    """Return one contender's colour."""
    return colours(judgement.contenders)[name]


def _legend(judgement: Judgement, names: Iterable[str] = ()) -> dict[str, str]:
    """Return the colours of these contenders, or of all, by their labels."""
    return {judgement.labels[name]: _colour(judgement, name) for name in names or judgement.labels}


# Annealing


@charts.house_style()
def stages(judgement: Judgement) -> list[Element]:
    """Return the discount and the cost by stage; none for a gain with no readable history."""
    history = judgement.gain.history
    try:
        discounts = np.array([values.number(stage["discount"]) for stage in history])
        costs = np.array([values.number(stage["cost"]) for stage in history])
    except (InputError, KeyError, TypeError):
        return []
    if not history:
        return []

    discount_axes = charts.new_axes("Discount by stage", "stage", "discount (unitless)")
    discount_axes.set_ylim(charts.limits(discounts))
    _plot_by_stage(discount_axes, discounts)

    cost_axes = charts.new_axes("Cost by stage", "stage", "cost (unitless)")
    charts.use_log_y(cost_axes, costs)
    _plot_by_stage(cost_axes, costs)
    return [charts.to_svg(discount_axes, "discount"), charts.to_svg(cost_axes, "cost")]


def _plot_by_stage(axes: Axes, series: Array) -> None:
    """Plot one value for each stage. Stages are counted from 1."""
    axes.set_xlim(0, len(series) + 1)
    axes.locator_params("x", integer=True)
    axes.plot(np.arange(1, len(series) + 1), series, "o-", color=charts.BLUE)
