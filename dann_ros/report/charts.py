"""Matplotlib charts in one style, as SVG elements that can share a page.

A function that plots takes the decorator `@house_style()`, draws on `new_axes(...)`, and returns
`to_svg(axes, name)`. Nothing here uses pyplot, so no window opens and no figure stays behind.
"""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, NullLocator

from ..errors import one_line
from ..numerics.arrays import Array
from .markup import FONTS, HEIGHT, WIDTH, add, blank_svg

BLUE = "#1f66c1"
ORANGE = "#d9730d"
INK = "#22262b"
FAINT = "#e3e6ea"

# The edges of the axes, in pixels from the chart's left and from its bottom.
_LEFT = 66
_RIGHT = WIDTH - 16
_BOTTOM = 42
_TOP = HEIGHT - 48

ASPECT = (_RIGHT - _LEFT) / (_TOP - _BOTTOM)
"""The width of the axes over their height."""

_LARGEST_PLOTTED = 1e100
"""An axis reaches no further, since Matplotlib's ticks overflow near the largest float."""

_LEGEND_CHARACTERS = 58
"""About how many characters fit in a legend's row."""

_POINTS_PER_INCH = 72
"""Matplotlib writes SVG in points, so at this resolution a point is a pixel."""

_XLINK_HREF = "{http://www.w3.org/1999/xlink}href"

_STYLE = {
    "svg.fonttype": "none",  # Text is written as text, and not as outlines.
    "svg.hashsalt": "dann_ros",  # Without one, ids are random.
    "text.parse_math": False,  # A "$" in a joint's name begins no formula.
    "text.color": INK,
    "font.sans-serif": list(FONTS),
    "font.size": 11,
    "axes.titlesize": 12,
    "axes.titleweight": "bold",
    "axes.titley": 1.0,
    "axes.titlepad": 30,
    "axes.edgecolor": FAINT,
    "axes.labelcolor": INK,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "grid.color": FAINT,
    "xtick.bottom": False,
    "xtick.color": INK,
    "xtick.labelsize": 10,
    "ytick.left": False,
    "ytick.color": INK,
    "ytick.labelsize": 10,
    "lines.linewidth": 1.8,
    "lines.markeredgewidth": 0,
    "legend.frameon": False,
    "legend.handlelength": 0.9,
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 1.2,
    "legend.borderpad": 0,
}


@contextmanager
def house_style() -> Iterator[None]:
    """Yield to a block in which Matplotlib has our settings, and then restore the program's own."""
    with matplotlib.style.context(_STYLE, after_reset=True), warnings.catch_warnings():
        # The viewer draws the text, with fonts of its own.
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        warnings.filterwarnings("ignore", message="Matplotlib currently does not support")
        yield


def new_axes(title: str, x_label: str, y_label: str) -> Axes:
    """Return the empty axes of a new chart. Each label should end with its unit."""
    inches = (WIDTH / _POINTS_PER_INCH, HEIGHT / _POINTS_PER_INCH)
    figure = Figure(figsize=inches, dpi=_POINTS_PER_INCH, frameon=False)
    axes = figure.add_axes(
        (_LEFT / WIDTH, _BOTTOM / HEIGHT, (_RIGHT - _LEFT) / WIDTH, (_TOP - _BOTTOM) / HEIGHT)
    )
    axes.set_title(_shortened(title, 52), loc="left")
    axes.set_xlabel(_shortened(x_label, 56))
    axes.set_ylabel(_shortened(y_label, 40))
    axes.locator_params(nbins=5)

    # Left to place the labels, Matplotlib would first measure every tick, which is slow.
    axes.xaxis.set_label_coords(0.5, -0.11)
    axes.yaxis.set_label_coords(-0.135, 0.5)
    return axes


def add_legend(axes: Axes, colours: Mapping[str, str]) -> None:
    """Add a legend above the axes, from the colour of each label. A long one gets smaller type."""
    swatches = [Patch(color=colour) for colour in colours.values()]
    labels = [one_line(label) for label in colours]
    if sum(len(label) + 5 for label in labels) <= _LEGEND_CHARACTERS:
        axes.legend(swatches, labels, loc=(0.0, 1.04), ncols=len(labels))
        return
    # The end of a label tells files and outcomes apart.
    columns = math.ceil(len(labels) / 2)
    room = max(8, 4 * _LEGEND_CHARACTERS // 3 // columns - 5)
    labels = [label if len(label) <= room else f"…{label[1 - room :]}" for label in labels]
    axes.legend(swatches, labels, loc=(0.0, 1.01), ncols=columns, fontsize=8, labelspacing=0.2)


def limits(values: Array, margin: float = 0.06) -> tuple[float, float]:
    """Return the ends of an axis that holds every finite value, and `margin` times their range."""
    plotted = values[np.abs(values) < _LARGEST_PLOTTED]
    if not plotted.size:
        return 0.0, 1.0

    lowest = float(plotted.min())
    highest = float(plotted.max())
    if highest > lowest:
        room = margin * (highest - lowest)
    else:
        room = 0.1 * abs(highest) or 1.0
    return lowest - room, highest + room


def use_log_y(axes: Axes, values: Array) -> None:
    """Make the y axis logarithmic, and make it hold every positive value."""
    plotted = values[(values > 1 / _LARGEST_PLOTTED) & (values < _LARGEST_PLOTTED)]
    if not plotted.size:
        plotted = np.ones(1)
    lowest = plotted.min() / 1.5
    highest = plotted.max() * 1.5

    axes.set_ylim(lowest, highest)
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:g}")  # The default writes formulas.
    axes.yaxis.set_minor_locator(NullLocator())
    if highest / lowest < 20:  # Too few powers of ten would show.
        axes.yaxis.set_major_locator(MaxNLocator(5))


def to_svg(axes: Axes, name: str) -> Element:
    """Return the chart as an SVG element.

    Its ids begin with `name`, which no other chart on the page may have.
    """
    text = io.StringIO()
    figure = axes.figure
    assert isinstance(figure, Figure)
    FigureCanvasSVG(figure).print_svg(text)

    svg = blank_svg(axes.get_title("left"))
    content = add(svg, "g", stroke_linejoin="round")
    for part in ElementTree.fromstring(text.getvalue()):
        # The metadata holds the date, and the style sheet would apply to the whole page.
        if not part.tag.endswith("metadata") and part.find("{*}style") is None:
            content.append(part)

    for element in content.iter():
        element.tag = element.tag.rpartition("}")[2]  # HTML takes no namespace prefixes.
        _prefix_ids(element, f"{name}-")
    return svg


def _prefix_ids(element: Element, prefix: str) -> None:
    """Put `prefix` before the element's id, and before each id that it refers to."""
    attributes = element.attrib
    if "id" in attributes:
        attributes["id"] = prefix + attributes["id"]
    if "clip-path" in attributes:
        attributes["clip-path"] = attributes["clip-path"].replace("#", f"#{prefix}")
    if _XLINK_HREF in attributes:
        attributes["xlink:href"] = attributes.pop(_XLINK_HREF).replace("#", f"#{prefix}")


def _shortened(text: str, most: int) -> str:
    """Return the text on one line of at most `most` characters. Its end, the unit, is kept."""
    line = one_line(text)
    if len(line) <= most:
        return line
    half = (most - 1) // 2
    return f"{line[:half]}…{line[-half:]}"
