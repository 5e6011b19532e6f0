"""A judgement's figures in words, for the terminal and for the page."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..analysis.judgement import Contender, Judgement
from ..analysis.robustness.margins import LARGEST_FACTOR, Margins
from ..analysis.robustness.sag import Sag
from ..analysis.robustness.sweeps import Sweep
from ..errors import one_line
from ..law import Kind
from ..loop.loop import Loop
from . import gain_table, swing
from .console import table
from .units import MIXED, largest_entries, quantity

MOST_POLES = 4

NEGLIGIBLE_SAG = 5e-6
"""An offset below this, in m, is shown as none."""


@dataclass(frozen=True)
class Disturbance:
    """What a sweep raises.

    Attributes:
        name: such as "sensor noise".
        axis_label: what its value measures, with the unit.
    """

    name: str
    axis_label: str


def disturbances(loop: Loop) -> dict[str, Disturbance]:
    """Return what each sweep raises, by the sweep's name."""
    return {
        "mass": Disturbance("mass error", "share of a link's mass (unitless)"),
        "strength": Disturbance("drive strength error", "factor either way, less 1 (unitless)"),
        "friction": Disturbance("friction error", "share of the stated friction (unitless)"),
        "offset": Disturbance("sensor offset", "error of a sensor's zero (rad or m)"),
        "noise": Disturbance("sensor noise", f"standard deviation {MIXED}"),
        "delay": Disturbance("extra delay", f"delay (periods of {loop.system.period:g} s)"),
        "push": Disturbance("push", f"jump in a joint's velocity ({_velocity_units(loop)})"),
    }


def text(judgement: Judgement) -> str:
    """Return what `dann check` prints: verdict, figures, conditions, the gain, and warnings."""
    paragraphs = [
        one_line(judgement.verdict),
        table(rows(judgement)),
        one_line(conditions(judgement)),
    ]
    for alone in judgement.each.values() or [judgement]:
        if judgement.each:
            paragraphs.append(one_line(f"{alone.name}: {alone.verdict}"))
        if alone.swing is not None:
            paragraphs += [table(swing.rows(alone.swing)), swing.conditions(alone.swing)]
        paragraphs += [one_line(gain_table.caption(alone)), table(gain_table.rows(alone))]
    for warning in judgement.warnings:
        paragraphs.append(one_line(f"warning: {warning}"))
    return "\n\n".join(paragraphs)


def rows(judgement: Judgement) -> list[list[str]]:
    """Return the table of figures: a heading, then a row for each figure.

    A row holds the figure's name, and then its value under each gain.
    """
    columns = [_figures(judgement.conditions.loop, each) for each in judgement.contenders.values()]
    lines = [["", *judgement.labels.values()]]
    if judgement.each:
        each = [judgement.each.get(name) for name in judgement.contenders]
        lines.append(["fingerprint", *(alone.gain.fingerprint if alone else "" for alone in each)])
        verdicts = [
            alone or other for alone, other in zip(each, judgement.contenders.values(), strict=True)
        ]
        lines.append(["holds", *("yes" if judged.holds else "no" for judged in verdicts)])
    for figure in columns[0]:
        lines.append([figure, *(column.get(figure, "") for column in columns)])
    return lines


def conditions(judgement: Judgement) -> str:
    """Return the sentences that say what the figures were measured under."""
    loop = judgement.conditions.loop
    criterion = judgement.conditions.criterion
    start = largest_entries(loop.signals, judgement.conditions.start)

    lqr = "LQR has the same weights and effort limit"
    if loop.delay:
        lqr += f", and is designed without the delay of {loop.delay} periods"
    if loop.law_settings:
        lqr += ". It is designed as plain state feedback, and then run through this gain's law"
    if not loop.channel.is_exact:
        lqr = (
            "LQG is LQR with a Kalman filter that is tuned for cost. It has the delay in its "
            "model, and the same readings, weights, limits, integrators and friction compensation"
        )
    if judgement.each:
        lqr += ". Every cost has the first gain's weights, and each gain runs at its own period"
    recovers = f"is within {criterion.tolerance:g} {MIXED} after {criterion.deadline:g} s"
    if criterion.is_band:
        recovers = (
            f"stays within a band of {criterion.tolerance:g} {MIXED} "
            f"over the last quarter of {criterion.deadline:g} s"
        )
    each_state = "in its own unit"
    if (loop.scale != 1).any():
        each_state += " and divided by its scale"
    return (
        f"A start recovers if it reaches no stop and {recovers}. "
        f"Settling, peak effort, mass error and delay are from the start {start}. {lqr}. "
        f"{MIXED} marks a size over all states, each {each_state}. "
        "Costs and directions are unitless."
    )


