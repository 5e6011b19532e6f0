"""A judgement as one self-contained HTML page: what `dann check --report` writes."""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Sequence
from importlib import resources
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from ..analysis.judgement import Judgement
from ..analysis.rising import SwingTrials
from ..numerics.arrays import Array
from ..robot.sketch import Sketch
from . import gain_table, plots, summary, swing
from .comparison import Comparison, compare
from .drawing import Drawing, titled_svg
from .markup import add

FRAMES = 150
"""How many pictures an animation has."""


def page(judgement: Judgement) -> str:
    """Return the HTML. It loads nothing, and its policy lets only its own script run."""
    script = _resource("report.js")
    html = Element("html", lang="en")
    _add_head(html, f"dann check: {_names(judgement)}", script)

    body = add(html, "body")
    sketch = judgement.conditions.loop.properties.sketch()
    _add_figures(body, judgement, is_robot=sketch is not None)

    if judgement.swing is not None and sketch is not None and not judgement.each:
        _add_swing(body, judgement, judgement.swing, sketch)

    for name, alone in (judgement.each or {"gain": judgement}).items():
        add(body, "h2", alone.name if judgement.each else "The gain")
        if judgement.each:
            add(body, "p", alone.verdict)
        if judgement.each and alone.swing is not None:
            add(body, "p", swing.conditions(alone.swing))
            _add_table(body, f"{name}-swing", swing.rows(alone.swing))
        add(body, "p", gain_table.caption(alone))
        _add_table(body, name, gain_table.rows(alone))

    comparison = compare(judgement)
    if sketch is not None:
        _add_section(body, "The same push", comparison.description, _animations(sketch, comparison))
        _add_player(body, comparison.seconds)
    _add_charts(body, judgement, comparison)

    SubElement(body, "script").text = script
    return "<!doctype html>\n" + tostring(html, encoding="unicode", method="html") + "\n"


def _names(judgement: Judgement) -> str:
    """Return the name of the gain, or those of several."""
    return ", ".join(alone.name for alone in judgement.each.values()) or judgement.name


def _resource(name: str) -> str:
    """Return the text of a file in this package."""
    return resources.files(__package__).joinpath(name).read_text("utf-8")


def _add_head(html: Element, title: str, script: str) -> None:
    """Add the title, the style sheet, and a policy that allows no script but this one."""
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"

    head = add(html, "head")
    add(head, "meta", charset="utf-8")
    add(head, "meta", name="viewport", content="width=device-width, initial-scale=1")
    add(head, "meta", http_equiv="Content-Security-Policy", content=policy)
    add(head, "title", title)
    SubElement(head, "style").text = _resource("report.css")


def _add_figures(body: Element, judgement: Judgement, is_robot: bool) -> None:
    """Add the verdict, the conditions, the warnings and the table of figures."""
    outcome = "holds" if judgement.holds else "fails"
    add(body, "h1", judgement.verdict, id="verdict", class_=outcome)

    subject = _names(judgement)
    if is_robot:
        subject += f" on {judgement.conditions.loop.properties.name}"
    add(body, "p", f"{subject}. {summary.conditions(judgement)}")

    for warning in judgement.warnings:
        add(body, "p", f"Warning: {warning}", class_="warning")
    _add_table(body, "figures", summary.rows(judgement))


def _add_swing(body: Element, judgement: Judgement, trials: SwingTrials, sketch: Sketch) -> None:
    """Add the swing-up's figures, and the nominal robot's swing as an animation and as charts."""
    add(body, "h2", "Swing-up")
    add(body, "p", swing.conditions(trials))
    _add_table(body, "swing", swing.rows(trials))

    add(body, "p", "This is the swing of the robot as it is stated.")
    periods = trials.shown.until_up()
    errors = trials.shown.errors[np.linspace(0, periods - 1, FRAMES).astype(int)]
    animation = _animation(Drawing(sketch, errors), errors, "From hanging", plots.COLOURS["gain"])
    add(body, "div", class_="charts").extend([animation, *plots.swing(judgement)])
    _add_player(body, periods * trials.shown.period, prefix="swing-")


def _add_table(body: Element, table_id: str, rows: Sequence[Sequence[str]]) -> None:
    """Add a table whose first row and first column are headings."""
    table = add(add(body, "div", class_="scrolls"), "table", id=table_id)

    heading = add(table, "tr")
    for cell in rows[0]:
        add(heading, "th", cell)

    for name, *cells in rows[1:]:
        row = add(table, "tr")
        add(row, "th", name)
        for cell in cells:
            add(row, "td", cell)


def _add_charts(body: Element, judgement: Judgement, comparison: Comparison) -> None:
    """Add a section for each kind of chart."""
    _add_section(
        body, "Recoveries", comparison.description, plots.recoveries(judgement, comparison)
    )
    _add_section(
        body,
        "Following speeds",
        "The whole law, from raw readings, with real contact. What is asked for is dashed.",
        plots.tracking(judgement),
    )
    _add_section(
        body,
        "At rest",
        "The end of a long run from the start, with each sensor's zero as far off as it may be.",
        plots.at_rest(judgement),
    )
    _add_section(
        body,
        "Slices of the basin",
        "Planes through the pose, with the other states at 0. "
        "A direction outside a plane may set the basin.",
        plots.basin_slices(judgement),
    )
    _add_section(
        body,
        "Sweeps",
        "Each dot is a trial, and the bar ends at the largest value survived.",
        plots.sweeps(judgement),
    )
    whose = judgement.name if judgement.each else "the gain file"
    _add_section(body, "Annealing", f"The stages that {whose} records.", plots.stages(judgement))


def _add_section(body: Element, title: str, note: str, pictures: Sequence[Element]) -> None:
    """Add pictures under a title and a note; or nothing, if there are no pictures."""
    if not pictures:
        return
    add(body, "h2", title)
    add(body, "p", note)
    add(body, "div", class_="charts").extend(pictures)


def _animations(sketch: Sketch, comparison: Comparison) -> list[Element]:
    """Return an animation for each gain, all at one scale."""
    motions = {
        name: comparison.snapshots(name, FRAMES, comparison.seconds) for name in comparison.runs
    }
    all_errors = np.vstack(list(motions.values()))
    drawing = Drawing(sketch, all_errors[::3])  # Every third frame is enough to set the scale.
    colours = plots.colours(motions)

    return [
        _animation(
            drawing, errors, f"After the same push, {comparison.outcome(name)}", colours[name]
        )
        for name, errors in motions.items()
    ]


def _animation(drawing: Drawing, errors: Array, title: str, colour: str) -> Element:
    """Return a drawing that carries every frame's outlines for `report.js`."""
    svg = titled_svg(title, colour)
    drawing.draw(svg, errors[0])
    frames = [drawing.outlines(error) for error in errors]
    svg.set("data-frames", json.dumps(frames, separators=(",", ":")))
    return svg


def _add_player(body: Element, seconds: float, prefix: str = "") -> None:
    """Add a button, a slider and a clock for the animations just before. Ids get `prefix`."""
    controls = add(body, "div", class_="controls")
    add(controls, "button", "Pause", id=f"{prefix}play")
    add(
        controls,
        "input",
        id=f"{prefix}time",
        type="range",
        min=0,
        max=FRAMES - 1,
        value=0,
        data_seconds=f"{seconds:.5g}",
        aria_label="time",
    )
    add(controls, "output", "0.0 s", id=f"{prefix}clock")
