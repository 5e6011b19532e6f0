"""A judgement as one self-contained page, or as one picture. Both are built as elements, so names stay text."""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Iterable
from importlib import resources
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from ..analysis.judgement import Judgement
from ..robot.sketch import Sketch
from . import plots, summary
from .charts import HEIGHT, WIDTH, add, canvas, side_by_side
from .drawing import Drawing

FRAMES = 150


def page(judgement: Judgement) -> str:
    """Return the HTML. It loads nothing, and its policy lets only its own script run."""
    style, script = (
        resources.files(__package__).joinpath(f"report.{kind}").read_text("utf-8")
        for kind in ("css", "js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    figures, both = judgement.to_dict(), plots.duel(judgement)
    html = Element("html", lang="en")
    head, body = SubElement(html, "head"), SubElement(html, "body")
    add(head, "meta", charset="utf-8")
    add(head, "meta", name="viewport", content="width=device-width, initial-scale=1")
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    add(head, "meta", http_equiv="Content-Security-Policy", content=policy)
    add(head, "title", f"dann check: {judgement.name}")
    SubElement(head, "style").text = style

    add(
        body,
        "h1",
        figures["verdict"],
        id="verdict",
        class_="holds" if figures["holds"] else "fails",
    )
    system = judgement.conditions.loop.system
    traits = judgement.conditions.loop.traits
    sketch = traits.sketch()
    robot = f" on {traits.name}" if sketch else ""
    add(body, "p", f"{judgement.name}{robot}. {summary.conditions(figures)}")
    for warning in figures["warnings"]:
        add(body, "p", f"Warning: {warning}", class_="warning")
    table = add(body, "table")
    for number, cells in enumerate(summary.rows(figures)):
        row = add(table, "tr")
        for column, cell in enumerate(cells):
            add(row, "td" if number and column else "th", cell)

    def section(title: str, note: str, pictures: Iterable[Element]) -> None:
        if pictures := list(pictures):
            add(body, "h2", title)
            add(body, "p", note)
            add(body, "div", class_="charts").extend(pictures)

    if sketch:
        section("The same push", both.description, _animations(sketch, both))
        controls = add(body, "div", class_="controls")
        add(controls, "button", "Pause", id="play")
        seconds = _length(both) * system.period
        add(
            controls,
            "input",
            id="time",
            type="range",
            min=0,
            max=FRAMES - 1,
            value=0,
            data_seconds=seconds,
            aria_label="time",
        )
        add(controls, "output", "0.0 s", id="clock")
    section("Recoveries", both.description, plots.recovery_charts(judgement, both))
    note = "Planes through the pose, with the other states at 0. A direction outside a plane may set the basin."
    section("Slices of the basin", note, plots.basin_slices(judgement))
    section(
        "Sweeps",
        "Each dot is a trial, and the bar ends at the largest value survived.",
        plots.sweep_charts(judgement),
    )
    section("Annealing", "The stages that the gain file records.", plots.stage_charts(judgement))
    SubElement(body, "script").text = script
    return "<!doctype html>\n" + tostring(html, encoding="unicode", method="html") + "\n"


def picture(judgement: Judgement) -> str:
    """Return an SVG of a slice of the basins, and of both gains after the same push."""
    sketch, both = judgement.conditions.loop.traits.sketch(), plots.duel(judgement)
    pictures = plots.basin_slices(judgement, most=1)
    if sketch is None:
        return side_by_side(
            [*pictures, *plots.recovery_charts(judgement, both)[:2]], judgement.verdict
        )
    moments = {
        name: _moments(both, name, 9, min(_length(both) // 2 + 1, len(both.errors(name))))
        for name in both.runs
    }
    drawing = Drawing(sketch, np.vstack(list(moments.values())))
    for name, errors in moments.items():
        pictures.append(svg := _stage(both, name))
        for index, error in enumerate(errors):
            last = index == len(errors) - 1
            drawing.draw(svg, error, 1.0 if last else 0.15 + 0.3 * index / len(errors), base=last)
    return side_by_side(pictures, f"{judgement.verdict} {both.description}")


def _length(both: plots.Duel) -> int:
    """The periods worth showing: those of a recovery, if there is one."""
    lengths = {name: len(both.errors(name)) for name in both.runs}
    return max(
        [lengths[name] for name in lengths if both.runs[name].recovered[0]] or lengths.values()
    )


def _moments(both: plots.Duel, name: str, count: int, length: int) -> np.ndarray:
    errors = both.errors(name)
    return np.asarray(
        errors[np.minimum(np.linspace(0, length - 1, count).astype(int), len(errors) - 1)]
    )


def _stage(both: plots.Duel, name: str) -> Element:
    svg = canvas(WIDTH, HEIGHT, both.outcome(name))
    title = f"After the same push, {both.outcome(name)}"
    add(
        svg,
        "text",
        title,
        x=WIDTH / 2,
        y=18,
        text_anchor="middle",
        font_weight="bold",
        font_size=13,
        fill=plots.COLOURS[name],
    )
    return svg


def _animations(sketch: Sketch, both: plots.Duel) -> Iterable[Element]:
    moments = {name: _moments(both, name, FRAMES, _length(both)) for name in both.runs}
    drawing = Drawing(sketch, np.vstack(list(moments.values()))[::3])
    for name, errors in moments.items():
        svg = _stage(both, name)
        drawing.draw(svg, errors[0])
        svg.set(
            "data-frames",
            json.dumps([drawing.outlines(error) for error in errors], separators=(",", ":")),
        )
        yield svg
