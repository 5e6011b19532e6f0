"""A judgement's figures in words, for the terminal and for the report."""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping
from typing import Any

from ..analysis.judgement import LABELS
from ..errors import one_line
from .console import table

SWEEPS = {
    "mass": ("mass error", "share of a link's mass"),
    "noise": ("sensor noise", "standard deviation, SI"),
    "delay": ("extra delay", "periods"),
    "push": ("push", "jump in a joint's velocity, SI"),
}


def named(values: Mapping[str, float], most: int = 4) -> str:
    """Show the largest few entries of a vector by name."""
    largest = sorted(values.items(), key=lambda item: -abs(item[1]))[:most]
    return (
        ", ".join(
            f"{name} {value:.3g}"
            for name, value in largest
            if abs(value) > 0.1 * abs(largest[0][1])
        )
        or "0"
    )


def _poles(poles: list[list[float]], period: float) -> str:
    rates = [
        cmath.log(complex(*pole)) / period
        for pole in poles
        if pole[1] >= 0 and math.hypot(*pole) > 1e-9
    ]
    shown = [f"{rate.real:.3g}" + (f"±{rate.imag:.3g}j" if rate.imag else "") for rate in rates]
    return ", ".join(shown[:4]) + (", ..." if len(shown) > 4 else "")


def _survived(name: str, found: Mapping[str, Any], period: float) -> str:
    if (value := found["largest"]) is None:
        return "falls without any"
    shown = {"mass": f"{value:.0%}", "delay": f"{value:g} ({1000 * value * period:g} ms)"}.get(
        name, f"{value:.3g}"
    )
    return f"at least {shown}" if found["at_least"] else shown


def _offset(sag: Mapping[str, Any]) -> dict[str, str]:
    if not sag["settles"]:
        shown = "does not come to rest"
    elif sag["distance"] < 5e-6:
        shown = "none"
    else:
        shown = f"{1000 * sag['distance']:.3g} mm, at {sag['link']}"
    return {f"offset at {sag['mass_error']:.0%} mass error": shown}


def rows(figures: Mapping[str, Any]) -> list[list[str]]:
    """Return the table of figures: a heading, then one row to a figure and one column to a gain."""
    period = figures["conditions"]["period"]

    def column(own: Mapping[str, Any]) -> dict[str, str]:
        return {
            "fresh starts recovered": f"{own['recovered']} of {own['starts']}",
            "basin (an estimate)": f"{own['basin']:.3g}"
            if math.isfinite(own["basin"])
            else "unbounded",
            "worst direction": named(own["worst_direction"], 2)
            if own["worst_direction"]
            else "none",
            "small-signal cost": f"{own['small_signal_cost']:.5g}",
            "settling time, to 2%": "never"
            if own["settling_time"] is None
            else f"{own['settling_time']:.3g} s",
            "peak effort": named(own["peak_effort"], 2),
            "slowest poles (1/s)": _poles(own["poles"], period),
            "gain margin": "x{:.2f} to x{:.3g}".format(*own["gain_margin"])
            if own["gain_margin"]
            else "none",
            "phase margin": "none"
            if own["phase_margin"] is None
            else f"{own['phase_margin']:.0f} degrees",
            **{
                f"largest {SWEEPS[name][0]} survived": _survived(name, found, period)
                for name, found in own["survives"].items()
            },
            **(_offset(own["mass_offset"]) if "mass_offset" in own else {}),
        }

    columns = {label: column(figures[name]) for name, label in LABELS.items() if name in figures}
    return [
        ["", *columns],
        *([key, *(cells[key] for cells in columns.values())] for key in columns[LABELS["gain"]]),
    ]


def conditions(figures: Mapping[str, Any]) -> str:
    """Say what the figures were measured under."""
    given = figures["conditions"]
    return (
        f"A start recovers if it reaches no stop and is within {given['tolerance']:g} after {given['deadline']:g} s. "
        f"Settling, peak effort, mass error and delay are from the start {named(given['start'])}. "
        f"LQR has the same weights and effort limit, and is designed without the delay of {given['delay']} periods."
    ).replace(", and is designed without the delay of 0 periods", "")


def text(figures: Mapping[str, Any]) -> str:
    """Return what `dann check` prints."""
    parts = [figures["verdict"], table(rows(figures)), one_line(conditions(figures))]
    return "\n\n".join(parts + [one_line(f"warning: {warning}") for warning in figures["warnings"]])
