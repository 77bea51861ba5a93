"""What the plots of comparisons and sweeps share: a look for each learner, the legend, and the axes' text."""

import math
from typing import Any, NamedTuple

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wfstream.display.html import COLOURS
from wfstream.display.plotting import inline_svg, label

_DASHES = ("-", "--", "-.", ":")  # so that lines which coincide, or are printed in grey, stay apart
_LONGEST_LABEL = 40  # characters
_LEGEND_ROW_INCHES = 0.22


class Plot(NamedTuple):
    """A `Plot` is a rendered figure, with the words above it."""

    title: str
    caption: str
    svg: Markup


def line_style(position: int, name: str) -> dict[str, Any]:
    """Return the arguments of `Axes.plot` that mark a line as that of the learner at this position."""
    return {
        "color": COLOURS[position % len(COLOURS)],
        "linestyle": _DASHES[position % len(_DASHES)],
        "label": label(name, _LONGEST_LABEL),
    }


def reward_unit(price_unit: str) -> str:
    """Name the unit of a mean reward."""
    return "CPM" if price_unit == "cpm" else "per impression"


def plain_number(value: float, _position: object = None) -> str:
    """Write a tick's number in full, without rounding errors."""
    return f"{round(value, 14):z,.10g}"


def plain_percent(fraction: float, _position: object = None) -> str:
    """Write a tick's fraction as a percentage, with no more decimals than it needs."""
    return f"{plain_number(100 * fraction)}%"


def svg_with_legend(axes: Axes) -> Markup:
    """Put the legend above the plot, where it hides nothing, grow the figure to hold it, and render it."""
    figure = axes.figure
    assert isinstance(figure, Figure)
    _, names = axes.get_legend_handles_labels()
    columns = 2 if max(map(len, names)) <= 20 else 1
    figure.legend(loc="outside upper left", ncols=columns, labelspacing=0.3, borderpad=0.3)
    figure.set_figheight(figure.get_figheight() + _LEGEND_ROW_INCHES * math.ceil(len(names) / columns))
    return inline_svg(figure)
