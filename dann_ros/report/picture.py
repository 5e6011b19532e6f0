"""A judgement as one SVG picture: what `dann check --picture` writes."""

from __future__ import annotations

from xml.etree.ElementTree import Element

import numpy as np

from ..analysis.judgement import Judgement
from ..numerics.arrays import Array
from ..robot.sketch import Sketch
from . import plots
from .comparison import Comparison, compare
from .drawing import Drawing, titled_svg
from .markup import side_by_side

EXPOSURES = 9
"""How many moments of a motion are drawn over each other."""


def picture(judgement: Judgement) -> str:
    """Return the text of an SVG with a slice of the basins, and both gains after the same push.

    A robot is drawn. Any other system gets charts against time. For one gain with a swing-up, the
    picture is of that.
    """
    sketch = judgement.conditions.loop.properties.sketch()
    if judgement.swing is not None and sketch is not None and not judgement.each:
        run = judgement.swing.shown
        moments = np.linspace(0, run.until_up() - 1, 3 * EXPOSURES).astype(int)
        errors = run.errors[moments]
        drawn = _exposed(Drawing(sketch, errors), errors, "From hanging", plots.COLOURS["gain"])
        return side_by_side([drawn, *plots.swing(judgement)[-2:]], judgement.verdict)

    comparison = compare(judgement)
    pictures = plots.basin_slices(judgement, most=1)

    if sketch is None:
        pictures += plots.recoveries(judgement, comparison)[:2]
        return side_by_side(pictures, judgement.verdict)

    pictures += _multiple_exposures(sketch, comparison)
    return side_by_side(pictures, f"{judgement.verdict} {comparison.description}")


def _multiple_exposures(sketch: Sketch, comparison: Comparison) -> list[Element]:
    """Return a drawing for each gain of the first half of its motion."""
    motions = {}
    for name in comparison.runs:
        seconds = min(comparison.seconds / 2, comparison.seconds_of(name))
        motions[name] = comparison.snapshots(name, EXPOSURES, seconds)
    colours = plots.colours(motions)
    drawing = Drawing(sketch, np.vstack(list(motions.values())))

    return [
        _exposed(drawing, errors, f"After the same push, {comparison.outcome(name)}", colours[name])
        for name, errors in motions.items()
    ]


def _exposed(drawing: Drawing, errors: Array, title: str, colour: str) -> Element:
    """Return one drawing of the robot at each of these errors. Earlier moments are faint."""
    svg = titled_svg(title, colour)
    for index, error in enumerate(errors[:-1]):
        drawing.draw(svg, error, opacity=0.15 + 0.3 * index / len(errors), with_base=False)
    drawing.draw(svg, errors[-1])
    return svg