def _figures(first_loop: Loop, contender: Contender) -> dict[str, str]:
    """Return one gain's figures in words, by the name that each has on the first gain's loop."""
    loop = contender.loop
    basin = contender.basin
    radius = "unbounded"
    if math.isfinite(basin.radius):
        radius = quantity(basin.radius, MIXED)

    worst_direction = "none"
    if 0 < basin.radius < math.inf:
        worst_direction = largest_entries(loop.signals, basin.direction, 2, with_units=False)

    settling_time = "never"
    if contender.settling_time == math.inf:
        settling_time = "after the deadline"
    elif contender.settling_time is not None:
        settling_time = quantity(contender.settling_time, "s")

    figures = {
        "fresh starts recovered": f"{contender.fresh.recovered} of {contender.fresh.starts}",
        "basin (an estimate)": radius,
        "worst direction": worst_direction,
        "small-signal cost": f"{contender.small_signal_cost:.5g}",
        f"settling time, to {'the band' if loop.is_rough else '2%'}": settling_time,
        f"peak {'effort' if first_loop.channel.is_exact else 'command'}": largest_entries(
            loop.law.ports.commands, contender.peak_effort, 2
        ),
        "slowest poles (1/s)": _slowest_poles(contender.poles, loop.system.period),
        "gain margin": _gain_margin(contender.margins),
        "phase margin": _phase_margin(contender.margins),
    }
    if contender.at_rest is not None:
        figures |= _resting_figures(loop, contender)
    if contender.tracking is not None:
        speed, turn_rate = contender.tracking.errors
        errors = f"speed {speed:.1%}, turn rate {turn_rate:.1%}"
        figures["tracking error, from 2.5 s on"] = (
            errors if contender.tracking.stays_up else "falls"
        )
        rolled = contender.tracking.stopping_distance
        figures[f"rolls after a stop from {contender.tracking.top_speed:g} m/s"] = (
            f"{rolled:.2f} m" if math.isfinite(rolled) else "falls"
        )
    for name, sweep in contender.sweeps.items():
        disturbance = disturbances(loop)[name]
        figures[f"largest {disturbance.name} survived"] = _largest_survived(loop, name, sweep)
    if contender.sag is not None:
        figures[f"offset at {contender.sag.mass_error:.0%} mass error"] = _offset(contender.sag)
    return figures


def _resting_figures(loop: Loop, contender: Contender) -> dict[str, str]:
    """Return the measured cost of a robot with drives and sensors, and how still it stands."""
    cost = contender.cost or math.inf
    figures = {"cost of the fresh starts": f"{cost:.5g}" if cost < math.inf else "a start falls"}
    names = ("steady offset", "hunting, peak to peak", "command chatter, rms a period")
    resting = contender.resting_figures()
    if resting is None:
        return figures | dict.fromkeys(names, "falls")

    # Positions are small at rest, so they are shown in mm and mrad.
    is_position = np.array([signal.kind is Kind.POSITION for signal in loop.signals])
    is_position[list(loop.drifting)] = False
    joints = [replace(s, name=s.joint, unit=f"m{s.unit}") for s in loop.signals]
    offset, hunting = (
        largest_entries(joints, np.round(1000 * resting[name] * is_position, 3), 2)
        for name in ("steady_offset", "hunting")
    )
    chatter = largest_entries(loop.law.ports.commands, np.round(resting["chatter"], 9), 2)
    return figures | dict(zip(names, (offset, hunting, chatter), strict=True))


def _slowest_poles(discrete_poles: Sequence[complex], period: float) -> str:
    """Return the first few poles z as continuous ones, s = ln(z) / period, in 1/s.

    A conjugate pair is written once. A pole at z = 0 has no such s, and is left out.
    """
    shown = []
    for pole in discrete_poles:
        if pole.imag < 0 or abs(pole) <= 1e-9:
            continue
        rate = cmath.log(pole) / period
        if rate.imag:
            shown.append(f"{rate.real:.3g}±{rate.imag:.3g}j")
        else:
            shown.append(f"{rate.real:.3g}")

    if len(shown) > MOST_POLES:
        shown = [*shown[:MOST_POLES], "..."]
    return ", ".join(shown)


def _gain_margin(margins: Margins | None) -> str:
    """Return the factors on an input between which the loop is stable."""
    if margins is None:
        return "none"
    lowest, highest = margins.gain
    if math.isinf(highest):
        return f"x{lowest:.2f} to above x{LARGEST_FACTOR:g}"
    return f"x{lowest:.2f} to x{highest:.3g}"


def _phase_margin(margins: Margins | None) -> str:
    """Return the phase margin in degrees."""
    if margins is None:
        return "none"
    return f"{margins.phase:.0f} degrees"


def _largest_survived(loop: Loop, name: str, sweep: Sweep) -> str:
    """Return the result of the sweep of this name, with its unit."""
    largest = sweep.largest
    if largest is None:
        return "falls without any"

    if name in ("mass", "friction"):
        shown = f"{largest:.0%}"
    elif name == "strength":
        shown = f"x{1 + largest:.2f} either way"
    elif name == "offset":
        shown = quantity(largest, "rad or m")
    elif name == "delay":
        periods = "period" if largest == 1 else "periods"
        shown = f"{largest:g} {periods} ({1000 * largest * loop.system.period:g} ms)"
    elif name == "push":
        shown = quantity(largest, _velocity_units(loop))
    else:
        shown = quantity(largest, MIXED)
    return f"at least {shown}" if sweep.at_least else shown


def _velocity_units(loop: Loop) -> str:
    """Return the units of the joints' velocities, such as "m/s or rad/s"."""
    units = {signal.unit for signal in loop.signals if signal.kind is Kind.VELOCITY}
    return " or ".join(sorted(units))


def _offset(sag: Sag) -> str:
    """Return how far from its place the furthest link rests, in mm."""
    if sag.distance is None:
        return "does not come to rest"
    if sag.distance < NEGLIGIBLE_SAG:
        return "none"
    return f"{1000 * sag.distance:.3g} mm, at {sag.link}"
