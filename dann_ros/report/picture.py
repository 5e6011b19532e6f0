"""A judgement as one SVG picture: what `dann check --picture` writes."""

from __future__ import annotations

from xml.etree.ElementTree import Element

import numpy as np

from ..analysis.judgement import Judgement
from ..robot.sketch import Sketch
from . import plots
from .comparison import Comparison, compare
from .drawing import Drawing, titled_svg
from .markup import side_by_side

EXPOSURES = 9
"""How many moments of a motion are drawn over each other."""


def picture(judgement: Judgement) -> str:
    """Return the text of an SVG with a slice of the basins, and both gains after the same push.

    A robot is drawn. Any other system gets charts against time.
    """
    comparison = compare(judgement)
    sketch = judgement.conditions.loop.traits.sketch()
    pictures = plots.basin_slices(judgement, most=1)

    if sketch is None:
        pictures += plots.recoveries(judgement, comparison)[:2]
        return side_by_side(pictures, judgement.verdict)

    pictures += _multiple_exposures(sketch, comparison)
    return side_by_side(pictures, f"{judgement.verdict} {comparison.description}")


def _multiple_exposures(sketch: Sketch, comparison: Comparison) -> list[Element]:
    """Return a drawing for each gain of the first half of its motion. Earlier moments are faint."""
    motions = {}
    for name in comparison.runs:
        samples = min(comparison.samples // 2 + 1, len(comparison.errors(name)))
        motions[name] = comparison.snapshots(name, EXPOSURES, samples)
    drawing = Drawing(sketch, np.vstack(list(motions.values())))

    pictures = []
    for name, errors in motions.items():
        svg = titled_svg(f"After the same push, {comparison.outcome(name)}", plots.COLOURS[name])
        for index, error in enumerate(errors[:-1]):
            drawing.draw(svg, error, opacity=0.15 + 0.3 * index / EXPOSURES, with_base=False)
        drawing.draw(svg, errors[-1])
        pictures.append(svg)
    return pictures
